import itertools
import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import twohop_control as th
from tests import reference
from tests.protocol.cases import FIGURES, SHIFTS, UNEQUAL, UNIFORM, VARYING
from twohop_control.protocol.exact.evaluation import relay_exponent


@pytest.mark.parametrize("entry", reference.entries("delivery"))
def test_reference_deliveries(entry):
    net = reference.network(entry["case"])
    result = th.evaluate(net, th.Policy.constant(net, entry["t"], entry["expiry_rate"]))
    assert result.delivery == pytest.approx(entry["probability"], rel=entry["rtol"])
    assert result.delivery_bound == pytest.approx(entry["bound"], rel=entry["rtol"])


def test_the_known_constant_timer():
    result = th.evaluate(UNIFORM, th.Policy.constant(UNIFORM, 3600, 1 / 557.67))
    assert round(result.delivery, 6) == 0.997
    assert round(result.copy_time) == 38_411
    assert round(result.peak_copies, 2) == 12.43
    assert round(result.transmissions, 1) == 81.3


@pytest.mark.parametrize("horizon", [50, 1e9])
@pytest.mark.parametrize(("expiry_rate", "delay"), [(0, 0.36602157), (1, 0.39263003)])
def test_mean_delays_of_groenevelt_nain_and_koole(expiry_rate, delay, horizon):
    net = th.Network(9, 1, 1, direct_rate=1)
    result = th.evaluate(net, th.Policy.constant(net, horizon, expiry_rate))
    assert result.mean_delay == pytest.approx(delay, abs=5e-9)


def test_a_varying_policy_on_a_piecewise_network_follows_the_ode():
    net, policy = SHIFTS, VARYING
    result = th.evaluate(net, policy)
    times = result.response.t

    def slope(t, y, a, m, lam):
        alpha, beta, x = y[:9].reshape(3, 3)
        missed = np.exp(-net.direct_rate * t) * np.prod((alpha + beta) ** net.nodes)
        totals = [net.nodes @ v for v in (x, lam * x, a * (1 - x))]
        changes = [m * beta - a * alpha, a * alpha - (m + lam) * beta, a * (1 - x) - m * x]
        return np.concatenate([*changes, totals, [missed]])

    path = np.zeros((13, len(times)))
    path[:3, 0] = 1
    for start, end in itertools.pairwise([0, 700, 1000, 1500, 1600, 2500, 3600]):
        j, k = (np.searchsorted(t, start, side="right") - 1 for t in (net.times, policy.times))
        fill = policy.forward_probability[:, k] * net.source_rate[:, j]
        rates = fill, policy.expiry_rate[:, k], net.dest_rate[:, j]
        inside = (times >= start) & (times <= end)
        first = path[:, inside][:, 0]
        path[:, inside] = solve_ivp(
            slope, (start, end), first, "LSODA", times[inside], args=rates, rtol=1e-12, atol=1e-14
        ).y
    missed = np.prod((path[:3] + path[3:6]) ** net.nodes[:, None], axis=0)
    delivery = 1 - missed * np.exp(-net.direct_rate * times)
    bound = 1 - np.exp(-path[10] - net.direct_rate * times)
    copies = net.nodes[:, None] * path[6:9]
    assert result.response.output_labels == ["x[0]", "x[1]", "x[2]", "delivery", "delivery_bound"]
    for actual, expected in zip(result.response.y, [*copies, delivery, bound], strict=True):
        reference.assert_close(actual, expected, 1e-9)
    expected = [delivery[-1], bound[-1], path[9, -1], copies.sum(axis=0).max(), *path[11:, -1]]
    assert [getattr(result, name) for name in FIGURES] == pytest.approx(expected, rel=1e-9)


def precise_relay(fill, expiry, meet):
    """Empty, holding and delivered at t = 1, and ∫ holding, by a 120-digit matrix exponential."""
    with localcontext(prec=120):
        a, m, lam = map(Decimal, (fill, expiry, meet))
        rates = np.array([[-a, m, 0, 0], [a, -m - lam, 0, 0], [0, lam, 0, 0], [0, 1, 0, 0]])
        small = rates * Decimal(2) ** -100
        flow = np.eye(4, dtype=int) + small + small @ small / 2 + small @ small @ small / 6
        for _ in range(100):
            flow = flow @ flow
        return flow[:, 0], -(flow[0, 0] + flow[1, 0]).ln()


@pytest.mark.parametrize("expiry", [0, 1e-18, 1e-6, 0.1, 1, 1e6, 1e12])
def test_every_digit_is_kept_for_tiny_huge_and_coinciding_rates(expiry):
    for fill, meet in itertools.product([1e-12, 0.12, 1, 1 + 1e-9, 300], [1e-12, 0.12, 1, 1e9]):
        net = th.Network(1, fill, meet)
        policy = th.Policy.constant(net, 1, expiry)
        result = th.evaluate(net, policy)
        (_, _, delivered, _), exponent = precise_relay(fill, expiry, meet)
        (_, holding, _, held), _ = precise_relay(fill, expiry, 0)
        actual = result.delivery, relay_exponent(net, policy), result.copy_time, result.peak_copies
        expected = [float(value) for value in (delivered, exponent, held, holding)]
        assert actual == pytest.approx(expected, rel=1e-13, abs=0)


def test_thousands_of_equal_cells_give_the_figures_of_one():
    rates = np.array([[0], [1e-3], [500]])
    one = th.evaluate(UNEQUAL, th.Policy([0, 3600], 0.7, rates))
    many = th.evaluate(UNEQUAL, th.Policy(np.linspace(0, 3600, 3001), 0.7, rates))
    for name in FIGURES:
        assert getattr(many, name) == pytest.approx(getattr(one, name), rel=1e-11)


@pytest.mark.parametrize("fast", [3.0, 1e3, 1e9])
def test_the_peak_is_found_inside_a_cell(fast):
    # From t = 1 the total is 10 (1 − e^{−fast·s}) + 20 e^{−s}.
    net = th.Network([10, 20], [fast, 1e3], 1)
    result = th.evaluate(net, th.Policy([0, 1, 50], [[0, 1], [1, 0]], [[0, 0], [0, 1]]))
    s = np.log(fast / 2) / (fast - 1)
    assert result.peak_copies == pytest.approx(10 - 10 * np.exp(-fast * s) + 20 * np.exp(-s), 1e-11)


@pytest.mark.parametrize("third", [4, 12])
def test_the_higher_of_two_maxima_in_one_cell_is_found(third):
    nodes, rates = np.array([10, 8, third, 20]), np.array([1e6, 1e4, 1e2, 1])
    net = th.Network(nodes, [1e6, 1e3, 1e2, 1e3], 1)
    filling = np.array([[0, 1], [1, 0], [0, 1], [1, 0]])
    result = th.evaluate(net, th.Policy([0, 1, 9], filling, [[0, 0], [0, 1e4], [0, 0], [0, 1]]))
    decay = np.exp(-rates[:, None] * np.geomspace(1e-7, 8, 200_000))
    total = nodes @ np.where(filling[:, 1:], 1 - decay, decay)
    assert result.peak_copies == pytest.approx(total.max(), rel=1e-9)


def test_a_level_total_of_rising_and_falling_classes():
    net = th.Network([7, 7], [2, 1e3], 1)
    policy = th.Policy([0, 1, 9], [[0, 1], [1, 0]], [[0, 0], [0, 2]])
    assert th.evaluate(net, policy).peak_copies == pytest.approx(7, rel=1e-12)


def test_with_no_forwarding_only_the_source_delivers():
    net = th.Network([3, 4], [1, 0], [0, 1], direct_rate=0.5)
    result = th.evaluate(net, th.Policy.threshold(net, 2, 0))
    delivery = 1 - np.exp(-1)
    expected = [delivery, delivery, 0, 0, 0, 2 * delivery]
    assert [getattr(result, name) for name in FIGURES] == pytest.approx(expected, rel=1e-12)


def test_copies_exceed_counts_every_realization():
    net = th.Network([2, 3], [1, 2], 1)
    result = th.evaluate(net, th.Policy.constant(net, 1))
    chances = np.repeat(1 - np.exp([-0.4, -0.8]), [2, 3])
    holders = np.array(list(itertools.product([0, 1], repeat=5)))
    masses = np.where(holders, chances, 1 - chances).prod(axis=1)
    for n in (0, 2, 2.5, 4, 5):
        assert result.copies_exceed(n, 0.4) == pytest.approx(masses[holders.sum(axis=1) > n].sum())
    assert result.copies_exceed(4, [[0, 0.4]]).tolist() == [[0, pytest.approx(masses[-1])]]


@pytest.mark.parametrize(("nodes", "n"), [([51, 100], 140), ([40_000, 60_000], 40_500)])
def test_copies_exceed_keeps_far_tails(nodes, n):
    net = th.Network(nodes, 0.5, 1)
    expected = stats.binom.sf(n, sum(nodes), 1 - np.exp(-0.5))
    assert 0 < expected < 1e-12
    actual = th.evaluate(net, th.Policy.constant(net, 1)).copies_exceed(n, 1)
    assert actual == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_result_pickles_and_is_immutable():
    result = th.evaluate(SHIFTS, VARYING)
    curves = result.response.y
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.response.y, curves)
    with pytest.raises(AttributeError, match="immutable"):
        copy.peak_copies = 0


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="policy is for 3 class.*network has 1"):
        th.evaluate(UNIFORM, VARYING)
    with pytest.raises(ValueError, match="policy is for 1 class.*network has 3"):
        th.evaluate(UNEQUAL, th.Policy([0, 1], 1, 0))
    with pytest.raises(ValueError, match="in the network's order"):
        th.evaluate(UNEQUAL, th.Policy([0, 1], 1, 0, names=sorted(UNEQUAL.names)))
    with pytest.raises(TypeError, match="use monte_carlo"):
        th.evaluate(UNEQUAL, th.Leases(UNEQUAL, 1, 1))
    with pytest.raises(ValueError, match="past the network's last time"):
        th.evaluate(SHIFTS, th.Policy.constant(SHIFTS, 5000))
    with pytest.raises(TypeError, match="policy must be a Policy"):
        th.evaluate(UNIFORM, 0.5)
    fractional = th.evaluate(th.Network(2.5, 1, 1), th.Policy([0, 1], 1, 0))
    with pytest.raises(ValueError, match="nodes must be whole numbers for copies_exceed"):
        fractional.copies_exceed(1, 1)
    with pytest.raises(ValueError, match="t must lie within the horizon"):
        fractional.copies_exceed(1, 2)
