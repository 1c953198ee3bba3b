"""Reading a scenario from TOML, with errors that give the line."""

import re
import reprlib
import sys
import tomllib
from collections.abc import Callable
from typing import Any

from twohop_control._base.checks import suggestion
from twohop_control._files.text import PathLike, decode, read_bytes
from twohop_control._files.versions import errors_at, require_known, require_version
from twohop_control.model.network import Network
from twohop_control.model.weights import Weights
from twohop_control.studies.scenario import Scenario
from twohop_control.studies.scenario_writer import FORMAT_VERSION, KEYS

_KNOWN = KEYS | {"": ("format_version", *KEYS[""], "network", "weights")}
_HOME = {key: table for table, keys in _KNOWN.items() for key in keys}
_REQUIRED = ("horizon", "network", "nodes", "source_rate", "dest_rate")
_TEXT_KEYS = ("names", "limits", "discrete_cost")
# What a line that is not TOML often holds, and what to write.
_SLIPS = {
    "[“”‘’„]": "use straight quotes",
    "[−–]": "use - as the minus sign",
    "[\xa0\u200b\u202f]": "it holds a no-break or zero-width space; use a plain one",
    r"=\s*[-+]?[\d.]+,\d": "write numbers with a decimal point and no thousands separator",
    r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)": "write a digit on each side of a decimal point",
    r"=\s*(?!inf\b)[A-Za-z]": "put text in quotes, and write infinity as inf",
    r"^\s*\w+\s*:": "write key = value",
    r"^\s*(;|//|%)": "start a comment with #",
}


def load_scenario(path: PathLike, *, encoding: str | None = None) -> Scenario:
    """Read a `Scenario` from a TOML file.

    The keys at the top are the arguments of `Scenario`. Those under ``[network]`` are the
    arguments of `Network`, or with ``times`` of `Network.piecewise`, and those under
    ``[weights]`` are the arguments of `Weights`. ``format_version = 1`` may be left out.

    Parameters
    ----------
    path : str or path-like
        The file.
    encoding : str, optional
        Its encoding, where it is not UTF-8 or UTF-16.

    Returns
    -------
    Scenario

    Raises
    ------
    ValueError
        With the file and the line, for a bad value, a newer format version, or a key that is
        unknown or under the wrong table.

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
    file = _File(decode(read_bytes(path), path, encoding), str(path))
    if not (top := file.parse()):
        raise ValueError(f"{path} is empty: a scenario needs a horizon and a [network]")
    with errors_at(file.place("", "format_version")):
        require_version(top.pop("format_version", 1), FORMAT_VERSION)
    tables = {"": top} | {name: top[name] for name in ("network", "weights") if name in top}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise ValueError(f"{file.place('', name)}: {name} must be one table, written [{name}]")
        for key, value in table.items():
            with errors_at(file.place(name, key)):
                _require_in_place(name, key)
                if key not in tables:
                    _require_kind(key, value)
    for key in _REQUIRED:
        if key not in tables[_HOME[key]]:
            missing = f"[{key}]" if key in KEYS else f"{key}, {_where(_HOME[key])},"
            raise ValueError(f"{path}: {missing} is missing")
    make_network = Network.piecewise if "times" in top["network"] else Network
    network = file.build(make_network, "network", top["network"])
    weights = file.build(Weights, "weights", top.get("weights", {}))
    return file.build(Scenario, "", top | {"network": network, "weights": weights})


class _File:
    """The text of a scenario file, and where its keys are."""

    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source
        # The parser keeps no positions. A key that this simple scan misses just has no line.
        self._line_of: dict[tuple[str, str], int] = {}
        table = ""
        for number, line in enumerate(text.split("\n"), 1):
            if heading := re.match(r"\s*\[+\s*([A-Za-z_][\w-]*)\s*\]", line):
                table = heading[1]
                self._line_of.setdefault(("", table), number)
            elif entry := re.match(r"""\s*(?:(\w+)\.)?["']?([\w-]+)["']?\s*=""", line):
                self._line_of.setdefault((entry[1] or table, entry[2]), number)

    def place(self, table: str, key: str) -> str:
        line = self._line_of.get((table, key))
        return self.source + f", line {line}" * bool(line) + f", in [{table}]" * bool(table)

    def parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except RecursionError:
            raise ValueError(f"{self.source}: not valid TOML: it is nested too deeply") from None
        except ValueError as error:
            raise ValueError(self._syntax_error(str(error))) from None

    def _syntax_error(self, message: str) -> str:
        reason, _, position = message.partition(" (at ")
        if not (found := re.match(r"line (\d+)", position)):
            cut = " at the end of the file; is it truncated?" * bool(position)
            return f"{self.source}: not valid TOML: {reason}{cut}"
        line = self.text.split("\n")[int(found[1]) - 1].strip(" \t")[:100]
        code = line.partition("#")[0]
        hint = next((f"; {hint}" for slip, hint in _SLIPS.items() if re.search(slip, code)), "")
        if reason.startswith(("Cannot overwrite", "Cannot declare")):
            hint = "; it is given twice"
        return f"{self.source}, line {found[1]}: {line!r} is not valid TOML ({reason}){hint}"

    def build(self, make: Callable[..., Any], table: str, arguments: dict[str, Any]) -> Any:
        try:
            return make(**arguments)
        except (ValueError, TypeError) as error:
            argument = str(error).partition(" ")[0]  # every check names its argument first
            raise ValueError(f"{self.place(table, argument)}: {error}") from None


def _where(table: str) -> str:
    return f"under [{table}]" if table else "at the top of the file, above the first [table]"


def _require_in_place(table: str, key: str) -> None:
    if key in _KNOWN[table]:
        return
    if key in _HOME:
        raise ValueError(f"{key} is misplaced: it belongs {_where(_HOME[key])}")
    nearest = suggestion(key.lower(), _HOME)
    for known, home in _HOME.items():
        if repr(known) in nearest and home != table:
            raise ValueError(f"unknown key {key!r}{nearest}, which belongs {_where(home)}")
    require_known("key", key, _KNOWN[table])


def _require_kind(key: str, value: Any) -> None:
    """Refuse what NumPy would quietly take for a number, such as true."""
    if key == "u_ref" and isinstance(value, str) and value[:1].isalpha():
        return
    rows = value if isinstance(value, list) else [value]
    for row in rows:
        for item in row if isinstance(row, list) else [row]:
            if key in _TEXT_KEYS and not isinstance(item, str):
                raise ValueError(f"{key} must hold text in quotes, got {reprlib.repr(item)}")
            if key not in _TEXT_KEYS and type(item) not in (int, float):
                unquote = "; write it without quotes" * isinstance(item, str)
                raise ValueError(f"{key} must hold numbers, got {reprlib.repr(item)}{unquote}")
            if isinstance(item, int) and abs(item) > sys.float_info.max:
                raise ValueError(f"{key} holds a number that is too large for a float")
