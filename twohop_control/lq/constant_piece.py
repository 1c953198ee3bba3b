"""The continuous Riccati equation where nothing varies, by its exact flow."""

import numpy as np
from scipy.optimize import brentq

from twohop_control._base import Array, sizes
from twohop_control._base.checks import is_semidefinite
from twohop_control.lq.flow import Doubling, Flow
from twohop_control.lq.stage import Stage, escape_error, require_finite

_EVEN_LEVEL = 6  # up to 2⁶ even steps: more make P(t) cheaper to evaluate and dearer to solve
_FIRST_STEP_SHRINKS = 30  # about how far the first step may shrink P


class ConstantPiece:
    """P at checkpoints from ``end`` back to ``start``, and at any time from the next one."""

    def __init__(self, stage: Stage, start: float, end: float, end_value: Array) -> None:
        self._stage, self._end = stage, end
        self._doubling = doubling = Doubling(*stage.riccati_terms(), end - start)
        while doubling.level > _EVEN_LEVEL and doubling.can_double():
            doubling.double()
        remedy = "the plant grows or turns too fast for this horizon, so shorten it"
        sizes.STEPS.require("steps", 2**doubling.level, remedy)
        sizes.ARRAY_CELLS.require("Riccati entries", 2**doubling.level * end_value.size, remedy)
        self._levels = self._step_levels(end_value)
        self._to_go = np.cumsum([0.0, *map(doubling.span, self._levels)])
        self._values = self._march(end_value)
        self.start_value = self._values[-1]

    def _step_levels(self, end_value: Array) -> list[int]:
        # A large terminal weight collapses in a boundary layer. Steps that double on the way
        # out of it keep I + WP well conditioned, and the law free of rounding noise.
        even = first = self._doubling.level
        while (
            np.abs(self._doubling.flow(first).gramian * end_value).sum(1).max()
            > _FIRST_STEP_SHRINKS
        ):
            first += 1
        return [first, *range(first, even, -1), *[even] * (2**even - 1)]

    def _march(self, value: Array) -> Array:
        may_escape = not (self._doubling.convex and is_semidefinite(value[:-1, :-1]))
        values = [value]
        with np.errstate(over="ignore", invalid="ignore"):
            for level, to_go in zip(self._levels, self._to_go, strict=False):
                flow = self._doubling.flow(level)
                if may_escape:
                    require_finite(value)
                    if flow.margin(value) <= 0:
                        raise escape_error(self._end - to_go - self._escape_span(level, value))
                value = flow.start_value(value)
                values.append(value)
        require_finite(value)
        return np.array(values)

    def _escape_span(self, level: int, value: Array) -> float:
        def margin(span: float) -> float:
            return Flow(*(part[0] for part in self._doubling.flows(np.array([span])))).margin(value)

        step = self._doubling.span(level)
        return step if margin(step) >= 0 else float(brentq(margin, 0, step, xtol=1e-12 * step))

    def _locate(self, times: Array) -> tuple[Array, np.ndarray]:
        to_go = np.maximum(self._end - times, 0)
        return to_go, np.searchsorted(self._to_go[1:-1], to_go, side="right")

    def value(self, times: Array) -> Array:
        """P at the ``times``."""
        to_go, step = self._locate(times)
        return self._doubling.flows(to_go - self._to_go[step]).start_value(self._values[step])

    def law(self, times: Array) -> Array:
        """L of u = −L z at the ``times``."""
        return self._stage.continuous_law(self.value(times))

    def checkpoint_states(self, start_state: Array) -> Array:
        """The optimal z at the checkpoints, the piece's end first."""
        states = [start_state]
        for level, value in zip(self._levels[::-1], self._values[-2::-1], strict=True):
            states.append(self._doubling.flow(level).closed_loop(value) @ states[-1])
        return np.array(states[::-1])

    def path(self, times: Array, checkpoint_states: Array) -> tuple[Array, Array]:
        """The optimal z and u at the ``times``."""
        to_go, step = self._locate(times)
        values = self.value(times)
        since = self._doubling.flows(np.maximum(self._to_go[step + 1] - to_go, 0))
        states = since.closed_loop(values) @ checkpoint_states[step + 1, :, None]
        return states[..., 0], -(self._stage.continuous_law(values) @ states)[..., 0]
