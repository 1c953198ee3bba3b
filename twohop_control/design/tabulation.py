"""A design's law as a gain table."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from twohop_control._base import Array, sizes
from twohop_control.tables.table import GainTable

if TYPE_CHECKING:
    from twohop_control.design.base import Design


def tabulate(design: "Design", times: Array | None = None) -> GainTable:
    """The rows at the ``times``; by default the whole horizon, or the one of a constant law."""
    if times is None:
        times = design._default_times() if math.isfinite(design.horizon) else np.zeros(1)
    layout, remedy = design._layout, "use a larger dt, fewer timepts or fewer classes"
    sizes.TABLE_CELLS.require(
        "cells in a gain table", len(times) * layout.count * layout.size, remedy
    )
    design._require_dense("a gain table")
    gains, offsets = design._affine(times)
    rows = {"times": times, "gains": gains, "offsets": offsets, "states": layout.bases}
    about: dict[str, Any] = {
        "dt": design.dt,
        "horizon": design.horizon,
        "names": design.network.names,
    }
    about |= {"open_loop": design._open_loop, "_integrator": design._integrator}
    if design.dt and math.isfinite(design.horizon) and not design._open_loop:
        cells = design._cells
        rates = (rate.T[cells.index(times)] for rate in (cells.source_rate, cells.dest_rate))
        about["_source"] = design.network.nodes, *rates
    return GainTable(**rows, **about)
