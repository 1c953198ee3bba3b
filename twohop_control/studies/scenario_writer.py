"""The keys of a scenario file, and how one is written."""

from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w

from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike

if TYPE_CHECKING:
    from twohop_control.studies.scenario import Scenario

FORMAT_VERSION = 1
# The keys of each table, "" being the top of the file. Each is the argument of that name.
KEYS = {
    "": ("horizon", "dt", "held_bound", "delivery_bound", "limits", "u_ref", "q", "discrete_cost"),
    "network": ("names", "nodes", "times", "source_rate", "dest_rate", "direct_rate"),
    "weights": ("delay", "effort", "memory", "energy"),
}


def save_scenario(scenario: "Scenario", path: PathLike) -> None:
    """Write ``scenario`` with its defaults spelled out, so that it never depends on them."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION}
    for table, keys in KEYS.items():
        owner = getattr(scenario, table) if table else scenario
        entries = document.setdefault(table, {}) if table else document
        for key in keys:
            value = getattr(owner, "_given_names" if key == "names" else key)
            if key in ("u_ref", "q") and np.ndim(value) == 1 and (value == value[0]).all():
                value = value[0]
            if value is not None:
                entries[key] = value.tolist() if hasattr(value, "tolist") else value
    try:
        data = tomli_w.dumps(document).encode()
    except UnicodeEncodeError as error:
        letter = error.object[error.start]
        raise ValueError(
            f"names must be Unicode text to be saved, but one holds {letter!r}"
        ) from None
    with atomic_write(path) as file:
        file.write(data)
