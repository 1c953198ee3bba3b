"""The Riccati recursion of a sampled plant."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from twohop_control._checks import Array, step_index
from twohop_control._sizes import MAX_ARRAY_CELLS, require_size
from twohop_control.lq.stage import Stage, escape_error, require_finite


class SampledSolution:
    """P and the law at each of ``steps`` steps; ``stage_at`` takes the step's index.

    Between samples both are those of the step under way. At the horizon nothing is left to
    decide, and u is the last step's reference.
    """

    def __init__(
        self, stage_at: Callable[[int], Stage], steps: int, dt: float, terminal: Array
    ) -> None:
        size, last = len(terminal), stage_at(steps - 1)
        entries = steps * last.dynamics.size
        require_size("Riccati entries", entries, MAX_ARRAY_CELLS, "use a larger dt or fewer states")
        self._dt = dt
        self._values = values = np.empty((steps + 1, size, size))
        self._laws = laws = np.zeros((steps + 1, len(last.u_ref), size))
        references = np.empty(laws.shape[:2])
        values[steps], references[steps] = terminal, last.u_ref
        value = terminal
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(steps - 1, -1, -1):
                stage = stage_at(k)
                total = stage.dynamics.T.dot(value.dot(stage.dynamics))
                total += stage.cost
                cross = total[size:, :size]
                # Cholesky fails exactly when the step's cost has no minimum in u.
                _, law, failed = dposv(total[size:, size:], cross)
                if failed:
                    require_finite(total)
                    raise escape_error(k * dt)
                half = total[:size, :size] - cross.T.dot(law)
                half *= 0.5
                value = np.add(half, half.T, out=values[k])
                laws[k], references[k] = law, stage.u_ref
        require_finite(value)
        laws[:, :, -1] -= references

    def value(self, times: Array) -> Array:
        """P at the ``times``."""
        return self._values[step_index(times, self._dt)]

    def law(self, times: Array) -> Array:
        """L of u = −L z at the ``times``."""
        return self._laws[step_index(times, self._dt)]
