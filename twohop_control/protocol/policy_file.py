"""Reading a policy of any kind from its TOML file."""

import math
from typing import Any

from twohop_control._base import checks
from twohop_control._base.immutable import changed
from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import TomlFile
from twohop_control._files.versions import errors_at
from twohop_control.model.network import Network
from twohop_control.model.network_file import NETWORK_KEYS, NETWORK_REQUIRED, read_network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.file_format import FORMAT_VERSION, KINDS
from twohop_control.protocol.schedule import Schedule, checked_starts, slot_edges, slot_network


def load_policy(path: PathLike, *, encoding: str | None = None) -> Any:
    """Read a policy from a TOML file, as its ``save`` writes it or as it is typed.

    The key ``kind`` is ``"timers"``, ``"feedback"`` or ``"leases"``, or ``"lifetimes"`` for the
    feedback of an infinite design. The other keys at the top are the arguments of `Policy`,
    `Feedback` or `Leases`. Feedback and leases have their network under ``[network]``, as a
    scenario has. ``packets`` is the argument of ``coded``, and ``target`` is only a remark.
    ``format_version`` may be left out. A ``"schedule"`` has its ``horizon``, its ``starts``, the
    ``[network]`` of the cycle, and a table ``[[policies]]`` with no network for each slot.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        Its encoding, where it is not UTF-8 or UTF-16.

    Returns
    -------
    Policy, Feedback, Leases or Schedule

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
    needs = (
        'a policy needs kind = "timers", "feedback", "leases", "lifetimes" or "schedule" at its top'
    )
    file = TomlFile(path, encoding, FORMAT_VERSION, needs)
    if "kind" not in file.top:
        raise ValueError(f"{path}: kind is missing: {needs}. For a scenario, use load_scenario")
    with errors_at(path):
        kind = checks.choice("kind", file.top.pop("kind"), [*KINDS, "schedule"])
    if "delivery" in file.top:
        maker = "schedule" if kind == "schedule" else "leases"
        raise ValueError(
            f"{path}: a policy file cannot ask for a delivery; save the result of {maker}()"
        )
    return _read_schedule(file) if kind == "schedule" else _read_policy(file, KINDS[kind])


def _read_policy(file: TomlFile, kind: Any, net: Network | None = None) -> Any:
    """The policy of a file, or with ``net`` that of one slot."""
    _, required, optional, has_network, assumed = kind._file_format
    file.refuse_cut_before("direct_rate" if has_network else required[-1])
    keys = {"": ("kind", *required, *optional, "packets", "target")}
    if has_network and not net:
        keys["network"], required = NETWORK_KEYS, required + NETWORK_REQUIRED
    file.check(keys, required, text=["names", "rule", "rates"])
    network = {"network": net or read_network(file)} if has_network else {}

    def build(packets: int = 1, target: float | None = None, **arguments: Any) -> BasePolicy:
        policy = kind(**{**assumed, **arguments})
        policy = policy if packets == 1 else policy.coded(checks.packets("packets", packets))
        return changed(policy, target=target and checks.positive("target", target))

    return file.build(build, "", file.top | network)


def _read_schedule(file: TomlFile) -> Schedule:
    slots, keys = file.top.pop("policies", []), ("horizon", "starts")
    file.check({"": keys, "network": NETWORK_KEYS}, keys + NETWORK_REQUIRED, text=["names"])
    net, policies = read_network(file), []
    with errors_at(file.source):
        horizon = checks.positive("horizon", file.top["horizon"])
        starts = checked_starts(net, horizon, file.top["starts"])
        if not isinstance(slots, list) or [type(one) for one in slots] != [dict] * starts:
            raise ValueError(f"starts = {starts} needs {starts} tables [[policies]]")
    for slot, table in enumerate(slots):
        part = file.part(f"[[policies]] number {slot + 1}", table)
        own, span = slot_network(net, horizon, slot_edges(net, starts), slot)
        with errors_at(part.source):
            kind = checks.choice("kind", table.pop("kind", None), ("feedback", "leases"))
        policies.append(policy := _read_policy(part, KINDS[kind], own))
        alike = type(policy) is type(policies[0]) and policy.packets == 1
        if not (alike and math.isclose(policy.horizon, span)):
            raise ValueError(
                f"{part.source}: the policies must be all feedback or all leases, of whole copies, "
                f"with the horizon {span!r} that is left after one slot"
            )
    return Schedule(network=net, horizon=horizon, policies=tuple(policies))
