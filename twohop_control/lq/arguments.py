"""The matrices of an LQ problem, as python-control users write them."""

import reprlib
from typing import Any

import control as ct
import numpy as np
from scipy.linalg.lapack import dpotrf

from twohop_control._base import Array, checks
from twohop_control.lq.stage import Stage, make_stage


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
    """A, B, Q, R, N, drift, x_ref and u_ref: each a constant, a function of time, or None."""

    def __init__(self, **given: Any) -> None:
        self._functions = {name: value for name, value in given.items() if callable(value)}
        A, B = (
            checks.real_array(f"{name}(0)", value(0.0))
            if callable(value := given[name])
            else checks.real_array(name, value)
            for name in "AB"
        )
        self.states = n = len(np.atleast_1d(A))
        self.inputs = m = B.shape[1] if B.ndim == 2 else B.size if n == 1 else 1
        if not n or not m:
            raise ValueError(f"sys must have states and inputs, got {n} and {m}")
        self._shapes: dict[str, tuple[int, ...]] = {"A": (n, n), "B": (n, m), "N": (n, m)}
        self._shapes |= {"Q": (n, n), "Qf": (n, n), "R": (m, m)}
        self._shapes |= {"drift": (n,), "x_ref": (n,), "u_ref": (m,)}
        self._constants = {
            name: self.checked(name, value) for name, value in given.items() if not callable(value)
        }

    @property
    def varies(self) -> bool:
        """Whether any of them is a function."""
        return bool(self._functions)

    def at(self, name: str, t: float) -> Array:
        """One of them at time ``t``."""
        if name in self._constants:
            return self._constants[name]
        label = f"{name}({t:g})"
        return self.checked(name, checks.real_array(label, self._functions[name](t)), label)

    def stage(self, t: float, origin: Array, *, sampled: bool = False) -> Stage:
        """The whole problem at time ``t``, in the state x − ``origin``."""
        names = ("A", "B", "Q", "R", "N", "drift", "x_ref", "u_ref")
        A, B, Q, R, N, drift, x_ref, u_ref = (self.at(name, t) for name in names)
        drift = drift + (A @ origin - sampled * origin)
        return make_stage(A, B, Q, R, N, drift, x_ref - origin, u_ref, sampled=sampled)

    def checked(self, name: str, value: Any, label: str | None = None) -> Array:
        """``value`` in the shape that ``name`` must have."""
        shape, label = self._shapes[name], label or name
        if value is None and name not in ("A", "B", "Q", "R"):
            return np.zeros(shape)
        flat = tuple(size for size in shape if size != 1)
        array, is_weight = checks.real_array(label, value), name in ("Q", "Qf", "R")
        if array.ndim == 0 and is_weight:
            array = array * np.eye(shape[0])
        elif array.ndim == 0 and array == 0 and name not in ("A", "B"):
            array = np.zeros(shape)
        elif (array.ndim < 2 or len(shape) == 1) and array.squeeze().shape == flat:
            array = array.reshape(shape)
        if array.shape != shape:
            raise ValueError(
                f"{label} must have shape {shape} for {self.states} states and {self.inputs} "
                f"inputs, got {array.shape}"
                + ("; numpy.diag makes a diagonal weight" if is_weight and array.ndim == 1 else "")
            )
        if is_weight:
            array = checks.symmetric(label, array)
        if name == "R" and dpotrf(array)[1]:
            raise ValueError(
                f"{label} must be positive definite, but has the eigenvalue "
                f"{np.linalg.eigvalsh(array)[0]:g}; give every input a weight"
            )
        return array
