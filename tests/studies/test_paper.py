import math

import numpy as np
import pytest

import twohop_control as th
from tests import reference


@pytest.mark.parametrize("entry", reference.entries("finite_continuous")[:6])
def test_scenarios_are_the_reference_cases(entry):
    scenario, case = th.paper_scenario(entry["name"]), entry["case"]
    for name in ("nodes", "source_rate", "dest_rate"):
        np.testing.assert_allclose(getattr(scenario.network, name), case[name], rtol=1e-15)
    np.testing.assert_array_equal(scenario.u_ref, case["u_ref"])
    assert (scenario.horizon, scenario.weights) == (3600, reference.weights(case))


def test_every_rate_at_the_papers_base_rate_has_no_minimum():
    with pytest.raises(th.IllPosedError):
        th.paper_scenario("uniform_c4_0.005").design(
            network=th.Network([51, 50, 50], 2.7875e-4, 2.7875e-4)
        )


@pytest.mark.usefixtures("_blank_paper_figures")
def test_claims_that_fail_are_reported_as_failing(tmp_path):
    claims = th.reproduce_paper(tmp_path / "new")
    failing = " | ".join(claims.result[~claims.holds])
    for figure in ("13.1 and 7.4", "D(τ) = 0.77", "3 of 6", "0.4943", "0.4840"):
        assert figure in failing
    assert claims.holds[claims.claim.str.contains("mixed|monoton")].tolist() == [True] * 4
    assert len(list((tmp_path / "new").glob("*.png"))) == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dtt": 60}, "did you mean 'dt'"),
        ({"horizon": math.inf}, "no use for delay or memory or energy"),
        ({"limits": "timers", "method": "riccati"}, "no use for method"),
        ({"backend": "scipy"}, "no use for backend"),
    ],
)
def test_option_that_would_do_nothing_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.paper_scenario("mixed_dest").design(**options)


def test_unknown_scenario_lists_the_known_ones():
    with pytest.raises(ValueError, match="uniform_c4_0.005.*did you mean 'mixed_dest'"):
        th.paper_scenario("mixed_dst")
