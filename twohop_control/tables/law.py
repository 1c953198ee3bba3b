"""The affine law u = offset − gain @ state, which designs, tables and policies all hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import control as ct
import numpy as np

from twohop_control._base import Array, Indices, time_grid
from twohop_control._base.signals import labels
from twohop_control.model.cells import rate_cells
from twohop_control.model.kernels import g
from twohop_control.model.network import Network

_MOST_SHIFT = 255  # a shift is stored in one byte


@dataclass(frozen=True, eq=False)
class Integrator:
    """How a controller gets ∫(X − setpoint) from the X that it measures.

    Between samples X moves along a known curve, so the integral is the plain sum of the
    samples' errors plus ``lead``·X. The sum stops only at X = setpoint, whatever the rates are.
    """

    setpoint: Array
    lead: Array


class Saturation(NamedTuple):
    """The flow f = μN − λX + u stays from 0 to ``most_rate`` · (N − X).

    The rates are ``[step, class]``, with the means over each step; the row at the horizon repeats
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
        steps = rate_cells(net, horizon).averaged(time_grid.sample_times(horizon, dt))
        mu, lam = (np.vstack([r.T, r.T[-1]]) for r in (steps.source_rate, steps.dest_rate))
        return cls(net.nodes, mu, lam, mu / (1 + np.maximum(mu - lam, 0) * g(lam, dt)))

    def applied(self, step: int, state: Array, u: Array) -> Array:
        """``u`` within its limits, at a state that starts with X."""
        x = state[: len(self.nodes)]
        idle = self.dest_rate[step] * x - self.source_rate[step] * self.nodes
        return np.clip(u, idle, idle + self.most_rate[step] * np.maximum(self.nodes - x, 0))


class FixedPoint(NamedTuple):
    """A table ``[step, class, column]`` as whole ``words``, times two powers of two.

    Each column has one of the ``scales``. Gains grow by many orders toward the horizon, so a step
    halves the scales by its own ``shifts[step, class, block]``. A block is a run of columns.
    """

    words: Array
    scales: Array
    shifts: Array

    @classmethod
    def of(cls, table: Array, bits: int, block: int) -> "FixedPoint":
        """Round to the finest powers at which all words fit, with ``block`` columns to a block."""

        def power(largest: Array) -> Array:
            top = 2.0 ** (bits - 1) - 1
            return np.ceil(np.log2(np.where(largest > 0, largest, top)) - np.log2(top))

        scales = np.exp2(power(np.abs(table).max(axis=0)))
        blocks = np.abs(table / scales).reshape(*table.shape[:2], table.shape[2] // block, block)
        shifts = np.clip(-power(blocks.max(axis=3)), 0, _MOST_SHIFT)
        return cls(np.round(table / scales * np.exp2(shifts).repeat(block, 2)), scales, shifts)

    def values(self) -> Array:
        """The numbers that the words stand for."""
        block = self.words.shape[2] // max(self.shifts.shape[2], 1)
        return self.words * self.scales / np.exp2(self.shifts).repeat(block, 2)


@dataclass(frozen=True, eq=False)
class Law:
    """The law u = offsets[k] − gains[k] @ state, where k is the step under way.

    ``gains`` is ``[step, class, state]`` and ``offsets`` is ``[step, class]``. A law with a finite
    horizon has a row for each sample and one at the horizon. A law with no end has one row.
    """

    gains: Array
    offsets: Array
    dt: float
    horizon: float
    integrator: Integrator | None = None
    saturation: Saturation | None = None

    @classmethod
    def tabulated(
        cls, affine: Callable[[float], tuple[Array, Array]], times: Array, dt: float, horizon: float
    ) -> "Law":
        """The law whose rows are the gain and the offset that ``affine`` gives at the ``times``."""
        gains, offsets = zip(*map(affine, times.tolist()), strict=True)
        return cls(np.array(gains), np.array(offsets), dt, horizon)

    def step(self, t: float) -> int:
        """The step whose gains apply at the time ``t``."""
        return int(time_grid.step_index(t, self.dt)) if math.isfinite(self.horizon) else 0

    def control(self, t: float, state: Array) -> Array:
        """The control of every class at the time ``t``."""
        step = self.step(t)
        u = self.offsets[step] - self.gains[step] @ state
        return self.saturation.applied(step, state, u) if self.saturation else u

    def controls(self, entry: Indices, states: Array) -> Array:
        """One control for each of many ``states[case, state]``; ``entry`` is step × K + class."""
        gains = self.gains.reshape(-1, self.gains.shape[2]).take(entry, 0)
        return self.offsets.take(entry) - np.einsum("ij,ij->i", gains, states)

    def fixed_point(self, bits: int) -> tuple[FixedPoint, FixedPoint]:
        """The gains and the offsets as signed words of so many ``bits``."""
        gains = FixedPoint.of(self.gains, bits, block=self.gains.shape[1])
        return gains, FixedPoint.of(self.offsets[:, :, None], bits, block=1)

    def rounded(self, bits: int | None) -> "Law":
        """The law that the words of `fixed_point` stand for. With no ``bits`` it is this law."""
        if bits is None:
            return self
        gains, offsets = (table.values() for table in self.fixed_point(bits))
        return replace(self, gains=gains, offsets=offsets[:, :, 0])

    def constant_controller(self, name: str | None) -> ct.StateSpace:
        """A law of one row as a python-control system, with the inputs ``x[i]`` and ``one``."""
        gain, offset, dt, count = self.gains[0], self.offsets[0], self.dt, self.offsets.shape[1]
        signals = {"inputs": [*labels(["x"], count), "one"], "outputs": labels(["u"], count)}
        if self.integrator is None:
            return ct.ss([], [], [], np.column_stack([-gain, offset]), dt=dt, name=name, **signals)
        on_copies, on_integral = gain[:, :count], gain[:, count:]
        return ct.ss(
            np.eye(count) * bool(dt),
            np.column_stack([np.eye(count), -self.integrator.setpoint]) * (dt or 1),
            -on_integral,
            np.column_stack([-on_copies - on_integral * self.integrator.lead, offset]),
            states=labels(["error_sum" if dt else "integral"], count),
            remove_useless_states=False,
            dt=dt,
            name=name,
            **signals,
        )
