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
    rows: Rows, pairs: Indices, nodes: list[Node], records: Any, format: str, keep: str | None
) -> None:
    """Refuse ids that may be no node, or one node twice, unless ``keep`` confirms them."""
    is_text, confirm = np.array([isinstance(node, str) for node in nodes]), "or pass keep='all'"
    if is_text.any() and not is_text.all():
        stray, text = is_text[pairs].any(axis=0), np.array(nodes, object)[pairs.max(axis=0)]
        problem = "the node id {} is not a whole number, as the other ids are"
        if format != "table":
            rows.refuse(stray, problem, text)
        if keep != "all" and stray.sum() == 1 < len(nodes) - 2:
            rows.refuse(stray, f"{problem}; mend it, {confirm} if it is a node", text)
    if keep != "all" and (both := _alike(nodes)):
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


def doubt_classes(source: str, names: list[str], classes: Any, class_column: Any) -> None:
    """Refuse two names that may be one class, and warn of a class for each node."""
    typed = isinstance(classes, Mapping | pd.Series) or callable(classes)
    if class_column is None and _each_its_own(names, 10 if typed else 4):
        warn(f"{source}: nearly every node has a class of its own; are those names or ids?")
    if not callable(classes) and (both := _alike(names)):
        remedy = "spell them alike, or give classes= as a function if they are two"
        raise ValueError(f"{source}: {both} may be one class; {remedy}")


def _alike(names: list[Any]) -> str | None:
    """Two of the ``names`` that differ only in case, in their separators or in a last full stop."""
    seen: dict[str, str] = {}
    for name in (name for name in names if isinstance(name, str)):
        plain = re.sub(r"[-_:\s]+", " ", unicodedata.normalize("NFKC", name)).casefold()
        if (other := seen.setdefault(plain.rstrip("."), name)) != name:
            return f"{other!r} and {name!r}"
    return None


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
