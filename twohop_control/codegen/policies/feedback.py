"""The tables of a feedback law with a deadline."""

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.exposure import BudgetFirmware
from twohop_control.codegen.policies.firmware import HeaderParts
from twohop_control.codegen.policies.integers import edge_error, factors, ticks
from twohop_control.model.outlook import Outlook


class FeedbackFirmware(BudgetFirmware):
    """In each step the source wants the flow of copies ``idle + gains @ sums``.

    The sums are the copies of each class, their times of hand-over, and on a piecewise network
    ∫λ up to those times. ``gains`` is ``[step, class, sum]``. ``idle`` and ``source_rate`` are
    ``[step, class]``.
    """

    kind = "A feedback law"

    def __init__(
        self,
        outlook: Outlook,
        nodes: Array,
        budget: float,
        gains: Array,
        idle: Array,
        source_rate: Array,
    ) -> None:
        super().__init__(outlook, nodes, budget)
        self.gains, self.idle, self.source_rate = gains, idle, source_rate
        self.step_edges = np.linspace(0, self.horizon, len(gains) + 1)

    def error(self, tick: float) -> float:
        """The error of the leases, and the change of the steps."""
        return super().error(tick) + edge_error(self.step_edges, tick)

    def parts(self, tick: float) -> HeaderParts:
        """Only a ratio of flows matters, so each row of the law has a unit of flow of its own."""
        (numbers, tables), (steps, count, states) = self.shared(tick), self.gains.shape
        nodes = np.maximum(self.nodes, 1)
        law = np.dstack([self.gains, self.idle, self.source_rate])
        # For each column, the unit in which C counts what it multiplies, and the most of that.
        units = np.r_[np.repeat([1, tick, self.unit], count)[:states], 1, 2.0**-16]
        most = np.r_[nodes, nodes * self.horizon, nodes * self.worth][:states]
        terms = np.abs(law) * np.column_stack([np.tile(most, (count, 1)), np.ones(count), nodes])
        flow_unit = np.maximum(terms.max(axis=2, keepdims=True) / 2**46, 1e-200)
        numbers["steps"] = steps
        tables |= {
            "step_edges": ticks(self.step_edges, tick),
            "law": factors(law * units / flow_unit),
        }
        ram, fields = 12 + 8 * states + 4 * count, {"states": states}
        return HeaderParts(["feedback", "budget", "chances"], numbers, tables, ram, "", fields)
