"""Checks of arguments. Each gives back a clean copy, or raises naming the argument."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from twohop_control._base import sizes
from twohop_control._base.floats import EPS, Array

T = TypeVar("T")


def instance(name: str, value: object, kind: type[T], remedy: str = "") -> T:
    """Return ``value``, which must be an instance of ``kind``."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, got {reprlib.repr(value)}{remedy}")
    return value


def real(name: str, value: Any) -> float:
    """Return ``value`` as a float. It must be one finite number."""
    if type(value) in (float, int) and math.isfinite(value):  # most are, and ABCs are slow
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one real number, got {reprlib.repr(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a float. It must be one finite number above 0."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {number:g}")
    return number


def nonnegative(name: str, value: Any) -> float:
    """Return ``value`` as a float. It must be one finite number, 0 or more."""
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, got {number:g}")
    return number


def whole(name: str, value: Any, least: int, most: float = math.inf, remedy: str = "") -> int:
    """Return ``value`` as an int, from ``least`` to ``most``."""
    if real(name, value) % 1 or not least <= value <= most:
        span = f"from {least} up" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {span}, got {value}{remedy}")
    return int(value)


def packets(name: str, value: Any) -> int:
    """Return ``value`` as a number of packets."""
    too_many = real(name, value) > sizes.PACKETS
    remedy = "; send a larger file as several messages" if too_many else ""
    return whole(name, value, 1, sizes.PACKETS, remedy)


def horizon(value: Any) -> float:
    """Return ``value`` as a float. It must be positive, and may be inf."""
    return math.inf if is_infinite(value) else positive("horizon", value)


def is_infinite(value: Any) -> bool:
    """Whether ``value`` is +inf, as one float of any precision."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return isinstance(value, numbers.Real) and bool(value == math.inf)


def probability(name: str, value: Any) -> float:
    """Return ``value`` as a float. It must lie strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {number!r}")
    return number


def dense(name: str, value: Any) -> Any:
    """Convert a SciPy sparse matrix, or each one in a list, to an array. Leave other values."""
    if isinstance(value, list | tuple) and any(map(issparse, value)):
        return [dense(name, item) for item in value]
    if not issparse(value):
        return value
    remedy = "the solvers work with dense matrices, so give a smaller problem"
    sizes.ARRAY_CELLS.require(f"entries of {name}", math.prod(value.shape), remedy)
    return value.toarray()


def real_array(name: str, value: Any) -> Array:
    """Copy ``value``, which may be sparse, into a dense array of finite floats."""
    if type(value) is not np.ndarray and np.ma.is_masked(value := dense(name, value)):
        raise ValueError(f"{name} has masked entries; fill them with numbers")
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length: {reprlib.repr(value)}") from None
    if (kind := given.dtype.kind) not in "iuf" and not (
        kind == "O" and all(isinstance(v, numbers.Real) for v in given.flat)
    ):
        raise TypeError(f"{name} must hold real numbers, got {reprlib.repr(value)}")
    array = given.astype(float)
    require_all(name, array, np.isfinite(array), "be finite")
    return array


def require_all(name: str, values: Array, good: NDArray[np.bool_], rule: str) -> None:
    """Refuse the first of ``values`` that is not ``good``, saying what it must ``rule``."""
    if np.count_nonzero(good) < good.size:  # a quarter of the time of .all() on a small array
        index = np.argwhere(~good)[0].tolist()
        place = f" at {name}{index}" if index else ""
        raise ValueError(f"{name} must {rule}, got {values[tuple(index)]:g}{place}")


def symmetric(name: str, matrix: Array) -> Array:
    """The symmetric part of a square ``matrix`` that is asymmetric by rounding at most."""
    gap = np.abs(matrix - matrix.T)
    if gap.max() > 1e-10 * np.abs(matrix).max():
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {matrix[i, j]:g} and "
            f"{name}[{j}, {i}] = {matrix[j, i]:g}"
        )
    return (matrix + matrix.T) / 2


def is_semidefinite(matrix: Array) -> bool:
    """Whether a symmetric matrix is positive semi-definite, to rounding, in any units."""
    size = np.sqrt(np.abs(matrix.diagonal()))
    if matrix[size == 0].any():
        return False
    size[size == 0] = 1
    eigenvalues = np.linalg.eigvalsh(matrix / size / size[:, None])
    return bool(eigenvalues[0] >= -4 * len(matrix) * EPS * eigenvalues[-1])


def suggestion(word: object, known: Collection[str]) -> str:
    """``" (did you mean 'x'?)"`` for the nearest known word, or nothing."""
    nearest = difflib.get_close_matches(str(word), list(known), n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value``, which must be one of the ``options``."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(
            f"{name} must be one of {listed}; got {reprlib.repr(value)}{suggestion(value, options)}"
        )
    return value
