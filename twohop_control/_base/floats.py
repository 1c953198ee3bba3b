"""The types of arrays, their precision, and how they are shown."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]
EPS = float(np.finfo(float).eps)


def brief(values: Array) -> str:
    """An array on one short line."""
    formatter: Any = {"float_kind": "{:g}".format}
    text = np.array2string(values, separator=", ", threshold=8, edgeitems=2, formatter=formatter)
    return " ".join(text.split())
