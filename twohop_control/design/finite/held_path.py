"""The true path on a finite horizon under a control that is held between samples."""

from collections.abc import Callable

import numpy as np

from twohop_control._base import Array
from twohop_control._base.time_grid import step_index
from twohop_control.design.finite.problem import Problem
from twohop_control.model import kernels


class HeldPath:
    """The true path under ``controls[class, sample]``, each held for one step."""

    held = True

    def __init__(self, problem: Problem, controls: Array, initial_state: Array) -> None:
        self.controls, self._dt, self._segments = controls, problem.dt, problem.segments
        self.edges, count = self._segments.edges, len(controls)
        motion = SegmentMotion(problem)
        self._inflow = motion.inflow + controls[:, motion.step]
        copies = [initial_state[:count]]
        for decay, gained in zip(motion.decay.T, (motion.g * self._inflow).T, strict=True):
            copies.append(decay * copies[-1] + gained)
        start = np.array(copies).T
        held = motion.g * start[:, :-1] + motion.h * self._inflow
        growth = np.vstack([held, self._segments.dest_rate * held])[: len(initial_state) - count]
        totals = np.cumsum(np.column_stack([initial_state[count:], growth]), axis=1)
        self.edge_states = np.vstack([start, totals])

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u, between samples too."""
        count, segment = len(self.controls), self._segments.index(times)
        rate, states = self._segments.dest_rate[:, segment], self.edge_states[:, segment]
        since = np.maximum(times - self.edges[segment], 0)
        states[:count], held = kernels.advance(
            states[:count], self._inflow[:, segment], rate, since
        )
        states[count:] += np.vstack([held, rate * held])[: len(states) - count]
        return states, self.controls[:, step_index(times, self._dt, left=left)]


class SegmentMotion:
    """In each segment X⁺ = decay·X + g·f and ∫X = g·X + h·f, where f = inflow + u[step]."""

    def __init__(self, problem: Problem) -> None:
        segments = problem.segments
        self.rate, spans = segments.dest_rate, segments.spans
        self.decay = np.exp(-self.rate * spans)
        self.g, self.h = kernels.g(self.rate, spans), kernels.h(self.rate, spans)
        self.inflow = segments.source_rate * problem.net.nodes[:, None]
        # The first segment of each step, and after them the number of segments.
        self.first = np.searchsorted(segments.edges, problem.sample_times)
        self.step = np.repeat(np.arange(problem.steps), np.diff(self.first))

    def advance(self, segment: int, copies: Array, u: Array) -> tuple[Array, Array]:
        """X at the end of a segment, and ∫X over it."""
        inflow, g = self.inflow[:, segment] + u, self.g[:, segment]
        held = g * copies + self.h[:, segment] * inflow
        return self.decay[:, segment] * copies + g * inflow, held


def run_held(
    problem: Problem, law: Callable[[float, Array], Array], initial_state: Array
) -> HeldPath:
    """The true path when ``law(t, state)`` is read at each sample and held."""
    motion, count = SegmentMotion(problem), len(problem.net.nodes)
    blocks, controls = initial_state.reshape(-1, count).copy(), []
    for k, t in enumerate(problem.sample_times[:-1].tolist()):
        controls.append(law(t, blocks.ravel()))
        for j in range(motion.first[k], motion.first[k + 1]):
            blocks[0], held = motion.advance(j, blocks[0], controls[-1])
            blocks[1] += held
            blocks[2:] += motion.rate[:, j] * held
    controls.append(law(problem.horizon, blocks.ravel()))
    return HeldPath(problem, np.array(controls).T, initial_state)
