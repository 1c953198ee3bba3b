"""The Riccati recursion of a sampled plant."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dposv

from twohop_control._base import Array, sizes, time_grid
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
        sizes.ARRAY_CELLS.require("Riccati entries", entries, "use a larger dt or fewer states")
        values, laws = [terminal], [np.zeros((len(last.u_ref), size))]
        references, prepared = [last.u_ref], None
        with np.errstate(over="ignore", invalid="ignore"):
            for k in range(steps - 1, -1, -1):
                if (stage := stage_at(k)) is not prepared:
                    prepared = stage
                    # Half of everything, so that adding the transpose gives a symmetric P.
                    dynamics, half_back, half_cost = (
                        stage.dynamics,
                        stage.dynamics.T / 2,
                        stage.cost / 2,
                    )
                total = half_back.dot(values[-1]).dot(dynamics)
                total += half_cost
                cross = total[size:, :size]
                # Cholesky fails exactly when the step's cost has no minimum in u.
                _, law, failed = dposv(total[size:, size:], cross)
                if failed:
                    require_finite(total)
                    raise escape_error(k * dt)
                half = total[:size, :size] - law.T.dot(cross)
                values.append(half + half.T)
                laws.append(law)
                references.append(stage.u_ref)
        require_finite(values[-1])
        self._dt, self._values, self._laws = dt, values[::-1], np.array(laws[::-1])
        self._laws[:, :, -1] -= references[::-1]

    def value(self, times: Array) -> Array:
        """P at the ``times``."""
        return np.array([self._values[k] for k in time_grid.step_index(times, self._dt)])

    def law(self, times: Array) -> Array:
        """L of u = −L z at the ``times``."""
        return self._laws[time_grid.step_index(times, self._dt)]
