"""The keys of a policy file, and how a policy is written to one."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import write_toml
from twohop_control._files.versions import format_ending
from twohop_control.model.network_file import NETWORK_KEYS, entries_of

FORMAT_VERSION = 3
KINDS: dict[str, Any] = {}  # each class of policy, by the name that a policy file gives it


class FileFormat(NamedTuple):
    """The ``kind`` of a policy file, and its keys. Each key is an argument and an attribute.

    A file that lacks a key of ``assumed`` has that value, and not the argument's default.
    """

    kind: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    has_network: bool = True
    assumed: Mapping[str, Any] = MappingProxyType({})

    def entries(self, policy: Any) -> dict[str, Any]:
        """The policy's keys. Defaults are spelled out, so that a file never depends on them."""
        keys = *self.required, *self.optional, "packets", "target"
        return {"kind": self.kind} | entries_of(policy, keys)


def write_policy(path: PathLike, top: dict[str, Any], net: Any, **more: Any) -> None:
    """Write the keys at the ``top``, then the network if there is one, and then ``more`` tables."""
    network = net and entries_of(net, NETWORK_KEYS)
    write_toml(path, FORMAT_VERSION, {**top, "network": network, **more})


def asks_for_header(path: PathLike, tick: float | None) -> bool:
    """Whether the file's name asks for a C header. Any other file is TOML, and has no tick."""
    if format_ending(path, "a policy", (".toml", ".h", ".hpp"), strict=False) != ".toml":
        return True
    if tick is not None:
        problem = f"is only for a C header, but {str(path)!r} would get TOML"
        raise ValueError(f"tick {problem}; leave tick out, or end the file's name in .h")
    return False
