"""What a release promises: its names and signatures, their docstrings, and no side effects."""

import inspect
import pickle
import pkgutil
import random
import re
import threading
import warnings
from functools import cached_property
from pathlib import Path

import control as ct
import matplotlib
import numpy as np
import pandas as pd
import pytest

import twohop_control as th

HERE = Path(__file__).parent
DOCUMENTED = re.findall(
    r"^   ~?([A-Za-z][\w.]*)$", (HERE.parent / "docs/api.rst").read_text("utf-8"), re.M
)


def find(path):
    module, _, name = f"twohop_control.{path}".rpartition(".")
    return getattr(pkgutil.resolve_name(module + ":"), name)


def members():
    """Each public name, with its function, class or property; None for a plain attribute."""
    for path in DOCUMENTED:
        thing = find(path)
        name = thing.__name__ if inspect.isclass(thing) else path
        yield name, thing
        if inspect.isclass(thing):
            # The promise of a policy or of a result includes what all of them share.
            shared = thing.__mro__[1].__name__ in ("BasePolicy", "Figures")
            classes = thing.__mro__[: 1 + shared]
            own = {key: None for one in classes for key in inspect.get_annotations(one)}
            own |= {
                key: getattr(thing, key)
                for one in classes
                for key, value in vars(one).items()
                if callable(value) or isinstance(value, classmethod | property | cached_property)
            }
            yield from ((f"{name}.{key}", value) for key, value in own.items() if key[0] != "_")


def parameters(thing):
    """Those of a call that users make; None for anything else."""
    built_by_users = thing in (
        th.Network,
        th.Weights,
        th.Policy,
        th.Scenario,
        th.Leases,
        th.Tuner,
        th.Feedback,
        th.Epidemic,
        th.BinarySpray,
    )
    if not (built_by_users or inspect.isroutine(thing)) or isinstance(thing, cached_property):
        return None
    listed = inspect.signature(thing).parameters.values()
    return [one.replace(annotation=one.empty) for one in listed if one.name != "self"]


def promise(name, thing):
    return name if (listed := parameters(thing)) is None else f"{name}{inspect.Signature(listed)}"


def test_api_is_what_was_promised():
    # Add a line for a new name. Change one only to add an optional parameter.
    promised = (HERE / "data" / "api.txt").read_text("utf-8").splitlines()
    assert sorted(promise(*member) for member in members()) == promised


def test_every_call_of_the_last_release_still_works():
    now = dict(members())
    for line in (HERE / "data" / "api_released.txt").read_text("utf-8").splitlines():
        name, called, rest = line.partition("(")
        assert name in now
        if called:
            old = inspect.signature(
                eval(f"lambda {rest[:-1].replace('<factory>', '...')}: 0", {"inf": np.inf})
            )
            new = parameters(now[name])
            by_name = {one.name: one for one in new}
            for place, one in enumerate(old.parameters.values()):
                assert by_name[one.name].kind == one.kind, line
                kept = one.default in (one.empty, ..., by_name[one.name].default)
                assert kept or by_name[one.name].default is None, line  # None means not given
                assert one.kind != one.POSITIONAL_OR_KEYWORD or new[place].name == one.name, line
            assert all(
                one.default is not one.empty for one in new if one.name not in old.parameters
            )


def test_reference_lists_every_export():
    exported = {*th.__all__, *(f"lq.{name}" for name in th.lq.__all__)} - {"lq"}
    assert exported == {path for path in DOCUMENTED if "." not in path.removeprefix("lq.")}


@pytest.mark.parametrize(
    "thing",
    [
        pytest.param(one, id=name)
        for name, one in members()
        if inspect.isclass(one) or parameters(one) is not None
    ],
)
def test_docstring_lists_the_parameters_and_has_an_example(thing):
    text = inspect.getdoc(thing)
    assert ">>> " in text
    section = re.search(r"^Parameters\n-+\n(.*?)(?=\n\n\w+\n-|\Z)", text, re.M | re.S)
    lines = re.findall(r"^\**([\w, ]*\w)(?: :.*)?$", section[1], re.M) if section else []
    listed = [name for line in lines if line[0] != " " for name in line.split(", ")]
    assert listed == [one.name for one in parameters(thing) or []]


def test_no_signature_is_too_long_to_read():
    calls = {name: thing for name, thing in members() if parameters(thing) is not None}
    assert not [name for name, call in calls.items() if len(str(inspect.signature(call))) > 500]


def test_inputs_pickled_by_the_first_release_load():
    stored = pickle.loads((HERE / "data" / "inputs_0.1.pickle").read_bytes())
    net = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4], names=["a", "b", "c"])
    scenario = th.Scenario(net, 3600, th.Weights(memory=0.5), -0.004, dt=60, delivery_bound=0.999)
    policy = th.Policy([0, 600, 3600], [[1, 0], [0.5, 1]], 0.002, names=["bus", "walker"])
    assert (stored["network"], stored["scenario"], stored["policy"]) == (net, scenario, policy)
    assert scenario == stored["scenario"]
    assert stored["weights"] == th.Weights(delay=2, memory=0.5)
    assert stored["scenario"].design().delivery_bound == pytest.approx(0.999)
    delivered = [th.evaluate(stored["piecewise"], one) for one in (stored["policy"], policy)]
    assert delivered[0].delivery == delivered[1].delivery


def use_everything(folder):
    scenario = th.paper_scenario("mixed_reference")
    net, design = scenario.network, scenario.design(dt=600, method="riccati")
    designs = [
        design,
        scenario.design(dt=600, limits="timers"),
        th.infinite_horizon(net, 1e-9, u_ref=-0.005),
    ]
    policy = design.policy()
    design.save_gains(folder / "gains.mat")
    rng = np.random.default_rng(0)
    a, b = rng.permuted([range(6)] * 400, axis=1).T[:2]
    trace = th.read_trace(pd.DataFrame({"a": a, "b": b, "time": rng.uniform(0, 1e4, 400)}))
    plotted = [
        *designs,
        policy,
        th.evaluate(net, policy),
        th.monte_carlo(net, policy, runs=10),
        th.discretization_study(design, [600, 300]),
        th.backtest(trace, "all", "all", [100]),
    ]
    for result in plotted:
        result.plot()
    return [
        *plotted,
        *(one.response() for one in designs),
        scenario,
        th.discretization_study(scenario.design(q=1e-9), [600]),
        design.check(),
        th.load_gains(folder / "gains.mat"),
        th.sweep(scenario, dt=[600]),
        th.lq.finite_lqr((0, 1), np.cos, 1, 1),
        trace,
        design.feedback(),
        th.leases(net, 3600, 0.5),
        th.Tuner(th.leases(net, 3600, 0.5), 0.5),
        th.fit_policy(trace, "all", "all", 300, 0.6, seed=1),
        th.replay(trace, th.Policy([0, 100], 0.5, 0.01), "all", "all"),
    ]


def test_results_pickle_and_no_call_changes_global_state(tmp_path):
    def state():
        settings = dict(ct.config.defaults), dict(matplotlib.rcParams), list(warnings.filters)
        seeds = pickle.dumps(np.random.get_state()), random.getstate()  # noqa: NPY002
        return settings, seeds, np.geterr(), np.get_printoptions(), threading.active_count()

    before = state()
    results = use_everything(tmp_path)
    assert state() == before
    for result in results:
        copy = pickle.loads(pickle.dumps(result))
        if isinstance(result, ct.TimeResponseData):
            np.testing.assert_array_equal(copy.y, result.y)
        else:
            assert repr(copy) == repr(result)
            assert len(repr(result)) < 400
