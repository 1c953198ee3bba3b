"""A gain table as a C99 header, with the functions that apply it."""

import re
import textwrap
from string import Template
from typing import Any, BinaryIO

import numpy as np

from twohop_control._base import Array
from twohop_control.tables import schema
from twohop_control.tables.table import GainTable

_TABLE = """\
/* A control law from twohop-control: u = offset - gain * state.
 *
 * The state has $classes values for each of: $states.
 * Step: $dt. Horizon: $horizon.
 * Use: $note.
 * Classes, with names percent-encoded as in a URL:
$names
 *
 * ${law}_real is float, unless you define it first: #define ${law}_real double
 */
#ifndef ${law}_included
#define ${law}_included

#ifndef ${law}_real
typedef float ${law}_real;
#endif

enum { ${law}_classes = $classes, ${law}_states = $size, ${law}_rows = $rows };

$arrays

/* u[${law}_classes] from state[${law}_states]. A step outside the table takes the nearest row. */
static inline void ${law}_control(int step, const ${law}_real *state, ${law}_real *u)
{
    const int row = step < 0 ? 0 : step >= ${law}_rows ? ${law}_rows - 1 : step;
    ${law}_real sum[${law}_classes];
    int i, j;
    for (i = 0; i < ${law}_classes; i++) {
        sum[i] = ${law}_offset[row][i];
        for (j = 0; j < ${law}_states; j++)
            sum[i] -= ${law}_gain[row][i][j] * state[j];
    }
    for (i = 0; i < ${law}_classes; i++)
        u[i] = sum[i];
}
"""
_SOURCE = """
/* p[${law}_classes]: the chance that an empty relay met during this step gets a copy.
 * The state is the source's own count at the step's start. Outside the horizon p is 0. */
static inline void ${law}_forward_probability(int step, const ${law}_real *state, ${law}_real *p)
{
    const int inside = step >= 0 && step < ${law}_rows - 1;
    const int row = $rate_row;
    ${law}_real u[${law}_classes];
    int i;
    ${law}_control(step, state, u);
    for (i = 0; i < ${law}_classes; i++) {
        const ${law}_real mu = ${law}_source_rate[row][i], lambda = ${law}_dest_rate[row][i];
        const ${law}_real wanted = mu * ${law}_nodes[i] - lambda * state[i] + u[i];
        const ${law}_real on_offer = mu * (${law}_nodes[i] - state[i]);
        p[i] = !(inside && wanted > 0) ? 0 : wanted >= on_offer ? 1 : wanted / on_offer;
    }
}
"""
_INTEGRATOR = """
/* u from the copies x alone, under integral action. Call it once in each step.
 * total[${law}_classes] is the integrator: start it at 0, and leave it to this function. */
static inline void ${law}_update(${law}_real *total, const ${law}_real *x, ${law}_real *u$argument)
{
    ${law}_real state[${law}_states];
    int i;
    for (i = 0; i < ${law}_classes; i++) {
        state[i] = x[i];
        state[${law}_classes + i] = total[i] + ${law}_lead[i] * x[i];
        total[i] += $step * (x[i] - ${law}_setpoint[i]);
    }
    ${law}_control(0, state, u);
}
"""


def write_header(table: GainTable, file: BinaryIO, *, stem: str) -> None:
    """Write ``table``, with every digit, under names that start with the ``stem``."""
    table._require_usable()
    law, text = _identifier(stem), _TABLE
    arrays: dict[str, Any] = {"dt": table.dt, "offset": table.offsets, "gain": table.gains}
    fields: dict[str, Any] = {"law": law, "dt": table.dt or "continuous", "horizon": table.horizon}
    if table._source:
        nodes, *rates = table._source
        varies = "exposure" in table.states
        source_rate, dest_rate = (rate if varies else rate[:1] for rate in rates)
        arrays |= {"nodes": nodes, "source_rate": source_rate, "dest_rate": dest_rate}
        fields["rate_row"], text = "inside ? step : 0" if varies else "0", text + _SOURCE
    if table._integrator:
        arrays |= vars(table._integrator)
        fields["step"] = f"{law}_dt" if table.dt else "elapsed"
        fields["argument"], text = f", {law}_real elapsed" * (not table.dt), text + _INTEGRATOR
    fields |= {
        "classes": len(table.names),
        "size": table.gains.shape[2],
        "rows": len(table.times),
        "states": ", ".join(table.states),
        "note": schema.describe(table)["note"],
        "names": "\n".join(f" *   {i}: {_inert(name)}" for i, name in enumerate(table.names)),
        "arrays": "\n".join(_constant(law, name, np.asarray(v)) for name, v in arrays.items()),
    }
    file.write(Template(text + "\n#endif\n").substitute(fields).encode("ascii"))


def _identifier(stem: str) -> str:
    """Letters, digits and single underscores, from a letter: C++ reserves the rest."""
    words = re.findall("[A-Za-z0-9]+", stem)
    return "_".join(words if words and words[0][0].isalpha() else ["law", *words])


def _inert(name: str) -> str:
    """A name with nothing that could end a comment, join lines or form a trigraph."""
    return schema.escape(name, lambda letter: not re.fullmatch("[A-Za-z0-9 _.-]", letter))


def _constant(law: str, name: str, values: Array) -> str:
    def braced(part: Any, indent: str) -> str:
        if part.ndim == 0:
            return f"({law}_real){part.item()!r}"
        inner = [braced(entry, indent + "    ") for entry in part]
        if part.ndim == 1:
            options: Any = {"break_long_words": False, "break_on_hyphens": False}
            return "{" + f"\n{indent} ".join(textwrap.wrap(", ".join(inner), 88, **options)) + "}"
        return "{\n" + "".join(f"{indent}    {entry},\n" for entry in inner) + indent + "}"

    shape = "".join(f"[{size}]" for size in values.shape)
    if not shape:  # a macro, since a constant that no function uses would draw a warning
        return f"#define {law}_{name} ({braced(values, '')})"
    return f"static const {law}_real {law}_{name}{shape} = {braced(values, '')};"
