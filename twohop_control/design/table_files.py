"""Gain tables on disk."""

from twohop_control._files import PathLike
from twohop_control.design.table import GainTable


def save_table(table: GainTable, path: PathLike) -> None:
    """Write ``table`` in the format that the suffix names."""
    raise NotImplementedError
