"""The layout of a design's state: blocks that each have one entry for each class."""

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, checks
from twohop_control._base.signals import labels
from twohop_control.model.network import Network, class_values


class Layout:
    """Slices of the paper's Z = (X, X̂), which on a piecewise network also has Y = ∫ λX.

    On the infinite horizon ∫(X − N) takes the place of X̂. ``totals`` is every block after X.
    """

    def __init__(self, bases: tuple[str, ...], count: int) -> None:
        self.bases, self.count, self.size = bases, count, count * len(bases)
        self.x, self.xhat, self.exposure = (slice(i * count, (i + 1) * count) for i in range(3))
        self.totals = slice(count, self.size)

    def labels(self) -> list[str]:
        """The name of each state."""
        return labels(self.bases, self.count)

    def empty(self) -> Array:
        """The state of an empty network."""
        return np.zeros(self.size)

    def growth(self, copy_time: Array, rate: Array) -> Array:
        """What the totals gain over a span with this ∫X, at this λ."""
        return np.concatenate([copy_time, rate * copy_time])[: self.size - self.count]


def finite_layout(net: Network) -> Layout:
    """That of a finite design on ``net``."""
    return Layout(("x", "xhat") if net.times is None else ("x", "xhat", "exposure"), len(net.nodes))


def checked_state(
    net: Network, layout: Layout, name: str, value: ArrayLike, *, copies_suffice: bool = True
) -> Array:
    """The whole state, from itself, from 0, or from the copies alone."""
    count, given, state = layout.count, checks.real_array(name, value), layout.empty()
    if given.shape == (count,) and (copies_suffice or len(state) == count):
        state[layout.x] = class_values(net, name, value)
    elif given.shape in ((len(state),), (len(state), 1)):
        state[:] = given.ravel()
    elif given.ndim == 0 and (given == 0 or (count == 1 and copies_suffice)):
        state[0] = given
    else:
        raise ValueError(
            f"{name} must be 0, {f'the {count} copies, ' * copies_suffice}or all {len(state)} "
            f"states ({', '.join(layout.bases)}); got "
            + (f"shape {given.shape}" if given.ndim else f"{given:g}")
        )
    return state
