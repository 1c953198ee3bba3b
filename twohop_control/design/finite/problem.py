"""The finite-horizon problem of section III, checked and complete."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twohop_control._base import Array, IllPosedError, Immutable, checks, sizes, time_grid
from twohop_control.design.arguments import shared_arguments
from twohop_control.model import delivery
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.drops import Drops
from twohop_control.model.network import Network
from twohop_control.model.state import Layout, finite_layout
from twohop_control.model.weights import Weights, largest_delay
from twohop_control.tables.table import Source

# ε of a continuous held bound, over Λ(0). It bounds the gain, and leaves the plan as it is.
SOFTNESS = 1e-9


class Goal(NamedTuple):
    """A true ``delivery``, and the ``exposure`` E that the law holds in order to reach it."""

    delivery: float
    packets: int
    exposure: float
    drops: Drops
    ranked: bool  # whether the law is the ranked one, and not that of the problem's cost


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
    bound: float | None = None  # the D(τ) to end at, in the place of a reward
    goal: Goal | None = None  # likewise
    layout: Layout = field(init=False)

    def __post_init__(self) -> None:
        net = checks.instance("net", self.net, Network)
        checks.instance("weights", self.weights, Weights)
        horizon, dt = checks.positive("horizon", self.horizon), checks.nonnegative("dt", self.dt)
        self._set(horizon=horizon, dt=dt, layout=finite_layout(net), **shared_arguments(net, self))
        if self.bound is not None:
            bound = checks.probability("delivery_bound", self.bound)
            self._set(bound=bound, weights=replace(self.weights, delay=0))
        if dt or net.times is not None:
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
        return time_grid.sample_times(self.horizon, self.dt)

    @cached_property
    def segments(self) -> Cells:
        """The spans in which both the rates and a held input are constant."""
        values = self.steps * self.layout.size
        sizes.ARRAY_CELLS.require("states × steps", values, "use a larger dt")
        return self.cells.split(self.sample_times)

    @property
    def target(self) -> float | None:
        """E, the total exposure that the law holds, if it holds one."""
        if self.goal:
            return self.goal.exposure
        return self.bound and delivery.exposure_needed(self.net, self.bound, self.horizon)

    @property
    def packets(self) -> int:
        """The number of packets that rebuild the message."""
        return self.goal.packets if self.goal else 1

    def source(self) -> Source:
        """The source that runs the law. Under a goal it gives no message more than E."""
        if not (goal := self.goal):
            return Source(self.net)
        drops = goal.drops if any(goal.drops) else None
        return Source(self.net, goal.exposure, goal.packets, drops, goal.delivery)

    def references(self, cells: Cells) -> Array:
        """ū in each of the ``cells``, ``[class, cell]``."""
        if isinstance(self.u_ref, str):
            return -cells.source_rate * self.net.nodes[:, None]
        return np.broadcast_to(self.u_ref[:, None], cells.source_rate.shape)

    @cached_property
    def step_references(self) -> Array:
        """The mean of ū over each step, ``[class, step]``."""
        if not isinstance(self.u_ref, str):
            return np.broadcast_to(self.u_ref[:, None], (self.layout.count, self.steps))
        return self.references(self.segments.averaged(self.sample_times))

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
        f"{min(largest, math.nextafter(delay, 0))!r}. Lower delay, or take from tune_weights the "
        "delay that reaches a given delivery bound"
    )
