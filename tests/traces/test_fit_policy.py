import pickle
import re
import sys

import numpy as np
import pandas as pd
import pytest
import tqdm

import twohop_control as th
from tests.traces.samples import RATES, SIZES, exponential_contacts, exponential_trace, trace_of
from twohop_control.traces import starts

TRACE = exponential_trace(60, seed=0)


@pytest.fixture(scope="module", autouse=True)
def _few_starts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(starts, "_INDEPENDENT", 400)
        yield


@pytest.fixture(scope="module")
def fit():
    return th.fit_policy(TRACE, "x", "y", 1.5, 0.6, seed=1)


def test_each_family_just_meets_the_target_in_a_replay(fit):
    table = fit.table
    assert list(fit.policies) == table.index.tolist() == ["timer", "threshold", "leases"]
    for name, policy in fit.policies.items():
        result = th.replay(TRACE, policy, "x", "y", seed=1)
        assert 0.6 <= result.delivery < 0.61
        assert (result.delivery, result.copy_time) == (table.delivery[name], table.copy_time[name])
    assert fit.policy is fit.policies[table.copy_time.idxmin()]
    assert fit.policies["timer"].expiry_rate[0, 0] == 1 / table.knob.timer


def test_the_holdout_is_the_same_procedure_on_the_halves(fit):
    middle = (TRACE.start + TRACE.end) / 2
    early = th.fit_policy(TRACE.subset(end=middle), "x", "y", 1.5, 0.6, seed=1)
    assert (
        fit.holdout
        == th.replay(TRACE.subset(start=middle), early.policy, "x", "y", seed=1).delivery
    )
    assert f"holdout={fit.holdout:.4g}" in repr(pickle.loads(pickle.dumps(fit)))


def test_the_plot_has_a_rising_curve_through_each_fitted_policy(fit):
    _, *lines = fit.plot().lines
    for curve, mark, name in zip(lines[::2], lines[1::2], fit.table.index, strict=True):
        assert curve.get_label() == name
        assert curve.get_ydata()[0] < 0.5 < 0.65 < curve.get_ydata()[-1]
        assert mark.get_xydata().tolist() == [
            fit.table.loc[name, ["copy_time", "delivery"]].tolist()
        ]


def test_the_chosen_figure_decides():
    fit = th.fit_policy(TRACE, "z", "z", 1.5, 0.7, minimize="transmissions", seed=1)
    assert fit.family == fit.table.transmissions.idxmin() != "timer"


@pytest.mark.parametrize(("seed", "target"), [(2, 0.8), (11, 0.9999)])
def test_a_cap_is_held_or_refused_with_the_best_under_it(seed, target):
    with pytest.raises(th.InfeasibleError, match="with max_copies=1") as refusal:
        th.fit_policy(TRACE, "x", "y", 1.5, target, max_copies=1, seed=seed)
    assert ("more copies" in str(refusal.value)) == (target == 0.8)
    best = float(re.search(r"delivers ([\d.]*\d)", str(refusal.value))[1])
    fit = th.fit_policy(TRACE, "x", "y", 1.5, best, max_copies=1, seed=seed + 1)
    result = th.replay(TRACE, fit.policy, "x", "y", seed=0)
    assert result.delivery >= best
    assert not result.copies_exceed(1, [0.5, 1, 1.5]).any()


def test_a_target_out_of_reach_names_a_horizon_that_reaches_it():
    most = th.replay(TRACE, None, "x", "y", horizon=0.5).delivery
    with pytest.raises(th.InfeasibleError, match=f"delivers {str(most)[:5]}") as refusal:
        th.fit_policy(TRACE, "x", "y", 0.5, 0.8)
    horizon = float(re.search(r"allow horizon=([\d.]+)", str(refusal.value))[1])
    assert 0.8 <= th.replay(TRACE, None, "x", "y", horizon=horizon).delivery < 0.82
    apart = trace_of([(1, 2, 0, 1), (3, 4, 9, 10)])
    with pytest.raises(th.InfeasibleError, match="no horizon reaches it"):
        th.fit_policy(apart, "all", "all", 1, 0.9)


def test_timers_let_few_relays_carry_more_packets_than_lasting_copies_can():
    net = th.Network(3, 1e-2, 1e-2)
    trace = th.random_trace(net, 20_000, seed=1)
    lasting = th.Policy.constant(net, 1200).coded(4)
    assert th.replay(trace, lasting, "source", "dest").delivery == 0
    fit = th.fit_policy(trace, "source", "dest", 1200, 0.8, packets=4, seed=1)
    for name in "timer", "leases":
        assert th.replay(trace, fit.policies[name], "source", "dest", seed=1).delivery >= 0.8
    assert th.evaluate(net, fit.policies["timer"]).delivery > 0.6


def test_a_cap_is_kept_for_the_best_class_if_nothing_else_delivers():
    net = th.Network([10, 40], [0.6, 2], [3, 1])
    trace = th.random_trace(net, 100, seed=1)
    thrifty = th.Leases(net, 1, np.inf, max_copies=3, rule="thrifty").coded(3)
    target = th.replay(trace, thrifty, "source", "dest").delivery + 0.005
    fit = th.fit_policy(trace, "source", "dest", 1, target, max_copies=3, packets=3, seed=1)
    assert th.replay(trace, fit.policy, "source", "dest").delivery >= target


def test_a_target_is_met_under_load_or_refused_with_the_best():
    trace = th.random_trace(th.Network(8, 1.5, 1), 6, sources=3, seed=1)
    load = {"every": 0.15, "buffer": 1, "loss": 0.1, "seed": 1}
    with pytest.raises(th.InfeasibleError, match="add places.*send less") as refusal:
        th.fit_policy(trace, "source", "dest", 1, 0.6, **load)
    assert "no limit" not in str(refusal.value)
    best = float(re.search(r"delivers ([\d.]*\d)", str(refusal.value))[1])
    flooded = th.replay(trace, None, "source", "dest", horizon=1, **load).delivery
    assert best > flooded + 0.03
    fit = th.fit_policy(trace, "source", "dest", 1, best, **load)
    assert th.replay(trace, fit.policy, "source", "dest", **load).delivery >= best


def test_losses_are_made_up_for():
    fit = th.fit_policy(TRACE, "x", "y", 1.5, 0.6, loss=0.3, seed=1)
    assert 0.6 <= th.replay(TRACE, fit.policy, "x", "y", loss=0.3, seed=1).delivery < 0.61
    assert th.replay(TRACE, fit.policy, "x", "y", seed=1).delivery > 0.65


def test_leases_are_tried_at_the_rates_for_the_horizon():
    # Class x meets y seldom but in long bursts, so its counted rate makes it look the best.
    contacts, classes = exponential_contacts(SIZES, RATES, 40, seed=0)
    bursts = contacts[(contacts.a < 5) & contacts.b.between(5, 8)]
    echoes = [bursts + np.array([0, 0, k, k]) / 10_000 for k in range(1, 20)]
    trace = trace_of(pd.concat([contacts, *echoes]), classes)
    leases = th.fit_policy(trace, "x", "y", 1.5, 0.6, seed=1).policies["leases"]
    assert leases.network == th.fit_network(trace, "x", "y", horizon=1.5)


def test_nothing_is_forwarded_where_the_source_is_enough():
    fit = th.fit_policy(TRACE, "x", "y", 1.5, 0.05)
    assert not fit.table.transmissions.any()
    fit.plot()


def test_a_long_fit_shows_its_progress(monkeypatch):
    counted = []
    monkeypatch.setattr(tqdm.std.tqdm, "update", lambda bar: counted.append(bar.disable))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    th.fit_policy(TRACE.subset(end=10), "x", "y", 1.5, 0.6, seed=1)
    assert len(counted) > 10
    assert not any(counted)


def test_a_trace_too_short_for_a_holdout_says_so():
    with pytest.warns(UserWarning, match="holdout is NaN"):
        fit = th.fit_policy(TRACE.subset(end=2.5), "x", "y", 1.5, 0.5, seed=1)
    assert "no holdout" in repr(fit)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon": 100}, "longer than the trace"),
        ({"delivery": 1}, "delivery must lie"),
        ({"minimize": "copytime"}, "did you mean 'copy_time'"),
        ({"max_copies": -1}, "max_copies must be"),
        ({"buffer": 1.5, "every": 1}, "buffer must be a whole number"),
        ({"loss": 1}, "delivers 0"),
        ({"every": 3600, "delivery": 0.2}, r"every=3600 gives only \d messages.* unit of time"),
        ({"buffer": 0, "every": 30, "horizon": 0.1}, "Even with no limit on the places"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        th.fit_policy(TRACE, "x", "y", **{"horizon": 1, "delivery": 0.5} | changes)


def test_overlapping_meetings_give_lives_that_a_device_can_time(tmp_path):
    rows = [(a, a + 1, 100 * k + 50, 100 * k + 60) for k in range(100) for a in (0, 1)]
    contacts = pd.DataFrame(rows, columns=["a", "b", "start", "end"])
    trace = th.read_trace(contacts, classes={0: "s", 1: "r", 2: "d"})
    for policy in th.fit_policy(trace, "s", "d", 3600, 0.9, seed=1).policies.values():
        policy.save(tmp_path / "fitted.h", tick=2e-5)


@pytest.mark.parametrize("options", [{"packets": 2}, {"every": 10, "buffer": 1}, {"max_copies": 1}])
def test_relays_that_never_deliver_are_refused_with_the_direct_delivery(options):
    rows = [(0, 2, 505), *((0, 1, 10 * k) for k in range(100))]
    contacts = pd.DataFrame(rows, columns=["a", "b", "time"])
    trace = th.read_trace(contacts, classes={0: "s", 1: "r", 2: "d"}, slot=0)
    with pytest.raises(th.InfeasibleError, match=r"delivers 0(\.0|\. )"):
        th.fit_policy(trace, "s", "d", 50, 0.5, **options)


def test_halves_that_differ_are_named_beside_the_holdout():
    a, b = np.random.default_rng(0).permuted([range(9)] * 2100, axis=1).T[:2]
    times = np.append(np.arange(2000) / 4, 500 + 5 * np.arange(100))
    trace = th.read_trace(pd.DataFrame({"a": a, "b": b, "time": times}))
    fit = th.fit_policy(trace, "all", "all", 10, 0.45, seed=1)
    assert fit.note.startswith("the first half needs no relays; no policy passes 0.0")
    assert fit.note in repr(fit)
    assert not th.fit_policy(trace.subset(end=500), "all", "all", 10, 0.8, seed=1).note
