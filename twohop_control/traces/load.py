"""The load on a trace: how often the sources send, and what the relays and links can take."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, checks, time_grid
from twohop_control._base.seeds import keyed_uniform
from twohop_control._base.sizes import Limit
from twohop_control.traces.route import Messages
from twohop_control.traces.trace import Trace, class_index, contents

MESSAGES = Limit(1_000_000)


class Load(NamedTuple):
    """The four arguments of `replay`. ``places`` has an entry for each class of the trace."""

    every: float | None = None
    places: Array | None = None  # None if no buffer has a limit
    evict: bool = False
    loss: float = 0.0


NO_LOAD = Load()


def checked_load(trace: Trace, every: Any, buffer: Any, when_full: Any, loss: Any) -> Load:
    """The load that a user's arguments ask for."""
    names = contents(trace).class_names
    places = np.full(len(names), math.inf)
    if isinstance(buffer, Mapping | pd.Series):
        for name, own in buffer.items():
            places[class_index("each key of buffer", name, names)] = _places(own)
    else:
        places[:] = _places(buffer)
    if not 0 <= checks.real("loss", loss) <= 1:
        raise ValueError(f"loss must be a chance from 0 to 1, such as 0.3, got {loss!r}")
    return Load(
        None if every is None else checks.positive("every", every),
        places if places.min() < math.inf else None,
        checks.choice("when_full", when_full, ("refuse", "evict")) == "evict",
        float(loss),
    )


def _places(buffer: Any) -> float:
    unlimited = buffer is None or checks.is_infinite(buffer)
    return math.inf if unlimited else checks.whole("buffer", buffer, 0)


def regular_messages(
    trace: Trace, horizon: float, every: float, sources: Indices, dests: Indices
) -> Messages:
    """A message from each source ``every`` so often, as long as a whole horizon is left."""
    room = max(trace.end - trace.start - horizon, 0) + time_grid.TOLERANCE * horizon
    count = len(sources) * (room / every + 1)
    MESSAGES.require("messages", count, "use a larger every, or a part of the trace")
    sender, turn = np.divmod(np.arange(len(sources) * (turns := int(room / every) + 1)), turns)
    # The phases are the same at every call. In a short trace each source still sends once.
    since = keyed_uniform([2], sender) * min(every, room) + turn * every
    own_class = bool(np.isin(sources[0], dests))
    dest = (sender + turn) % (len(dests) - own_class)
    dest += own_class & (dest >= sender)  # a node sends nothing to itself
    kept = np.argsort(since, stable=True)[: np.count_nonzero(since <= room)]
    row = np.arange(len(kept))
    starts = trace.start + since[kept]
    return Messages(sources[sender[kept]], dests[dest[kept]], starts, row, pd.RangeIndex(len(row)))
