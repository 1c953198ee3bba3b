"""One message at its source, for a program that runs the protocol."""

import reprlib
from collections.abc import Hashable

import numpy as np

from twohop_control._base import checks, time_grid
from twohop_control.protocol.classes import class_indices
from twohop_control.protocol.rule import Rule


class Message:
    """One message at its source, as a policy's ``start`` returns it. It changes at each `offer`.

    A message must not be shared between threads without a lock. The policy itself may be shared.

    Examples
    --------
    >>> message = th.Policy([0, 3600], 1, 0).start()
    >>> expiry = message.offer(100, "bus 7", 0)
    >>> message
    <Message at t=100: copies=1>
    """

    def __init__(
        self, rule: Rule, horizon: float, names: tuple[str, ...], rng: np.random.Generator
    ) -> None:
        self._rule, self._horizon, self._names, self._rng = rule, horizon, names, rng
        self._now = 0.0
        self._held_until: dict[Hashable, float] = {}

    def offer(self, t: float, relay: Hashable, relay_class: int | str) -> float | None:
        """Decide whether a relay that the source meets gets a copy.

        Parameters
        ----------
        t : float
            The time since the message began. Meetings come in order of time.
        relay : hashable
            Anything that tells this relay from the others, such as its address.
        relay_class : int or str
            Its class, by index or by name.

        Returns
        -------
        float or None
            The time at which the relay is to drop the copy, at most the horizon. None if it gets
            none: the policy refuses, it holds one already, or the horizon is past.

        Examples
        --------
        >>> message = th.Policy([0, 3600], 1, 1 / 600).start(seed=1)
        >>> 100 < message.offer(100, "bus 7", 0) < 3600
        True
        >>> print(message.offer(101, "bus 7", 0))
        None
        """
        t, row = checks.nonnegative("t", t), class_indices(self._names, relay_class)
        if row.ndim:
            raise TypeError(f"relay_class must be one class, got {reprlib.repr(relay_class)}")
        if not isinstance(relay, Hashable):
            raise TypeError(f"relay must be an id, such as a number, got {reprlib.repr(relay)}")
        if t < self._now:
            raise ValueError(
                f"t={t!r} is before the last meeting offered, at {self._now!r}; offer meetings in "
                "order of time, and call start() for each new message"
            )
        self._now, horizon = t, self._horizon
        if t > horizon * (1 + time_grid.TOLERANCE) or t < self._held_until.get(relay, 0):
            return None
        meeting = np.zeros(1, np.intp), np.array([min(t, horizon)]), row[None]
        given, expires = self._rule.offer(*meeting, self._rng.random(1))
        if not len(given):
            return None
        if len(self._held_until) > 2 * self._rule.live.counts.sum():  # so that memory stays flat
            self._held_until = {one: end for one, end in self._held_until.items() if end > t}
        self._held_until[relay] = float(expires[0])
        return min(self._held_until[relay], horizon)

    def __repr__(self) -> str:
        now = self._now
        held = sum(now < until for until in self._held_until.values())
        return f"<Message at t={now:g}: copies={held * (now <= self._horizon)}>"
