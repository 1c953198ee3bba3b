"""A schedule gives every message its delivery, whenever the message begins."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from math import exp, log
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.codegen.policies.programs import on_host
from twohop_control import cli
from twohop_control._base import batches

DATA = Path(__file__).parents[1] / "data"
# Relays are plenty, so a message always spends its budget.
EASY = th.Network.piecewise(30, [0, 12, 24], [0.1, 0.4], 0.2, direct_rate=0.01)
SCARCE = th.Network.piecewise(8, [0, 8, 24], [0.02, 0.1], [0.01, 0.1], direct_rate=0.02)


@cache
def easy():
    return th.schedule(EASY, 20, [0.8, 0.9], starts=2)


@cache
def scarce():
    return th.schedule(SCARCE, 27, [0.7, 0.8, 0.9], starts=3, dt=3)


def test_the_budget_allows_for_the_direct_meetings_of_the_whole_horizon():
    table = easy().table
    assert (table.index.tolist(), table.end.tolist()) == ([0, 12], [12, 24])
    np.testing.assert_allclose(table.budget, [log(5) - 0.2, log(10) - 0.2], rtol=2e-3)
    np.testing.assert_allclose(table.copy_time, table.budget / 0.2, rtol=2e-3)
    np.testing.assert_allclose(table.delivery, table.target, atol=1e-3)
    axes = easy().plot(time_unit="h")
    assert axes[0].patches[0].get_data().values.tolist() == table.budget.tolist()


@pytest.mark.parametrize(("dt", "step"), [(2, 2), (5, 4), (20, 8)])
def test_the_step_is_the_longest_that_divides_the_time_after_one_slot(dt, step):
    plan = th.schedule(EASY, 20, 0.1, starts=2, dt=dt)  # the direct meetings are enough
    assert [(law.dt, law.horizon, law.budget) for law in plan.policies] == [(step, 8, 0)] * 2


@pytest.mark.parametrize(("at", "wait", "slot"), [(9, 3, 0), (12, 12, 1), (24, 12, 0), (71, 1, 1)])
def test_a_message_waits_for_the_end_of_its_slot(at, wait, slot):
    message, budget = easy().start(at), easy().policies[slot].budget
    assert message.offer(wait - 0.01, "a", 0) is None
    assert message.offer(wait + 4, "a", 0) == wait + 8  # a whole copy, which costs 0.8
    assert message.offer(wait + 4, "b", 0) == pytest.approx(wait + min(budget / 0.2, 8))
    assert easy().start(at).offer(wait + 8.01, "a", 0) is None


def test_a_replay_delivers_each_slots_target_from_its_first_and_its_last_moment():
    days = 4000
    trace = th.random_trace(SCARCE, 24 * (days + 2), seed=1)
    hours = np.array([0, 7.99, 8, 15.99, 16, 23.99])
    starts = (24 * np.arange(days)[:, None] + hours).ravel()
    result = th.replay(trace, scarce(), "source", "dest", starts=starts, seed=1)
    by_hour = (result.outcomes.sort_values("start").delay <= 27).to_numpy().reshape(days, 6)
    np.testing.assert_allclose(by_hour.mean(axis=0), np.repeat([0.7, 0.8, 0.9], 2), atol=0.02)
    assert result.copy_time == pytest.approx(scarce().table.copy_time.mean(), rel=0.02)


@pytest.mark.parametrize("load", [{}, {"buffer": 5}, {"loss": 1e-9}])
def test_a_replay_by_hand(load):
    # The cycle starts at 2400. The bus is with the source over the slot's end, and meets the
    # destination once before that and once after. The van comes and goes during the wait.
    rows = [("s", "van", 2403, 2404), ("s", "bus", 2405, 2413), ("bus", "d", 2410, 2411)]
    rows += [("van", "d", 2414, 2414.5), ("bus", "d", 2415, 2416), ("s", "d", 2447, 2480)]
    contacts = pd.DataFrame([("van", "d", 2400, 2401), *rows], columns=["a", "b", "start", "end"])
    trace = th.read_trace(contacts, classes={"s": "s", "d": "d", "bus": "r", "van": "r"})
    messages = pd.DataFrame({"source": "s", "dest": "d", "start": [2409, 2402, 2412, 2428]})
    result = th.replay(trace, easy(), messages=messages, **load)
    assert result.outcomes.delay.tolist() == [6, 13, np.inf, 19]
    assert result.outcomes.transmissions.tolist() == [1, 1, 0, 0]
    assert result.copy_time == pytest.approx(2 * easy().policies[0].budget / 0.2 / 4)
    assert th.replay(trace, easy(), messages=messages, horizon=6, **load).delivery == 0.25
    assert th.replay(trace, easy(), "s", "d", starts=messages.start, loss=0).mean_delay == 14.5


def test_both_engines_make_the_same_copies_under_load():
    plan = th.load_policy(DATA / "policy_v3_schedule.toml")
    trace = th.random_trace(plan.network, 70, sources=2, seed=2)
    free, shared, full = (
        th.replay(trace, plan, "source", "dest", every=2, loss=0.2, buffer=places, seed=1)
        for places in (None, 99, 1)
    )
    assert (shared.delivery, shared.transmissions) == (free.delivery, free.transmissions)
    assert shared.copy_time == pytest.approx(free.copy_time)
    assert full.copy_time < 0.8 * free.copy_time


def test_like_slots_share_a_search_under_one_bar_and_with_any_executor(monkeypatch):
    bars, bar = [], batches._Bar
    monkeypatch.setitem(batches.sys.modules, "ipykernel", None)
    monkeypatch.setattr(batches, "_Bar", lambda **kw: bars.append(kw) or bar(disable=True))
    with ThreadPoolExecutor(2) as pool:
        plan = th.schedule(EASY, 9, 0.3, starts=4, executor=pool)
    assert [one["total"] for one in bars if not one["disable"]] == [2]
    assert plan == th.schedule(EASY, 9, 0.3, starts=4) != easy()


def test_the_refusal_names_the_slots_and_a_horizon_that_does():
    # The one relay meets the destination only in the second half of the day.
    net = th.Network.piecewise(1, [0, 12, 24], 1, [0, 0.5])
    with pytest.raises(th.InfeasibleError, match=r"1 of the 2 slots.*: 12 to 24: 0\. ") as error:
        th.schedule(net, 18, 0.8, starts=2)
    horizon = float(re.search(r"horizon=(.*)", str(error.value))[1])
    assert horizon == pytest.approx(24 + log(5) / 0.5, abs=0.2)
    assert th.schedule(net, horizon, [0.01, 0.8], starts=2).table.delivery[12] > 0.795
    best = 1 - 2 * exp(-3) + exp(-6)  # the sum of two exponential times is at most 6
    with pytest.raises(th.InfeasibleError, match=f"0 to 12: {str(best)[:6]}"):
        th.schedule(net, 18, [0.95, 0.1], starts=2)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"net": th.Network(5, 1, 1)}, "constant.*use leases or finite_horizon"),
        ({"net": th.Network.piecewise(5, [0, 1, 2], 1, 1)}, "constant"),
        ({"net": th.Network.piecewise(5, [0, 12, 24], [1, 2], 0)}, "No horizon up to 2400"),
        ({"horizon": 12}, "slots of 12.*horizon=12.*starts=8"),
        ({"starts": 2.5}, "starts must be a whole number"),
        ({"delivery": [0.5] * 3}, "one for each of the starts=2 slots"),
        ({"delivery": [0.5, 1]}, r"between 0 and 1, got 1 at delivery\[1\]"),
        ({"dt": -1}, "dt must be positive"),
    ],
)
def test_bad_input(change, text):
    with pytest.raises(ValueError, match=text):
        th.schedule(**{"net": EASY, "horizon": 20, "delivery": 0.8, "starts": 2} | change)


@pytest.mark.parametrize("call", [th.evaluate, partial(th.monte_carlo, runs=9), th.freshness])
def test_a_call_for_one_policy_names_the_policies(call):
    with pytest.raises(TypeError, match=r"\.policies"):
        call(EASY, easy())
    with pytest.raises(TypeError, match=r"\.policies"):
        th.Tuner(easy(), 0.8)


def test_the_header_hands_over_the_copies_of_python(tmp_path):
    plan, tick = th.load_policy(DATA / "policy_v3_schedule.toml"), 1e-4
    rng, meetings, expected = np.random.default_rng(1), [], []
    for at in 0, 79_999, 80_000, 235_000, 600_000:
        message = plan.start(at * tick)
        for relay, now in enumerate(np.sort(rng.integers(200_000, size=30))):
            meetings.append([0 if relay else 1 + at, now, relay, relay % 2, 0])
            expected.append((message.offer(now * tick, relay, relay % 2) or 0) / tick)
    assert np.count_nonzero(expected) > 8
    np.testing.assert_allclose(
        on_host(tmp_path, [(plan, tick)], flags=[])(0, meetings), expected, atol=9
    )


def test_a_scenario_asks_for_a_schedule(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scenario = th.Scenario(EASY, 20, delivery=np.array([0.8, 0.9]), starts=2, dt=2)
    scenario.save("day.toml")
    assert th.load_scenario("day.toml") == scenario == pickle.loads(pickle.dumps(scenario))

    def twohop(command, options):
        return cli.main([command, "day.toml", *options.split()])

    assert twohop("design", "--policy-kind leases --policy p.toml") == 0
    assert th.load_policy("p.toml") == easy()
    assert twohop("design", "--delivery 0.1 --starts 3 --policy p.h --tick 1e-4") == 0
    assert "#define p_slots 3" in Path("p.h").read_text()
    assert "wrote p.h: a schedule of feedback" in capsys.readouterr().out
    for words in ("design", "--gains g.csv"), ("design", "--packets 2"), ("study", "--steps 1"):
        assert twohop(*words) == 2
        assert "schedule" in capsys.readouterr().err
    with pytest.raises(ValueError, match="sweep takes no schedule"):
        th.sweep(scenario, dt=[1])
    with pytest.raises(ValueError, match="starts needs a delivery"):
        th.Scenario(EASY, 20, held_bound=0.5, starts=2)


def test_a_schedule_is_saved_whole_and_refused_if_cut_short(tmp_path):
    path = tmp_path / "day.toml"
    for plan in scarce(), easy():
        plan.save(path)
        assert th.load_policy(path) == plan == pickle.loads(pickle.dumps(plan))
        assert hash(th.load_policy(path)) == hash(plan)
    text = path.read_text()
    for size in range(0, len(text) - 1, 17):
        path.write_text(text[:size])
        with pytest.raises(ValueError, match=r"day\.toml"):
            th.load_policy(path)


def test_the_frozen_sample_loads():
    plan = th.load_policy(DATA / "policy_v3_schedule.toml")
    assert (plan.horizon, plan.names, len(plan.policies)) == (20, ("walker", "bus"), 3)
    assert plan.policies[1].network.times.tolist() == [0, 2, 8, 12]
    assert plan.policies[1].network.direct_rate == pytest.approx(0.01 * 20 / 12)
    assert [policy.target for policy in plan.policies] == [0.8, 0.6, 0.7]


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ("starts = 3", "starts = 4", r"needs 4 tables \[\[policies\]\]"),
        ("horizon = 20.0", "horizon = 21", "number 1: .* with the horizon 13.0"),
        ("budget =", "buget =", "number 1: unknown key 'buget'"),
        ('kind = "leases"', 'kind = "timers"', "number 1: kind must be"),
        ("packets = 1", "packets = 2", "of whole copies"),
    ],
)
def test_a_file_whose_slots_do_not_fit_is_refused(old, new, text, tmp_path):
    sample = (DATA / "policy_v3_schedule.toml").read_text()
    (path := tmp_path / "day.toml").write_text(sample.replace(old, new))
    with pytest.raises(ValueError, match=text):
        th.load_policy(path)
