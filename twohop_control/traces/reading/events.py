"""Rows that open and close contacts."""

from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices, warn
from twohop_control._files.delimited import Rows
from twohop_control.traces.ids import label
from twohop_control.traces.reading.columns import SPARE, Table, plain_name, words_of
from twohop_control.traces.reading.doubts.advice import as_option
from twohop_control.traces.reading.nodes import coded
from twohop_control.traces.reading.times import sampled
from twohop_control.traces.trace import by_pair_and_time, pair_number

_OPENS = "+ 1 up on t true y yes open opened start started connect connected add added enter "
_OPENS += "entered join joined begin found"
_CLOSES = "- − -1 0 down off f false n no end ended disconnect disconnected close closed remove "
_CLOSES += "removed delete deleted stop lost"
_STATE_ENDINGS = ("state", "status", "event", "eventtype", "action")
_STATE_NAMES = ("op", "operation", "direction", "link", "connected", "up")


def _opens(cell: Any) -> bool | None:
    """Whether a cell such as ``+`` or ``LINK_DOWN`` opens a contact; None if it does not say."""
    for word in (str(label(cell)).casefold(), *words_of(cell)[1:][-1:]):
        if word in _OPENS.split() or word in _CLOSES.split():
            return word in _OPENS.split()
    return None


def _takes_turns(up: Any, pair: Indices, times: Array) -> bool:
    """Whether nearly every pair's rows open a contact, close it, open another, and so on."""
    order = by_pair_and_time(pair, times)
    was_up = np.roll(up[order], 1) & (np.diff(pair[order], prepend=-1) == 0)
    return bool(np.mean(up[order] != was_up) >= 0.9 and np.mean(was_up) > 0.25)


def opening_rows(rows: Rows, column: str, pair: Indices, times: Array) -> Any:
    """Which rows open a contact. Of two unknown words that take turns, the earlier one does."""
    words = rows.cells[column].iloc[:1000].unique()
    if len(words) <= 2 and all(str(word).isalpha() and _opens(word) is None for word in words):
        codes, words = pd.factorize(rows.cells[column], use_na_sentinel=False)
        if len(words) == 2 and _takes_turns(up := codes == codes[times.argmin()], pair, times):
            return up
    what = "known state (such as up or down, + or -, 1 or 0, true or false, on or off)"
    (codes,), found = coded(rows, [column], _opens, what)
    return np.array(found)[codes]


def state_column(
    table: Table, rows: Rows, pairs: Indices, times: Array, slot: float | None
) -> str | None:
    """The spare column whose name and values both say that it opens and closes contacts.

    A column of which only the values say so gets a warning.
    """
    for i, name in table.spare.items():
        if len(words := sampled(rows.cells[SPARE + str(name)]).astype(str).unique()) > 6:
            continue
        pair = pair_number(pairs[0], pairs[1], pairs.max() + 1)
        try:
            up = opening_rows(rows, SPARE + str(name), pair, times)
        except (TypeError, ValueError):
            continue
        turns, known = _takes_turns(up, pair, times), _opens(words[0]) is not None
        named = plain_name(name) in _STATE_NAMES or plain_name(name).endswith(_STATE_ENDINGS)
        if turns and known and slot is None and named:
            return SPARE + str(name)
        directed = 2 * pair + (pairs[0] < pairs[1])  # a trait of one node is fixed for these
        plain = {word.casefold() for word in words} == {"up", "down"}
        if (
            plain
            or (turns and (known or len(up) > 3))
            or np.isin(directed[up], directed[~up]).any()
        ):
            option = as_option(table.roles | {"state": i}, table.names)
            warn(
                f"{rows.source}: does the column {name!r}, with {' and '.join(words[:2])}, open "
                f"and close contacts? Each row is now read as a contact of its own; pass {option}"
                f"{' and no slot' * (slot is not None)} if it does, or slot=0 if rows are instants"
            )
    return None


def spans(rows: Rows, up: Any, pair: Indices, times: Array, last: float) -> tuple[Indices, Array]:
    """The rows after which a pair is in contact, and until when. No contact outlasts ``last``.

    A pair is in contact while more of its rows have opened a contact than have closed one.
    """
    # At one time the openings go first, so that the order of the lines does not matter.
    events = np.argsort(~up, kind="stable")
    events = events[by_pair_and_time(pair[events], times[events])]
    pair, up = pair[events], up[events]
    total = pd.Series(np.where(up, 1, -1)).groupby(pair, sort=False).cumsum()
    depth = (total - total.groupby(pair, sort=False).cummin().clip(upper=0)).to_numpy()
    continues = np.diff(pair, append=-1) == 0
    orphan, unclosed = np.zeros((2, len(times)), bool)
    orphan[events] = ~up & ~np.roll(continues & (depth > 0), 1)
    unclosed[events] = ~up & ~continues & (depth > 0)
    rows.skip(orphan, "closing a contact that is not open")
    if unclosed.any() and "event" not in rows.cells:  # the simulator opens one for each interface
        warn(
            f"{rows.place(unclosed)}: this pair opens more contacts than it closes, so it stays in "
            "contact until the trace ends; take out any rows that only repeat a state"
        )
    return events[depth > 0], np.where(continues, np.roll(times[events], -1), last)[depth > 0]
