"""Signal names and responses, in python-control's forms."""

from collections.abc import Iterable

import control as ct

from twohop_control._checks import Array

# What python-control's input_output_response needs to be right on these loops.
ACCURATE_IVP = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-10}


def labels(bases: Iterable[str], count: int) -> list[str]:
    """``base[0]`` to ``base[count - 1]`` for each of the bases."""
    return [f"{base}[{i}]" for base in bases for i in range(count)]


def time_response(
    times: Array, outputs: Array, names: list[str], title: str
) -> ct.TimeResponseData:
    """Signals ``[signal, time]`` as the outputs of a response with no input."""
    return ct.TimeResponseData(
        times, outputs, output_labels=names, issiso=False, title=title, sysname=title
    )
