"""The tables of leases, under either rule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.exposure import BudgetFirmware
from twohop_control.codegen.policies.firmware import HeaderParts
from twohop_control.codegen.policies.integers import LAST_TICK, Words, factors, integrals, ticks
from twohop_control.model.delivery import poisson_counts
from twohop_control.model.outlook import Outlook

_ARC_TOLERANCE = 5e-5  # of what a class promises, or of the budget if that is more


class Thrift(NamedTuple):
    """The thrifty rule refuses a need below the first while better relays may still come.

    It always refuses a need below the second.
    """

    least_exposure: float
    negligible: float


class LeaseFirmware(BudgetFirmware):
    """``promise`` gives what the rule counts on from one better relay, as ``[class, time]``."""

    kind = "Leases"

    def __init__(
        self,
        outlook: Outlook,
        nodes: Array,
        budget: float,
        cap: float,
        promise: Callable[[Array], Array],
        thrift: Thrift | None,
    ) -> None:
        super().__init__(outlook, nodes, budget)
        self.cap, self.promise, self.thrift = cap, promise, thrift
        self.on_offer = float(nodes @ outlook.expected(np.zeros(1))[:, 0])

    def sensitivity(self, packets: int) -> float:
        """With no cap, judge by a low exposure: half of the budget, or of all that is on offer."""
        if (most := super().sensitivity(packets)) > packets or self.cap < LAST_TICK:
            return most
        exposure = min(self.budget, self.on_offer) / 2
        *_, one_short, delivered = poisson_counts(exposure, packets)
        return max(1, exposure * one_short / delivered) if delivered else packets

    def _arcs(self, tick: float) -> tuple[Words, Array]:
        """Edges, and between them parabolas ``[class, arc, power]`` that follow the promise.

        An arc is halved until its parabola fits. Its variable is the share of the arc that is left.
        """
        cell_edges = knots = ticks(self.cells.edges, tick)
        shares = np.linspace(0, 1, 5)
        # No rule looks at the promise of a class that is never better than another.
        counted = (self.cells.dest_rate > self.cells.dest_rate.min(axis=0)).any(axis=1)
        scale = min(self.budget, 1) / self.nodes[:, None]
        while True:
            spans = np.diff(knots)
            times = np.interp(
                knots[1:, None] - spans[:, None] * shares, cell_edges, self.cells.edges
            )
            values = self.promise(times.ravel()).reshape(-1, *times.shape)
            values *= counted[:, None, None] * (not self.ample)
            last, rise = values[..., 0], values[..., 4] - values[..., 0]
            slope = np.maximum(4 * (values[..., 2] - last) - rise, 0)  # so that no promise is < 0
            parabolas = np.stack([rise - slope, slope, last], axis=2)
            errors = np.abs(parabolas @ np.vander(shares, 3).T - values).max(axis=2)
            poor = (errors > _ARC_TOLERANCE * (scale + last) + 1e-14).any(axis=0) & (spans > 1)
            if not poor.any():
                return knots, parabolas
            knots = np.union1d(knots, (knots[:-1] + spans // 2)[poor])

    def parts(self, tick: float) -> HeaderParts:
        """Both rules have the same tables. The compiler drops those that a rule never reads."""
        (numbers, tables), (knots, parabolas) = self.shared(tick), self._arcs(tick)
        thrift = self.thrift or Thrift(0, 0)
        numbers |= {name: self.whole(value) for name, value in thrift._asdict().items()}
        numbers |= {
            "thrifty": self.thrift is not None,
            "capped": self.cap < LAST_TICK,
            "max_copies": int(min(self.cap, LAST_TICK)),
            "arcs": len(knots) - 1,
        }
        tables |= {
            "source_rate": factors(
                integrals(self.cells.source_rate * 2**32, self.cells.edges, tick)
            ),
            "arc_edges": knots,
            "promise": factors(parabolas.reshape(len(self.nodes), -1) / self.unit / 2**16),
            "per_ln": factors([1 / self.unit / 2**24]),
        }
        return HeaderParts(["leases", "budget", "needs"], numbers, tables, 12 + 4 * len(self.nodes))
