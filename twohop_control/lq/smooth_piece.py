"""The continuous Riccati equation where the data vary smoothly, by LSODA."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from twohop_control._base import Array, sizes
from twohop_control.lq.stage import Stage, escape_error, require_finite

PROBES = 64  # a feature shorter than 1/PROBES of a piece needs breakpoints to be seen
_ESCAPED = 1e9  # P ~ −1/(G (t − t*)), so this finds t* to 1e-9 of the piece


class SmoothPiece:
    """P from ``end`` back to ``start``, with dense output."""

    def __init__(
        self, stage_at: Callable[[float], Stage], start: float, end: float, end_value: Array
    ) -> None:
        remedy = "hold the data constant between breakpoints, or sample the plant"
        sizes.SMOOTH_STATES.require("states with smoothly varying data", len(end_value) - 1, remedy)
        self._stage_at, self._start, self._end = stage_at, start, end
        self._upper = np.triu_indices(len(end_value))
        # An absolute tolerance needs each state's scale, so a rough pass finds them first.
        running = np.abs([self._stage(t).cost for t in probe_times(start, end)]).max(axis=0)
        size = len(end_value)
        guess = np.abs(end_value) + (end - start) * running[:size, :size]
        self._dense = self._integrate(end_value, _scales(guess.max(axis=0)[None]), 1e-5, 1e-11).sol
        scales = _scales(np.abs(self.value(probe_times(start, end)).diagonal(axis1=1, axis2=2)))
        accurate = self._integrate(end_value, scales, 1e-12, 1e-13)
        if accurate.status == 1:  # stopped by the escape
            raise escape_error(end - accurate.t[-1])
        self._dense = accurate.sol
        self.start_value = self.value(np.array([start]))[0]

    def _stage(self, t: float) -> Stage:
        # At a breakpoint a function may give either side's value; stay on this side.
        inset = 1e-13 * self._end
        return self._stage_at(float(min(max(t, self._start + inset), self._end - inset)))

    def _integrate(self, end_value: Array, scales: Array, rtol: float, atol: float) -> Any:
        length = self._end - self._start
        terms = lru_cache(maxsize=1)(lambda to_go: self._stage(self._end - to_go).riccati_terms())

        def slope(to_go: float, packed: Array) -> Array:
            (A, G, Q), P = terms(to_go), self._unpack(packed)
            require_finite(P)
            half = P @ (A - G @ P / 2)
            return (half + half.T + Q)[self._upper]

        def escape(to_go: float, packed: Array) -> float:
            A, G, _ = terms(to_go)
            # A fast stable plant can hold −GP near its rate.
            steady = 100 * np.abs(A[:-1, :-1]).sum()
            return float(np.vdot(G, self._unpack(packed)) + steady) * length + _ESCAPED

        escape.terminal = True  # type: ignore[attr-defined]
        if escape(0, end_value[self._upper]) <= 0:
            raise escape_error(self._end)
        with np.errstate(over="ignore", invalid="ignore"):
            result = solve_ivp(
                slope,
                (0, length),
                end_value[self._upper],
                method="LSODA",
                rtol=rtol,
                atol=atol * np.outer(scales, scales)[self._upper],
                max_step=length / PROBES,
                dense_output=True,
                events=escape,
            )
        if result.status < 0:
            raise ValueError(
                f"the Riccati equation cannot be integrated past t = {self._end - result.t[-1]:g} "
                f"({result.message}); if the data jump there, list that time in breakpoints"
            )
        return result

    def _unpack(self, packed: Array) -> Array:
        rows, columns = self._upper
        matrix = np.empty((*packed.shape[:-1], rows[-1] + 1, rows[-1] + 1))
        matrix[..., rows, columns] = matrix[..., columns, rows] = packed
        return matrix

    def value(self, times: Array) -> Array:
        """P at the ``times``."""
        # The rough pass may have stopped at an escape, and must not be read past it.
        return self._unpack(self._dense(np.minimum(self._end - times, self._dense.t_max)).T)

    def law(self, times: Array) -> Array:
        """L of u = −L z at the ``times``."""
        pairs = zip(times, self.value(times), strict=True)
        return np.array([self._stage(t).continuous_law(value) for t, value in pairs])


def probe_times(start: float, end: float) -> Array:
    """Times inside a piece, unevenly spaced so that no period fits them."""
    jitter = (np.arange(1, PROBES + 1) * 0.6180339887498949) % 1
    inner = (np.arange(PROBES) + 0.25 + jitter / 2) / PROBES
    return start + (end - start) * np.concatenate([[1e-9], inner, [1 - 1e-9]])


def _scales(diagonals: Array) -> Array:
    """The root of each state's typical P, from samples ``[time, state]`` of the diagonal."""
    typical = np.array([np.quantile(d[d > 0], 0.25) if d.any() else 0.0 for d in diagonals.T])
    return np.sqrt(np.where(typical > 0, typical, typical.max() or 1.0))
