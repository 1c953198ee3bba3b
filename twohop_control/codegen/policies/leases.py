"""The tables of leases, under each rule."""

from typing import Any

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.exposure import BudgetFirmware, in_runs
from twohop_control.codegen.policies.firmware import HeaderParts
from twohop_control.codegen.policies.integers import LAST_TICK, Words, edge_error, factors, ticks
from twohop_control.model.delivery import poisson_counts
from twohop_control.model.drops import no_drops
from twohop_control.model.ranking import LEAST_EXPOSURE, NEGLIGIBLE

_ARC_TOLERANCE = 5e-5  # of what a class promises, or of the budget if that is more


class LeaseFirmware(BudgetFirmware):
    """The ranked ``rule`` has ``tables`` on steps, and the other two a ``promise`` at any time."""

    kind = "Leases"

    def __init__(self, policy: Any, rule: Any) -> None:
        super().__init__(policy, rule.outlook, policy.drops or no_drops(len(policy.names)))
        self.name, self.rule, self.cap = policy.rule, rule, rule.cap
        self.on_offer = float(self.nodes @ rule.outlook.expected(np.zeros(1))[:, 0])

    def error(self, tick: float) -> float:
        """The error of the leases, and the change of any steps, whose lines differ but little."""
        steps = edge_error(self.rule.tables.edges, tick) / 8 if self.name == "ranked" else 0
        return super().error(tick) + steps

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
            points = knots[1:, None] - spans[:, None] * shares
            times = np.interp(points, cell_edges, self.cells.edges)
            values = self.rule.promise(times.ravel()).reshape(-1, *times.shape)
            values *= counted[:, None, None] * (not self.ample)
            last, rise = values[..., 0], values[..., 4] - values[..., 0]
            slope = np.maximum(4 * (values[..., 2] - last) - rise, 0)  # so that no promise is < 0
            parabolas = np.stack([rise - slope, slope, last], axis=2)
            errors = np.abs(parabolas @ np.vander(shares, 3).T - values).max(axis=2)
            poor = (errors > _ARC_TOLERANCE * (scale + last) + 1e-14).any(axis=0) & (spans > 1)
            if not poor.any():
                return knots, parabolas
            knots = np.union1d(knots, (knots[:-1] + spans // 2)[poor])

    def _ranked_lines(self) -> Words:
        """What a relay promises even while it holds a copy goes into the need's fixed part."""
        tables, ranking = self.rule.tables, self.rule.tables.ranking
        empty, holding = map(ranking.by_class, tables.promise)
        always = holding @ self.nodes
        fixed = np.where(always > 0, -1, 1) * (ranking.handicap + always)
        # Rounded down, since a sum of places that is just below the cap must stay below it.
        kept = np.floor(tables.places * 2**22) / 2**6 if self.cap < LAST_TICK else empty[:, :, :0]
        # A lease below both of these is bought only from a class that promises nothing better.
        paid = np.minimum(2 * ranking.worth - ranking.held_worth, LEAST_EXPOSURE)
        return self.need_lines(fixed, np.maximum(empty - holding, 0), paid, kept)

    def parts(self, tick: float) -> HeaderParts:
        """The reserve and the thrifty rule have the same tables."""
        numbers, tables = self.shared(tick)
        numbers |= {"capped": self.cap < LAST_TICK, "max_copies": int(min(self.cap, LAST_TICK))}
        numbers["least_exposure"] = self.whole(LEAST_EXPOSURE)
        if self.name == "ranked":
            rule, lines = ["runs", "ranked_leases"], self._ranked_lines()
            numbers |= {"ranked": 1, "width": lines.shape[2]}
            tables |= in_runs(lines, ticks(self.rule.tables.edges, tick), True)
        else:
            rule, (knots, parabolas) = ["promises"], self._arcs(tick)
            numbers |= {"thrifty": self.name == "thrifty", "arcs": len(knots) - 1}
            numbers["negligible"] = self.whole(NEGLIGIBLE)
            tables |= {
                "source_rate": self.integrals(self.cells.source_rate * 2**32, tick),
                "arc_edges": knots,
                "promise": factors(parabolas.reshape(len(self.nodes), -1) / self.unit / 2**16),
                "per_ln": factors([1 / self.unit / 2**24]),
            }
        ram = 16 + 4 * len(self.nodes)
        return HeaderParts(["budget", *rule, "leases"], numbers, tables, ram, {"sums": 0})
