"""The keys of a scenario file, and how one is written."""

from typing import Any

import numpy as np

from twohop_control._files.endings import format_ending
from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import write_toml
from twohop_control.model.network_file import NETWORK_KEYS, entries_of

FORMAT_VERSION = 3
# The keys of each table, "" being the top of the file. Each is the argument of that name.
KEYS = {
    "": (
        "horizon",
        "dt",
        "delivery",
        "packets",
        "mean_age",
        "held_bound",
        "delivery_bound",
        "limits",
        "u_ref",
        "q",
        "discrete_cost",
    ),
    "network": NETWORK_KEYS,
    "weights": ("delay", "effort", "memory", "energy"),
}


def save_scenario(scenario: Any, path: PathLike) -> None:
    """Write all that ``scenario`` holds. What was not given is left out."""
    format_ending(path, "a scenario", (".toml",), strict=False)
    owners = {"": scenario, "network": scenario.network, "weights": scenario.weights}
    tables = {table: entries_of(owner, KEYS[table]) for table, owner in owners.items() if owner}
    for key in ("u_ref", "q"):
        if np.ndim(value := tables[""][key]) == 1 and (value == value[0]).all():
            tables[""][key] = value[0]
    write_toml(path, FORMAT_VERSION, tables)
