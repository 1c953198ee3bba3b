"""The limits within which a saturating law keeps its control."""

from typing import NamedTuple, Self

import numpy as np

from twohop_control._base import Array, time_grid
from twohop_control.model.cells import rate_cells
from twohop_control.model.kernels import g
from twohop_control.model.network import Network


class Saturation(NamedTuple):
    """The flow f = μN − λX + u stays from 0 to ``most_rate`` · (N − X).

    The rates are ``[row, class]``, with the means over each step; the row at the horizon repeats
    the last step. ``most_rate`` is μ, or a little less where μ > λ: X rises during the step, and
    the held u must keep the limit u ≤ (λ − μ) X up to the step's end.
    """

    nodes: Array
    source_rate: Array
    dest_rate: Array
    most_rate: Array

    @classmethod
    def of(cls, net: Network, dt: float, horizon: float) -> Self:
        """The saturation of a law with the step ``dt``."""
        times = np.append(np.arange(time_grid.step_count(horizon, dt)) * dt, horizon)
        steps = rate_cells(net, horizon).averaged(times)
        mu, lam = (np.vstack([r.T, r.T[-1]]) for r in (steps.source_rate, steps.dest_rate))
        return cls(net.nodes, mu, lam, mu / (1 + np.maximum(mu - lam, 0) * g(lam, dt)))

    def applied(self, row: int, state: Array, u: Array) -> Array:
        """``u`` within its limits, at a state that starts with X."""
        x = state[: len(self.nodes)]
        idle = self.dest_rate[row] * x - self.source_rate[row] * self.nodes
        return np.clip(u, idle, idle + self.most_rate[row] * np.maximum(self.nodes - x, 0))
