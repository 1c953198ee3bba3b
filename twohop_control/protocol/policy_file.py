"""Reading a policy of any kind from its TOML file."""

from typing import Any

from twohop_control._base import checks
from twohop_control._base.immutable import changed
from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import TomlFile
from twohop_control._files.versions import errors_at
from twohop_control.model.network_file import (
    NETWORK_KEYS,
    NETWORK_REQUIRED,
    read_network,
)
from twohop_control.protocol.base import BasePolicy, checked_packets
from twohop_control.protocol.file_format import FORMAT_VERSION, KINDS


def load_policy(path: PathLike, *, encoding: str | None = None) -> BasePolicy:
    """Read a policy from a TOML file, as its ``save`` writes it or as it is typed.

    The key ``kind`` is ``"timers"``, ``"feedback"`` or ``"leases"``, or ``"lifetimes"`` for the
    feedback of an infinite design. The other keys at the top are the arguments of `Policy`,
    `Feedback` or `Leases`. Feedback and leases have their network under ``[network]``, as a
    scenario has. ``packets`` is the argument of ``coded``, and ``target`` is only a remark.
    ``format_version`` may be left out.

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
        If a value is bad, the format version is too new, a saved file is cut short, or a key is
        unknown or under the wrong table. The message names the file and the key.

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
    needs = 'a policy needs kind = "timers", "feedback", "leases" or "lifetimes" at the top'
    file = TomlFile(path, encoding, FORMAT_VERSION, needs)
    if "kind" not in file.top:
        raise ValueError(f"{path}: kind is missing: {needs}. For a scenario, use load_scenario")
    with errors_at(path):
        kind = KINDS[checks.choice("kind", file.top.pop("kind"), KINDS)]
    if "delivery" in file.top:
        raise ValueError(
            f"{path}: a policy file cannot ask for a delivery; save the result of leases()"
        )
    _, required, optional, has_network, assumed = kind._file_format
    file.refuse_cut_before("direct_rate" if has_network else required[-1])
    keys = {"": ("kind", *required, *optional, "packets", "target")}
    if has_network:
        keys["network"], required = NETWORK_KEYS, required + NETWORK_REQUIRED
    file.check(keys, required, text=["names", "rule", "rates"])
    network = {"network": read_network(file)} if has_network else {}

    def build(packets: int = 1, target: float | None = None, **arguments: Any) -> BasePolicy:
        policy = kind(**{**assumed, **arguments})
        policy = policy if packets == 1 else policy.coded(checked_packets("packets", packets))
        return changed(policy, target=target and checks.positive("target", target))

    return file.build(build, "", file.top | network)
