from decimal import Decimal, localcontext

import control as ct
import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_discrete_are

import twohop_control as th
from tests.reference import assert_close


def test_integrator_by_hand():
    # Qd = 1, Nd = 1/2 and Rd = 4/3 give S² = 13/12.
    K, S, E = th.lq.lqrd(ct.ss(0, 1, 1, 0), 1, 1, 1)
    assert K[0, 0] == pytest.approx(0.649000, abs=5e-7)
    assert S[0, 0] == pytest.approx(np.sqrt(13 / 12), rel=1e-13)
    assert E.dtype == np.complex128
    assert E[0] == pytest.approx(1 - K[0, 0], rel=1e-13)


def test_stiff_plant_against_the_integrals_by_hand():
    # x = e^{-100t} x0 + (1 − e^{-100t}) u / 100, and e^{-100} is 0 to rounding.
    Q, N, R, b = 1 / 200, (1 / 100 - 1 / 200) / 100, 1 + (1 - 2 / 100 + 1 / 200) / 1e4, 1 / 100
    S = Q
    for _ in range(20):
        S = Q - N**2 / (R + b * b * S)
    gain, value, _ = th.lq.lqrd((-100, 1), 1, 1, 1)
    assert gain[0, 0] == pytest.approx(N / (R + b * b * S), rel=1e-12)
    assert value[0, 0] == pytest.approx(S, rel=1e-12)


def test_cross_term_against_quadrature():
    A, B, N = np.array([[0, 1], [2, -0.3]]), np.array([[0.0], [1.0]]), np.array([[0.2], [-0.1]])
    motion = np.block([[A, B], [np.zeros((1, 3))]])
    weight = np.block([[np.eye(2), N], [N.T, 0.5 * np.eye(1)]])
    cost = quad_vec(lambda t: expm(motion * t).T @ weight @ expm(motion * t), 0, 0.7)[0]
    step, cost = expm(motion * 0.7), (cost + cost.T) / 2
    S = solve_discrete_are(step[:2, :2], step[:2, 2:], cost[:2, :2], cost[2:, 2:], s=cost[:2, 2:])
    assert_close(th.lq.lqrd((A, B), np.eye(2), 0.5, 0.7, N)[1], S, 1e-11)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_a_state_that_costs_nothing_in_any_unit(unit):
    A, B = np.array([[0, unit], [0, 0]]), np.array([[0], [1 / unit]])
    K = th.lq.lqrd((A, B), np.diag([1, 0]), 1, 1e-3)[0]
    assert_close(K / [1, unit], [[1, np.sqrt(2)]], 1e-3)


def test_plant_that_cannot_be_stabilised_is_refused():
    with pytest.raises(th.IllPosedError, match="stabilising"):
        th.lq.lqrd((np.eye(2), [1, 0]), 1, 1, 0.1)


def test_a_shorter_step_is_proposed_only_where_it_helps():
    swing = [[0, 1], [-1, 0]], [0, 1]
    for dt in np.pi, 2 * np.pi:
        with pytest.raises(th.IllPosedError, match="try a dt below 3$"):
            th.lq.lqrd(swing, 1, 1, dt)
    assert (np.abs(th.lq.lqrd(swing, 1, 1, 2.9)[2]) < 1).all()
    with pytest.raises(th.IllPosedError, match="undamped mode$"):
        th.lq.lqrd((0, 0), 1, 1, 0.1)


def test_a_position_with_no_weight_is_left_alone():
    K, S, E = th.lq.lqrd(([[0, 1], [0, 0]], [[0], [1]]), np.diag([0, 1]), 1, dt=1)
    cost = (13 / 12) ** 0.5  # by hand, for x' = u with the step 1
    gain = (cost + 1 / 2) / (cost + 4 / 3)
    np.testing.assert_allclose([*K[0], *S.flat], [0, gain, 0, 0, 0, cost])
    np.testing.assert_allclose(E, [1 - gain, 1])
    assert [one.item() for one in th.lq.lqrd((0, 1), 0, 1, 0.1)] == [0, 0, 1]


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("idle", [[[0, 0], [0, -1]], [[0, 1], [0, 0]], [[0, 2], [-2, 0]]])
def test_undamped_modes_with_no_weight_change_no_gain_in_any_coordinates(idle, mixed):
    rng = np.random.default_rng(1)
    A, B, Q = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), np.diag([1, 2, 0, 0])
    A[:2, 2:], A[2:, 2:] = 0, idle
    M = rng.normal(size=(4, 4)) if mixed else np.diag([1e3, 1e-4, 1e5, 1])
    K = th.lq.lqrd((np.linalg.solve(M, A @ M), np.linalg.solve(M, B)), M.T @ Q @ M, 1, 0.3)[0]
    alone = th.lq.lqrd((A[:2, :2], B[:2]), Q[:2, :2], 1, 0.3)[0]
    assert_close(K @ np.linalg.inv(M), np.pad(alone, [(0, 0), (0, 2)]), 1e-8)


@pytest.mark.parametrize("growth", [1, 1e-5])
def test_an_unstable_mode_with_no_weight_is_still_stabilised(growth):
    poles = th.lq.lqrd((np.diag([growth, -1]), [1, 1]), 0, 1, 0.5)[2]
    np.testing.assert_allclose(np.sort(poles.real), np.exp([-0.5, -0.5 * growth]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ct.ss(1, 1, 1, 0, dt=1), 1, 1, 1), "sys must be continuous"),
        (((0, 1), 1, -1, 1), "R must be positive definite"),
        (((0, 1), 1, 1, 0), "dt must be positive"),
        (((0, 1), np.cos, 1, 1), "constant matrices"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        th.lq.lqrd(*arguments)


def test_unstable_plant_is_right_up_to_the_longest_step_allowed():
    with localcontext(prec=60):  # the integrals of x' = x + u by hand, then the recursion
        dt = Decimal("6.9")
        a = dt.exp()
        Q, b = (a * a - 1) / 2, a - 1
        N, R, S = Q - b, Q - 2 * b + 2 * dt, Decimal(0)
        for _ in range(200):
            S = Q + a * a * S - (N + a * b * S) ** 2 / (R + b * b * S)
    assert th.lq.lqrd((1, 1), 1, 1, 6.9)[1][0, 0] == pytest.approx(float(S), rel=1e-8)
    with pytest.raises(ValueError, match=r"use a dt below 6\.91"):
        th.lq.lqrd((1, 1), 1, 1, 15)


@pytest.mark.parametrize("N", [[[0.1], [0.2]], [0.1, 0.2], 0])
def test_matlabs_order_of_arguments_is_recognised(N):
    with pytest.raises(TypeError, match=r"MATLAB's lqrd.* has N before the step"):
        th.lq.lqrd(([[0, 1], [0, 0]], [0, 1]), 1, 1, N, 0.1)


def test_a_held_input_needs_no_weight_of_its_own():
    # Qd = 1, Nd = 1/2 and Rd = 1/3 give S² = 1/12.
    assert th.lq.lqrd((0, 1), 1, 0, 1)[1].item() == pytest.approx(np.sqrt(1 / 12), rel=1e-12)
