"""The header of one policy, or of a policy for each slot of a cycle.

The code stands once. All tables lie in one array of words, and a message's slot says where.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.c_text import commented, described, fill, guarded, identifier
from twohop_control.codegen.flash import flash_tables
from twohop_control.codegen.policies.firmware import Firmware, HeaderParts, Ticks
from twohop_control.codegen.policies.integers import Words, ticks
from twohop_control.model.network import Network

_MOST_CLASSES = 256
_SMALLER = "Fewer classes make it smaller, and so do a larger dt and fewer cells or slots of time."
_MEMORY = """Memory: a {p}_message takes {ram} bytes of RAM on an 8-bit chip, and nothing else stays
in RAM. The tables take {flash} bytes of flash. With three classes on an AVR, the code takes up to
8 KB more, and a call takes up to 200 bytes of stack."""
_ENDLESS = "The policy has no end, and `now` may wrap. A copy lives for less than 2^31 ticks."
_SLOTS = """The cycle has {slots} slots and lasts {cycle} ticks. `at` is the time at which the
message begins, in ticks since the start of a cycle. No copy is handed over until its slot ends."""
_SLOT_MEMBERS = "\n    uint32_t wait; /* from the start of the message to its slot's end */"
_SLOT_MEMBERS += "\n    uint16_t slot;"


class Subject(NamedTuple):
    """What a header is for. The ``goal`` is in words, and timers know no ``network``."""

    names: Sequence[str]
    packets: int
    horizon: float
    network: Network | None
    goal: str


def policy_header(
    stem: str, subject: Subject, firmwares: Sequence[Firmware], tick: Any, slot_edges: Array | None
) -> str:
    """The header whose names start with ``stem``. With no ``slot_edges`` it has one firmware."""
    if len(subject.names) > _MOST_CLASSES:
        raise ValueError(
            f"a C header takes at most {_MOST_CLASSES} classes, since relay_class is one byte, "
            f"but this policy has {len(subject.names)}; merge classes whose rates are alike"
        )
    p, slotted = identifier(stem, "policy"), slot_edges is not None
    cycle = 0 if slot_edges is None else max(float(slot_edges[-1]), subject.horizon)
    tick = Ticks(firmwares, subject.packets, cycle).checked(tick)
    parts = [firmware.parts(tick) for firmware in firmwares]
    constants, timing = {"classes": len(subject.names), "packets": subject.packets}, _ENDLESS
    if math.isfinite(subject.horizon):
        constants["horizon"] = horizon = round(subject.horizon / tick)
        timing = f"The horizon is {horizon} ticks. No copy is handed over or kept after it."
    if slot_edges is not None:
        edges = ticks(slot_edges, tick)
        constants |= {"slots": len(parts), "cycle": int(edges[-1])}
        parts = [one._replace(tables={**one.tables, "slot_edges": edges}) for one in parts]
        timing += " " + _SLOTS.format(**constants)
    (words, fields), largest = _laid_out(p, parts), max(parts, key=lambda one: one.ram)
    # Slots may have different rules, which all come before the last template.
    templates = {name: None for one in parts for name in one.templates[:-1]}
    remarks = [
        f"One tick lasts {tick!r}, in the network's unit of time. {timing}",
        largest.note.format(p=p),
        f"Packets that rebuild the message: {subject.packets}. Each copy must be a new packet.",
        _MEMORY.format(p=p, ram=largest.ram + (6 if slotted else 0), flash=words.nbytes),
    ]
    fills = {"p": p, "slot": _SLOT_MEMBERS if slotted else "", **largest.fields}
    text = fill(
        "policy",
        p=p,
        kind=f"{firmwares[0].kind}, for each slot of a cycle," if slotted else firmwares[0].kind,
        at=", at" if slotted else "",
        network=described(subject.names, subject.network, subject.goal),
        remarks=commented(remarks),
        once=fill("shared_once", p=p),
        constants="\n".join(f"#define {p}_{name} {value}" for name, value in constants.items()),
        tables=flash_tables(p, {"words": ("uint32_t", words)}, _SMALLER),
        fields="\n".join(f"#define {p}_{name}(m) {value}" for name, value in fields.items()),
        integers=fill("policy_integers", p=p),
        rule="\n".join(
            fill(f"policy_{name}", **fills) for name in (*templates, largest.templates[-1])
        ),
        calls=fill("policy_slots" if slotted else "policy_calls", p=p),
    )
    return guarded(p, text, _SMALLER)


def _laid_out(p: str, slots: Sequence[HeaderParts]) -> tuple[Words, dict[str, str]]:
    """All tables in one array, and the C for each number and for the place of each table.

    Equal tables are stored once. A number that differs between the slots is itself a table.
    """
    stored, places = bytearray(), dict[bytes, int]()

    def place(table: Any) -> int:
        if (data := np.asarray(table).astype(np.uint32).tobytes()) not in places:
            places[data] = len(stored) // 4
            stored.extend(data)
        return places[data]

    def in_c(values: Words) -> str:
        if (values == values[0]).all():
            return str(values[0])
        if values.max() >= 2**32:
            return f"((int64_t){in_c(values >> 32)} << 32 | {in_c(values % 2**32)})"
        cast = "(uint16_t)" if values.max() < 2**16 else ""
        return f"({cast}{p}_words_at({place(values)} + (size_t)(m)->slot))"

    numbers = [{**one.numbers, **{k: place(v) for k, v in one.tables.items()}} for one in slots]
    columns = {name: [one.get(name, 0) for one in numbers] for name in ChainMap(*numbers)}
    fields = {name: in_c(np.array(values, np.int64)) for name, values in columns.items()}
    return np.frombuffer(stored, np.uint32), fields
