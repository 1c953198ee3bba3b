import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import FIGURES, SHIFTS, SHIFTS_FEEDBACK, UNEQUAL, feedback_for
from twohop_control.protocol.sampled import meeting_runs

SMALL = th.Network([4, 3], [1, 2], [0.3, 0.8], direct_rate=0.1)


@pytest.mark.parametrize("net", [UNEQUAL, SHIFTS])
def test_leases_with_no_limit_have_the_exact_figures_of_no_timers(net):
    runs, exact = 6000, th.evaluate(net, th.Policy.constant(net, 1200))
    sampled = th.monte_carlo(net, th.Leases(net, 1200, np.inf), runs=runs, seed=1)
    for name in FIGURES:
        assert abs(getattr(sampled, name) - getattr(exact, name)) < 4 * sampled.standard_error(name)
    *curves, low, high = sampled.response.y
    known = np.array([np.interp(sampled.response.t, exact.response.t, y) for y in exact.response.y])
    assert (np.abs(curves - known) <= 5 * np.sqrt(known / runs) + 2e-4).all()
    assert (low[-1], high[-1]) == sampled.interval("delivery")


@pytest.mark.parametrize("policy", [SHIFTS_FEEDBACK, th.Leases(SHIFTS, 3600, 0.9)])
def test_delivery_from_the_exposure_agrees_with_drawn_deliveries(policy):
    result = th.monte_carlo(SHIFTS, policy, runs=10_000, seed=1)
    curve, drawn = result.response.y[3], result._tally.delivered / 10_000
    assert (np.abs(curve - drawn) <= 4 * np.sqrt(curve * (1 - curve) / 10_000)).all()
    assert result.standard_error() < 0.2 * np.sqrt(curve[-1] * (1 - curve[-1]) / 10_000)


def test_standard_errors_are_the_spread_between_seeds():
    policy = th.Leases(SMALL, 1, 1.2)
    results = [th.monte_carlo(SMALL, policy, runs=200, seed=seed) for seed in range(120)]
    for name in FIGURES:
        spread = np.std([getattr(result, name) for result in results])
        error = np.mean([result.standard_error(name) for result in results])
        assert spread == pytest.approx(error, rel=0.25), name


def test_a_seed_gives_the_serial_result_on_an_executor():
    policy = th.Leases(SMALL, 1, 1.2)
    with ThreadPoolExecutor(2) as pool:
        pooled = th.monte_carlo(SMALL, policy, runs=9000, seed=7, executor=pool)
    assert pooled.to_pandas().equals(th.monte_carlo(SMALL, policy, runs=9000, seed=7).to_pandas())


def test_memory_does_not_grow_with_the_runs():
    policy = feedback_for(SMALL, 1, 0.5, 0.1)

    def peak_bytes(runs):
        tracemalloc.start()
        try:
            th.monte_carlo(SMALL, policy, runs=runs, seed=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(80_000) < 1.2 * peak_bytes(9000)


def test_a_source_that_meets_nobody_delivers_by_itself():
    alone = th.Network([4, 3], 0, 1, direct_rate=0.1)
    result = th.monte_carlo(alone, th.Leases(SMALL, 1, 1.2), runs=10, seed=1)
    assert (result.delivery, result.copy_time) == pytest.approx((1 - np.exp(-0.1), 0))
    result.plot()


def test_a_rare_delivery_keeps_its_digits():
    result = th.monte_carlo(UNEQUAL, th.Leases(UNEQUAL, 3600, 1e-9, reserve=0), runs=10, seed=1)
    assert result.delivery == pytest.approx(1e-9, rel=1e-6, abs=0)


def test_too_many_meetings_are_refused():
    with pytest.raises(ValueError, match="meetings of the source in one run are past the limit"):
        th.monte_carlo(th.Network([4, 3], 1e9, 1), th.Leases(SMALL, 1, 1.2), runs=10)


CROWD = th.Network.piecewise(
    [400, 3], [0, 1, 2, 3], [[1, 0.1, 1], [2, 0, 1]], [[0.2, 0.01, 0.1], [2, 0, 1]]
)


@pytest.mark.parametrize("kind", ["law", "leases"])
def test_skipping_the_refused_meetings_of_a_crowd_changes_no_figure(kind, monkeypatch):
    policy = th.Leases(CROWD, 3, 5, rule="ranked", drops=[[1], [1]])
    if kind == "law":
        policy = th.finite_horizon(CROWD, 3, delivery=0.9, u_ref="idle", dt=0.5).feedback()
    assert meeting_runs.MeetingRuns.of(CROWD, policy, [0]).crowded.tolist() == [True, False]
    skipping = th.monte_carlo(CROWD, policy, runs=2000, seed=1)
    monkeypatch.setattr(meeting_runs, "_CROWD", np.inf)
    plain = th.monte_carlo(CROWD, policy, runs=2000, seed=2)
    for name in "delivery", "copy_time", "transmissions":
        error = np.hypot(skipping.standard_error(name), plain.standard_error(name))
        assert abs(getattr(skipping, name) - getattr(plain, name)) < 4 * error


def test_a_law_on_a_vast_network_is_asked_at_few_meetings(monkeypatch):
    policy = th.finite_horizon(
        th.Network(10**5, 1.6e-4, 1e-4), 3600, delivery=0.99, dt=60
    ).feedback()
    rounds, step = [], meeting_runs._WantedMeetings.step
    monkeypatch.setattr(
        meeting_runs._WantedMeetings, "step", lambda *a: rounds.append(1) or step(*a)
    )
    result = th.monte_carlo(policy.network, policy, runs=200, seed=1)
    assert result.delivery == pytest.approx(0.99, abs=3e-4)
    assert 0 < len(rounds) < 1000  # of 57,600 meetings in a run
