"""Text that any output can carry, and results as small tables in a notebook."""

import html
import sys
from typing import Any

import numpy as np

from twohop_control._base.floats import brief

_SPELLED = {"τ": "tau", "λ": "lambda", "μ": "mu", "≥": ">=", "≤": "<=", "−": "-", "×": "x"}
_SPELLED |= {
    "∫": "integral of ",
    "∝": "~",
    "∞": "_inf",
    "≈": "~",
    "‖": "|",
    "α": "alpha",
    "⪰": ">=",
}


def printable(text: str, stream: Any = None) -> str:
    """``text``, with what the stream cannot encode spelled out. By default that is stdout.

    Redirected output on Windows is in a code page with no Greek letters.
    """
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    spelled = {ord(s): word for s, word in _SPELLED.items() if not s.encode(encoding, "ignore")}
    return text.translate(spelled).encode(encoding, "backslashreplace").decode(encoding)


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
