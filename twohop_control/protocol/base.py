"""What all kinds of policy share.

A kind is a subclass of `BasePolicy` with a `Rule`. It may also offer a `Timetable`, a file
format, and the `Firmware` from which a C header is written. Engines and searches ask for those,
and never test a policy's type.
"""

import math
import reprlib
from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from twohop_control._base import Array, checks
from twohop_control._base.immutable import Value, changed
from twohop_control._base.seeds import Seed, generator
from twohop_control._files.text import PathLike
from twohop_control.codegen.policies.firmware import Firmware
from twohop_control.codegen.policies.header import save_header
from twohop_control.codegen.policies.timers import TimerFirmware
from twohop_control.model import per_class
from twohop_control.protocol.baselines import Baseline
from twohop_control.protocol.file_format import KINDS, FileFormat, asks_for_header, write_policy
from twohop_control.protocol.message import Message
from twohop_control.protocol.rule import Rule


class Timetable(NamedTuple):
    """A policy that depends on time alone, as ``[class, cell]`` between the ``edges``.

    Relays are then independent. So the figures are exact, and each relay can be followed alone.
    """

    edges: Array
    forward_probability: Array
    expiry_rate: Array

    @property
    def stop_time(self) -> float:
        """The time at which forwarding ends."""
        return float(self.edges[1:][self.forward_probability.any(axis=0)].max(initial=0))


class BasePolicy(Value, ABC):
    """What every policy has, be it a `Policy`, a `Feedback` or `Leases`.

    Attributes
    ----------
    horizon : float
        The deadline, counted from the start of a message. It is ``inf`` for a policy with no end.
    packets : int
        How many different packets rebuild the message. It is 1 unless `coded` has set it.
    target : float or None
        The delivery or the mean age for which the policy was found, if it was found for one.

    Examples
    --------
    >>> th.Policy([0, 600, 3600], [1, 0], 0).horizon
    3600.0
    """

    horizon: float
    packets: int = 1
    target: float | None = None
    _given_names: tuple[str, ...] | None = None
    _file_format: ClassVar[FileFormat]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_compared" in vars(cls):
            cls._compared = (*cls._compared, "packets")
        if "_file_format" in vars(cls):
            KINDS[cls._file_format.kind] = cls

    @property
    @abstractmethod
    def _classes(self) -> int:
        """The number of classes."""

    @abstractmethod
    def _rule(self, messages: int) -> Rule:
        """The rule for so many messages, of which no copy is made yet."""

    def _timetable(self) -> Timetable | None:
        """The policy as a timetable, or None if the policy remembers its copies."""
        return None

    def _firmware(self) -> Firmware:
        """What a C header needs. A kind that has a timetable need not say more."""
        if (timetable := self._timetable()) is None:
            raise TypeError(
                f"a {type(self).__name__} cannot be written as a C header; timers, feedback and "
                "leases can"
            )
        return TimerFirmware(*timetable)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each class."""
        return per_class.names_or_numbers(self._given_names, self._classes)

    def coded(self, k: int) -> Self:
        """The same policy for a message that is sent as coded packets, of which any k rebuild it.

        Each copy is then a new packet, 1/k of the size of the message. One meeting moves one
        packet, also between the source and the destination. The message is delivered when the
        k-th packet arrives. Copy time and transmissions count packets.

        The rule does not change, so the coded policy delivers less. To choose a policy for k
        packets, give ``packets=k`` to `leases`, `finite_horizon` or `fit_policy`.

        Parameters
        ----------
        k : int
            The packets that the destination needs, from 1 to 256. Add the one or two more that
            your code needs.

        Returns
        -------
        Policy, Feedback or Leases

        Examples
        --------
        >>> th.Policy([0, 3600], 1, 0).coded(4).packets
        4
        """
        require_policy(self)
        k = checks.packets("k", k)
        return changed(self, packets=k, target=self.target if k == self.packets else None)

    def start(self, seed: Seed = None) -> Message:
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
        return Message(self._rule(1), self.horizon, self.names, generator("seed", seed))

    def save(self, path: PathLike, *, tick: float | None = None) -> None:
        """Write the policy as TOML for `load_policy`, or as a C header for a device.

        TOML keeps every digit. The header is C99 in integers, and a comment at its top says how to
        call it. Given the same meetings, its delivery, copy time and transmissions are within 0.2%
        of Python's. A write that fails leaves an older file whole.

        Parameters
        ----------
        path : str or path-like
            The file. A name that ends in ``.h`` or ``.hpp`` gets C, whose names start with the
            file's stem. The ending of another format, such as ``.csv``, is refused. Any other name
            gets TOML, and usually ends in ``.toml``.
        tick : float, optional
            For a C header, the length of one tick of the device's clock, in the network's unit of
            time.

        Raises
        ------
        ValueError
            If the tick is too coarse to agree with Python, or so fine that 32 bits cannot count
            the horizon. The message names a tick that works.

        Examples
        --------
        >>> policy = th.Leases(th.Network(50, 1e-4, 1e-3), 1000, budget=2)
        >>> policy.save("leases.toml")
        >>> th.load_policy("leases.toml") == policy
        True
        >>> policy.save("relay.h", tick=0.001)
        """
        if asks_for_header(path, tick):
            save_header(path, self, tick)
        else:
            net = getattr(self, "network", None) if self._file_format.has_network else None
            write_policy(path, self._file_format.entries(self), net)

    def _printed(self, *parts: str) -> str:
        """The printed form with these parts, and with the packets if there are several."""
        coded = [f"packets={self.packets}"] if self.packets > 1 else []
        return f"<{type(self).__name__}: {', '.join([*parts, *coded])}>"


def require_policy(policy: object, *, endless: bool = False) -> BasePolicy:
    """Return ``policy``, which must have a deadline, or with ``endless`` must have none."""
    if isinstance(policy, Baseline):
        raise TypeError(
            f"{policy!r} passes copies from relay to relay, and this call needs the two-hop model; "
            "run it with replay on a recorded trace"
        )
    if isinstance(getattr(policy, "policies", None), tuple):
        raise TypeError(
            f"{policy!r} has a policy for each slot, and this call takes one; give it one of "
            ".policies, with that policy's .network, or replay the schedule on a random_trace"
        )
    if not isinstance(policy, BasePolicy):
        raise TypeError(
            f"policy must be a Policy, a Feedback or Leases, got {reprlib.repr(policy)}; a design "
            "gives one by .feedback(), or its timers by .policy(), and a Tuner or a fit by .policy"
        )
    if math.isinf(policy.horizon) and not endless:
        raise ValueError(
            "policy has no end, and this call needs a deadline; freshness(net, policy) gives the "
            "age and the cost of a file that keeps changing"
        )
    if endless and math.isfinite(policy.horizon):
        raise ValueError(
            f"policy ends at its deadline, {policy.horizon:g}, and this call needs a policy with "
            "no end, such as Policy.constant(net, inf, expiry_rate). For one message, use "
            "evaluate, monte_carlo or replay"
        )
    return policy
