import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import twohop_control as th
from tests.benchmarks.freshness import TOWN, plain_loop
from tests.benchmarks.harness import peak_megabytes
from twohop_control.protocol.fresh.fixed_lifetimes import FixedLifetimeAges
from twohop_control.protocol.fresh.lifetimes import LifetimeFeedback
from twohop_control.protocol.fresh.simulation import simulated_freshness

REFERENCE = json.loads((Path(__file__).parents[2] / "data" / "reference_age.json").read_text())
DESIGN = th.infinite_horizon(TOWN, mean_age=1200, dt=60)
PAIR = th.Network([6, 3], [0.02, 0.05], [0.03, 0.1], direct_rate=0.01)


def timers(forward_probability, expiry_rate):
    columns = (np.reshape(one, (-1, 1)) for one in (forward_probability, expiry_rate))
    return th.Policy([0, math.inf], *columns)


@pytest.mark.parametrize("entry", REFERENCE["age"])
def test_reference_ages(entry):
    policy = timers(entry["forward_probability"], entry["expiry_rate"])
    result = th.freshness(th.Network(**entry["case"]), policy)
    assert result.mean_age == pytest.approx(entry["mean_age"], rel=entry["rtol"])
    assert result.age_exceeds(1800) == pytest.approx(entry["older_than_1800"], rel=entry["rtol"])


@pytest.mark.parametrize(
    ("nodes", "fill", "expiry", "dest", "direct"),
    [
        (3, 1, 1, 1, 0),
        (3, 2, 1, 2, 0),  # m is an eigenvalue of the other two states
        (1, 1, 1e-9, 1, 0),  # those two have nearly equal eigenvalues
        (2.5, 1, 1e4, 3, 0),
        (1e4, 1, 0.01, 0.5, 0),
        (5, 1, 0, 1, 0.3),
        (5, 0, 0, 1, 0.3),
        (5, 1e-3, 2, 50, 0.1),
    ],
)
def test_exact_age_is_that_of_the_matrix_exponential(nodes, fill, expiry, dest, direct):
    net = th.Network(nodes, fill, dest, direct_rate=direct)
    result = th.freshness(net, timers(1, expiry))
    G = np.array([[-expiry, expiry, 0], [0, -fill, fill], [0, expiry, -expiry - dest]])
    start = np.array([fill, expiry, 0]) / (fill + expiry) if fill else np.array([0, 1, 0])

    def older(age):
        return math.exp(-direct * age) * (start @ expm(G * age)).sum() ** nodes

    ages = result.mean_age * np.array([[0, 1e-9, 0.1], [0.5, 1, 3]])
    np.testing.assert_allclose(result.age_exceeds(ages), np.vectorize(older)(ages), rtol=1e-6)
    mean = quad(older, 0, 40 * result.mean_age, epsrel=1e-7)[0]
    assert result.mean_age == pytest.approx(mean, rel=1e-6)
    assert result.copies == pytest.approx([nodes * start[0]])
    assert result.transmission_rate == pytest.approx(nodes * start[1] * fill)


def test_many_equal_classes_are_one_large_class():
    many = th.Network(np.full(1000, 2), 1e-4, 2e-4)
    results = [
        th.freshness(net, th.Policy.constant(net, math.inf, 0.01))
        for net in (many, th.Network(2000, 1e-4, 2e-4))
    ]
    assert results[0].mean_age == pytest.approx(results[1].mean_age, rel=1e-12)


def test_simulated_timers_agree_with_the_exact_figures():
    policy = timers([0.6, 1], [0.02, 0.1])
    exact = th.freshness(PAIR, policy)
    simulated = simulated_freshness(PAIR, policy, 50_000, np.random.default_rng(1))
    for figure in "mean_age", "copies", "transmission_rate":
        value, error = getattr(exact, figure), simulated.standard_error(figure)
        assert np.all(abs(getattr(simulated, figure) - value) < 4 * error)
        assert np.all(error < 0.02 * value)
    ages = [0, 5, 15, 40, 1e9]
    np.testing.assert_allclose(simulated.age_exceeds(ages), exact.age_exceeds(ages), atol=0.015)


def test_standard_errors_are_the_spread_between_runs():
    policy = LifetimeFeedback(1, [1, 1], [0.05, 0.1], np.zeros((2, 4)), 0)
    runs = [th.freshness(PAIR, policy, duration=4000, seed=seed) for seed in range(80)]
    spread = np.std([run.mean_age for run in runs], ddof=1)
    assert np.mean([run.standard_error() for run in runs]) == pytest.approx(spread, rel=0.25)
    # A relay with a fixed lifetime L is full for the share L / (L + 1/μ) of the time.
    copies = np.mean([run.copies for run in runs], axis=0)
    np.testing.assert_allclose(copies, [6 * 20 / 70, 3 * 10 / 30], rtol=0.015)


def test_simulated_feedback_agrees_with_a_plain_loop():
    result = th.freshness(TOWN, DESIGN.feedback(), duration=4e6, seed=1)
    age, copies = plain_loop(TOWN, DESIGN.feedback(), 1.6e7, 2)
    assert abs(result.mean_age - age) < 4 * 2**0.5 * result.standard_error()
    assert result.copies == pytest.approx([copies], rel=0.002)


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_feedback_holds_the_copies_and_the_age_when_the_source_rate_is_wrong(factor):
    real = th.Network(TOWN.nodes, factor * TOWN.source_rate, TOWN.dest_rate)
    result = th.freshness(real, DESIGN.feedback(), duration=2e6, seed=1)
    assert result.copies == pytest.approx(DESIGN.steady_copies, rel=0.05)
    rate = real.source_rate * (real.nodes / DESIGN.steady_copies - 1)
    fixed = FixedLifetimeAges(real, real.source_rate, rate).mean()
    assert result.mean_age == pytest.approx(fixed, abs=3 * result.standard_error())
    assert result.mean_age < 1.2 * 1200
    by_timers = th.freshness(real, DESIGN.policy()).mean_age
    assert by_timers == pytest.approx({0.5: 2126, 1: 1200, 2: 723}[factor], abs=0.5)


def test_the_start_up_is_left_out_of_a_short_run():
    # With a fifth of the meetings, the copies start near a fifth of the setpoint.
    real = th.Network(TOWN.nodes, 0.2 * TOWN.source_rate, TOWN.dest_rate)
    runs = [th.freshness(real, DESIGN.feedback(), duration=3e4, seed=seed) for seed in range(10)]
    settled = plain_loop(real, DESIGN.feedback(), 2e7, 1)[1]
    assert np.mean([run.copies for run in runs]) == pytest.approx(settled, rel=0.03)


def test_memory_does_not_grow_with_the_duration(monkeypatch):
    monkeypatch.setattr("twohop_control.protocol.fresh.simulation._BLOCK", 200)
    short, long = (
        peak_megabytes(lambda span=span: th.freshness(TOWN, DESIGN.feedback(), duration=span))
        for span in (1.6e5, 8e5)
    )
    assert long < 1.1 * short


def test_the_start_up_is_left_out_however_slowly_the_copies_settle(monkeypatch):
    monkeypatch.setattr("twohop_control.protocol.fresh.simulation._MOST_USUAL_MEETINGS", 5000)
    kind, net = type(DESIGN.feedback()), th.Network(100, 1, 1)
    # The first lifetimes hold 18 copies, and only the integral brings them down to 10.
    slow = kind(0.1, setpoint=10, offsets=4.5, gains=[[0, 1e-3]], least_rate=0.1)
    assert th.freshness(net, slow, seed=1).copies == pytest.approx([10], rel=0.1)
    with pytest.raises(ValueError, match=r"meetings before the copies settle .* use timers"):
        th.freshness(net, kind(0.1, 10, 1, [[0, 1e-9]], 0.1))


def test_results_repeat_pickle_and_share_a_plot():
    simulated, again = (th.freshness(TOWN, DESIGN.feedback(), duration=1e5, seed=3) for _ in "ab")
    exact = th.freshness(TOWN, DESIGN.policy())
    for result, same in (simulated, again), (exact, exact):
        copy = pickle.loads(pickle.dumps(same))
        assert (repr(copy), copy.age_exceeds(900)) == (repr(result), result.age_exceeds(900))
    ax = simulated.plot(exact.plot(label="timers"))
    ages, chances = ax.lines[0].get_data()
    np.testing.assert_array_equal(chances, exact.age_exceeds(ages))
    assert ax.get_legend_handles_labels()[1][0] == "timers: mean age 1200"


KEEPS_ALL = th.infinite_horizon(th.Network(5, 1, 1), np.eye(2), dt=0.1).feedback()


@pytest.mark.parametrize(
    ("net", "policy", "options", "message"),
    [
        (TOWN, th.Policy.constant(TOWN, 600), {}, "deadline, 600.*evaluate"),
        (TOWN, DESIGN, {}, r"policy must be.*\.policy\(\)"),
        (PAIR, DESIGN.policy(), {}, "1 class"),
        (th.Network.piecewise(5, [0, 1], 1, 1), timers(1, 1), {}, "piecewise"),
        ("net", timers(1, 1), {}, "net_or_trace must be a Network.*Trace"),
        (TOWN, timers(1, 1), {"source": "a"}, "leave both out"),
        (TOWN, timers(1, 1), {"duration": -1}, "duration must be positive"),
        (TOWN, timers(1, 0), {}, "no bound.*expiry_rate"),
        (TOWN, timers(0, 1), {}, "no bound"),
        (th.Network(5, 1, 1), KEEPS_ALL, {"duration": 1000}, "no bound.*lower setpoint"),
        (th.Network(5, 0, 1), KEEPS_ALL, {}, "no bound"),
        (th.Network(5.5, 1, 1), KEEPS_ALL, {}, "whole numbers"),
        (TOWN, DESIGN.feedback(), {"duration": 1e20}, "shorter duration"),
    ],
)
def test_bad_input_is_named(net, policy, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.freshness(net, policy, **options)


def test_a_negative_age_is_refused():
    with pytest.raises(ValueError, match="age must be 0 or more, got -1"):
        th.freshness(TOWN, DESIGN.policy()).age_exceeds(-1)
