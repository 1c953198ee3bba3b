"""What a stored gain table says of itself, in either format, and the checks that it must pass."""

import math
import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from twohop_control._base import Array, checks, sizes, time_grid
from twohop_control._files.versions import errors_at
from twohop_control.model.cells import rate_cells
from twohop_control.model.drops import Drops, checked_drops
from twohop_control.model.network import Network
from twohop_control.model.per_class import names_or_numbers
from twohop_control.model.state import finite_layout
from twohop_control.tables.law import Integrator, Law, Saturation
from twohop_control.tables.table import GainTable, Source

FORMAT_NAME = "twohop-control gain table"
FORMAT_VERSION = 3
CONVENTION = "u = offset - gain @ state"
unescape = partial(unquote, errors="surrogatepass")  # undoes `escape`
# The type of each field. A tuple holds words, and an array holds any count of numbers.
TEXT_FIELDS = {"format_name": str, "convention": str, "note": str, "states": tuple, "names": tuple}
NUMBER_FIELDS = {"format_version": float, "dt": float, "horizon": float}
LAW_FIELDS = {"open_loop": bool, "setpoint": np.ndarray, "lead": np.ndarray}
NETWORK_FIELDS = dict.fromkeys(
    ("nodes", "cell_edges", "source_rate", "dest_rate", "direct_rate"), np.ndarray
)
POLICY_FIELDS = {"budget": float, "packets": float, "target": np.ndarray, "saturates": bool}
POLICY_FIELDS |= {"drop_classes": np.ndarray, "drop_times": np.ndarray}
FIELDS = TEXT_FIELDS | NUMBER_FIELDS | LAW_FIELDS | NETWORK_FIELDS | POLICY_FIELDS

_FINITE_STATES = (("x", "xhat"), ("x", "xhat", "exposure"))
_INFINITE_STATES = (("x",), ("x", "integral"))


def describe(table: GainTable) -> dict[str, Any]:
    """The fields that a file stores in addition to the times, the offsets and the gains."""
    return {
        "format_name": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "convention": CONVENTION,
        "note": _note(table),
        "dt": table.dt,
        "horizon": table.horizon,
        "states": table.states,
        "names": table.names,
        "open_loop": table.open_loop,
        "setpoint": np.zeros(0) if table.setpoint is None else table.setpoint,
        "lead": np.zeros(0) if table.lead is None else table.lead,
        **(_source_fields(table._source, table.saturates) if table._source else {}),
    }


def _source_fields(source: Source, saturates: bool) -> dict[str, Any]:
    """The fields of the network and of the policy, which only some tables have."""
    net = source.network
    edges = np.zeros(0) if net.times is None else net.times
    values = net.nodes, edges, net.source_rate, net.dest_rate, np.array([net.direct_rate])
    drops = source.drops or ()
    return dict(zip(NETWORK_FIELDS, values, strict=True)) | {
        "budget": source.budget,
        "packets": source.packets,
        "target": np.array([source.target] if source.target else []),
        "saturates": saturates,
        "drop_classes": np.repeat(np.arange(len(drops), dtype=float), [len(own) for own in drops]),
        "drop_times": np.concatenate([[], *drops]),
    }


def read_source(fields: dict[str, Any], place: Callable[[str], str]) -> Source | None:
    """The source that checked ``fields`` describe, if they describe one."""
    if fields.keys().isdisjoint(keys := NETWORK_FIELDS | POLICY_FIELDS):
        return None
    with errors_at(place("network")):
        if not fields.keys() >= set(keys) and fields["format_version"] > 2:
            raise ValueError("the network and the policy must both be given, or both be none")
        if fields["open_loop"] or not fields["dt"] or math.isinf(fields["horizon"]):
            raise ValueError("only the table of a sampled finite_horizon design holds a network")
    with errors_at(place("budget")):
        if (budget := fields["budget"]) != math.inf:
            checks.nonnegative("budget", budget)
    with errors_at(place("packets")):
        packets = checks.packets("packets", fields["packets"])
    with errors_at(place("network")):
        source = Source(_network(fields), budget, packets)
    if fields["format_version"] == 2:
        return source._replace(rates="sampled")
    with errors_at(place("target")):
        if len(targets := [checks.probability("target", one) for one in fields["target"]]) > 1:
            raise ValueError(f"target must hold one number or none, got {len(targets)}")
    with errors_at(place("drop_times")):
        return source._replace(drops=_drops(fields), target=next(iter(targets), None))


def _drops(fields: dict[str, Any]) -> Drops | None:
    classes, times, count = fields["drop_classes"], fields["drop_times"], len(fields["names"])
    if len(classes) != len(times) or not np.isin(classes, range(count)).all():
        raise ValueError(f"drop_classes must give each drop time a class from 0 to {count - 1}")
    listed = [times[classes == own] for own in range(count)]
    return checked_drops(listed, count, fields["horizon"])


def _network(fields: dict[str, Any]) -> Network:
    nodes, edges, *rates, direct = (fields[key] for key in NETWORK_FIELDS)
    names, count = fields["names"], len(fields["names"])
    size = count * max(len(edges) - 1, 1)
    for key, needed in zip(NETWORK_FIELDS, (count, len(edges), size, size, 1), strict=True):
        if fields[key].size != needed:
            raise ValueError(f"{key} must hold {needed} numbers here, got {fields[key].size}")
    given = None if names == names_or_numbers(None, count) else names
    options: dict[str, Any] = {"names": given, "direct_rate": direct.item()}
    if len(edges):
        edges = time_grid.cell_edges("cell_edges", edges)
        net = Network.piecewise(nodes, edges, *(r.reshape(count, -1) for r in rates), **options)
    else:
        net = Network(nodes, *map(np.ravel, rates), **options)
    if finite_layout(net).bases != fields["states"]:
        raise ValueError("cell_edges must be given if the states include exposure, and only then")
    rate_cells(net, fields["horizon"])  # refuses cells that end before the horizon
    return net


def _note(table: GainTable) -> str:
    """How to use the table. It holds no comma, semicolon or quote, and is never read back."""
    if "integral" in table.states and table.dt:
        return "integral = total + lead*x where total starts at 0 and then adds dt*(x - setpoint)"
    if "integral" in table.states:
        return "integral is the integral of x - setpoint over time"
    if math.isinf(table.horizon):
        return "the one row holds at every time"
    if not table.dt:
        return "only to look at: interpolating these gains gives a wrong control"
    if table.saturates:
        return (
            "keep the flow mu*N - lambda*x + u from 0 to mu*(N - x)/c where c is the larger of 1 "
            "and 1 + (mu - lambda)*(1 - exp(-lambda*dt))/lambda and hold u for one step"
        )
    plan = "a plan for a network that starts empty: " if table.open_loop else ""
    return f"{plan}compute u at the time of each row and hold it until the next"


def escape(name: str, reserved: Callable[[str], bool]) -> str:
    """``name`` with %, and what is ``reserved`` or unprintable, percent-encoded as in a URL."""
    return "".join(
        quote(letter, safe="", errors="surrogatepass")
        if letter == "%" or reserved(letter) or not letter.isprintable()
        else letter
        for letter in name
    )


def check_description(fields: dict[str, Any], rows: int, place: Callable[[str], str]) -> None:
    """Refuse ``fields`` that no table of so many ``rows`` has. ``place`` says where a key is."""
    dt, horizon, names, states = (fields[key] for key in ("dt", "horizon", "names", "states"))
    with errors_at(place("convention")):
        if fields["convention"].split() != CONVENTION.split():
            raise ValueError(f"convention must be {CONVENTION!r}, got {fields['convention']!r}")
    with errors_at(place("horizon")):
        finite = horizon != math.inf and bool(checks.positive("horizon", horizon))
    with errors_at(place("dt")):
        checks.nonnegative("dt", dt)
        expected = max(rows, 2) if finite else 1
        if finite and dt:
            expected = time_grid.step_count(horizon, dt) + 1
    with errors_at(place("rows")):
        if rows != expected:
            raise ValueError(f"horizon={horizon:g} and dt={dt:g} need {expected} rows, got {rows}")
    with errors_at(place("states")):
        allowed = _FINITE_STATES if finite else _INFINITE_STATES
        checks.choice("states", " ".join(states), [" ".join(blocks) for blocks in allowed])
    with errors_at(place("names")):
        if not names or not all(names) or len(set(names)) < len(names):
            raise ValueError(f"names must be distinct and not empty, got {reprlib.repr(names)}")
        cells = rows * len(names) ** 2 * len(states)
        sizes.TABLE_CELLS.require("cells in a gain table", cells, "use a smaller table")
    for key in ("setpoint", "lead"):
        with errors_at(place(key)):
            found, needed = checks.real_array(key, fields[key]), len(names) * ("integral" in states)
            if len(found) != needed:
                raise ValueError(f"{key} must hold {needed} numbers here, got {len(found)}")


def check_times(times: Array, rows: int, horizon: float, place: Callable[[int], str]) -> None:
    """Refuse ``times`` that are not those of the ``rows``, evenly spaced up to the horizon."""
    expected, step = np.linspace(0, horizon if rows > 1 else 0, rows, retstep=True)
    shared = min(rows, len(times))
    # Wide enough for times that a spreadsheet has rounded.
    wrong = np.abs(times[:shared] - expected[:shared]) > (step / 4 if rows > 1 else 0)
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(
            f"{place(row)}: expected the time {expected[row]:.10g}, got {times[row]:.10g}; "
            "a row is missing, repeated or out of order"
        )
    if len(times) > rows:
        raise ValueError(f"{place(rows)}: more than the table's {rows} rows")
    if len(times) < rows:
        raise ValueError(
            f"{place(len(times) - 1)}: the table ends after {len(times)} of its {rows} rows; "
            "the file is truncated"
        )


def build_table(
    fields: dict[str, Any], times: Array, gains: Array, offsets: Array, source: Source | None
) -> GainTable:
    """The table of checked ``fields``, with its own copy of each array."""
    has_integral = "integral" in fields["states"]
    integrator = Integrator(fields["setpoint"], fields["lead"]) if has_integral else None
    rows = np.array(gains, order="C"), np.array(offsets, order="C")
    timing, saturation = (fields["dt"], fields["horizon"]), None
    if source and fields.get("saturates"):
        saturation = Saturation.of(source.network, *timing)
    law = Law(*rows, *timing, integrator, saturation)
    about = {key: fields[key] for key in ("names", "states", "open_loop")}
    return GainTable(law, source, times=np.array(times), **about)
