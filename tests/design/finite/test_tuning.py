from dataclasses import replace

import numpy as np
import pytest

import twohop_control as th

NET = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4], direct_rate=1e-5)
LULL = th.Network.piecewise(
    NET.nodes, [0, 1000, 2400, 3600], [[2e-4, 1e-4, 2e-4]], NET.dest_rate[:, None]
)
SLOW = th.Network.piecewise(NET.nodes, [0, 1000, 2400, 3600], 1.6e-4, [[1e-4, 2e-4, 2e-4]])
MEMORY = th.Weights(memory=0.5)


@pytest.mark.parametrize("net", [NET, LULL, SLOW], ids=["constant", "lull", "slow start"])
@pytest.mark.parametrize(
    "options",
    [{}, {"dt": 60}, {"dt": 60, "discrete_cost": "per_sample"}, {"q": 1e-7},
     {"q": 1e-7, "dt": 300, "discrete_cost": "exact"}],
    ids=str,
)  # fmt: skip
def test_tuned_design_reaches_the_bound(net, options):
    weights = th.Weights(memory=1e-8) if net is SLOW else MEMORY
    if options.get("discrete_cost") == "per_sample":
        # The same price of effort. At 1, neighbouring floats of the delay lie 3e-5 apart in effect.
        weights = replace(weights, effort=60)
    tuned = th.tune_weights(net, 3600, weights, 0.999, u_ref=-0.004, **options)
    design = th.finite_horizon(net, 3600, tuned, u_ref=-0.004, **options)
    assert np.log1p(-design.trajectory(3600).y[-1, 0]) == pytest.approx(np.log(0.001), rel=1e-5)
    assert replace(tuned, delay=0) == weights


@pytest.mark.parametrize(
    ("net", "weights", "options", "message"),
    [
        (NET, th.Weights(), {}, r"delay=0 already gives 0\.99.*raise memory"),
        (NET, MEMORY, {"u_ref": -0.02}, "only the range up to.*raise u_ref"),
        (th.Network(5, 1, 0), MEMORY, {}, "no relay meets the destination"),
        (NET, th.Weights(memory=1e9), {}, "floating point"),
    ],
)
def test_bound_out_of_reach_says_what_to_change(net, weights, options, message):
    with pytest.raises(th.InfeasibleError, match=message):
        th.tune_weights(net, 3600, weights, 0.5, **options)


@pytest.mark.parametrize("bound", [0, 1, 99.9, np.nan, "0.9"])
def test_bound_must_be_a_probability(bound):
    with pytest.raises((ValueError, TypeError), match="delivery_bound"):
        th.tune_weights(NET, 3600, MEMORY, bound)
