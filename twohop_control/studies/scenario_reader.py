"""Reading a scenario from TOML."""

from dataclasses import replace
from typing import Any

from twohop_control._base import warn
from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import TomlFile
from twohop_control.model.network_file import NETWORK_REQUIRED, read_network
from twohop_control.model.weights import Weights
from twohop_control.studies.scenario import FORMAT_VERSION, KEYS, Scenario, plain_as_none

_TEXT_KEYS = ("names", "limits", "discrete_cost")


def load_scenario(path: PathLike, *, encoding: str | None = None) -> Scenario:
    """Read a `Scenario` from a TOML file.

    The keys at the top are the arguments of `Scenario`. Those under ``[network]`` are the
    arguments of `Network`, or with ``times`` of `Network.piecewise`, and those under
    ``[weights]`` are the arguments of `Weights`. ``format_version`` may be left out, which
    means 1. Below version 3, ``u_ref = 0``, ``q = 0`` and the default weights count as not given.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        The encoding of a file that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Scenario

    Raises
    ------
    ValueError
        If a value is bad, the format version is too new, a saved file is cut short, or a key is
        unknown or under the wrong table. The message names the file and the key.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("town.toml").write_text('''
    ... horizon = 3600
    ... delivery_bound = 0.9
    ... limits = "timers"
    ...
    ... [network]
    ... nodes = [40, 10]
    ... source_rate = 1.6e-4
    ... dest_rate = [1e-4, 4e-4]
    ... ''')
    >>> th.load_scenario("town.toml").network.nodes
    array([40., 10.])
    """
    file = TomlFile(path, encoding, FORMAT_VERSION, "a scenario needs a horizon and a [network]")
    if "kind" in file.top:
        raise ValueError(f"{path}: this is a policy file, for load_policy")
    file.refuse_cut_before("energy")
    file.check(KEYS, ("horizon", *NETWORK_REQUIRED), _TEXT_KEYS, words=["u_ref"])
    arguments: dict[str, Any] = file.top | {"network": read_network(file)}
    if "weights" in arguments:
        arguments["weights"] = file.build(Weights, "weights", arguments["weights"])
    scenario = file.build(Scenario, "", arguments)
    if (file.version or 1) >= 3:
        return scenario
    plain = plain_as_none(vars(scenario))
    chosen = ("weights", "u_ref") if scenario.delivery else ("q",) if scenario.mean_age else ()
    if file.version is None and (
        ignored := [key for key in chosen if key in plain and key in file.top]
    ):
        warn(
            f"{path} has no format_version, so the plain value of {' and '.join(ignored)} counts "
            "as not given; write format_version = 3 at the top to use it, or leave it out"
        )
    return replace(scenario, **plain)
