"""A network as the table [network] of a scenario or policy file."""

from typing import Any

from twohop_control._files.toml_file import TomlFile
from twohop_control.model.network import Network

NETWORK_KEYS = ("names", "nodes", "times", "source_rate", "dest_rate", "direct_rate")
NETWORK_REQUIRED = ("network", "nodes", "source_rate", "dest_rate")


def entries_of(owner: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    """Collect the attributes that the ``keys`` name. Default class names are left out."""
    return {key: owner._given_names if key == "names" else getattr(owner, key) for key in keys}


def read_network(file: TomlFile) -> Network:
    """Build the network of a file whose keys have been checked."""
    table = file.top["network"]
    return file.build(Network.piecewise if "times" in table else Network, "network", table)
