"""Paths of the state and the control, which can be read at any time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from twohop_control._base import Array
from twohop_control.model.state import Layout


class Path(ABC):
    """A closed loop's motion from one initial state."""

    edges: Array  # the start, the end, and times at which the control or the rates may jump
    layout: Layout
    held = False  # u is constant between edges; X is then monotone, and extreme on an edge

    @abstractmethod
    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u, ``[signal, time]``; with ``left``, u from just before each time."""


@dataclass(eq=False)
class SmoothPath(Path):
    """The path of a continuous law."""

    edges: Array
    layout: Layout
    signals: Callable[[Array], tuple[Array, Array]]

    def at(self, times: Array, *, left: bool = False) -> tuple[Array, Array]:
        """The state and u; u has no jumps."""
        return self.signals(times)
