"""Values for each class: their names, their checks and their shapes."""

import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from twohop_control._base import Array, checks, labelled


def names(given: Any) -> tuple[str, ...] | None:
    """Check that the names of the classes are distinct strings. None stays None."""
    if given is None:
        return None
    listed = () if isinstance(given, str | set) or not isinstance(given, Iterable) else tuple(given)
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TypeError(f"names must be a list of strings, got {reprlib.repr(given)}")
    if len(set(listed)) < len(listed) or not all(listed):
        raise ValueError(f"names must be distinct and not empty, got {reprlib.repr(listed)}")
    return tuple(map(str, listed))


def values(name: str, value: Any, count: int, names: Sequence[str] | None = None) -> Array:
    """Return ``count`` finite floats, from one number or from one number for each class."""
    array = checks.real_array(name, labelled.in_class_order(name, value, names))
    if array.ndim == 0:
        return np.full(count, array)
    if array.shape != (count,):
        raise ValueError(
            f"{name} must be one number or {count}, one for each class; got shape {array.shape}"
        )
    return array


def rates(name: str, value: Any) -> Array:
    """Check that rates are finite and not negative, and return them as an array."""
    array = checks.real_array(name, value)
    checks.require_all(name, array, array >= 0, "be 0 or more")
    return array


def by_class_and_cell(name: str, rates: Array, count: int, times: Array | None) -> Array:
    """``rates`` as ``[class, cell]``, or as ``[class]`` where there are no ``times``."""
    if times is None:
        return values(name, rates, count)
    shape = (count, len(times) - 1)
    if rates.ndim == 1 and count > 1:
        raise ValueError(
            f"{name} is a flat list, which could run over classes or over cells; give an array "
            f"[class, cell] of shape {shape}, one row [[a, b]] or one column [[a], [b]]"
        )
    try:
        return np.broadcast_to(rates, shape).copy()
    except ValueError:
        raise ValueError(
            f"{name} must be an array [class, cell] of shape {shape}, got shape {rates.shape}"
        ) from None


def names_or_numbers(given: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    """Return the given names of the classes, or else "class 0", "class 1" and so on."""
    return given or tuple(f"class {i}" for i in range(count))
