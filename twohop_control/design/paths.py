"""Paths of the state and the control, which can be read at any time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from twohop_control._base import Array


class Path(Protocol):
    """A closed loop's motion from one initial state."""

    @property
    def edges(self) -> Array:
        """The start, the end, and times between at which the control or the rates may jump."""

    @property
    def held(self) -> bool:
        """Whether u is constant between edges. X is then monotone, and extreme on an edge."""

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u, ``[signal, time]``; with ``left``, u from just before each time."""


@dataclass(frozen=True, eq=False)
class SmoothPath:
    """The path of a continuous law."""

    edges: Array
    signals: Callable[[Array], tuple[Array, Array]]
    held = False

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u; u has no jumps."""
        return self.signals(times)
