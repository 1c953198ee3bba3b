"""A closed loop, run by python-control's simulators."""

from collections.abc import Callable
from itertools import pairwise

import control as ct
import numpy as np

from twohop_control._base import Array, sizes, time_grid
from twohop_control._base.checks import require_all

# Near the horizon the gain turns an error of 1e-10 in X̂ into 1e-5 of u.
_TOLERANCE = 1e-12


def _simulate_sampled(loop: ct.NonlinearIOSystem, times: Array, state: Array) -> Array:
    sample = time_grid.step_index(times, loop.dt)
    on_grid = np.abs(times / loop.dt - sample) <= time_grid.TOLERANCE * np.maximum(sample, 1)
    rule = f"be multiples of dt={loop.dt:g} (.trajectory() gives the path between samples)"
    require_all("timepts", times, on_grid, rule)
    sizes.STEPS.require("steps to simulate", sample[-1], "use .trajectory()")
    values = sample[-1] * loop.noutputs
    sizes.ARRAY_CELLS.require("signals × steps", values, "use .trajectory()")
    grid = np.arange(max(sample[-1], 1) + 1) * loop.dt
    return np.asarray(ct.input_output_response(loop, grid, 1, state).y[:, sample])


def simulate(
    loop: ct.NonlinearIOSystem,
    times: Array,
    state: Array,
    scale: Callable[[], Array],
    changes: Array,
) -> Array:
    """The loop's outputs at the ``times``, from ``state`` at 0, with any input held at 1.

    ``scale()`` is the size of each state, for the absolute tolerance. The solver starts again at
    each of the ``changes`` of rate, or it could step over a whole cell.
    """
    if loop.dt:
        return _simulate_sampled(loop, times, state)
    grid = np.union1d(0, times)
    if len(grid) == 1:
        return np.asarray(loop.output(0, state, np.ones(loop.ninputs))).reshape(-1, 1)
    even = np.ptp(np.diff(grid)) <= 1e-12 * grid[-1]
    if isinstance(loop, ct.StateSpace) and even:
        return np.asarray(ct.forced_response(loop, grid, 1, state).y[:, -len(times) :])
    stops = np.union1d(changes[changes < grid[-1]], grid[[0, -1]])
    ivp = {"method": "LSODA", "rtol": _TOLERANCE, "atol": _TOLERANCE * scale()}
    grid, outputs = np.union1d(grid, stops), []
    for first, last in pairwise(np.searchsorted(grid, stops)):
        piece = ct.input_output_response(
            loop, grid[first : last + 1], 1, state, solve_ivp_kwargs=ivp
        )
        outputs.append(piece.y[:, bool(first) :])
        state = piece.x[:, -1]
    return np.hstack(outputs)[:, np.searchsorted(grid, times)]
