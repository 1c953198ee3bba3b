"""The true path on a finite horizon under a control that is held between samples."""

from collections.abc import Callable

import numpy as np

from twohop_control._base import Array, time_grid
from twohop_control.design.finite.problem import Problem
from twohop_control.design.paths import Motion, Path


class Segments(Motion):
    """The motion in each of a problem's segments, whose inflow is ``inflow`` + u[``step``]."""

    def __init__(self, problem: Problem, dropped: Array | None = None) -> None:
        segments = problem.segments
        super().__init__(segments.dest_rate, segments.spans)
        self.layout, self.inflow = problem.layout, segments.source_rate * problem.net.nodes[:, None]
        # The first segment of each step, and after them the number of segments.
        self.first = np.searchsorted(segments.edges, problem.sample_times)
        self.step = np.repeat(np.arange(problem.steps), np.diff(self.first))
        self.kept = np.ones(self.inflow.shape[::-1], bool)  # the copies, at each segment's end
        if dropped is not None:
            self.kept[self.first[1:] - 1] = np.logical_not(dropped)

    def advance(self, segment: int, state: Array, u: Array) -> Array:
        """The state at the end of a segment."""
        state = self.state(self.layout, state, self.inflow[:, segment] + u, (..., segment))
        state[self.layout.x] *= self.kept[segment]
        return state


class HeldPath(Path):
    """The true path under ``controls[class, sample]``, each held for one step.

    ``dropped[step, class]`` says whether a class loses its copies at the end of a step.
    """

    held = True

    def __init__(
        self, problem: Problem, controls: Array, initial_state: Array, dropped: Array | None = None
    ) -> None:
        self.controls, self._dt, self._segments = controls, problem.dt, problem.segments
        self.edges, self.layout = problem.segments.edges, problem.layout
        motion = Segments(problem, dropped)
        self._inflow = motion.inflow + controls[:, motion.step]
        copies = [initial_state[self.layout.x]]
        for segment, inflow in enumerate(self._inflow.T):
            copies.append(motion.copies(copies[-1], inflow, (..., segment)) * motion.kept[segment])
        x = np.array(copies).T
        added = self.layout.added_totals(motion.copy_time(x[:, :-1], self._inflow), motion.rate)
        totals = np.cumsum(np.column_stack([initial_state[self.layout.totals], added]), axis=1)
        self.edge_states = np.vstack([x, totals])
        self.exposure = float(problem.exposure(self.edge_states[:, -1]))  # at the horizon

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u, between samples too."""
        segment = self._segments.index(times, left=left)
        since = np.maximum(times - self.edges[segment], 0)
        motion = Motion(self._segments.dest_rate[:, segment], since)
        states = motion.state(self.layout, self.edge_states[:, segment], self._inflow[:, segment])
        return states, self.controls[:, time_grid.step_index(times, self._dt, left=left)]


def run_held(
    problem: Problem,
    law: Callable[[float, Array], Array],
    initial_state: Array,
    dropped: Array | None = None,
) -> HeldPath:
    """The true path when ``law(t, state)`` is read at each sample and held."""
    motion, state, controls = Segments(problem, dropped), initial_state, []
    for k, t in enumerate(problem.sample_times[:-1].tolist()):
        controls.append(law(t, state))
        for segment in range(motion.first[k], motion.first[k + 1]):
            state = motion.advance(segment, state, controls[-1])
    controls.append(law(problem.horizon, state))
    return HeldPath(problem, np.array(controls).T, initial_state, dropped)
