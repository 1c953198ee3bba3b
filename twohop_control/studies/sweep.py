"""Tables over a grid of values: of one scenario's designs, and of one policy's figures."""

import math
import reprlib
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import fields, replace
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from twohop_control._base import checks, labelled, sizes
from twohop_control._base.batches import run_batches
from twohop_control._base.errors import collected_warnings
from twohop_control._base.immutable import changed
from twohop_control._base.printing import printable
from twohop_control._base.seeds import Seed, draw_entropy
from twohop_control.design.arguments import DISCRETE_COSTS, IDLE
from twohop_control.design.limits import LIMITS, check_path
from twohop_control.model.network import Network, with_values
from twohop_control.model.weights import Weights
from twohop_control.protocol.base import BasePolicy, require_policy
from twohop_control.studies.scenario import Scenario
from twohop_control.studies.true_figures import (
    FILE_FIGURES,
    MESSAGE_FIGURES,
    noted_figures,
    true_figures,
)

_WEIGHTS = tuple(item.name for item in fields(Weights))
_NETWORK = ("nodes", "source_rate", "dest_rate", "direct_rate")
_WORDS = {"limits": LIMITS, "discrete_cost": DISCRETE_COSTS}
_TARGETS = ("delivery", "held_bound", "delivery_bound", "mean_age")
_OPTIONS = ("u_ref", "q", "horizon", "dt", *_TARGETS, "packets", *_WORDS)
_FIGURES = ("cost", "delivery_bound_reached", "peak_copies")
_TRUE_FIGURES = {"delivery": MESSAGE_FIGURES, "mean_age": FILE_FIGURES}
_BATCHES, _LARGEST_BATCH = 32, 100
_FACTORS = ("nodes", "source_rate", "dest_rate")


def sweep(scenario: Scenario, *, executor: Executor | None = None, **values: Any) -> pd.DataFrame:
    """Solve a scenario for every combination of the given values.

    Parameters
    ----------
    scenario : Scenario
        The scenario, which gives every value that is not varied.
    executor : concurrent.futures.Executor, optional
        An executor that solves the points in batches. The result is the same as without one. For
        Dask, pass ``client.get_executor()``.
    **values
        A list of values for any of ``delivery``, ``packets``, ``mean_age``, ``held_bound``,
        ``delivery_bound``, ``horizon``, ``dt``, ``limits``, ``u_ref``, ``q``, ``discrete_cost``,
        ``delay``, ``effort``, ``memory``, ``energy``, ``nodes``, ``source_rate``, ``dest_rate`` and
        ``direct_rate``. Each entry is one point, so values for each class make a list of lists.

    Returns
    -------
    pandas.DataFrame
        A row for each combination. After the values come ``cost``, ``delivery_bound_reached`` (the
        plan's D(τ), on a finite horizon), ``peak_copies`` (the plan's largest total of X),
        ``limits_ok`` and ``note``. A point that has no design has NaN for its figures. The note
        gives the reason, and any warning.

        The true figures of the design's feedback, from seeded runs, come first. With a ``delivery``
        they are ``delivery_reached``, ``copy_time`` and ``transmissions``. With a ``mean_age`` they
        are ``mean_age_reached``, ``copies`` (in all classes) and ``transmission_rate``, and where
        there is no ``dt`` they are the exact figures of the timers.

    Examples
    --------
    >>> table = th.sweep(th.paper_scenario("uniform_c4_0.005"), energy=[0.005, 0.05])
    >>> table[["energy", "cost", "limits_ok"]].round(4)
       energy    cost  limits_ok
    0   0.005  0.3175       True
    1   0.050  0.5167      False
    """
    if checks.instance("scenario", scenario, Scenario).starts:
        raise ValueError("sweep takes no schedule; leave starts out, or call schedule in a loop")
    axes = {name: _listed_values(name, given) for name, given in values.items()}
    for name in _TARGETS:
        if "delay" in axes and None not in axes.get(name, [getattr(scenario, name)]):
            raise ValueError(f"delay has no effect beside a {name}; vary {name} instead")
    count = math.prod(map(len, axes.values()))
    sizes.SWEEP_POINTS.require("points in a sweep", count, "sweep over fewer values")
    size = min(math.ceil(count / _BATCHES), _LARGEST_BATCH)
    points = (dict(zip(axes, point, strict=True)) for point in product(*axes.values()))
    batches = run_batches(
        partial(_solve_batch, scenario),
        iter(lambda: list(islice(points, size)), []),
        count=math.ceil(count / size),
        executor=executor,
        label="sweep",
    )
    table = pd.DataFrame([row for batch in batches for row in batch])
    if all(horizon == math.inf for horizon in axes.get("horizon", [scenario.horizon])):
        return table.drop(columns="delivery_bound_reached")
    return table


def _listed_values(name: str, given: Any) -> list[Any]:
    """The values of one argument, as numbers, words or tuples that a table can group by."""
    known = (*_WEIGHTS, *_OPTIONS, *_NETWORK)
    if name not in known:
        raise TypeError(
            f"sweep cannot vary {name!r}{checks.suggestion(name, known)}; "
            f"it varies {', '.join(known)}"
        )
    given = checks.dense(name, given)
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        given = [given]
    listed = list(islice(given, sizes.SWEEP_POINTS + 1))
    if not listed:
        raise ValueError(f"{name} must list at least one value, got {reprlib.repr(given)}")
    return [_value(name, value) for value in listed]


def _value(name: str, value: Any) -> Any:
    if value is None and name in ("dt", "limits", *_TARGETS):
        return None
    if name == "packets":
        return checks.packets(name, value)
    if name == "u_ref" and isinstance(value, str):
        return checks.choice(name, value, [IDLE])
    if name in _WORDS:
        return checks.choice(name, value, _WORDS[name])
    if name == "horizon" and checks.is_infinite(value):
        return math.inf
    if isinstance(value, float) or name not in ("u_ref", "q", "nodes", "source_rate", "dest_rate"):
        return checks.real(name, value)
    array = checks.real_array(name, value)
    return value.copy() if labelled.series_labels(value) else _nested_tuple(array.tolist())


def _nested_tuple(value: Any) -> Any:
    return tuple(map(_nested_tuple, value)) if isinstance(value, list) else value


def _solve_batch(scenario: Scenario, points: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [point | _solve_point(scenario, point) for point in points]


def _solve_point(scenario: Scenario, point: dict[str, Any]) -> dict[str, Any]:
    def among(names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name, value in point.items() if name in names}

    row: dict[str, Any] = {}
    for target, names in _TRUE_FIGURES.items():
        if point.get(target, getattr(scenario, target)):
            row |= dict.fromkeys(names, np.nan)
    runs_policy = bool(row)
    row |= dict.fromkeys(_FIGURES, np.nan) | {"limits_ok": False}
    with collected_warnings() as notes:
        try:
            # The network and the weights check themselves, and keep the scenario's classes.
            net, weights = with_values(scenario.network, **among(_NETWORK)), scenario.weights
            if varied := among(_WEIGHTS):
                weights = replace(weights or Weights(), **varied)
            design = changed(scenario, network=net, weights=weights).design(**among(_OPTIONS))
            path = design._law.path(design._layout.empty())
            bound = getattr(design, "delivery_bound", np.nan)
            row.update(zip(_FIGURES, (design.cost, bound, path.peak_copies()), strict=True))
            row["limits_ok"] = check_path(design.network, path, design._limits).ok
            if runs_policy:
                policy = design.feedback() if design.dt else design.policy()
                row |= true_figures(design.network, policy)
        except ValueError as error:
            notes.append(str(error))
    row["note"] = printable("; ".join(notes)) if notes else ""
    return {f"{name}_reached" if name in _TRUE_FIGURES else name: row[name] for name in row}


def robustness(
    net: Network,
    policy: BasePolicy,
    *,
    seed: Seed = None,
    executor: Executor | None = None,
    **factors: Any,
) -> pd.DataFrame:
    """Find what one policy achieves where the network is not the one that was assumed.

    The policy stays as it is, and runs on ``net.scaled(...)`` for every combination of the factors.
    The figures of timers are exact. Any other policy is simulated, with the same seed in each row.

    Parameters
    ----------
    net : Network
        The network to which the factors apply.
    policy : Policy, Feedback, Leases or an infinite design's feedback
        A policy for one message, or a policy with no end for a file that keeps changing.
    seed : int or numpy.random.Generator, optional
        A seed gives the same result with any executor, or none.
    executor : concurrent.futures.Executor, optional
        Computes the rows, for instance in a process pool.
    **factors
        A list of factors for any of ``nodes``, ``source_rate`` and ``dest_rate``. Each entry is one
        point, so factors for each class make a list of lists.

    Returns
    -------
    pandas.DataFrame
        A row for each combination. After the factors come ``delivery``, ``copy_time`` and
        ``transmissions``, or for a policy with no end ``mean_age``, ``copies`` (in all classes) and
        ``transmission_rate``. ``standard_error`` is that of the delivery or the mean age. ``note``
        has any warning, and the reason for a row of NaN.

    Examples
    --------
    >>> net = th.Network(151, 1.6e-4, 1.6e-4)
    >>> table = th.robustness(net, th.Policy.constant(net, 600), dest_rate=[0.5, 1, 2])
    >>> table.delivery.round(2).tolist()
    [0.28, 0.48, 0.72]
    """
    checks.instance("net", net, Network)
    require_policy(policy, endless=getattr(policy, "horizon", 0) == math.inf)
    for name in factors:
        checks.choice("a factor's name", name, _FACTORS)
    axes = [_listed_values(name, given) for name, given in factors.items()]
    sizes.SWEEP_POINTS.require("networks", math.prod(map(len, axes)), "give fewer factors")
    points = [dict(zip(factors, point, strict=True)) for point in product(*axes)]
    networks = [net.scaled(**point) for point in points]
    work = partial(noted_figures, policy=policy, seed=draw_entropy(seed)[0], with_error=True)
    rows = run_batches(work, networks, count=len(points), executor=executor, label="robustness")
    return pd.DataFrame([point | row for point, row in zip(points, rows, strict=True)])
