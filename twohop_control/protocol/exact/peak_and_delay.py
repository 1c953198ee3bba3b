"""The two figures that need a look inside the cells: the peak of copies and the mean delay."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import NDArray

from twohop_control._base import Array, Indices
from twohop_control.protocol.exact.relay_chain import EMPTY, HOLDING, Chain

Mask: TypeAlias = NDArray[np.bool_]

_TOLERANCE = 1e-12
_AT_ONCE = 4096  # classes × pieces

# Lobatto's rule has nodes on the ends, so it sees a transient however short that is.
_LEGENDRE = Legendre.basis(6, domain=[0, 1])
_NODES = np.r_[0, np.sort(_LEGENDRE.deriv().roots().real), 1]
_WEIGHTS = 1 / (42 * _LEGENDRE(_NODES) ** 2)
_WHOLE_AND_HALVES = np.r_[_NODES, _NODES / 2, (1 + _NODES) / 2]


def _bisect(chain: Chain, unsettled: Callable[[Indices, Array, Array], Mask]) -> None:
    """Halve the cells for as long as ``unsettled(cell, offset, width)`` says of a piece."""
    most = max(1, _AT_ONCE // len(chain.fill))
    count = len(chain.spans)
    stack = [(np.arange(count), np.zeros(count), chain.spans)]
    while stack:
        cell, offset, width = stack.pop()
        if len(cell) > most:
            stack.append((cell[most:], offset[most:], width[most:]))
            cell, offset, width = cell[:most], offset[:most], width[:most]
        again = unsettled(cell, offset, width)
        if again.any():
            cell, offset, half = cell[again], offset[again], width[again] / 2
            stack.append((np.tile(cell, 2), np.append(offset, offset + half), np.tile(half, 2)))


def peak_total(copies: Chain, nodes: Array) -> float:
    """The largest Σ N β over time, by branch and bound.

    Within a cell each class moves one way, along one exponential, but their sum can have
    several maxima. A piece is dropped once a bound shows that it holds no higher value.
    """
    peak = float((nodes @ copies.states[HOLDING]).max())
    rates = copies.fill + copies.expiry
    start = copies.states[..., :-1]
    slopes = copies.fill * start[EMPTY] - copies.expiry * start[HOLDING]

    def unsettled(cell: Indices, offset: Array, width: Array) -> Mask:
        nonlocal peak
        left, right = (copies.inside(cell, t)[0][HOLDING] for t in (offset, offset + width))
        first, last = nodes @ left, nodes @ right
        peak = max(peak, float(first.max()), float(last.max()))
        monotone_bound = nodes @ np.maximum(left, right)
        # The control points of the cubic through the ends, and the error of that cubic.
        decay = rates[:, cell] * width
        rise = slopes[:, cell] * np.exp(-rates[:, cell] * offset) * width
        inner = np.maximum(first + nodes @ rise / 3, last - nodes @ (rise * np.exp(-decay)) / 3)
        with np.errstate(over="ignore"):
            error = nodes @ (np.maximum(-rise, 0) * decay * decay * decay) / 384
        cubic_bound = np.maximum(inner, np.maximum(first, last)) + error
        return np.minimum(monotone_bound, cubic_bound) > peak * (1 + _TOLERANCE)

    _bisect(copies, unsettled)
    return peak


def integrate_falling(chain: Chain, curve: Callable[[Indices, Array], Array]) -> float:
    """The integral over all cells of ``curve(cell, elapsed)``, which falls from 1 toward 0."""
    edges = np.append(0, np.cumsum(chain.spans))
    total = at_least = 0.0

    def unsettled(cell: Indices, offset: Array, width: Array) -> Mask:
        nonlocal total, at_least
        elapsed = offset[:, None] + width[:, None] * _WHOLE_AND_HALVES
        values = curve(np.repeat(cell, elapsed.shape[1]), elapsed.ravel()).reshape(elapsed.shape)
        at_least = max(at_least, float((values * (edges[cell, None] + elapsed)).max()))
        whole, left, right = (values.reshape(len(cell), 3, -1) @ _WEIGHTS).T * width
        halves = (left + right) / 2
        again = np.abs(whole - halves) > _TOLERANCE * (halves + at_least / len(edges))
        total += float(halves[~again].sum())
        return again

    _bisect(chain, unsettled)
    return total
