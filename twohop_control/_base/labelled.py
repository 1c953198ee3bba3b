"""Arguments that pandas labels, put into the order of the classes."""

import re
import reprlib
from collections.abc import Sequence
from typing import Any

_NUMBERED = re.compile(r"class \d+|\w+\[\d+\]")


def series_labels(value: Any, axis: str = "index") -> tuple[str, ...] | None:
    """The labels of a pandas Series or DataFrame, if they are text, else None."""
    index = getattr(value, axis, None)
    if index is None or callable(index) or not all(isinstance(label, str) for label in index):
        return None
    return tuple(index)


def in_class_order(name: str, value: Any, names: Sequence[str] | None, axis: str = "index") -> Any:
    """``value``, matched to ``names`` along an axis that pandas labels by text.

    Names that were only numbered for the user say nothing of labels that share none of them.
    """
    if names is None or (labels := series_labels(value, axis)) is None:
        return value
    if set(labels).isdisjoint(names) and all(map(_NUMBERED.fullmatch, names)):
        return value
    if sorted(labels) != sorted(names):
        raise ValueError(
            f"{name} is labelled {reprlib.repr(labels)}, but the classes are "
            f"{reprlib.repr(tuple(names))}; use those labels, or pass plain values"
        )
    return value.reindex(list(names), axis=axis)


def if_permuted(value: Any, names: Sequence[str], axis: str = "index") -> Any:
    """``value`` in the order of ``names``, if those are its labels; else as it is."""
    is_permuted = sorted(series_labels(value, axis) or ()) == sorted(names)
    return in_class_order("", value, names, axis) if is_permuted else value


def square_in_order(name: str, value: Any, names: Sequence[str]) -> Any:
    """A matrix with its rows and its columns matched to ``names``, or else to each other."""
    if series_labels(value, "columns") and series_labels(value) is None:
        value = value.set_axis(value.columns) if len(value) == value.shape[1] else value
    value = in_class_order(name, value, names)
    rows = series_labels(value)
    same = rows and set(rows) == set(series_labels(value, "columns") or ())
    return in_class_order(name, value, rows if same else names, "columns")
