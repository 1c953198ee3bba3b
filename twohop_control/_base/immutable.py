"""The base of inputs and results: fixed once built, also after pickling."""

import inspect
from functools import cached_property
from typing import Any, cast

import numpy as np

from twohop_control._base.printing import html_card, printable


class Immutable:
    """An object whose attributes are set once, by ``_set``, with arrays made read-only.

    It prints on any output, and a notebook shows its public attributes and its table.
    """

    def __init_subclass__(cls) -> None:
        if own := vars(cls).get("__repr__"):
            cls.__repr__ = lambda self: printable(own(self))  # type: ignore[method-assign]

    def __init__(self, **attributes: Any) -> None:
        self._set(**attributes)

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: make a new one to set {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: {name} cannot be deleted")

    def _repr_html_(self) -> str:
        kind = type(self)
        table = self.to_pandas() if hasattr(self, "to_pandas") else getattr(self, "table", None)
        listed = () if table is None else table.index
        names = [name for base in kind.__mro__[::-1] for name in inspect.get_annotations(base)]
        names += [name for name, member in vars(kind).items() if _is_lazy_number(member)]
        figures = {n: getattr(self, n, None) for n in names if n[0] != "_" and n not in listed}
        shown = {
            name: value
            for name, value in figures.items()
            if value is not None and value is not table
            if table is None or not isinstance(value, np.ndarray)
        }
        return html_card(kind.__name__, shown, table)

    def __getstate__(self) -> dict[str, Any]:
        # Cached values are rebuilt on demand, and python-control's systems do not pickle.
        return {
            name: value
            for name, value in self.__dict__.items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)


class Value(Immutable):
    """An input that equals another when the attributes in ``_compared`` do."""

    _compared: tuple[str, ...] = ()  # by default, the fields of a dataclass

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(np.array_equal, self._values(), other._values()))

    def __hash__(self) -> int:
        return hash(tuple(np.ravel(self._values()[0]).tolist()))

    def _values(self) -> list[Any]:
        return [
            getattr(self, name) for name in self._compared or cast(Any, self).__dataclass_fields__
        ]


def _is_lazy_number(member: Any) -> bool:
    return isinstance(member, cached_property) and member.func.__annotations__["return"] is float
