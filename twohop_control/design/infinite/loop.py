"""The loop of a constant gain, on its way to the steady state."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from twohop_control._base import Array, Immutable, time_grid
from twohop_control.design.infinite.problem import StationaryProblem
from twohop_control.design.paths import Motion, Path, graded_times
from twohop_control.model import kernels
from twohop_control.tables.law import Integrator, Law

_SETTLED = 20  # time constants after which the deviation is under the limits' tolerance


class StationaryLoop(Immutable):
    """u = steady_u − gain·(state − steady_state); a flat ``gain`` is the diagonal of one."""

    problem: StationaryProblem
    gain: Array
    steady_state: Array
    steady_u: Array
    steady_cost: float

    def __init__(
        self, problem: StationaryProblem, gain: Array, offset: Array | None = None
    ) -> None:
        """The loop settles at the best steady state, or where a given ``offset`` takes it."""
        copies, u, cost = problem.steady_state()
        self._set(problem=problem, gain=gain, steady_cost=cost)
        net, layout = problem.net, problem.layout
        state = np.pad(copies, (0, layout.size - layout.count))
        if offset is not None:
            # X' = 0 is linear in the last block: X, or the integral that holds X at its setpoint.
            pull = self.gain_matrix + np.eye(layout.count, layout.size) * net.dest_rate[:, None]
            free, surplus = slice(-layout.count, None), net.source_rate * net.nodes + offset
            state[free] += np.linalg.lstsq(pull[:, free], surplus - pull @ state)[0]
            u = offset - self.gain_matrix @ state
        self._set(steady_state=state, steady_u=u)

    @property
    def gain_matrix(self) -> Array:
        """The gain as a matrix."""
        return np.diag(self.gain) if self.gain.ndim == 1 else self.gain.copy()

    def control(self, t: Any, states: Array) -> Array:
        """The control for each row of ``states``."""
        deviation = states - self.steady_state
        pull = deviation * self.gain if self.gain.ndim == 1 else deviation @ self.gain.T
        return self.steady_u - pull

    def law(self, rows: int = 1) -> Law:
        """The loop's law as an offset and a full gain matrix, repeated in so many ``rows``."""
        problem, integrator = self.problem, None
        if problem.has_integral:
            step = Motion(problem.net.dest_rate, problem.dt)
            integrator = Integrator(problem.setpoint, step.h / step.g if problem.dt else step.h)
        gain, offset = self.gain_matrix, self.control(0, problem.layout.empty())
        gains, offsets = np.array([gain] * rows), np.array([offset] * rows)
        return Law(gains, offsets, problem.dt, problem.horizon, integrator)

    @cached_property
    def matrix(self) -> Array:
        """The closed loop's A."""
        sys = self.problem.plant(self.problem.dt)
        return np.asarray(sys.A - sys.B @ self.gain_matrix)

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """The closed loop's poles; in the order of the classes where each has its own."""
        if self.gain.ndim == 2:
            return np.sort_complex(np.linalg.eigvals(self.matrix).astype(complex))
        rate, dt = self.problem.net.dest_rate, self.problem.dt
        poles = np.exp(-rate * dt) - kernels.g(rate, dt) * self.gain if dt else -rate - self.gain
        return poles.astype(complex)

    def path(self, initial_state: Array) -> Path:
        """The loop's path from ``initial_state`` to the steady state."""
        return SettlingPath(self, initial_state)

    def time_constant(self) -> float:
        """The time constant of the loop's slowest mode, or one step if that is longer."""
        if not (dt := self.problem.dt):
            return float(-1 / self.poles.real.max())
        return float(-dt / np.log(np.clip(np.abs(self.poles).max(), 1 / np.e, 1 - 1e-15)))

    def states(self, initial_state: Array, when: np.ndarray) -> Array:
        """The state ``[time, state]`` at the times ``when``, or if sampled at those steps."""
        deviation, sampled = initial_state - self.steady_state, bool(self.problem.dt)
        if self.gain.ndim == 1:
            poles, when = self.poles.real, when[:, None]
            decay = poles**when if sampled else np.exp(poles * when)
            return self.steady_state + deviation * decay
        # All times at once, by one flow for each binary digit of a time.
        unit = 1 if sampled else (when.max(initial=0) or 1) * 2.0**-52
        counts, flow = np.round(when / unit).astype(np.int64), self.matrix
        deviations = np.tile(deviation, (len(when), 1))
        for digit in range(int(counts.max(initial=0)).bit_length()):
            if (own := (counts >> digit) & 1 == 1).any():
                deviations[own] @= (flow if sampled else expm(self.matrix * unit * 2**digit)).T
            flow = flow @ flow if sampled else flow
        return self.steady_state + deviations


class SettlingPath(Path):
    """The path of a stationary loop, until it has settled."""

    def __init__(self, loop: StationaryLoop, initial_state: Array) -> None:
        self._loop, self._initial_state, dt = loop, initial_state, loop.problem.dt
        self.held, self.layout = bool(dt), loop.problem.layout
        self.edges = np.array([0, _SETTLED * loop.time_constant()])
        if dt:
            # A slow loop has too many steps to list, but then changes little from one to the next.
            steps = np.round(graded_times(self.edges, 2048) / dt)
            self.edges = np.union1d(steps, steps + 1) * dt

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u, between samples too."""
        loop, net, dt = self._loop, self._loop.problem.net, self._loop.problem.dt
        when = time_grid.step_index(times, dt, left=left) if dt else times
        states = loop.states(self._initial_state, when)
        states, u = states.T, loop.control(times, states).T
        if dt:
            since, nodes = times - when * dt, net.nodes[:, None]
            motion = Motion(net.dest_rate[:, None], since)
            states = motion.state(self.layout, states, net.source_rate[:, None] * nodes + u)
            if loop.problem.has_integral:
                states[self.layout.totals] -= loop.problem.setpoint[:, None] * since
        return states, u
