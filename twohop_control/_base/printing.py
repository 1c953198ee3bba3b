"""Text that any output can carry, and results as small tables in a notebook."""

import html
import inspect
import sys
from functools import cached_property
from typing import Any

import numpy as np

from twohop_control._base.floats import brief


def printable(text: str, stream: Any = None) -> str:
    """``text``, with escapes for what the stream cannot encode. By default that is stdout.

    Redirected output on Windows is in a code page with no Greek letters.
    """
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


class Displayable:
    """An object that prints on any output. A notebook shows its public attributes and its table."""

    def __init_subclass__(cls) -> None:
        if own := vars(cls).get("__repr__"):
            cls.__repr__ = lambda self: printable(own(self))  # type: ignore[method-assign]

    def _repr_html_(self) -> str:
        kind = type(self)
        table = self.to_pandas() if hasattr(self, "to_pandas") else getattr(self, "table", None)
        listed = () if table is None else table.index
        names = [name for base in kind.__mro__[::-1] for name in inspect.get_annotations(base)]
        names += [name for name, member in vars(kind).items() if _is_lazy_number(member)]
        figures = {n: getattr(self, n, None) for n in names if n[0] != "_" and n not in listed}
        shown = {
            name: value
            for name, value in figures.items()
            if value is not None and value is not table
            if table is None or not isinstance(value, np.ndarray)
        }
        return html_card(kind.__name__, shown, table)


def html_card(title: str, figures: dict[str, Any], table: Any = None) -> str:
    """Named ``figures`` under a title, and the first and last rows of a DataFrame."""
    rows = "".join(
        f"<tr><th>{html.escape(name)}</th><td>{html.escape(_shown(value))}</td></tr>"
        for name, value in figures.items()
    )
    frame = "" if table is None else table.to_html(max_rows=12, max_cols=10, border=0)
    return f"<div><b>{html.escape(title)}</b><table>{rows}</table>{frame}</div>"


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return brief(value)
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) < 200 else f"{text[:200]}..."


def _is_lazy_number(member: Any) -> bool:
    lazy = isinstance(member, cached_property)
    return lazy and member.func.__annotations__["return"] in (float, "float")
