"""How the classes of a policy are matched to those that a caller or a network names."""

from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Indices, checks
from twohop_control.model import per_class


def class_indices(names: tuple[str, ...], relay_class: Any) -> Indices:
    """The index among ``names`` of each class in ``relay_class``, which holds names or indices."""
    given, count = np.asarray(relay_class), len(names)
    if given.dtype.kind in "OU" and all(isinstance(name, str) for name in given.flat):
        indices = pd.Index(names).get_indexer(given.ravel()).reshape(given.shape)
        if (indices < 0).any():
            checks.choice("relay_class", str(given[indices < 0][0]), names)
        return indices
    numbers = checks.real_array("relay_class", relay_class)
    known = (numbers % 1 == 0) & (numbers >= 0) & (numbers < count)
    rule = f"be a class's name, or its index from 0 to {count - 1}"
    checks.require_all("relay_class", numbers, known, rule)
    return numbers.astype(np.intp)


def policy_rows(own: tuple[str, ...], names: tuple[str, ...]) -> Indices | None:
    """The index among a policy's ``own`` classes of each of ``names``; None if they differ.

    One class stands for all. Classes are matched by name where both sides gave them names.
    """
    if len(own) == 1:
        return np.zeros(len(names), np.intp)
    if len(own) != len(names):
        return None
    if set(own) == set(names):
        position = {name: row for row, name in enumerate(own)}
        return np.array([position[name] for name in names])
    numbered = per_class.names_or_numbers(None, len(names))
    return np.arange(len(names)) if numbered in (own, names) else None
