"""A policy for each slot of a cycle, so that a message may begin at any time."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, checks, time_grid
from twohop_control._base.batches import run_batches
from twohop_control._base.immutable import Value, changed
from twohop_control._base.seeds import Seed, generator
from twohop_control._files.text import PathLike
from twohop_control.codegen.policies.header import save_header
from twohop_control.model.network import Network
from twohop_control.protocol.feedback import Feedback
from twohop_control.protocol.file_format import asks_for_header, write_policy
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.message import Message
from twohop_control.protocol.rule import Offers, Rule
from twohop_control.protocol.sampled.monte_carlo import monte_carlo

_MOST_SLOTS = 1440


class Schedule(Value):
    """A policy for each slot of a cycle, as `schedule` returns it. `replay` takes one.

    Attributes
    ----------
    network : Network
        The network of the whole cycle.
    horizon : float
        The deadline τ, counted from the beginning of a message.
    policies : tuple of Feedback or of Leases
        The policy of each slot. Its clock and its ``network`` start at the slot's end. The
        ``direct_rate`` of that network is raised, so that τ − S holds the direct meetings of τ.

    Examples
    --------
    >>> net = th.Network.piecewise(30, [0, 12, 24], [0.1, 0.4], 0.2)
    >>> plan = th.schedule(net, 20, 0.8, starts=2)
    >>> plan.policies[0]
    <Leases: classes=1, horizon=8, budget=1.60944>
    """

    network: Network
    horizon: float
    policies: tuple[Feedback | Leases, ...]
    _compared = ("horizon", "network", "policies")
    packets = 1

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each class."""
        return self.network.names

    @property
    def table(self) -> pd.DataFrame:
        """A new table with a row for each slot, indexed by the slot's ``start``.

        The columns are the slot's ``end``, its ``target`` and its ``budget``, and then the
        ``delivery``, ``copy_time`` and ``transmissions`` of 10,000 simulated messages, with the
        ``standard_error`` of the delivery.
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        edges, count = self._edges, len(self.policies)
        rows = run_batches(_figures, self.policies, count=count, executor=None, label="schedule")
        table = pd.DataFrame(list(rows), pd.Index(edges[:-1], name="start"), dtype=float)
        table.insert(0, "end", edges[1:])
        return table

    def plot(self, ax: Any = None, *, time_unit: str | None = None) -> Any:
        """Draw the `table` against the time at which a message begins.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Four axes, for the budget, the delivery, the copy time and the transmissions.
        time_unit : str, optional
            The unit of time, for the labels.

        Returns
        -------
        list of matplotlib.axes.Axes

        Examples
        --------
        >>> net = th.Network.piecewise(30, [0, 12, 24], [0.1, 0.4], 0.2)
        >>> axes = th.schedule(net, 20, 0.8, starts=2).plot(time_unit="h")
        """
        from twohop_control.plots.schedule import plot_schedule

        return plot_schedule(self._table, ax, time_unit)

    def start(self, at: float, seed: Seed = None) -> Message:
        """Begin one message, for a program that runs the protocol at the source.

        Parameters
        ----------
        at : float
            The time at which the message begins, on the cycle's clock. It may lie in a later cycle.
        seed : int or numpy.random.Generator, optional
            For the policy's random draws.

        Returns
        -------
        Message
            Its ``offer`` counts time from `at`, and hands over no copy before the slot's end.

        Examples
        --------
        >>> net = th.Network.piecewise(30, [0, 12, 24], [0.1, 0.4], 0.2)
        >>> message = th.schedule(net, 20, 0.8, starts=2).start(at=9)
        >>> message.offer(2, "bus 7", 0), message.offer(4, "bus 7", 0)
        (None, 11.0)
        """
        rule = ScheduleRule(self, np.array([checks.nonnegative("at", at)]))
        return Message(rule, self.horizon, self.names, generator("seed", seed))

    def save(self, path: PathLike, *, tick: float | None = None) -> None:
        """Write one policy file for `load_policy`, or one C header in which the code stands once.

        Parameters
        ----------
        path : str or path-like
            The file. A name that ends in ``.h`` or ``.hpp`` gets C, and any other gets TOML.
        tick : float, optional
            For a C header, the length of one tick of the device's clock.

        Examples
        --------
        >>> net = th.Network.piecewise(30, [0, 12, 24], [0.1, 0.4], 0.2)
        >>> (plan := th.schedule(net, 20, 0.8, starts=2)).save("day.toml")
        >>> th.load_policy("day.toml") == plan
        True
        """
        if asks_for_header(path, tick):
            save_header(path, self, tick, self._edges)
        else:
            top = {"kind": "schedule", "horizon": self.horizon, "starts": len(self.policies)}
            slots = [policy._file_format.entries(policy) for policy in self.policies]
            write_policy(path, top, self.network, policies=slots)

    @cached_property
    def _edges(self) -> Array:
        return slot_edges(self.network, len(self.policies))

    def _timetable(self) -> None:
        """None, since the policies remember their copies."""

    def _slots(self, at: Array) -> tuple[Indices, Array]:
        """The slot that holds each time, and when that slot ends. An edge starts its slot."""
        edges, phase = self._edges, at % self._edges[-1]
        cycles, slot = np.divmod(time_grid.step_index(phase, edges[1]), len(self.policies))
        return slot, at - phase + cycles * edges[-1] + edges[slot + 1]

    def __repr__(self) -> str:
        slots = f"{len(self.policies)} slots of {self._edges[1]:g}"
        return f"<Schedule: {type(self.policies[0]).__name__} in {slots}, horizon={self.horizon:g}>"


class ScheduleRule(Rule):
    """Messages that begin ``at`` some times. Each asks its slot's rule, from that slot's end on."""

    counts_live = False

    def __init__(self, schedule: Schedule, at: Array) -> None:
        super().__init__(len(at), len(schedule.network.nodes))
        self.slot, ends = schedule._slots(at)
        self.wait, self.span = ends - at, schedule.policies[0].horizon
        self.rules, self.number = {}, np.zeros_like(self.slot)  # each message's, in its own rule
        for slot, count in zip(*np.unique(self.slot, return_counts=True), strict=True):
            self.rules[slot] = schedule.policies[slot]._rule(count)
            self.number[self.slot == slot] = np.arange(count)

    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        """The answers of the slots' rules. A copy that they keep ends with their horizon."""
        t, expires = t - self.wait[message], np.full(len(t), -np.inf)
        self.finished[message] |= t >= self.span
        slots = np.where((t < 0) | self.finished[message], -1, self.slot[message])
        for slot in np.unique(slots[slots >= 0]):
            rule, own = self.rules[slot], np.flatnonzero(slots == slot)
            number = self.number[message[own]]
            given, end = rule.answer(Offers(number, t[own], row[own], draws[own]))
            expires[own[given]], self.finished[message[own]] = end, rule.finished[number]
        given = np.flatnonzero(expires >= 0)
        return given, np.minimum(expires[given], self.span) + self.wait[message[given]]


def slot_edges(net: Network, starts: int) -> Array:
    """The edges of so many equal slots, from 0 to the end of the network's cycle."""
    return np.asarray(net.times)[-1] * np.arange(starts + 1) / starts


def slot_network(net: Network, horizon: float, edges: Array, slot: int) -> tuple[Network, float]:
    """The network and the horizon of one slot's policy.

    The source delivers by itself from the beginning to the deadline, however long the wait is.
    """
    span = float(horizon - edges[1])
    own = net.starting_at(edges[slot + 1], span)
    return changed(own, direct_rate=net.direct_rate * horizon / span), span


def checked_starts(net: Network, horizon: float, starts: Any) -> int:
    """The number of slots, which must be shorter than the horizon in a network that has a cycle."""
    if net.times is None or not np.ptp([net.source_rate, net.dest_rate], axis=2).any():
        raise ValueError(
            "the network's rates are constant, so one policy serves every starting time; use "
            "leases or finite_horizon, or give the rates of one cycle by Network.piecewise"
        )
    starts = checks.whole("starts", starts, 1, _MOST_SLOTS)
    if (slot := net.times[-1] / starts) >= horizon * (1 - time_grid.TOLERANCE):
        enough = np.ceil(4 * net.times[-1] / horizon)
        more = f", or more slots, such as starts={enough:.0f}" if enough <= _MOST_SLOTS else ""
        raise ValueError(
            f"starts={starts} gives slots of {slot:g}, so a message that waits for its slot's "
            f"end has no time left of horizon={horizon:g}; use a longer horizon{more}"
        )
    return starts


def _figures(policy: Feedback | Leases) -> dict[str, Any]:
    runs = monte_carlo(policy.network, policy, runs=10_000, seed=1)
    figures = {name: getattr(runs, name) for name in ("delivery", "copy_time", "transmissions")}
    figures["standard_error"] = runs.standard_error("delivery")
    return {"target": policy.target, "budget": policy.budget} | figures
