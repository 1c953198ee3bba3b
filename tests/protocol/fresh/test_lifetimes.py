import math
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import twohop_control as th
from twohop_control.protocol.fresh.lifetimes import LifetimeFeedback

DATA = Path(__file__).parents[2] / "data"
NET = th.Network([20, 35], [4e-3, 2e-3], [7e-3, 2e-3], names=["vélos", "buses"])
WEIGHTS = {
    "per class": [1e-4, 3e-4],
    "coupled": [[2e-4, 1e-4], [1e-4, 3e-4]],
    "integral": np.diag([1e-5, 2e-5, 1e-9, 3e-9]),
    "coupled integral": np.kron(np.diag([1e-5, 1e-9]), [[2, 1], [1, 3]]),
}
SAMPLES = {
    "timers": th.Policy([0, math.inf], [[1], [0]], [[0.002], [0]], names=NET.names),
    "lifetimes": LifetimeFeedback(
        60,
        [4, 2.5],
        [0.004, 0.01],
        [[2e-4, 0, 5e-8, 0], [1e-5, 1e-3, 0, 1e-6]],
        [4e-4, 1e-3],
        names=NET.names,
    ),
}
ENDLESS = pytest.mark.parametrize("policy", SAMPLES.values(), ids=SAMPLES)


def design_with(q, **options):
    return th.infinite_horizon(NET, q, **{"u_ref": "idle", "dt": 7, "setpoint": [4, 6]} | options)


def expiries_by_the_controller(design, times, rows):
    """Every sample is taken, by the design's own python-control controller."""
    law, dt, target = design.controller(), design.dt, design.steady_copies
    least = NET.source_rate * (NET.nodes / target - 1) / 10
    state, step, ends, held = np.zeros(law.nstates), 0, np.zeros(0), 0
    for count, (t, row) in enumerate(zip(times, rows, strict=True)):
        while step * dt <= t:
            copies = np.bincount(rows[:count], ends > step * dt, 2)
            u = law.C @ state + law.D @ [*copies, 1]
            rate = ((NET.dest_rate - NET.source_rate) * copies - u) / target
            if law.nstates:
                holds = (rate < least) & (copies < target)
                state = np.where(holds, state, law.A @ state + law.B @ [*copies, 1])
                held += holds.any()
            step += 1
        ends = np.append(ends, t + 1 / max(rate[row], least[row]))
    assert held or not law.nstates
    return ends


@pytest.mark.parametrize("q", WEIGHTS.values(), ids=WEIGHTS)
def test_the_source_runs_the_designs_law_sample_by_sample(q):
    design, rng = design_with(q), np.random.default_rng(1)
    times = np.cumsum(rng.exponential(rng.choice([3, 30, 3000], 400, p=[0.6, 0.39, 0.01])))
    rows, message = rng.integers(2, size=400), design.feedback().start()
    ends = [message.offer(t, relay, rows[relay]) for relay, t in enumerate(times)]
    expected = expiries_by_the_controller(design, times, rows)
    np.testing.assert_allclose(ends - times, expected - times, rtol=1e-8)


@pytest.mark.parametrize("q", WEIGHTS.values(), ids=WEIGHTS)
def test_a_gap_of_a_billion_samples_ends_as_a_short_one_does(q):
    lifetimes = []
    for gap in (7e4, 7e9):
        message = design_with(q).feedback().start()
        message.offer(1, "a", 0)
        lifetimes.append([message.offer(gap + t, t, t % 2) - gap - t for t in range(40)])
    np.testing.assert_allclose(*lifetimes, rtol=1e-6)


@ENDLESS
def test_memory_does_not_grow_with_time(policy):
    message, sizes = policy.start(seed=1), []
    tracemalloc.start()
    for relay in range(1200):
        message.offer(50.0 * relay, relay, 0)
        if relay in (200, 1199):
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 8 * 1000  # less than one pointer for each meeting


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_file_of_version_2_opens(kind):
    assert th.load_policy(DATA / f"policy_v2_endless_{kind}.toml") == SAMPLES[kind]


@ENDLESS
def test_a_saved_or_pickled_policy_comes_back_equal(policy, tmp_path):
    policy.save(tmp_path / "policy.toml")
    assert (tmp_path / "policy.toml").read_text("utf-8").startswith("format_version = 3\n")
    for loaded in th.load_policy(tmp_path / "policy.toml"), pickle.loads(pickle.dumps(policy)):
        assert (loaded, hash(loaded), repr(loaded)) == (policy, hash(policy), repr(policy))


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("lifetimes", "dt = 60.0", "dt = 0", "policy.toml: dt must be positive"),
        ("lifetimes", "2.5", "-2.5", "policy.toml: setpoint must be 0 or more"),
        ("lifetimes", "0.01,", "0.01, 1", "offsets must be one number or 2"),
        ("lifetimes", '"buses",', "", r"gains must have the shape \(1, 2\)"),
        ("timers", "inf", "5, inf", r"policy.toml: times must be \[0, inf\]"),
    ],
)
def test_a_bad_file_is_refused_with_its_key(kind, old, new, message, tmp_path):
    text = (DATA / f"policy_v2_endless_{kind}.toml").read_text("utf-8")
    (tmp_path / "policy.toml").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=message):
        th.load_policy(tmp_path / "policy.toml")


@ENDLESS
@pytest.mark.parametrize("call", [th.evaluate, th.monte_carlo, th.compare_policies])
def test_a_call_that_needs_a_deadline_points_to_freshness(call, policy):
    with pytest.raises(ValueError, match="freshness"):
        call(NET, policy, **({"runs": 10} if call is th.monte_carlo else {}))


def test_timers_with_no_end_stamp_exponential_lifetimes_at_any_time():
    policy = th.Policy.constant(NET, math.inf, [0.01, 0])
    message = policy.start(seed=1)
    lives = [message.offer(1e9, relay, 0) - 1e9 for relay in range(1000)]
    assert np.mean(lives) == pytest.approx(100, abs=4 * 100 / 1000**0.5)
    assert message.offer(2e9, "kept", 1) == policy.expiry_time(2e9, 1) == math.inf
    assert policy.plot()[0].lines[0].get_xdata().tolist() == [0, 100]
    assert policy.to_pandas()["until"].tolist() == [math.inf]


def test_a_designs_timers_have_no_end_unless_they_stop_replacing_copies():
    design = th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20)
    assert design.policy() == design.policy(horizon=math.inf, dt=3)
    assert design.policy().horizon == math.inf
    assert design.policy().expiry_rate[0, 0] == pytest.approx(2.9 * 3 / 47)
    with pytest.raises(TypeError, match="pass horizon="):
        design.policy("forwarding")
    with pytest.raises(ValueError, match="make the design with a step dt="):
        design.feedback()


@pytest.mark.parametrize("u_ref", ["idle", [-0.04002, -0.04554]])
def test_a_class_with_the_setpoint_0_gets_no_copies(u_ref):
    net = th.Network([87, 99], 4.6e-4, [4.7e-4, 2.4e-4])
    design = th.infinite_horizon(net, 1e-7, u_ref=u_ref, setpoint=[3, 0], dt=60)
    assert design.steady_copies[1] == 0
    for policy in design.policy(), design.feedback():
        message = policy.start(seed=1)
        assert [message.offer(5, row, row) is None for row in (0, 1)] == [False, True]
    for prefer in "expiry", "forwarding":
        copies = th.evaluate(net, design.policy(prefer, horizon=3600)).response.y[:2, -1]
        np.testing.assert_allclose(copies, design.steady_copies, atol=1e-6)
