"""Policies of the three kinds as TOML files."""

from typing import NamedTuple

from twohop_control._base import checks
from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import TomlFile, write_toml
from twohop_control._files.versions import errors_at
from twohop_control.model.network_file import (
    NETWORK_KEYS,
    NETWORK_REQUIRED,
    entries_of,
    read_network,
)
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.feedback import Feedback
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.policy import Policy

FORMAT_VERSION = 1


class _Kind(NamedTuple):
    """A class, and its keys at the top of the file. Each is the argument of that name."""

    make: type[BasePolicy]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


_KINDS = {
    "timers": _Kind(Policy, ("times", "forward_probability", "expiry_rate"), ("names",)),
    "feedback": _Kind(Feedback, ("dt", "gains", "offsets")),
    "leases": _Kind(Leases, ("horizon", "budget"), ("max_copies", "reserve")),
}


def save_policy(policy: BasePolicy, path: PathLike) -> None:
    """Write ``policy`` with its defaults spelled out, so that it never depends on them."""
    name, kind = next(item for item in _KINDS.items() if isinstance(policy, item[1].make))
    tables = {"": {"kind": name} | entries_of(policy, kind.required + kind.optional)}
    if isinstance(policy, Feedback | Leases):
        tables["network"] = entries_of(policy.network, NETWORK_KEYS)
    write_toml(path, FORMAT_VERSION, tables)


def load_policy(path: PathLike, *, encoding: str | None = None) -> BasePolicy:
    """Read a policy from a TOML file, as its ``save`` writes it or as it is typed.

    ``kind`` is ``"timers"``, ``"feedback"`` or ``"leases"``. The other keys at the top are the
    arguments of `Policy`, `Feedback` or `Leases`, and the last two have their network under
    ``[network]``, as a scenario has. ``format_version = 1`` may be left out.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        Its encoding, where it is not UTF-8 or UTF-16.

    Returns
    -------
    Policy, Feedback or Leases

    Raises
    ------
    ValueError
        With the file and the line, for a bad value, a newer format version, or a key that is
        unknown or under the wrong table.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("timers.toml").write_text('''
    ... kind = "timers"
    ... times = [0, 600, 3600]
    ... forward_probability = [1, 0]
    ... expiry_rate = 0.002
    ... ''')
    >>> th.load_policy("timers.toml")
    Policy(times=[0, 600, 3600], forward_probability=[[1, 0]], expiry_rate=[[0.002, 0.002]])
    """
    needs = 'a policy needs kind = "timers", "feedback" or "leases" at the top of the file'
    file = TomlFile(path, encoding, FORMAT_VERSION, needs)
    if "kind" not in file.top:
        raise ValueError(f"{path}: kind is missing: {needs}. For a scenario, use load_scenario")
    with errors_at(file.place("", "kind")):
        kind = _KINDS[checks.choice("kind", file.top.pop("kind"), _KINDS)]
    if "delivery" in file.top:
        place = file.place("", "delivery")
        raise ValueError(f"{place}: a file holds no target; save what leases() makes for it")
    keys, required = {"": ("kind", *kind.required, *kind.optional)}, kind.required
    if kind.make is not Policy:
        keys["network"], required = NETWORK_KEYS, required + NETWORK_REQUIRED
    file.check(keys, required, text=["names"])
    network = {"network": read_network(file)} if "network" in keys else {}
    return file.build(kind.make, "", file.top | network)
