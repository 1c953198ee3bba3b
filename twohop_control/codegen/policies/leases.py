"""The tables of leases, under each rule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.exposure import BudgetFirmware
from twohop_control.codegen.policies.firmware import HeaderParts
from twohop_control.codegen.policies.integers import (
    LAST_TICK,
    Words,
    edge_error,
    factors,
    in_runs,
    ticks,
)
from twohop_control.model.delivery import poisson_counts
from twohop_control.model.drops import Drops, no_drops
from twohop_control.model.outlook import Outlook
from twohop_control.model.ranking import Promise, Ranking

_ARC_TOLERANCE = 5e-5  # of what a class promises, or of the budget if that is more


class Thrift(NamedTuple):
    """The thrifty rule refuses a need below the first while better relays may still come.

    It always refuses a need below the second.
    """

    least_exposure: float
    negligible: float


class _Leases(BudgetFirmware):
    """What all rules share."""

    kind = "Leases"

    def __init__(
        self, outlook: Outlook, nodes: Array, budget: float, drops: Drops, cap: float
    ) -> None:
        super().__init__(outlook, nodes, budget, drops)
        self.cap, self.on_offer = cap, float(nodes @ outlook.expected(np.zeros(1))[:, 0])

    def sensitivity(self, packets: int) -> float:
        """With no cap, judge by a low exposure: half of the budget, or of all that is on offer."""
        if (most := super().sensitivity(packets)) > packets or self.cap < LAST_TICK:
            return most
        exposure = min(self.budget, self.on_offer) / 2
        *_, one_short, delivered = poisson_counts(exposure, packets)
        return max(1, exposure * one_short / delivered) if delivered else packets

    def _parts(
        self, tick: float, rule: list[str], own: dict[str, int], tables: dict[str, Words]
    ) -> HeaderParts:
        """The parts, with the templates of a ``rule`` and its ``own`` numbers and ``tables``."""
        numbers, shared = self.shared(tick)
        numbers |= {"capped": self.cap < LAST_TICK, "max_copies": int(min(self.cap, LAST_TICK))}
        fields = {"members": "\n    uint32_t places; /* the copies that the cap still allows */"}
        templates, ram = ["budget", *rule, "leases"], 16 + 4 * len(self.nodes)
        return HeaderParts(templates, numbers | own, shared | tables, ram, "", fields)


class LeaseFirmware(_Leases):
    """``promise`` gives what the rule counts on from one better relay, as ``[class, time]``."""

    def __init__(
        self,
        outlook: Outlook,
        nodes: Array,
        budget: float,
        cap: float,
        promise: Callable[[Array], Array],
        thrift: Thrift | None,
    ) -> None:
        super().__init__(outlook, nodes, budget, no_drops(len(nodes)), cap)
        self.promise, self.thrift = promise, thrift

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
        """The reserve and the thrifty rule have the same tables."""
        (knots, parabolas), thrift = self._arcs(tick), self.thrift or Thrift(0, 0)
        numbers = {name: self.whole(value) for name, value in thrift._asdict().items()}
        numbers |= {"thrifty": self.thrift is not None, "arcs": len(knots) - 1}
        tables = {
            "source_rate": self.integrals(self.cells.source_rate * 2**32, tick),
            "arc_edges": knots,
            "promise": factors(parabolas.reshape(len(self.nodes), -1) / self.unit / 2**16),
            "per_ln": factors([1 / self.unit / 2**24]),
        }
        return self._parts(tick, ["promises"], numbers, tables)


class RankedSteps(NamedTuple):
    """What the ranked rule reads. ``places[step, class, other class]`` is None with no cap."""

    ranking: Ranking
    promise: Promise
    places: Array | None
    least_exposure: float


class RankedLeaseFirmware(_Leases):
    """The ranked rule, whose need is the ranked law's."""

    def __init__(
        self,
        outlook: Outlook,
        nodes: Array,
        budget: float,
        drops: Drops,
        cap: float,
        steps: RankedSteps,
    ) -> None:
        super().__init__(outlook, nodes, budget, drops, cap)
        self.steps, self.step_edges = steps, steps.ranking.steps.edges

    def error(self, tick: float) -> float:
        """The error of the leases, and the change of the steps, whose lines differ but little."""
        return super().error(tick) + edge_error(self.step_edges, tick) / 8

    def parts(self, tick: float) -> HeaderParts:
        """What a relay promises even while it holds a copy goes into the need's fixed part."""
        ranking, promise, places, least_exposure = self.steps
        empty, holding = map(ranking.by_class, promise)
        always = holding @ self.nodes
        fixed = np.where(always > 0, -1, 1) * (ranking.handicap + always)
        # Rounded down, since a sum of places that is just below the cap must stay below it.
        kept = empty[:, :, :0] if places is None else np.floor(places * 2**22) / 2**6
        # A lease below both of these is bought only from a class that promises nothing better.
        paid = np.minimum(2 * ranking.worth - ranking.held_worth, least_exposure)
        lines = self.need_lines(fixed, np.maximum(empty - holding, 0), paid, kept)
        numbers = {"ranked": 1, "width": lines.shape[2]}
        numbers["least_exposure"] = self.whole(least_exposure)
        tables = in_runs(lines, ticks(self.step_edges, tick), True)
        return self._parts(tick, ["runs", "ranked_leases"], numbers, tables)
