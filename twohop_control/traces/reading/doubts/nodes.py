"""Nodes that are none, or are one under two names, and classes that group nothing."""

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


def doubt_outsiders(
    source: str, nodes: list[Node], pairs: Indices, records: Any, format: str
) -> None:
    """Ids that may stand for no node, and devices that were seen but did not record."""
    negative = [node for node in nodes if isinstance(node, int) and node < 0]
    silent = len(nodes) - records.sum()
    if negative and len(negative) < len(nodes):
        warn(
            f"{source}: the negative ids {listed(negative[::-1])} count as nodes, but often mark "
            "an empty scan or an outside device; pass keep='nonnegative' to drop them, or "
            "keep='all' to keep them"
        )
    elif silent > max(1, len(nodes) / (5 if format == "haggle" else 2)) and records.sum() > 1:
        a, b = pairs[:, records[pairs[1]]]
        # Where pairs are listed both ways round, the first column is the one that records.
        both_ways = np.isin(a * len(nodes) + b, b * len(nodes) + a).any()
        if both_ways or (format == "haggle" and len(a)):
            warn(
                f"{source}: only {records.sum():,} of its {len(nodes):,} nodes record contacts. "
                "The others may be outside devices, whose meetings with each other are unseen, "
                "which makes fitted rates too low; pass keep='recorders' to drop them, or "
                "keep='all' to keep them"
            )


def doubt_stray_text(rows: Rows, pairs: Indices, nodes: list[Node], format: str) -> None:
    """Text among numbered nodes is a damaged cell, unless a table uses it as a name."""
    is_text = np.array([isinstance(node, str) for node in nodes])
    if is_text.any() and not is_text.all():
        stray = is_text[pairs].any(axis=0)
        text = np.array(nodes, object)[pairs.max(axis=0)]
        problem = "the node id {} is not a whole number, as the other ids are"
        if format != "table":
            rows.refuse(stray, problem, text)
        if stray.sum() == 1 < len(nodes) - 2:
            warn(f"{rows.place(stray)}: {problem.format(repr(text[stray][0]))}; it is kept")


def doubt_names(source: str, class_of: dict[Node, str], classes: Any, class_column: Any) -> None:
    """Two names that are probably one, and a class for each node that was not asked for."""
    typed = isinstance(classes, Mapping | pd.Series) or callable(classes)
    if class_column is None and _each_its_own(list(class_of.values()), 10 if typed else 4):
        warn(f"{source}: nearly every node has a class of its own; are those names or ids?")
    for what, names in (("nodes", list(class_of)), ("classes", list(class_of.values()))):
        seen: dict[str, Any] = {}
        for name in names:
            plain = unicodedata.normalize("NFKC", str(name)).casefold().rstrip(".")
            if (other := seen.setdefault(plain, name)) != name:
                both = f"{other!r} and {name!r} are two {what}"
                warn(f"{source}: {both}; if they are meant to be the same, spell them alike")
                break


def doubt_class_column(rows: Rows, header: list[Any], others: list[int]) -> None:
    """Refuse the first of the ``others`` if it groups nothing, and warn if it has rivals."""
    cells, first = rows.cells, header[others[0]]
    fit = [i for i in others if cells[i].nunique() > 1 and not _each_its_own(cells[i], 2)]
    fit = [i for i in fit if cells[i].notna().all()]
    options = " or ".join(f"class_column={called(i, header)!r}" for i in fit or others)
    problem = f"{rows.source}: which of {listed(header)} holds the class? The column {first!r}"
    if _each_its_own(cells[others[0]], 4):
        raise ValueError(f"{problem} gives each node its own class; pass {options}")
    if isinstance(first, str) and set(fit) - {others[0]}:
        warn(f"{problem} is taken; pass {options} to choose")


def _each_its_own(classes: Any, fewest: int) -> bool:
    return len(classes) >= fewest and len(set(classes)) > 0.8 * len(classes)
