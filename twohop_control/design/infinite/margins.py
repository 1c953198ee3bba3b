"""The stability margins of each class's loop, broken at its input while the other loops are closed.

`control.margin` works on polynomials. It finds false crossings where another class's integrator
cancels, and misses the crossing of a sampled loop at the Nyquist frequency. The frequency response
here is written out from the plant's formulas instead.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.optimize import brentq

from twohop_control._base import Array
from twohop_control.design.infinite.loop import StationaryLoop
from twohop_control.design.paths import Motion

COLUMNS = ("gain_margin", "phase_margin", "phase_crossover", "gain_crossover")
BEYOND_POLES = 1e4  # the factor by which a band of frequencies reaches past the loop's poles


def plant_margins(loop: StationaryLoop) -> Array:
    """The `COLUMNS` for each class, of the loop around the paper's plant."""
    net, dt, blocks = loop.problem.net, loop.problem.dt, len(loop.problem.layout.bases)
    step = Motion(net.dest_rate, dt)
    g, h = (step.g / dt, step.h / dt) if dt else (1, 0)

    def states_at(frequency: float) -> np.ndarray:
        s = np.expm1(1j * frequency * dt) / dt if dt else 1j * frequency  # (z − 1) / dt
        copies = g / (s + net.dest_rate * g)
        return np.array([copies, (g * copies + h) / s])[:blocks]

    lowest = 1 / (BEYOND_POLES * loop.time_constant())
    highest = np.pi / dt if dt else BEYOND_POLES * np.abs(loop.poles).max()
    return class_margins(states_at, loop.gain_matrix, (lowest, highest), [highest] if dt else [])


def class_margins(
    states_at: Callable[[float], np.ndarray],
    gain_matrix: Array,
    band: tuple[float, float],
    real_at: Sequence[float],
    points_in_decade: int = 20,
    largest_size: float = 1,
) -> Array:
    """The `COLUMNS` for each class, from the plant's response ``[block of states, class]``.

    The loop is real at the frequencies ``real_at``. A crossing of the negative axis counts up to
    the ``largest_size``: in a loop that is known to be stable, one past −1 limits only a cut.
    """
    count = len(gain_matrix)
    gains = gain_matrix.reshape(count, -1, count)
    on_own = gains.diagonal(axis1=0, axis2=2)
    coupled = np.count_nonzero(gains) > np.count_nonzero(on_own)

    def response(frequency: float) -> np.ndarray:
        states = states_at(frequency)
        if not coupled:
            return np.sum(on_own * states, axis=0)
        return 1 / np.linalg.inv(np.eye(count) + np.sum(gains * states, axis=1)).diagonal() - 1

    grid = np.geomspace(*band, int(points_in_decade * np.log10(band[1] / band[0])))
    values = np.array([response(frequency) for frequency in grid]).T

    def crossings(i: int, level: Callable[[np.ndarray], np.ndarray]) -> list[float]:
        def at(frequency: float) -> float:
            return float(level(response(frequency)[i]))

        before = np.flatnonzero(np.diff(np.sign(level(values[i]))))
        return [brentq(at, grid[k], grid[k + 1], xtol=1e-12 * grid[k]) for k in before]

    rows, least = [], partial(min, default=(np.inf, np.nan))
    for i in range(count):
        real = [(w, response(w)[i].real) for w in (*crossings(i, np.imag), *real_at)]
        unit = [(w, response(w)[i]) for w in crossings(i, lambda value: np.abs(value) - 1)]
        gain = least((-1 / value, w) for w, value in real if -largest_size < value < 0)
        phase = least((abs(np.angle(-value, deg=True)), w) for w, value in unit)
        rows.append([gain[0], phase[0] if gain[0] > 1 else 0, gain[1], phase[1]])
    return np.array(rows)
