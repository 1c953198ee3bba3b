"""An affine law as a C99 header, with the functions that apply the law."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.c_text import commented, constant, described, fill, guarded, identifier
from twohop_control.codegen.flash import flash_tables
from twohop_control.model.network import Network

WORD_SIZES = (8, 16, 32)
_RATES = "/* The mean rates of one relay of class i, in a step from 0 to the last row. */"
_DROPS = """Class {row} drops all its copies at the times {times}. A drop may fall between two
samples. The class gets no copy from a drop to the next sample, where state[{row}] starts from 0."""


def law_header(
    stem: str,
    about: Mapping[str, Any],
    tables: Mapping[str, Array],
    net: Network,
    bits: int | None = None,
) -> str:
    """The header of u = offset[row] − gain[row] @ state, whose names start with ``stem``.

    ``about`` has the fields that describe a stored gain table, and the design's ``goal`` in words.
    ``tables`` has ``offset`` and ``gain``, or with ``bits`` the ``_words``, ``_scales`` and
    ``_shifts`` of each. If a source can run the law, ``tables`` also has ``source_rate`` and
    ``dest_rate``, as ``[row, class]``, and the ``most_rate`` of a law that saturates.
    """
    law, dt, functions, remarks = identifier(stem, "law"), about["dt"], [], []
    rows, classes, size = tables["gain_words" if bits else "gain"].shape
    remedy = "Design with fewer classes or a larger dt" if rows > 1 else "Design with fewer classes"
    remedy += "." if bits else ", or save with bits=16."
    in_ram = {key: about[key] for key in ("nodes", "setpoint", "lead") if len(about.get(key, ()))}
    arrays = [constant(f"{law}_real", f"{law}_{key}", about[key]) for key in ("dt", *in_ram)]
    if bits:
        arrays.append(_in_words(law, tables, bits, remedy))
        remarks.append(fill("law_words_remark", bits=bits, once=fill("shared_once", p=law)))
    else:
        arrays.append(_in_reals(law, tables, remedy))
    if "source_rate" in tables:
        row = "step" if len(tables["source_rate"]) > 1 else "0"
        entry = f"s_at((size_t){row} * {law}_classes + (size_t)i)" if bits else f"[{row}][i]"
        rates = (key for key in tables if key.endswith("_rate"))
        arrays.append(
            _RATES + "".join(fill("law_rate", law=law, name=key, entry=entry) for key in rates)
        )
    for row in np.unique(about.get("drop_classes", ())):
        times = about["drop_times"][about["drop_classes"] == row].tolist()
        remarks.append(commented([_DROPS.format(row=int(row), times=times)]) + "\n")
    if about.get("budget", math.inf) < math.inf:
        remarks.append(fill("law_budget_remark", budget=f"{about['budget']:.6g}"))
    elif "source_rate" in tables:
        functions.append(fill("law_probability", law=law))
    if "setpoint" in in_ram:
        functions.append(_integrator(law, dt))
    text = fill(
        "law",
        law=law,
        dt=dt or "continuous",
        horizon=about["horizon"],
        rows=rows,
        classes=classes,
        size=size,
        states=", ".join(about["states"]),
        note=about["note"],
        network=described(about["names"], net, about["goal"]),
        remarks="".join(remarks),
        tables="\n".join(arrays),
        saturation=fill("law_saturation", law=law) if "most_rate" in tables else "",
        functions="".join("\n" + function for function in functions),
    )
    return guarded(law, text, f"It holds {rows:,} × {classes:,} × {size:,} gains. {remedy}")


def _in_reals(law: str, tables: Mapping[str, Array], remedy: str) -> str:
    """Plain arrays, which a program may index."""
    arrays = (
        constant(f"{law}_real", f"{law}_{key}", values, f"{law}_in_flash")
        for key, values in tables.items()
    )
    size = 4 * (tables["gain"].size + tables["offset"].size)
    return fill("law_reals", law=law, arrays="\n".join(arrays), bytes=size, remedy=remedy)


def _in_words(law: str, tables: Mapping[str, Array], bits: int, remedy: str) -> str:
    """Tables in flash. The reader of a rate has a plural name, to leave the singular free."""
    word = f"int{next(size for size in WORD_SIZES if size >= bits)}"
    typed: dict[str, tuple[str, Any]] = {}
    for key, values in tables.items():
        if whole := {"words": word, "shifts": "uint8"}.get(key.rpartition("_")[2]):
            typed[key] = f"{whole}_t", values.astype(np.dtype(whole))
        else:
            typed[key.replace("_rate", "_rates")] = f"{law}_real", values
    return fill("law_words", law=law, word=f"{word}_t", arrays=flash_tables(law, typed, remedy))


def _integrator(law: str, dt: float) -> str:
    """The functions of integral action. Those of a continuous law are told the length of a step."""
    step, argument = (f"{law}_dt", "") if dt else ("elapsed", f", {law}_real elapsed")
    about = "" if dt else "\n * elapsed is the time until the next call."
    return fill("law_integrator", law=law, step=step, argument=argument, about_elapsed=about)
