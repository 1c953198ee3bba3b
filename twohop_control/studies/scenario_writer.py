"""The keys of a scenario file, and how one is written."""

from typing import TYPE_CHECKING, Any

import numpy as np

from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike

if TYPE_CHECKING:
    from twohop_control.studies.scenario import Scenario

FORMAT_VERSION = 1
# The keys of each table, "" being the top of the file. Each is the argument of that name.
KEYS = {
    "": ("horizon", "dt", "delivery_bound", "limits", "u_ref", "q", "discrete_cost"),
    "network": ("names", "nodes", "times", "source_rate", "dest_rate", "direct_rate"),
    "weights": ("delay", "effort", "memory", "energy"),
}


def save_scenario(scenario: "Scenario", path: PathLike) -> None:
    """Write ``scenario`` with its defaults spelled out, so that it never depends on them."""
    lines = [f"format_version = {FORMAT_VERSION}"]
    for table, keys in KEYS.items():
        owner = getattr(scenario, table) if table else scenario
        lines += ["", f"[{table}]"] if table else []
        for key in keys:
            value = getattr(owner, "_given_names" if key == "names" else key)
            if key in ("u_ref", "q") and value.ndim == 1 and (value == value[0]).all():
                value = value[0]
            if value is not None:
                lines.append(f"{key} = {_toml(value)}")
    with atomic_write(path) as file:
        file.write("".join(f"{line}\n" for line in lines).encode())


def _toml(value: Any) -> str:
    if isinstance(value, str):
        return f'"{"".join(map(_escaped, value))}"'
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    return f"[{', '.join(map(_toml, value))}]"


def _escaped(letter: str) -> str:
    if "\ud800" <= letter <= "\udfff":
        raise ValueError(f"names must be Unicode text to be saved, but one holds {letter!r}")
    if letter in '"\\':
        return f"\\{letter}"
    if letter.isprintable():
        return letter
    return f"\\u{ord(letter):04X}" if letter <= "\uffff" else f"\\U{ord(letter):08X}"
