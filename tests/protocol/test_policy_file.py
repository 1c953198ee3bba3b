from pathlib import Path

import numpy as np
import pytest

import twohop_control as th
from tests.protocol.cases import DESIGN, SHIFTS, SHIFTS_FEEDBACK, UNEQUAL, VARYING

DATA = Path(__file__).parents[1] / "data"
TOWN = th.Network([20, 8], 1.6e-4, [2e-4, 6e-4], names=["vélos", "buses"], direct_rate=1e-5)
SAMPLES = {
    "timers": th.Policy([0, 600, 3600], [[1, 0], [0.5, 1]], [[0.002], [0]], names=TOWN.names),
    "feedback": th.Feedback(
        th.Network.piecewise(20, [0, 60, 120], [1e-3, 2e-3], 5e-4),
        60,
        [[[0.01, 1e-4, 0.25]], [[0.02, 2e-4, 0.5]], [[0, 0, 0]]],
        [[-0.005], [-0.01], [-0.04]],
    ),
    "leases": th.Leases(TOWN, 3600, 2.5, max_copies=4, reserve=0.25),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_file_of_version_1_opens(kind):
    assert th.load_policy(DATA / f"policy_v1_{kind}.toml") == SAMPLES[kind]


SAMPLES_2 = {
    "timers": SAMPLES["timers"].coded(3),
    "feedback": th.Feedback(TOWN, 60, np.full((2, 2, 4), 0.25), [[-0.5, 0], [0, 0]], budget=3),
    "leases": th.Leases(TOWN, 3600, 7.5, rule="thrifty").coded(4),
}


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_file_of_version_2_opens_and_is_saved_as_the_newest_version(kind, tmp_path):
    assert th.load_policy(DATA / f"policy_v2_{kind}.toml") == SAMPLES_2[kind]
    for policy in SAMPLES[kind], SAMPLES_2[kind]:
        policy.save(tmp_path / "again.toml")
        assert "format_version = 3\n" in (tmp_path / "again.toml").read_text("utf-8")
        assert th.load_policy(tmp_path / "again.toml") == policy


@pytest.mark.parametrize(
    "policy",
    [
        VARYING,
        DESIGN.feedback(),
        SHIFTS_FEEDBACK,
        th.Leases(SHIFTS, 3600, np.pi),
        th.leases(UNEQUAL, 3600, None, max_copies=3),
    ],
)
def test_a_saved_policy_comes_back_equal(policy, tmp_path):
    policy.save(tmp_path / "policy.toml")
    loaded = th.load_policy(tmp_path / "policy.toml")
    assert (loaded, hash(loaded), repr(loaded)) == (policy, hash(policy), repr(policy))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp850"])
def test_a_file_opens_as_windows_saves_it(encoding, tmp_path):
    text = (DATA / "policy_v1_leases.toml").read_text("utf-8")
    (tmp_path / "policy.toml").write_text(text, encoding, newline="\r\n")
    given = encoding if encoding == "cp850" else None
    assert th.load_policy(tmp_path / "policy.toml", encoding=given) == SAMPLES["leases"]


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("leases", "version = 1", "version = 4", "format_version 4 is newer"),
        ("leases", '"leases"', '"lease"', "kind must be .*did you mean 'leases'"),
        ("leases", 'kind = "leases"', "", "kind is missing.*load_scenario"),
        ("leases", "budget = 2.5", "budget = 2,5", "line 4.*decimal point"),
        ("leases", "budget = 2.5", "budget = -1", "budget must be 0 or more"),
        ("leases", "budget = 2.5", "budgte = 2.5", "unknown key .*'budget'"),
        ("leases", "budget = 2.5", "", "budget, at the top .* is missing"),
        ("leases", "reserve", "direct_rate", r"direct_rate is misplaced.*\[network\]"),
        ("leases", "max_copies = 4", "max_copies = true", "max_copies must hold numbers"),
        ("feedback", "0.25", "true", "gains must hold numbers"),
        ("feedback", "0.25", "0.25, 1", "gains must have rows of one length"),
        ("timers", "0.5", "1.5", "forward_probability must lie between 0 and 1"),
    ],
)
def test_a_bad_file_is_refused_with_its_key(kind, old, new, message, tmp_path):
    text = (DATA / f"policy_v1_{kind}.toml").read_text("utf-8")
    (tmp_path / "policy.toml").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"policy.toml.*{message}"):
        th.load_policy(tmp_path / "policy.toml")


@pytest.mark.parametrize(
    ("load", "text", "message"),
    [
        (th.load_policy, "/* A control law: u = offset */", "not valid TOML.* A control law"),
        (th.load_policy, 'kind = "leases"\nhorizon = 45 min', "line 2.*with no unit"),
        (th.load_policy, 'kind = "leases"\ndelivery = 0.9', r"leases\(\)"),
        (th.load_scenario, 'kind = "leases"', "this is a policy file"),
    ],
)
def test_a_usual_slip_is_named(load, text, message, tmp_path):
    (tmp_path / "typed.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "typed.toml")


SAMPLES_3 = {
    "feedback": th.Feedback(
        th.Network.piecewise(20, [0, 45, 120], [0, 2e-3], 5e-4),
        60,
        SAMPLES["feedback"].gains,
        SAMPLES["feedback"].offsets,
        budget=3,
        drops=[[70]],
    ),
    "leases": th.Leases(TOWN, 3600, 7.5, rule="ranked", drops=[[600, 900], []], patience=2),
}


@pytest.mark.parametrize("kind", SAMPLES_3)
def test_a_file_of_version_3_opens(kind):
    policy = th.load_policy(DATA / f"policy_v3_{kind}.toml")
    assert (policy, policy.target) == (SAMPLES_3[kind], 0.75)


def test_older_feedback_keeps_the_rates_at_its_samples(tmp_path):
    text = (DATA / "policy_v1_feedback.toml").read_text("utf-8")
    (tmp_path / "old.toml").write_text(text.replace("    60.0,\n", "    30.0,\n"), "utf-8")
    old = th.load_policy(tmp_path / "old.toml")
    new = th.Feedback(old.network, old.dt, old.gains, old.offsets)
    # p = 1 + u / μN, where μ is 0.001 at the sample and 0.0015 over the step.
    first = [one.controller().output(0, [], [0, 0, 0]).item() for one in (old, new)]
    assert first == pytest.approx([1 - 0.005 / 0.02, 1 - 0.005 / 0.03])
    old.save(tmp_path / "again.toml")
    assert th.load_policy(tmp_path / "again.toml") == old != new
