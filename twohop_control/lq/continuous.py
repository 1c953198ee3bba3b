"""The continuous Riccati equation over a horizon, piece by piece."""

from collections.abc import Callable, Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from twohop_control._base import Array, sizes
from twohop_control.lq.constant_piece import ConstantPiece
from twohop_control.lq.smooth_piece import SmoothPiece
from twohop_control.lq.stage import Stage

_BATCH_ENTRIES = 40_000  # stacks of this many entries stay in the processor's cache
_MATRICES_IN_A_PIECE = 100


def require_room(pieces: int, states: int) -> None:
    """Refuse a solution too large to hold; call it before building the stages."""
    entries = pieces * (states + 1) ** 2 * _MATRICES_IN_A_PIECE
    sizes.ARRAY_CELLS.require("Riccati entries", entries, "use fewer states or cells of time")


class ContinuousSolution:
    """One stage, or one function of time that gives it, between each two ``edges``."""

    def __init__(
        self, edges: Array, stages: Sequence[Stage | Callable[[float], Stage]], terminal: Array
    ) -> None:
        self._edges, self._batch = edges, max(_BATCH_ENTRIES // terminal.size, 1)
        self._pieces: list[ConstantPiece | SmoothPiece] = []
        for stage, start, end in zip(stages[::-1], edges[-2::-1], edges[:0:-1], strict=True):
            value = self._pieces[-1].start_value if self._pieces else terminal
            self._pieces.append(
                ConstantPiece(stage, start, end, value)
                if isinstance(stage, Stage)
                else SmoothPiece(stage, start, end, value)
            )
        self._pieces.reverse()

    def _batches(self, times: Array) -> Iterator[tuple[int, Array]]:
        """Runs of consecutive ``times`` that lie in one piece, with that piece's index."""
        piece: NDArray[np.intp] = np.searchsorted(self._edges[1:-1], times, side="right")
        first = 0
        for stop in [*(np.nonzero(piece[1:] != piece[:-1])[0] + 1), len(times)]:
            for start in range(first, stop, self._batch):
                yield piece[start], times[start : min(start + self._batch, stop)]
            first = stop

    def value(self, times: Array) -> Array:
        """P at the ``times``."""
        return np.concatenate([self._pieces[i].value(part) for i, part in self._batches(times)])

    def law(self, times: Array) -> Array:
        """L of u = −L z at the ``times``."""
        return np.concatenate([self._pieces[i].law(part) for i, part in self._batches(times)])

    def path(self, times: Array, initial_state: Array) -> tuple[Array, Array]:
        """The optimal z and u at the ``times``, from z at 0. Every piece must be constant."""
        pieces, checkpoints = cast(list[ConstantPiece], self._pieces), []
        for piece in pieces:
            checkpoints.append(piece.checkpoint_states(initial_state))
            initial_state = checkpoints[-1][0]
        parts = [pieces[i].path(part, checkpoints[i]) for i, part in self._batches(times)]
        return np.concatenate([z for z, _ in parts]), np.concatenate([u for _, u in parts])
