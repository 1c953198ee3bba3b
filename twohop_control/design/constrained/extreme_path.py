"""The path that pushes the copies as far as the limits allow, one step at a time."""

from typing import NamedTuple

import numpy as np

from twohop_control._base import Array
from twohop_control.design.finite.held_path import SegmentMotion
from twohop_control.design.finite.problem import Problem
from twohop_control.design.limit_check import ceiling_slope


class Extreme(NamedTuple):
    """The path with the most copies that the limits allow, or with the fewest."""

    controls: Array
    copies: Array  # at the end of each segment
    exposure: float


def greedy_path(
    problem: Problem, motion: SegmentMotion, limits: str, step: int, state: Array, *, most: bool
) -> Extreme:
    """Push every class that can still deliver up, or all down, from ``step`` on.

    It is the extreme path wherever the rates change on samples only. Where no control keeps both
    limits, it keeps the one on u.
    """
    nodes, slope = problem.net.nodes, ceiling_slope(problem.segments, limits)
    most_copies = nodes if limits == "paper" else np.inf
    raised = most & motion.rate[:, motion.first[step] :].any(axis=1)
    x, exposure = state[: len(nodes)], float(problem.exposure(state))
    controls, copies = [], []
    for k in range(step, problem.steps):
        segments = range(motion.first[k], motion.first[k + 1])
        lowest, highest = _control_range(motion, slope, most_copies, x, segments)
        controls.append(np.where(raised, highest, np.minimum(lowest, highest)))
        for j in segments:
            x, held = motion.advance(j, x, controls[-1])
            exposure += float(motion.rate[:, j] @ held)
            copies.append(x)
    return Extreme(np.array(controls).T, np.array(copies).T, exposure)


def _control_range(
    motion: SegmentMotion, slope: Array, most_copies: Array | float, x: Array, segments: range
) -> tuple[Array, Array]:
    effect = np.zeros(len(x))  # X is x + effect·u
    lowest, highest = effect - np.inf, effect + np.inf
    for j in segments:
        at_start = x, effect
        x = motion.decay[:, j] * x + motion.g[:, j] * motion.inflow[:, j]
        effect = motion.decay[:, j] * effect + motion.g[:, j]
        lowest = np.maximum(lowest, -x / effect)
        highest = np.minimum(highest, (most_copies - x) / effect)
        for level, lever in (at_start, (x, effect)):
            room = 1 - slope[:, j] * lever
            ceiling = np.where(room > 1e-12, slope[:, j] * level / np.maximum(room, 1e-12), np.inf)
            highest = np.minimum(highest, ceiling)
    return lowest, highest
