"""A whole design problem as one value, to vary, store and solve."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import InfeasibleError, checks, warn
from twohop_control._base.floats import brief
from twohop_control._base.immutable import Value
from twohop_control._files.text import PathLike
from twohop_control._files.toml_file import TomlFile, write_toml
from twohop_control._files.versions import format_ending
from twohop_control.design.arguments import DISCRETE_COSTS, checked_reference, state_weight
from twohop_control.design.constrained.design import constrained
from twohop_control.design.finite.design import finite_horizon
from twohop_control.design.finite.tuning import tune_weights
from twohop_control.design.infinite.design import infinite_horizon
from twohop_control.design.limits import LIMITS
from twohop_control.design.schedule import checked_targets, schedule
from twohop_control.model.network import Network
from twohop_control.model.network_file import (
    NETWORK_KEYS,
    NETWORK_REQUIRED,
    entries_of,
    read_network,
)
from twohop_control.model.weights import Weights
from twohop_control.protocol.schedule import checked_starts

FORMAT_VERSION = 3
_SOLVER_OPTIONS = ("method", "backend")
_TARGETS = {
    "delivery": "a true probability of delivery",
    "held_bound": "the law that holds a bound",
    "delivery_bound": "the paper's law tuned to a bound",
    "mean_age": "the age of a changing file",
}
_TEXT_KEYS = ("names", "limits", "discrete_cost")


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(Value):
    """A network and a target as one value, which can be solved, varied and stored in a file.

    Give at most one target: `delivery` for one message, `mean_age` for a file that keeps changing,
    or one of the variants `held_bound` and `delivery_bound`. ``dataclasses.replace`` makes a copy
    with other values.

    Parameters
    ----------
    network : Network
        The relays and their rates of meeting.
    horizon : float
        The deadline. ``math.inf`` asks for `infinite_horizon`, which takes only `effort` from
        the weights.
    weights : Weights, optional
        The weights of the cost. If they are not given, a `delivery` chooses its own, and any other
        design has ``Weights()``.
    u_ref : array_like or "idle", optional
        The control that costs nothing. If it is not given, a `delivery` or a `mean_age` chooses
        its own, and any other design has 0.
    q : array_like, optional
        The weight on the state along the way. If it is not given, a `mean_age` chooses its own,
        and any other design has 0.
    dt : float, optional
        The step. By default the design is continuous, or with `limits` chooses its own step.
    discrete_cost : {"scaled", "per_sample", "exact"}
        What stands for the integral in a sampled design, as in `finite_horizon`.
    delivery_bound : float, optional
        Asks for the paper's law, with ``weights.delay`` set by `tune_weights` to reach this D(τ).
    limits : {"timers", "paper"}, optional
        Asks for `constrained`, with the protocol limits or the paper's limits. The plan then
        reaches a `delivery_bound` or a `held_bound` exactly.
    held_bound : float, optional
        Asks for the law that holds this D(τ) from any state, which `finite_horizon` calls
        ``delivery_bound``. The weight `delay` then counts as 0.
    delivery : float or array_like, optional
        The true probability of delivery to reach, as ``finite_horizon(delivery=...)`` does. It
        needs a `dt`.
    packets : int
        With a `delivery`, the number of coded packets that rebuild the message.
    mean_age : float, optional
        On an infinite horizon, the mean age at which to keep a changing file, as
        ``infinite_horizon(mean_age=...)`` does.
    starts : int, optional
        Asks for a `schedule` with so many slots. The `delivery` may then have a number for each
        slot, and without a `dt` the policies are leases.

    Examples
    --------
    >>> net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
    >>> scenario = th.Scenario(net, 3600, th.Weights(memory=0.5), -0.004, delivery_bound=0.999)
    >>> round(scenario.design(dt=60).delivery_bound, 6)
    0.999
    """

    network: Network
    horizon: float
    weights: Weights | None = None
    u_ref: ArrayLike | None = None
    _: KW_ONLY
    q: ArrayLike | None = None
    dt: float | None = None
    discrete_cost: str = "scaled"
    delivery_bound: float | None = None
    limits: str | None = None
    held_bound: float | None = None
    delivery: Any = None
    packets: int = 1
    mean_age: float | None = None
    starts: int | None = None

    def __post_init__(self) -> None:
        net = checks.instance("network", self.network, Network)
        checks.choice("discrete_cost", self.discrete_cost, DISCRETE_COSTS)
        checked: dict[str, Any] = {"horizon": checks.horizon(self.horizon)}
        if self.weights is not None:
            checks.instance("weights", self.weights, Weights)
        if self.u_ref is not None:
            checked["u_ref"] = checked_reference(net, self.u_ref)
        if self.q is not None:
            checked["q"] = state_weight(net, self.q)
        if self.dt is not None:
            checked["dt"] = checks.nonnegative("dt", self.dt)
        if self.starts is not None:
            if self.delivery is None:
                raise ValueError("starts needs a delivery, the true probability of delivery")
            checked["starts"] = starts = checked_starts(net, checked["horizon"], self.starts)
            checked["delivery"] = checked_targets(self.delivery, starts)
        for name in ("delivery_bound", "held_bound", "delivery"):
            if getattr(self, name) is not None and name not in checked:
                checked[name] = checks.probability(name, getattr(self, name))
        if self.mean_age is not None:
            checked["mean_age"] = checks.positive("mean_age", self.mean_age)
        checked["packets"] = checks.packets("packets", self.packets)
        if len(given := [name for name in _TARGETS if name in checked]) > 1:
            first, second = given[:2]
            problem = f"asks for {_TARGETS[first]}, and {second} for {_TARGETS[second]}"
            raise ValueError(f"{first} {problem}; give only one of them")
        if self.packets > 1 and self.delivery is None:
            raise ValueError("packets needs a delivery, the true probability of delivery")
        if self.limits is not None:
            checks.choice("limits", self.limits, LIMITS)
        self._set(**checked)

    def design(self, **options: Any) -> Any:
        """Solve the scenario by `finite_horizon`, `infinite_horizon`, `constrained` or `schedule`.

        With a `delivery_bound` and no `limits`, the weights are first tuned by `tune_weights`.

        Parameters
        ----------
        **options
            Other values for any field of the scenario, and `method` or `backend` for the solver.

        Returns
        -------
        FiniteDesign, InfiniteDesign, ConstrainedDesign or Schedule

        Examples
        --------
        >>> scenario = th.paper_scenario("uniform_c4_0.05")
        >>> scenario.design().check().ok, scenario.design(limits="timers").check().ok
        (False, True)
        """
        known = [*(item.name for item in fields(self)), *_SOLVER_OPTIONS]
        for name in options:
            if name not in known:
                raise TypeError(
                    f"design() has no option {name!r}{checks.suggestion(name, known)}; "
                    f"it takes {', '.join(known)}"
                )
        solver = {name: options.pop(name) for name in _SOLVER_OPTIONS if name in options}
        scenario = replace(self, **options) if options else self
        try:
            return _solve(scenario, solver)
        except InfeasibleError as error:
            if scenario.held_bound:  # the design functions know it as delivery_bound
                error.args = (str(error).replace("delivery_bound=", "held_bound=", 1),)
            raise

    def save(self, path: PathLike) -> None:
        """Write the scenario as TOML, with every digit, for `load_scenario` and the command line.

        If the write fails, an older file is left as it was.

        Parameters
        ----------
        path : str or path-like
            The file, which usually ends in ``.toml``. An ending that names another format, such as
            ``.csv`` or ``.h``, is refused.

        Examples
        --------
        >>> scenario = th.paper_scenario("mixed_reference")
        >>> scenario.save("mixed.toml")
        >>> th.load_scenario("mixed.toml") == scenario
        True
        """
        format_ending(path, "a scenario", (".toml",), strict=False)
        top = entries_of(self, KEYS[""])
        for key in ("u_ref", "q"):
            if np.ndim(value := top[key]) == 1 and (value == value[0]).all():
                top[key] = value[0]
        top["network"] = entries_of(self.network, NETWORK_KEYS)
        write_toml(path, FORMAT_VERSION, top | {"weights": self.weights and vars(self.weights)})

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_as_given": True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # In a pickle that lacks this mark, a plain value stands for one that was not given.
        self._set(**(state if state.pop("_as_given", False) else state | _plain_as_none(state)))

    def _values(self) -> dict[str, Any]:
        values = dict(vars(self))
        return values if self.delivery or self.mean_age else values | _plain_as_none(values)

    def __repr__(self) -> str:
        parts = [repr(self.network), f"horizon={self.horizon:g}"]
        for item in fields(self)[2:]:
            value = getattr(self, item.name)
            if np.any(value != item.default):
                shown = brief(value) if isinstance(value, np.ndarray) else repr(value)
                parts.append(f"{item.name}={shown}")
        return f"Scenario({', '.join(parts)})"


# The keys of each table of a scenario file, "" being the top. Each is the argument of that name.
KEYS = {
    "": tuple(item.name for item in fields(Scenario) if item.name not in ("network", "weights")),
    "network": NETWORK_KEYS,
    "weights": tuple(item.name for item in fields(Weights)),
}


def _plain_as_none(values: dict[str, Any]) -> dict[str, None]:
    """None for each of ``weights=Weights()``, ``u_ref=0`` and ``q=0`` among checked ``values``."""
    plain = {"weights": Weights(), "u_ref": 0, "q": 0}
    return {name: None for name, value in plain.items() if np.all(values[name] == value)}


def _solve(scenario: Scenario, solver: dict[str, Any]) -> Any:
    """Call the design function that the scenario asks for."""
    net, weights = scenario.network, scenario.weights or Weights()
    bound, held = scenario.delivery_bound, scenario.held_bound
    given = {"u_ref": scenario.u_ref, "q": scenario.q}
    shared: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    sampling: dict[str, Any] = {"dt": scenario.dt or 0, "discrete_cost": scenario.discrete_cost}
    if scenario.starts:
        unused = dict.fromkeys(shared, True) | {
            "weights": scenario.weights,
            "limits": scenario.limits,
            "packets": scenario.packets > 1,
            "discrete_cost": scenario.discrete_cost != "scaled",
        }
        _refuse("a schedule", **unused, **solver)
        target = net, scenario.horizon, scenario.delivery
        return schedule(*target, starts=scenario.starts, dt=scenario.dt or None)
    if math.isinf(scenario.horizon):
        terminal = {name: getattr(weights, name) for name in ("delay", "memory", "energy")}
        terminal |= {"delivery_bound": bound, "held_bound": held, "limits": scenario.limits}
        _refuse("an infinite horizon", **terminal, delivery=scenario.delivery)
        shared = ({"mean_age": scenario.mean_age} if scenario.mean_age else {"q": 0}) | shared
        return infinite_horizon(net, effort=weights.effort, **shared, **sampling, **solver)
    if scenario.mean_age:
        raise ValueError("mean_age is for a file that keeps changing, so it needs horizon = inf")
    if scenario.limits is not None:
        if scenario.delivery:
            raise ValueError(
                "a design with limits has no use for delivery; leave out limits, since the "
                "feedback for a delivery allows for them, or give a held_bound in place of delivery"
            )
        _refuse("a design with limits", discrete_cost=scenario.discrete_cost != "scaled", **solver)
        shared |= {"dt": scenario.dt, "limits": scenario.limits, "delivery_bound": bound or held}
        return constrained(net, scenario.horizon, weights, **shared)
    _refuse("a finite horizon", backend=solver.pop("backend", None))
    solver |= {"delivery": scenario.delivery, "packets": scenario.packets, "delivery_bound": held}
    if bound:
        weights = tune_weights(net, scenario.horizon, weights, bound, **shared, **sampling)
    elif held:
        weights = replace(weights, delay=0)
    cost = scenario.weights if scenario.delivery else weights
    return finite_horizon(net, scenario.horizon, cost, **shared, **sampling, **solver)


def _refuse(kind: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value]:
        raise ValueError(f"{kind} has no use for {' or '.join(given)}; leave that out")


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
    plain = _plain_as_none(vars(scenario))
    chosen = ("weights", "u_ref") if scenario.delivery else ("q",) if scenario.mean_age else ()
    ignored = [key for key in chosen if key in plain and key in file.top]
    if ignored and file.version is None:
        warn(
            f"{path} has no format_version, so the plain value of {' and '.join(ignored)} counts "
            "as not given; write format_version = 3 at the top to use it, or leave it out"
        )
    return replace(scenario, **plain)
