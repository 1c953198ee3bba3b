"""Rows that open and close contacts."""

import re
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Array, Indices
from twohop_control._files.delimited import Rows
from twohop_control.traces.ids import label
from twohop_control.traces.reading.columns import SPARE, Table, plain_name, words_of
from twohop_control.traces.reading.doubts.advice import as_option, in_order
from twohop_control.traces.reading.nodes import coded
from twohop_control.traces.reading.times import sampled
from twohop_control.traces.trace import by_pair_and_time, pair_number

_OPENS = "+ 1 up on t true y yes open opened start started connect connected add added enter "
_OPENS += "entered join joined begin found"
_CLOSES = "- − -1 0 down off f false n no end ended disconnect disconnected close closed remove "
_CLOSES += "removed delete deleted stop lost"
_STATE_ENDINGS = ("state", "status", "event", "eventtype", "action")
_STATE_NAMES = ("op", "operation", "direction", "link", "connected", "up")
_IN_RANGE = re.compile("(?i)con[nt]|range|link|near|prox|seen|visib|activ|present|open|^(is)?_?on")
_FLAGS = {"0", "1", "true", "false", "yes", "no"}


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


def _opening_rows(rows: Rows, column: str, pair: Indices, times: Array) -> Any:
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

    A column of which only the values say so is refused, unless ``columns`` skips it.
    """
    for i, name in table.spare.items():
        if len(words := sampled(rows.cells[SPARE + str(name)]).astype(str).unique()) > 6:
            continue
        pair = pair_number(pairs[0], pairs[1], pairs.max() + 1)
        try:
            up = _opening_rows(rows, SPARE + str(name), pair, times)
        except (TypeError, ValueError):
            continue
        turns, known = _takes_turns(up, pair, times), _opens(words[0]) is not None
        named = plain_name(name) in _STATE_NAMES or plain_name(name).endswith(_STATE_ENDINGS)
        plain = {word.casefold() for word in words} == {"up", "down"}
        if (plain or (turns and known)) and slot is None and named:
            return SPARE + str(name)
        directed = 2 * pair + (pairs[0] < pairs[1])  # a trait of one node is fixed for these
        # Any trait of a contact may be 1 or 0, so a name such as indoor shows that it is no state.
        trait = isinstance(name, str) and len(name) > 1 and not (named or _IN_RANGE.search(name))
        trait = trait and {word.casefold() for word in words} <= _FLAGS
        alternates = plain or (turns and ((known and not trait) or len(up) > 3))
        varies = slot is None and not trait and np.isin(directed[up], directed[~up]).any()
        if (alternates or varies) and i >= table.listed:
            option = as_option(table.roles | {"state": i}, table.names)
            raise ValueError(
                f"{rows.source}: does the column {name!r}, with {' and '.join(words[:2])}, open "
                f"and close contacts? If so, pass {option}{' and no slot' if slot else ''}, or "
                f"{in_order(table.roles, table.names)} if each row is a contact of its own"
            )
    return None


def spans(
    table: Table, rows: Rows, state: str, pairs: Indices, times: Array, last: float
) -> tuple[Indices, Array]:
    """The rows after which a pair is in contact, and until when. No contact outlasts ``last``.

    A pair with two radios opens two contacts and closes both, so its open contacts are counted.
    In a file whose rows only repeat a state, the pair's latest row counts instead.
    """
    link = pair_number(pairs[0], pairs[1], pairs.max() + 1)
    up = _opening_rows(rows, state, link, times)
    if table.format == "one":
        radio = pd.factorize(rows.cells[SPARE + str(table.names[5])])[0]
        link = link * (radio.max() + 1) + radio if radio.min() >= 0 else link
    # At one time the openings go first, so that the order of the lines does not matter.
    events = np.argsort(~up, kind="stable")
    events = events[by_pair_and_time(link[events], times[events])]
    total = pd.Series(np.where(up[events], 1, -1), link[events]).groupby(level=0).cumsum()
    depth = total - total.groupby(level=0).cummin().clip(upper=0)
    orphan = np.zeros(len(times), bool)
    orphan[events] = ~up[events] & (depth.groupby(level=0).shift(fill_value=0) == 0)
    opened = depth.to_numpy() > 0
    if _repeats_states(rows, events, depth, times[events], orphan.sum()):
        opened = up[events := by_pair_and_time(link, times)]
    else:
        rows.skip(orphan, "closing a contact that is not open")
    continues = np.diff(link[events], append=-1) == 0
    return events[opened], np.where(continues, np.roll(times[events], -1), last)[opened]


def _repeats_states(
    rows: Rows, events: Indices, depth: pd.Series, times: Array, orphans: int
) -> bool:
    """Whether second openings only repeat the first. Each link has ``depth`` open contacts."""
    if depth.max() < 2:
        return False
    settled = (np.diff(depth.index, append=-1) != 0) | (np.diff(times, append=np.inf) != 0)
    events, depth = events[settled], depth[settled]
    before = depth.groupby(level=0).shift(fill_value=0).to_numpy()
    inner = (before > 1) & (depth.to_numpy() < before)  # closes one of several contacts
    closes = depth[::-1].groupby(level=0).cummin().to_numpy()[::-1] == 0
    balanced, faults = np.sum(inner & closes), depth.index[inner & ~closes].nunique() + orphans
    if depth.max() > 2 and 10 * faults > balanced:  # as when each scan writes the state
        return bool(inner.any())
    if balanced < faults <= 2 * balanced:
        raise ValueError(
            f"{rows.position(rows.cells.index[events[inner][0]])}: this pair has opened two "
            "contacts, and only some pairs close both; take out the rows that repeat a state, or "
            "add the closing rows"
        )
    return bool(inner.any() and faults > balanced)
