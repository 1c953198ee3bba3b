"""A finite-horizon problem, checked and complete."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from twohop_control._base import Array, IllPosedError, Immutable, checks, time_grid
from twohop_control._base.sizes import MAX_ARRAY_CELLS, require_size
from twohop_control.design.arguments import DISCRETE_COSTS, state_weight
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network, class_values
from twohop_control.model.plant import state_bases
from twohop_control.model.weights import Weights, largest_delay


@dataclass(eq=False, init=False)
class Problem(Immutable):
    """The arguments of a finite design. ``dataclasses.replace`` makes a checked variation."""

    net: Network
    horizon: float
    weights: Weights
    u_ref: Array
    q: Array
    dt: float
    discrete_cost: str

    def __init__(
        self, net: Any, horizon: Any, weights: Any, u_ref: Any, q: Any, dt: Any, discrete_cost: Any
    ) -> None:
        self._set(
            net=checks.instance("net", net, Network),
            horizon=checks.positive("horizon", horizon),
            weights=checks.instance("weights", weights, Weights),
            u_ref=class_values(net, "u_ref", u_ref),
            q=state_weight(net, q),
            dt=checks.nonnegative("dt", dt),
            discrete_cost=checks.choice("discrete_cost", discrete_cost, DISCRETE_COSTS),
        )
        _ = self.cells, self.steps  # both refuse a horizon that does not fit

    @cached_property
    def cells(self) -> Cells:
        """The rates over the horizon."""
        return rate_cells(self.net, self.horizon)

    @cached_property
    def steps(self) -> int:
        """The number of steps; 0 in continuous time."""
        return time_grid.step_count(self.horizon, self.dt) if self.dt else 0

    @cached_property
    def sample_times(self) -> Array:
        """The start of each step, and the horizon."""
        return np.append(np.arange(self.steps) * self.dt, self.horizon)

    @cached_property
    def segments(self) -> Cells:
        """The spans in which both the rates and a held input are constant."""
        values = self.steps * self.state_count
        require_size("states × steps", values, MAX_ARRAY_CELLS, "use a larger dt")
        return self.cells.split(self.sample_times)

    @property
    def state_count(self) -> int:
        """The size of the plant's state."""
        return len(self.net.nodes) * len(state_bases(self.net))

    @property
    def sample_weight(self) -> float:
        """What multiplies each term of a sampled cost's sum."""
        return 1.0 if self.discrete_cost == "per_sample" else self.dt

    def exposure(self, states: Array) -> Array:
        """Σ ∫λX, from the plant's ``states[state, ...]``."""
        count = len(self.net.nodes)
        if self.net.times is None:
            return np.asarray(self.net.dest_rate @ states[count:])
        return states[2 * count :].sum(axis=0)


def no_minimum(delay: float, leverage: float) -> IllPosedError:
    """The error for a reward that outgrows the cost."""
    largest = largest_delay(leverage)
    return IllPosedError(
        f"the cost has no minimum with delay={delay!r}: the largest usable delay is "
        f"{min(largest, math.nextafter(delay, 0))!r}. tune_weights finds the one that reaches a "
        "given delivery bound"
    )
