"""An affine law as a C99 header, with the functions that apply the law."""

import math
from collections.abc import Mapping
from typing import Any

from twohop_control._base import Array
from twohop_control.codegen.c_text import constant, fill, guarded, identifier, inert_names

WORD_SIZES = (8, 16, 32)


def law_header(
    stem: str, about: Mapping[str, Any], tables: Mapping[str, Array], bits: int | None = None
) -> str:
    """The header of u = offset[row] − gain[row] @ state, whose names start with ``stem``.

    ``about`` has the fields that describe a stored gain table. ``tables`` has ``offset`` and
    ``gain``, or with ``bits`` the ``_words`` and ``_scales`` of each. If a source can run the law,
    ``tables`` also has ``source_rate`` and ``dest_rate``, as ``[row, class]``.
    """
    law, dt, functions, remarks = identifier(stem, "law"), about["dt"], [], []
    in_ram = {key: about[key] for key in ("nodes", "setpoint", "lead") if len(about.get(key, ()))}
    arrays = [constant(f"{law}_real", f"{law}_{key}", about[key]) for key in ("dt", *in_ram)]
    if bits:
        word = f"int{next(size for size in WORD_SIZES if size >= bits)}_t"
        arrays += [_in_flash(law, word, key, values) for key, values in tables.items()]
        storage = fill("law_words", law=law, word=word, arrays="\n".join(arrays))
        remarks.append(fill("law_words_remark", bits=bits))
    else:
        arrays += [constant(f"{law}_real", f"{law}_{key}", tables[key]) for key in tables]
        storage = fill("law_reals", law=law, arrays="\n".join(arrays))
    if "source_rate" in tables:
        read, table = (f"{law}_read", f"&{law}_stored_") if bits else ("", f"{law}_")
        varies = int(len(tables["source_rate"]) > 1)
        functions.append(fill("law_source", law=law, read=read, table=table, varies=varies))
    if about.get("budget", math.inf) < math.inf:
        remarks.append(fill("law_budget_remark", budget=f"{about['budget']:.6g}"))
    elif "source_rate" in tables:
        functions.append(fill("law_probability", law=law))
    if "setpoint" in in_ram:
        functions.append(_integrator(law, dt))
    rows, classes, size = tables["gain_words" if bits else "gain"].shape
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
        names=inert_names(about["names"]),
        remarks="".join(remarks),
        tables=storage,
        functions="".join("\n" + function for function in functions),
    )
    remedy = f"It holds {rows:,} × {classes:,} × {size:,} gains. Design with fewer classes"
    remedy += " or a larger dt" * (rows > 1) + ", or save with bits=16" * (not bits)
    return guarded(law, text, f"{remedy}.")


def _in_flash(law: str, word: str, key: str, values: Array) -> str:
    """The definition of a table that an AVR keeps in flash."""
    if key.endswith("_words"):
        return constant(word, f"{law}_{key}", values.astype(int), f"{law}_in_flash")
    # Code that indexes the rates directly would read the wrong memory, so it must not compile.
    name = f"{law}_stored_{key}" if key.endswith("_rate") else f"{law}_{key}"
    return constant(f"{law}_real", name, values, f"{law}_in_flash")


def _integrator(law: str, dt: float) -> str:
    """The functions of integral action. Those of a continuous law are told the length of a step."""
    step, argument = (f"{law}_dt", "") if dt else ("elapsed", f", {law}_real elapsed")
    about = "" if dt else "\n * elapsed is the time until the next call."
    return fill("law_integrator", law=law, step=step, argument=argument, about_elapsed=about)
