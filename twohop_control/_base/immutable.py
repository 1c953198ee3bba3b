"""The base of inputs and results: fixed once built, also after pickling."""

from functools import cached_property, wraps
from typing import Any, ClassVar, TypeVar

import control as ct
import numpy as np

from twohop_control._base.printing import Displayable

_WRITABLE = np.ndarray, ct.TimeResponseData


def _read_only(value: Any) -> Any:
    """``value``, with the arrays of an array or of a response made read-only."""
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, ct.TimeResponseData):
        for part in vars(value).values():
            _read_only(part)
    return value


def _same(a: Any, b: Any) -> bool:
    """Equality, also of tuples whose rows differ in length, of which NumPy makes no array."""
    return a == b if type(a) is type(b) is tuple else np.array_equal(a, b)


class Immutable(Displayable):
    """An object whose attributes are set once, by ``_set`` or on demand, and are read-only."""

    _cached: ClassVar[set[str]]  # the names of those that are set on demand

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        members = {name: getattr(cls, name, None) for name in dir(cls)}
        cls._cached = {name for name, one in members.items() if isinstance(one, cached_property)}
        for member in vars(cls).values():
            if isinstance(member, cached_property):
                member.func = wraps(member.func)(lambda self, f=member.func: _read_only(f(self)))

    def __init__(self, **attributes: Any) -> None:
        self._set(**attributes)

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)
        for value in attributes.values():
            if isinstance(value, _WRITABLE):
                _read_only(value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to set {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: {name} cannot be deleted")

    def __getstate__(self) -> dict[str, Any]:
        # Cached values are rebuilt on demand, and python-control's systems do not pickle.
        return {name: value for name, value in self.__dict__.items() if name not in self._cached}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)


class Value(Immutable):
    """An input that equals another of its class when all their attributes are equal.

    A class may name the attributes that count in ``_compared``. Subclasses do not inherit that.
    """

    _compared: tuple[str, ...]

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        mine, theirs = self._values(), other._values()
        defaults: dict[str, Any] = {name: getattr(type(self), name, None) for name in mine | theirs}
        return all(map(_same, (defaults | mine).values(), (defaults | theirs).values()))

    def __hash__(self) -> int:
        return hash(tuple(np.ravel(next(iter(self._values().values()), ())).tolist()))

    def _values(self) -> dict[str, Any]:
        names = vars(type(self)).get("_compared") or self.__getstate__()
        return {name: getattr(self, name) for name in names}


Fixed = TypeVar("Fixed", bound=Immutable)


def changed(original: Fixed, **attributes: Any) -> Fixed:
    """A copy of ``original`` with some other attributes, which the caller has checked."""
    other = object.__new__(type(original))
    vars(other).update(Immutable.__getstate__(original))
    other._set(**attributes)
    return other
