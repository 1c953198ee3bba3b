"""Nodes that are none, or are one under two names, and classes that group nothing."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import Indices, warn
from twohop_control._files.delimited import Rows
from twohop_control.traces.ids import Node
from twohop_control.traces.reading.columns import listed
from twohop_control.traces.reading.doubts.advice import called


def doubt_nodes(
    rows: Rows, pairs: Indices, met: Any, nodes: list[Node], format: str, keep: str | None
) -> Any:
    """Which ``nodes`` to ``keep``. Without it, refuse ids that may be no node, or a node twice."""
    records = np.bincount(pairs[0] + 1, minlength=len(nodes) + 1)[1:] > 0
    rows, pairs = rows.where(met), pairs if met.all() else pairs[:, met]
    is_text, confirm = np.array([isinstance(node, str) for node in nodes]), "or pass keep='all'"
    if is_text.any() and not is_text.all():
        stray, text = is_text[pairs].any(axis=0), np.array(nodes, object)[pairs.max(axis=0)]
        problem = "the node id {} is not a whole number, as the other ids are"
        if format != "table":
            rows.refuse(stray, problem, text)
        # In a short table, a word with no digit may well be a node that meets only once.
        odd = stray.size > 20 or re.search(r"\d", str(nodes[-1]))
        if keep != "all" and odd and stray.sum() == 1 < len(nodes) - 2:
            rows.refuse(stray, f"{problem}; mend it, {confirm} if it is a node", text)
    if keep != "all" and (both := _alike(nodes, pairs)):
        remedy = f"spell them alike, {confirm} if they are two"
        raise ValueError(f"{rows.source}: {both} may be one node; {remedy}")
    negative = [node for node in nodes if isinstance(node, int) and node < 0]
    if not keep and 0 < len(negative) < len(nodes):
        raise ValueError(
            f"{rows.source}: the negative ids {listed(negative[::-1])} may mark an empty scan or "
            "an outside device; pass keep='nonnegative' to drop them, or keep='all' to keep them"
        )
    many = max(1, len(nodes) / (5 if format == "haggle" else 2))
    if not keep and np.sum(~records) > many and records.sum() > 1:
        a, b = pairs[:, records[pairs[1]]]
        # Where pairs are listed both ways round, the first column is the one that records.
        both_ways = np.isin(a * len(nodes) + b, b * len(nodes) + a).any()
        if both_ways or (format == "haggle" and len(a)):
            warn(
                f"{rows.source}: only {records.sum():,} of its {len(nodes):,} nodes record "
                "contacts. The others may be outside devices, whose meetings with each other are "
                "unseen, which makes fitted rates too low; pass keep='recorders' to drop them, or "
                "keep='all' to keep them"
            )
    unwanted = negative if keep == "nonnegative" else []
    return records if keep == "recorders" else ~pd.Index(nodes).isin(unwanted)


def doubt_classes(source: str, names: list[str], classes: Any, class_column: Any) -> None:
    """Refuse two names that may be one class, and warn of a class for each node."""
    typed = isinstance(classes, Mapping | pd.Series) or callable(classes)
    if class_column is None and _each_its_own(names, 10 if typed else 4):
        warn(f"{source}: nearly every node has a class of its own; are those names or ids?")
    if not callable(classes) and (both := _alike(names)):
        remedy = "spell them alike, or give classes= as a function if they are two"
        raise ValueError(f"{source}: {both} may be one class; {remedy}")


def _alike(names: list[Any], pairs: Any = ((), ())) -> str | None:
    """Two ``names`` that differ only in case or in marks, unless two such ``pairs`` meet."""
    first: dict[Any, int] = {}
    like = np.array([first.setdefault(_plain(name), i) for i, name in enumerate(names)])
    twins = [f"{names[j]!r} and {names[i]!r}" for i, j in enumerate(like) if names[i] != names[j]]
    return twins[0] if twins and not np.equal(*like[np.array(pairs, int)]).any() else None


def _plain(name: Any) -> Any:
    seen = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", str(name))))
    spaced = re.sub(r"[-_: ]+", " ", seen.casefold().rstrip("."))
    return re.sub(r"(?<=\D) (?=.)", "", spaced)  # 1-11 and 11-1 stay apart


def doubt_class_column(rows: Rows, header: list[Any], others: list[int]) -> None:
    """Refuse the first of the ``others`` if it groups nothing, or if it has rivals."""
    cells, first = rows.cells, header[others[0]]
    fit = [i for i in others if cells[i].nunique() > 1 and not _each_its_own(cells[i], 2)]
    fit = [i for i in fit if cells[i].notna().all()]
    options = " or ".join(f"class_column={called(i, header)!r}" for i in fit or others)
    if _each_its_own(cells[others[0]], 4) or (isinstance(first, str) and set(fit) - {others[0]}):
        problem = f"it is unclear which of {listed(header)} holds the class"
        raise ValueError(f"{rows.source}: {problem}; pass {options}")


def _each_its_own(classes: Any, fewest: int) -> bool:
    return len(classes) >= fewest and len(set(classes)) > 0.8 * len(classes)
