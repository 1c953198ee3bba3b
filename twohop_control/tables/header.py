"""A gain table as a C header, and the check that short words keep its law."""

import math
from typing import Any

import control as ct
import numpy as np

from twohop_control._base import time_grid
from twohop_control.codegen.law_header import law_header
from twohop_control.model.cells import rate_cells
from twohop_control.tables.law import Law
from twohop_control.tables.schema import describe
from twohop_control.tables.table import GainTable

_MOST_MISPLACED = 0.05  # of a design's copies; at that share, the cost rises by a few per cent
_FLOAT_BITS = 24


def table_header(table: GainTable, design: Any, goal: str, stem: str, bits: int | None) -> str:
    """The header for the table of a ``design``. Its names start with ``stem``."""
    table._require_usable()
    law, source = table._law, table._source
    tables = {"offset": law.offsets, "gain": law.gains}
    if bits:
        _require_enough_bits(law, design.trajectory(), bits)
        tables = {
            f"{name}_{key}": values
            for name, words in zip(("gain", "offset"), law.fixed_point(bits), strict=True)
            for key, values in words._asdict().items()
        }
    if source:
        cells = rate_cells(source.network, law.horizon).averaged(table.times)
        at = cells.index(table.times[:1] if source.network.times is None else table.times)
        tables |= {"source_rate": cells.source_rate.T[at], "dest_rate": cells.dest_rate.T[at]}
        if law.saturation:
            tables["most_rate"] = law.saturation.most_rate[: len(at)]
    return law_header(stem, describe(table) | {"goal": goal}, tables, design.network, bits)


def _require_enough_bits(law: Law, path: ct.TimeResponseData, bits: int) -> None:
    """Refuse words whose error in u, along the ``path``, adds or withholds too many copies.

    A law with no end keeps correcting its errors, so they count for one time constant.
    """
    states, spans = np.atleast_2d(path.x), np.diff(path.t)
    made = max(np.diff(states[: law.offsets.shape[1]]).clip(min=0).sum(), 1)
    if math.isinf(law.horizon):
        spans /= time_grid.SHOWN_TIME_CONSTANTS

    def controls(law: Law) -> np.ndarray:
        return np.array(list(map(law.control, path.t[:-1], states.T)))

    def misplaced(bits: int) -> float:
        return float(spans @ np.abs(controls(law.rounded(bits)) - exact).sum(axis=1) / made)

    exact = controls(law)
    if (share := misplaced(bits)) <= _MOST_MISPLACED:
        return
    longer = range(bits + 1, _FLOAT_BITS + 1)
    enough = next((more for more in longer if misplaced(more) <= _MOST_MISPLACED), None)
    remedy = f"bits={enough} works" if enough else "design with a larger dt, or leave bits out"
    raise ValueError(
        f"bits of {bits} would ruin this law: the rounding would add or withhold {share:.0%} of "
        f"its copies, and at most {_MOST_MISPLACED:.0%} is allowed; {remedy}"
    )
