"""The layout of a design's state: blocks that each have one entry for each class."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from twohop_control._base import Array, checks, labelled
from twohop_control._base.signals import labels
from twohop_control.model.network import Network


class Layout:
    """Slices of the paper's Z = (X, X̂), which on a piecewise network also has Y = ∫ λX.

    On the infinite horizon ∫(X − setpoint) takes the place of X̂. ``totals`` is every block after X.
    """

    def __init__(self, bases: tuple[str, ...], count: int) -> None:
        self.bases, self.count, self.size = bases, count, count * len(bases)
        self.x, self.xhat = slice(0, count), slice(count, 2 * count)
        self.exposure, self.totals = slice(2 * count, 3 * count), slice(count, self.size)

    def labels(self) -> list[str]:
        """The name of each state."""
        return labels(self.bases, self.count)

    def empty(self) -> Array:
        """The state of an empty network."""
        return np.zeros(self.size)

    def added_totals(self, copy_time: Array, rate: Array) -> Array:
        """Return what the blocks after X gain over a span with this ∫X, at this rate λ."""
        return np.concatenate([copy_time, rate * copy_time])[: self.size - self.count]


def finite_layout(net: Network) -> Layout:
    """Return the layout of the state of a finite-horizon design on ``net``."""
    return Layout(("x", "xhat") if net.times is None else ("x", "xhat", "exposure"), len(net.nodes))


def checked_state(
    layout: Layout, names: Sequence[str], name: str, value: Any, *, copies_suffice: bool = True
) -> Array:
    """Return the whole state. The user may give all of it, 0, or the copies alone."""
    given = checks.real_array(name, _in_state_order(layout, names, name, value))
    lengths = (layout.count, layout.size) if copies_suffice else (layout.size,)
    fits = given.squeeze().ndim <= 1 and given.size in lengths
    if not fits and (given.ndim or given != 0):
        copies = f"the {layout.count} copies, " if copies_suffice else ""
        got = f"shape {given.shape}" if given.ndim else f"{given:g}"
        whole = f"all {layout.size} states ({', '.join(layout.bases)})"
        raise ValueError(f"{name} must be 0, {copies}or {whole}; got {got}")
    return np.append(given, np.zeros(layout.size - given.size))


def _in_state_order(layout: Layout, names: Sequence[str], name: str, value: Any) -> Any:
    """Put a pandas object, labelled by signals, classes or classes and blocks, in state order."""
    if hasattr(value, "columns"):
        table = value.T if set(value.index) == set(layout.bases) else value
        if set(table.columns) == set(layout.bases):
            return np.ravel(labelled.in_class_order(name, table, names)[list(layout.bases)].T)
        if 1 in value.shape:
            value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if (given := labelled.series_labels(value)) is None:
        return value
    signals = layout.labels()[: len(given)]
    by_class = len(given) == layout.count and set(given).isdisjoint(signals)
    return labelled.in_class_order(name, value, names if by_class else signals)
