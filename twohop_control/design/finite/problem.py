"""The finite-horizon problem of section III, checked and complete."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from twohop_control._base import Array, IllPosedError, Immutable, checks, sizes, time_grid
from twohop_control.design.arguments import shared_arguments
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network
from twohop_control.model.sensitivity import largest_delay
from twohop_control.model.state import Layout, finite_layout
from twohop_control.model.weights import Weights


@dataclass(frozen=True, eq=False)
class Problem(Immutable):
    """The arguments of a finite design. ``dataclasses.replace`` makes a checked variation."""

    net: Network
    horizon: float
    weights: Weights
    u_ref: Any
    q: Any
    dt: float
    discrete_cost: str
    layout: Layout = field(init=False)

    def __post_init__(self) -> None:
        net = checks.instance("net", self.net, Network)
        checks.instance("weights", self.weights, Weights)
        self._set(horizon=checks.positive("horizon", self.horizon), layout=finite_layout(net))
        self._set(dt=checks.nonnegative("dt", self.dt), **shared_arguments(net, self))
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
        values = self.steps * self.layout.size
        sizes.ARRAY_CELLS.require("states × steps", values, "use a larger dt")
        return self.cells.split(self.sample_times)

    @property
    def sample_weight(self) -> float:
        """What multiplies each term of a sampled cost's sum."""
        return 1.0 if self.discrete_cost == "per_sample" else self.dt

    def exposure(self, states: Array) -> Array:
        """Σ ∫λX, from the plant's ``states[state, ...]``."""
        if self.net.times is None:
            return np.asarray(self.net.dest_rate @ states[self.layout.xhat])
        return states[self.layout.exposure].sum(axis=0)


def no_minimum(delay: float, sensitivity: float) -> IllPosedError:
    """The error for a reward that outgrows the cost."""
    largest = largest_delay(sensitivity)
    return IllPosedError(
        f"the cost has no minimum with delay={delay!r}: the largest usable delay is "
        f"{min(largest, math.nextafter(delay, 0))!r}. tune_weights finds the one that reaches a "
        "given delivery bound"
    )
