"""What the headers of all policies share: the check of the tick, the comment and the tables."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from twohop_control._base import Array, checks, refusal
from twohop_control.codegen.c_text import fill, guarded, identifier, inert_names
from twohop_control.codegen.policies.integers import LAST_TICK, LONGEST_LIFE, Words, ticks

TOLERANCE = 0.002  # of delivery, copy time and transmissions, between C and Python
_MOST_CLASSES = 256
_SMALLER = "Fewer classes make it smaller, and so do a larger dt and fewer cells of time."
_ENDLESS = """The policy has no end, and `now` may wrap. A copy lives for less than 2^31 ticks, so
test its expiry by a difference: (int32_t)(now - expiry) >= 0."""


class HeaderParts(NamedTuple):
    """One kind's part of a header. ``ram`` is the size of its message on an 8-bit chip."""

    templates: Sequence[str]
    constants: Mapping[str, int]
    tables: Mapping[str, Words]
    ram: int
    note: str = ""
    fields: Mapping[str, Any] = MappingProxyType({})


class Firmware(ABC):
    """A policy as plain arrays, which can be turned into integers for a clock with any tick."""

    kind: str
    horizon: float

    @abstractmethod
    def error(self, tick: float) -> float:
        """An estimate of the relative change that whole ticks make to the policy's figures."""

    @abstractmethod
    def parts(self, tick: float) -> HeaderParts:
        """The tables and the templates."""

    def longest(self) -> float:
        """The longest time that the clock must count."""
        return self.horizon

    def sensitivity(self, packets: int) -> float:
        """The relative change of delivery, over the relative change of exposure that causes it."""
        return packets


def policy_header(
    stem: str, firmware: Firmware, tick: Any, names: Sequence[str], packets: int
) -> str:
    """The header of a policy, whose names start with ``stem``."""
    if len(names) > _MOST_CLASSES:
        raise ValueError(
            f"a C header takes at most {_MOST_CLASSES} classes, since relay_class is one byte, "
            f"but this policy has {len(names)}; merge classes whose rates are alike"
        )
    p, tick = identifier(stem, "policy"), _Ticks(firmware, packets).checked(tick)
    templates, constants, tables, ram, note, fields = firmware.parts(tick)
    constants = {"classes": len(names), "packets": packets, **constants}
    timing = _ENDLESS
    if math.isfinite(firmware.horizon):
        constants["horizon"] = horizon = int(ticks(np.array(firmware.horizon), tick))
        timing = f"The horizon is {horizon} ticks. No copy is handed over or kept after it."
    text = fill(
        "policy",
        p=p,
        kind=firmware.kind,
        tick=repr(tick),
        timing="\n * ".join(textwrap.wrap(f"{timing} {note.format(p=p)}", 96)),
        packets=packets,
        ram=ram,
        flash=4 * sum(table.size for table in tables.values()),
        names=inert_names(names),
        constants="\n".join(
            f"#define {p}_{name} {int(value)}" for name, value in constants.items()
        ),
        tables="\n".join(_table(p, name, table) for name, table in tables.items()),
        integers=fill("policy_integers", p=p),
        rule="".join(fill(f"policy_{name}", p=p, **fields) for name in templates),
    )
    return guarded(p, text, _SMALLER)


def _table(p: str, name: str, words: Words) -> str:
    def braced(part: Words, indent: str) -> str:
        if part.ndim > 1:
            lines = [braced(entry, indent + "    ") + "," for entry in part]
        else:
            form = "{}u," if name.endswith("edges") else "0x{:08x},"
            lines = textwrap.wrap(" ".join(map(form.format, part.tolist())), 88)
        return "{\n" + "".join(f"{indent}    {line}\n" for line in lines) + indent + "}"

    shape = "".join(f"[{size}]" for size in words.shape)
    return f"static const uint32_t {p}_{name}{shape} {p}_in_flash = {braced(words, '')};"


class _Ticks:
    """The ticks that work for a policy."""

    def __init__(self, firmware: Firmware, packets: int) -> None:
        self.firmware, self.ends = firmware, math.isfinite(firmware.horizon)
        self.longest, self.tolerance = firmware.longest(), TOLERANCE / firmware.sensitivity(packets)
        self.finest = self.longest / (LAST_TICK if self.ends else LONGEST_LIFE)

    def works(self, tick: float) -> bool:
        return self.finest <= tick <= self.longest and self.firmware.error(tick) <= self.tolerance

    def checked(self, tick: Any) -> float:
        """Return the tick, or refuse it and name one that works."""
        if tick is None:
            needs = "is needed for a C header: the length of one tick of the device's clock"
            raise refusal("tick", f"{needs}, in the network's unit of time; {self.remedy()}")
        try:
            tick = checks.positive("tick", tick)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{error}; {self.remedy()}") from None
        if self.works(tick):
            return float(tick)
        problem = f"too coarse: C could differ from Python by more than {TOLERANCE:.1%}"
        if tick < self.finest:
            what = "the horizon" if self.ends else "the longest lifetime"
            problem = f"too fine: {what}, {self.longest:g}, would overflow a 32-bit clock"
        raise refusal("tick", f"of {tick:g} is {problem}; {self.remedy(tick)}")

    def remedy(self, asked: float = math.inf) -> str:
        """Name the round tick that works and is next to the one ``asked`` for."""
        powers = range(first := math.floor(math.log10(self.finest)), first + 11)
        options = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
        if asked >= self.finest:
            options = [tick for tick in reversed(options) if tick < asked]
        for tick in filter(self.works, [*options, float(f"{self.finest * 1.01:.3g}")]):
            return f"tick={tick:g} works"
        return (
            "no tick works, because this policy's shortest and longest times are too far apart "
            "for a 32-bit clock. Lengthen its shortest cells and lifetimes, or shorten its longest"
        )


def require_expiry(rates: Array, remedy: str) -> None:
    """Refuse a policy with no end if one of the ``rates`` at which its copies expire is 0."""
    if not rates.all():
        raise ValueError(
            "this policy has no end and its copies may never expire, but a C header must stamp "
            f"every copy with a tick of a clock that wraps; {remedy}"
        )
