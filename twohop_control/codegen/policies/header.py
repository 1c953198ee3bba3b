"""The header of one policy, or of a policy for each slot of a cycle.

The code stands once. All tables lie in one array of words, and a message's slot says where.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from twohop_control._base import Array
from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike
from twohop_control.codegen.c_text import described, fill, guarded, identifier
from twohop_control.codegen.flash import flash_tables
from twohop_control.codegen.policies.firmware import HeaderParts, Ticks
from twohop_control.codegen.policies.integers import Words, ticks

_MOST_CLASSES = 256
_CODING = " * Any {} packets rebuild the message. Each copy must be a different packet.\n"
_SMALLER = "Fewer classes make it smaller, and so do a larger dt and fewer cells or slots of time."


def save_header(path: PathLike, subject: Any, tick: Any, slot_edges: Array | None = None) -> None:
    """Write the header of a policy, or with ``slot_edges`` of a schedule's ``policies``.

    A message that begins from ``slot_edges[k]`` on waits until the next edge, and runs policy k.
    """
    p, slotted = identifier(Path(path).stem, "policy"), slot_edges is not None
    policies = subject.policies if slotted else [subject]
    names, packets = policies[0].names, policies[0].packets
    firmwares = [one._firmware() for one in policies]
    if len(names) > _MOST_CLASSES:
        raise ValueError(
            f"a C header takes at most {_MOST_CLASSES} classes, since relay_class is one byte, "
            f"but this policy has {len(names)}; merge classes whose rates are alike"
        )
    cycle = 0 if slot_edges is None else max(float(slot_edges[-1]), subject.horizon)
    tick = Ticks(firmwares, packets, cycle).checked(tick)
    parts = [one.parts(tick) for one in firmwares]
    constants = {"classes": len(names), "packets": packets}
    figure, timing = "mean age", "The policy has no end, and `now` may wrap."
    if math.isfinite(subject.horizon):
        constants["horizon"] = horizon = round(subject.horizon / tick)
        figure, timing = "delivery", f"The horizon is {horizon} ticks. No copy is kept after it."
    if slot_edges is not None:
        edges = ticks(slot_edges, tick)
        constants |= {"slots": len(parts), "cycle": int(edges[-1])}
        parts = [one._replace(tables={**one.tables, "slot_edges": edges}) for one in parts]
    (words, fields), largest = _laid_out(p, parts), max(parts, key=lambda one: one.ram)
    # Slots may have different rules, which all come before the last template.
    templates = [*{name: 0 for one in parts for name in one.templates[:-1]}, largest.templates[-1]]
    targets = ", ".join(map(repr, sorted({one.target for one in policies} - {None})))
    goal = f"Target: a {figure} of {targets}." if targets else ""
    # Timers and lifetimes need no network, but remember that of their design until they are saved.
    net = getattr(subject, "network", None) or getattr(subject, "_network", None)
    text = fill(
        "policy",
        p=p,
        kind=firmwares[0].kind,
        at=", at" if slotted else "",
        network=described(names, net, goal),
        tick=repr(tick),
        timing=timing,
        slots=fill("policy_slots_remark", **constants) if slotted else "",
        coding=_CODING.format(packets) if packets > 1 else "",
        ram=largest.ram + (6 if slotted else 0),
        flash=words.nbytes,
        once=fill("shared_once", p=p),
        constants="\n".join(f"#define {p}_{name} {value}" for name, value in constants.items()),
        tables=flash_tables(p, {"words": ("uint32_t", words)}, _SMALLER),
        fields="\n".join(f"#define {p}_{name}(m) {value}" for name, value in fields.items()),
        integers=fill("policy_integers", p=p),
        rule="\n".join(fill(f"policy_{name}", p=p, **largest.fields) for name in templates),
        calls=fill("policy_slots" if slotted else "policy_calls", p=p),
    )
    with atomic_write(path) as file:
        file.write(guarded(p, text, _SMALLER).encode("ascii"))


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
