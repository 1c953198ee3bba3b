"""What the three kinds of policy share: one question, asked at each meeting with the source.

Does this relay get a copy, and until when? Each kind answers it in one `Rule`, for many messages
at once. Random meetings, recorded ones and `Message.offer` all ask that rule.
"""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, checks, time_grid
from twohop_control._base.immutable import Value
from twohop_control._base.seeds import Seed, generator
from twohop_control._files.text import PathLike
from twohop_control.model import per_class


class Rule(ABC):
    """What a source remembers of some messages, and how it decides for them.

    Only timers hand over after a copy has expired, so the other rules need not count expiries.
    """

    random = True  # whether it looks at its draws

    def __init__(self, messages: int) -> None:
        self.finished = np.zeros(messages, bool)  # no further copy will be handed over

    @abstractmethod
    def offer(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        """Which of these meetings hand a copy over, and when those copies expire.

        Each is the next meeting of its own ``message`` with an empty relay of the class ``row``,
        and has one uniform draw. A copy that is kept to the horizon expires at inf.
        """


class BasePolicy(Value, ABC):
    """What every policy has, be it a `Policy`, a `Feedback` or `Leases`.

    Attributes
    ----------
    horizon : float
        The deadline, counted from the start of a message.

    Examples
    --------
    >>> th.Policy([0, 600, 3600], [1, 0], 0).horizon
    3600.0
    """

    horizon: float
    _given_names: tuple[str, ...] | None

    @property
    @abstractmethod
    def _classes(self) -> int:
        """The number of classes."""

    @abstractmethod
    def _rule(self, messages: int) -> Rule:
        """The rule for so many messages, of which no copy is made yet."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each class."""
        return per_class.names_or_numbers(self._given_names, self._classes)

    def start(self, seed: Seed = None) -> "Message":
        """Begin one message, for a program that runs the protocol at the source.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            For the policy's random draws.

        Returns
        -------
        Message
            Call its ``offer`` at each meeting with a relay.

        Examples
        --------
        >>> message = th.Policy([0, 600, 3600], [1, 0], 0).start()
        >>> message.offer(100, "bus 7", 0), message.offer(900, "bus 9", 0)
        (3600.0, None)
        """
        return Message(self, generator("seed", seed))

    def save(self, path: PathLike) -> None:
        """Write it as TOML, with every digit, for `load_policy`.

        A write that fails leaves an older file whole.

        Parameters
        ----------
        path : str or path-like
            The file, usually ending in ``.toml``.

        Examples
        --------
        >>> policy = th.Leases(th.Network(50, 1e-4, 1e-3), 1000, budget=2)
        >>> policy.save("leases.toml")
        >>> th.load_policy("leases.toml") == policy
        True
        """
        from twohop_control.protocol.policy_file import save_policy

        save_policy(self, path)

    def _class_indices(self, relay_class: Any) -> Indices:
        given = np.asarray(relay_class)
        if given.dtype.kind in "OU" and all(isinstance(name, str) for name in given.flat):
            indices = pd.Index(self.names).get_indexer(given.ravel()).reshape(given.shape)
            if (indices < 0).any():
                checks.choice("relay_class", str(given[indices < 0][0]), self.names)
            return indices
        numbers = checks.real_array("relay_class", relay_class)
        known = (numbers % 1 == 0) & (numbers >= 0) & (numbers < self._classes)
        rule = f"be a class's name, or its index from 0 to {self._classes - 1}"
        checks.require_all("relay_class", numbers, known, rule)
        return numbers.astype(np.intp)


class Message:
    """One message at its source, as a policy's ``start`` returns it. It changes at each `offer`.

    Examples
    --------
    >>> message = th.Policy([0, 3600], 1, 0).start()
    >>> expiry = message.offer(100, "bus 7", 0)
    >>> message
    <Message at t=100: copies=1>
    """

    def __init__(self, policy: BasePolicy, rng: np.random.Generator) -> None:
        self._policy, self._rule, self._rng = policy, policy._rule(1), rng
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
        t, row = checks.nonnegative("t", t), self._policy._class_indices(relay_class)
        if row.ndim:
            raise TypeError(f"relay_class must be one class, got {reprlib.repr(relay_class)}")
        if not isinstance(relay, Hashable):
            raise TypeError(f"relay must be an id, such as a number, got {reprlib.repr(relay)}")
        if t < self._now:
            raise ValueError(
                f"t={t!r} is before the last meeting offered, at {self._now!r}; offer meetings in "
                "order of time, and call start() for each new message"
            )
        self._now, horizon = t, self._policy.horizon
        if t > horizon * (1 + time_grid.TOLERANCE) or t < self._held_until.get(relay, 0):
            return None
        meeting = np.zeros(1, np.intp), np.array([min(t, horizon)]), row[None]
        given, expires = self._rule.offer(*meeting, self._rng.random(1))
        if not len(given):
            return None
        self._held_until[relay] = float(expires[0])
        return min(self._held_until[relay], horizon)

    def __repr__(self) -> str:
        now = self._now
        held = sum(now < until for until in self._held_until.values())
        return f"<Message at t={now:g}: copies={held * (now <= self._policy.horizon)}>"


def require_policy(policy: object) -> BasePolicy:
    """``policy``, which must be of one of the three kinds."""
    if not isinstance(policy, BasePolicy):
        raise TypeError(
            f"policy must be a Policy, a Feedback or Leases, got {reprlib.repr(policy)}; a design "
            "gives one by .policy() or .feedback(), and a Tuner or a fit by .policy"
        )
    return policy


def policy_rows(policy: BasePolicy, names: tuple[str, ...]) -> Indices | None:
    """The policy's row for each of the classes ``names``, or None if it is for other classes.

    One class stands for all. Classes are matched by name where both sides gave them names.
    """
    if policy._classes == 1:
        return np.zeros(len(names), np.intp)
    if policy._classes != len(names):
        return None
    if set(policy.names) == set(names):
        return np.asarray(pd.Index(policy.names).get_indexer(names))
    numbered = per_class.names_or_numbers(None, len(names))
    return np.arange(len(names)) if numbered in (policy.names, names) else None
