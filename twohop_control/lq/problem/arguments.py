"""The matrices of an LQ problem, as python-control users write them."""

import reprlib
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from scipy.linalg.lapack import dpotrf

from twohop_control._base import Array, checks, labelled

_WEIGHTS = ("Q", "Qf", "R")


def split_plant(sys: Any) -> tuple[Any, Any]:
    """A and B of a StateSpace or of a pair."""
    if isinstance(sys, ct.StateSpace):
        return sys.A, sys.B
    if isinstance(sys, tuple | list) and len(sys) == 2:
        return sys[0], sys[1]
    raise TypeError(
        f"sys must be a control.StateSpace (see control.ss) or a pair (A, B), "
        f"got {reprlib.repr(sys)}"
    )


class Coefficients:
    """A, B, Q, R, N, drift, x_ref and u_ref: each a constant, a function of time, or None.

    A problem of so many ``steps`` is sampled, and any of them may have a row for each step.
    ``arrays`` holds the constants and those rows, and ``functions`` the rest. R may be singular
    if the problem is sampled, or its input ``held`` between samples.
    """

    def __init__(self, steps: int, *, held: bool = False, **given: Any) -> None:
        self._steps, self._sampled = steps, held or bool(steps)
        self.functions = {name: value for name, value in given.items() if callable(value)}
        A, B = (
            checks.real_array(f"{name}(0)", value(0.0))
            if callable(value := given[name])
            else checks.real_array(name, value)
            for name in "AB"
        )
        self.states, self.inputs = n, m = _counts(A, B, steps)
        if not n or not m:
            raise ValueError(f"sys must have states and inputs, got {n} and {m}")
        self.shapes: dict[str, tuple[int, ...]] = {"A": (n, n), "B": (n, m), "N": (n, m)}
        self.shapes |= {"Q": (n, n), "Qf": (n, n), "R": (m, m)}
        self.shapes |= {"drift": (n,), "x_ref": (n,), "u_ref": (m,)}
        constants = given.keys() - self.functions
        self.arrays = {name: self.checked(name, given[name]) for name in given if name in constants}

    def checked(self, name: str, value: Any) -> Array:
        """Check the coefficient ``name``, which is not a function."""
        if value is None and name not in ("A", "B", "Q", "R"):
            return np.zeros(self.shapes[name])
        return self._fitted(name, checks.real_array(name, value), name)

    def _fitted(self, name: str, array: Array, label: str) -> Array:
        shape, may_vary = self.shapes[name], label == name != "Qf"
        if (single := self._shaped(name, array[None])) is not None:
            return self._weight(name, single[0], label)
        is_flat_weight = name in _WEIGHTS and array.ndim == 1
        hint = "; numpy.diag makes a diagonal weight" if is_flat_weight else ""
        if self._steps and may_vary:
            # A flat weight with an entry for each state is more likely meant as a diagonal.
            is_table = array.ndim and not (is_flat_weight and len(array) == shape[0])
            fits = is_table and len(array) in (self._steps, self._steps + (name == "x_ref"))
            if fits and (rows := self._shaped(name, array)) is not None:
                return self._weights(name, rows, lambda k: f"{name}[{k}]")
            hint += f"; with a row for each step its shape is {(self._steps, *shape)}"
        elif array.ndim > len(shape) and may_vary and not self._sampled:
            hint = "; a row for each step needs a sampled plant, so give a function of time"
        raise ValueError(
            f"{label} must have shape {shape} for {self.states} states and {self.inputs} "
            f"inputs, got {array.shape}{hint}"
        )

    def read(self, name: str, times: Array) -> Array:
        """The values of a function at the ``times``."""
        function, labels = self.functions[name], [f"{name}({t:g})" for t in times]
        # Copied at once, since a function may fill the same array at every call.
        given = list(map(checks.real_array, labels, map(function, times.tolist())))
        if all(value.shape == given[0].shape for value in given):
            rows = self._shaped(name, np.array(given))
            if rows is not None:
                return self._weights(name, rows, labels.__getitem__)
        return np.array([self._fitted(name, *pair) for pair in zip(given, labels, strict=True)])

    def _shaped(self, name: str, rows: Array) -> Array | None:
        """Give each of the ``rows`` the shape of ``name``, or return None if they do not fit."""
        shape, given = self.shapes[name], rows.shape[1:]
        if given == shape:
            return rows
        if not given and name in _WEIGHTS:
            return rows[:, None, None] * np.eye(shape[0])
        if not given and name not in ("A", "B") and not rows.any():
            return np.zeros((len(rows), *shape))
        is_flat = len(given) < 2 or len(shape) == 1
        if is_flat and [n for n in given if n != 1] == [n for n in shape if n != 1]:
            return rows.reshape(-1, *shape)
        return None

    def _weights(self, name: str, rows: Array, label: Callable[[int], str]) -> Array:
        if name in _WEIGHTS:
            doubtful = (rows != rows.mT).any(axis=(1, 2))
            for k, row in enumerate(rows):
                if doubtful[k] or (name == "R" and dpotrf(row)[1]):
                    rows[k] = self._weight(name, row, label(k))
        return rows

    def _weight(self, name: str, array: Array, label: str) -> Array:
        if name in _WEIGHTS and (array != array.T).any():
            array = checks.symmetric(label, array)
        indefinite = name == "R" and dpotrf(array)[1]
        if indefinite and not (self._sampled and checks.is_semidefinite(array)):
            kind = "definite or semi-definite" if self._sampled else "definite"
            raise ValueError(
                f"{label} must be positive {kind}, but has the eigenvalue "
                f"{np.linalg.eigvalsh(array)[0]:g}; give every input a weight"
            )
        return array


def _counts(A: Array, B: Array, steps: int) -> tuple[int, int]:
    """The numbers of states and inputs. Where a constant fits, it is not read as rows."""
    scalars = steps > 1 and A.shape in ((steps,), (steps, 1))
    n = A.shape[1] if A.ndim == 3 else 1 if scalars else len(np.atleast_1d(A))
    if B.ndim == 2 and len(B) == steps != n:
        return n, B.shape[1] if n == 1 else 1
    if B.ndim >= 2:
        return n, B.shape[-1]
    return n, B.size if n == 1 and not (scalars and B.size == steps) else 1


def in_signal_order(sys: Any, **given: Any) -> dict[str, Any]:
    """Weights and references, matched by name to a StateSpace's signals if pandas labels them."""
    if isinstance(sys, ct.StateSpace):
        x, u = sys.state_labels, sys.input_labels
        for name, value in given.items():
            rows = u if name in ("R", "u_ref") else x
            columns = u if name in ("R", "N", "u_ref") else x
            for axis, names in (("index", rows), ("columns", columns)):
                value = given[name] = labelled.if_permuted(value, names, axis)
    return given
