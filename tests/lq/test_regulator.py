import pickle

import control as ct
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

import twohop_control as th
from tests.reference import assert_close
from twohop_control.lq import finite_lqr

A2, B2 = np.array([[0.0, 1.0], [2.0, -0.3]]), np.array([[0.0], [1.0]])
Q2, N2 = np.array([[2.0, 0.3], [0.3, 1.0]]), np.array([[0.2], [-0.1]])
IVP = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-11}


def barely_varying(value):
    """A function that is not taken for a constant, but moves the answer by 1e-12 only."""
    return lambda t: np.asarray(value) * (1 + 1e-12 * np.sin(t / 7))


@pytest.mark.parametrize("wrap", [float, barely_varying])
@pytest.mark.parametrize("R", [1.0, 1e-8])
def test_integrator_gives_tanh_at_every_time(R, wrap):
    times = 2 - np.concatenate([[0], np.geomspace(1e-9, 2, 200)])
    expected = np.sqrt(R) * np.tanh((2 - times) / np.sqrt(R))
    regulator = finite_lqr((0, 1), wrap(1.0), R, 2.0)
    assert_close(regulator.riccati(times)[:, 0, 0], expected, 1e-9)
    assert_close([regulator.gain(t)[0, 0] for t in times[::20]], expected[::20] / R, 1e-9)


def test_care_solution_is_a_fixed_point():
    P = solve_continuous_are(A2, B2, Q2, [[0.5]], s=N2)
    regulator = finite_lqr((A2, B2), Q2, 0.5, 7.0, Qf=P, N=N2)
    assert_close(regulator.riccati([0, 1.234, 6.99]), [P] * 3, 1e-12)


@pytest.mark.parametrize("N", [0 * N2, N2])
def test_long_horizon_tends_to_lqr_on_an_unstable_plant(N):
    K, S, _ = ct.lqr(A2, B2, Q2, 0.5, N, method="scipy")
    regulator = finite_lqr(ct.ss(A2, B2, np.eye(2), 0), Q2, 0.5, 5000, N=N)
    assert_close(regulator.gain(0.37), K, 1e-11)
    assert_close(regulator.riccati(0), S, 1e-11)


@pytest.mark.parametrize("A", [A2, [[0, 1], [0, 0]]], ids=["unstable", "singular"])
def test_long_horizon_tends_to_dlqr(A):
    K, S, _ = ct.dlqr(A, B2, Q2, 0.5, N2, method="scipy")
    regulator = finite_lqr((A, B2), Q2, 0.5, 30, N=N2, dt=0.1)
    assert_close(regulator.gain(0), K, 1e-11)
    assert_close(regulator.riccati(0), S, 1e-11)


def test_singular_sampled_plant_by_hand():
    sys = ct.ss([[0, 1], [0, 0]], B2, np.eye(2), 0, dt=True)
    assert_close(finite_lqr(sys, np.eye(2), 1, 10).riccati(0), np.diag([1, 2]), 1e-14)


def test_unweighted_unstable_mode_is_mirrored_without_overflow():
    # Q = 0 leaves the flow itself unstable: e^1000 over this horizon. P tends to 2a.
    assert_close(finite_lqr((1, 1), 0, 1, 1000, Qf=1).riccati(0.3), [[2.0]], 1e-12)


def test_huge_terminal_weight_gives_the_minimum_energy_transfer():
    A, T = [[0, 1], [0, 0]], 2.0
    expected = [[12 / T**3, 6 / T**2], [6 / T**2, 4 / T]]
    assert_close(finite_lqr((A, B2), 0, 1, T, Qf=1e14).riccati(0), expected, 1e-9)


def test_units_of_the_states_do_not_matter():
    D = np.diag([1e-7, 1e6])
    inverse = np.linalg.inv(D)
    plain = finite_lqr((A2, B2), Q2, 0.5, 3, Qf=np.eye(2))
    scaled = finite_lqr((D @ A2 @ inverse, D @ B2), inverse @ Q2 @ inverse, 0.5, 3, Qf=inverse**2)
    assert_close(scaled.gain(1.1) @ D, plain.gain(1.1), 1e-11)


VARYING = {
    "A": lambda t: A2 + np.array([[0, 0], [np.sin(3 * t), 0]]),
    "B": lambda t: B2 * (1.5 if t < 1 else 0.7),
    "Q": lambda t: Q2 * (1 + t),
    "R": lambda t: np.array([[0.5 + 0.2 * np.cos(t)]]),
    "N": lambda t: N2 * np.cos(t),
    "drift": lambda t: np.array([0.1, -t]),
    "x_ref": lambda t: np.array([np.sin(t), np.cos(t)]),
    "u_ref": lambda t: np.array([0.3 * t]),
}
STEPPED = {name: (lambda t, f=f: f(0.4 if t < 1 else 1.7)) for name, f in VARYING.items()}
X0, QF = np.array([1.0, -0.5]), np.diag([3.0, 1.0])


def least_squares(stages, x_end):
    """Cost and inputs of a sampled problem, solved as one least-squares system in all inputs."""
    count = len(stages)
    state = np.column_stack([np.zeros((2, count)), X0])  # affine in (inputs, 1)
    rows = []
    for k, (A, B, drift, residuals) in enumerate(stages):
        signals = np.vstack([state, np.eye(count + 1)[[k, -1]]])
        rows.append(residuals @ signals)
        state = np.column_stack([A, B, drift]) @ signals
    rows.append(np.sqrt(QF) @ (state - np.outer(x_end, np.eye(count + 1)[-1])))
    system = np.vstack(rows)
    inputs = np.linalg.lstsq(system[:, :-1], -system[:, -1], rcond=None)[0]
    return np.sum((system @ np.append(inputs, 1)) ** 2), inputs


def frozen(data, t):
    """A, B, the drift, and rows on (x, u, 1) whose squares sum to the running cost."""
    at = {name: f(t) for name, f in data.items()}
    root = np.linalg.cholesky(np.block([[at["Q"], at["N"]], [at["N"].T, at["R"]]])).T
    rows = root @ np.column_stack([np.eye(3), -np.append(at["x_ref"], at["u_ref"])])
    return at["A"], at["B"], at["drift"], rows


def finely_sampled(data, steps):
    dt, stages = 2 / steps, []
    for t in (np.arange(steps) + 0.5) * dt:
        A, B, drift, rows = frozen(data, t)
        half = expm(np.vstack([np.column_stack([A, B, drift]), np.zeros((2, 4))]) * dt / 2)
        whole = (half @ half)[:2]
        stages.append((whole[:, :2], whole[:, 2], whole[:, 3], np.sqrt(dt) * rows @ half))
    return least_squares(stages, data["x_ref"](2.0))


def solve(data, **options):
    rest = {name: data[name] for name in ("N", "drift", "x_ref", "u_ref")}
    return finite_lqr((data["A"], data["B"]), data["Q"], data["R"], 2.0, Qf=QF, **rest, **options)


@pytest.mark.parametrize("data", [VARYING, STEPPED], ids=["smooth", "stepped"])
def test_time_varying_tracking_matches_least_squares(data):
    regulator = solve(data, breakpoints=[1.0])
    coarse, (fine, inputs) = finely_sampled(data, 200)[0], finely_sampled(data, 400)
    assert regulator.cost(X0) == pytest.approx((4 * fine - coarse) / 3, rel=1e-7)

    def update(t, x, u, params):
        return data["A"](t) @ x + data["B"](t) @ u + data["drift"](t)

    sys = ct.nlsys(update, None, inputs=1, states=2, outputs=["x[0]", "x[1]"])
    loop = ct.interconnect([sys, regulator.controller()], inplist=[], outlist=["u[0]"])
    middles = np.append(0, (np.arange(400) + 0.5) / 200)
    response = ct.input_output_response(loop, middles, 0, X0, solve_ivp_kwargs=IVP)
    assert_close(response.y[0, 1:], inputs, 1e-4)


def test_sampled_time_varying_tracking_matches_least_squares():
    cost, inputs = least_squares([frozen(VARYING, k * 0.25) for k in range(8)], VARYING["x_ref"](2))
    regulator = solve(VARYING, dt=0.25)
    assert regulator.cost(X0) == pytest.approx(cost, rel=1e-10)
    assert_close(regulator.offset(0) - regulator.gain(0) @ X0, inputs[:1], 1e-10)


def test_a_short_pulse_between_breakpoints_is_seen():
    def pulse(t):
        return 1e6 * (0.5 <= t < 0.5 + 1e-6)

    regulator = finite_lqr((0, 1), 0, 1, 1.0, Qf=1, drift=pulse, breakpoints=[0.5, 0.5 + 1e-6])
    assert regulator.cost(0) == pytest.approx(1 / 2, rel=1e-9)


@pytest.mark.parametrize("wrap", [float, barely_varying])
def test_negative_terminal_weight_is_solved_until_it_escapes(wrap):
    assert_close(finite_lqr((0, 1), 0, wrap(1.0), 0.9, Qf=-1).riccati(0), [[-10.0]], 1e-9)
    with pytest.raises(th.IllPosedError, match=r"t = 0\.1\b"):
        finite_lqr((0, 1), 0, wrap(1.0), 1.1, Qf=-1)


def test_escape_is_not_stepped_over():
    # P = −tan(T − t) is finite again after each escape, and has the wrong meaning there.
    with pytest.raises(th.IllPosedError, match=f"t = {100 - np.pi / 2:.6g}"):
        finite_lqr((0, 1), -1, 1, 100)
    # Here the Hamiltonian is nilpotent, so its eigenvalues give no hint: P = 1 − 1/(1 − s).
    with pytest.raises(th.IllPosedError, match=r"t = 49\b"):
        finite_lqr((1, 1), -1, 1, 50)
    with pytest.raises(th.IllPosedError, match=r"t = 0\.2\b"):
        finite_lqr((1, 1), 0, 3.5, 0.6, Qf=-1, dt=0.1)


def test_terminal_weight_can_outlast_a_negative_running_weight():
    expected = np.tan(np.arctan(50) - 3.0)
    assert_close(finite_lqr((0, 1), -1, 1, 3.0, Qf=50).riccati(0), [[expected]], 1e-10)


@pytest.mark.parametrize("dt", [None, 1])
def test_overflow_is_an_error(dt):
    with pytest.raises(th.IllPosedError, match="overflows"):
        finite_lqr((np.diag([2.0, 0.0]), B2), 1, 1, 2000, dt=dt)


def test_sampled_controller_takes_the_plants_names_and_step():
    sys = ct.ss(A2, B2, np.eye(2), 0, dt=0.1, inputs=["force"], outputs=["angle", "speed"])
    regulator = finite_lqr(sys, Q2, 1, 0.3, Qf=QF)
    loop = ct.interconnect([sys, regulator.controller()], inplist=[], outlist=["force"])
    response = ct.input_output_response(loop, np.arange(4) * 0.1, 0, X0)
    x, u = response.x, response.y[0]
    cost = np.sum(x[:, :3] * (Q2 @ x[:, :3])) + u[:3] @ u[:3] + x[:, 3] @ QF @ x[:, 3]
    assert cost == pytest.approx(regulator.cost(X0), rel=1e-12)


def test_weights_are_taken_in_python_controls_forms():
    rounded = Q2.copy()
    rounded[0, 1] = np.nextafter(rounded[0, 1], 1)
    expected = finite_lqr((A2, B2), Q2, [[0.5]], 1, N=N2).gain()
    listed = finite_lqr((A2.tolist(), [0, 1]), rounded.tolist(), [0.5], 1, N=[0.2, -0.1])
    assert_close(listed.gain(), expected, 1e-14)


def test_result_pickles_and_keeps_no_array_of_the_callers():
    Q = Q2.copy()
    regulator = finite_lqr((A2, B2), Q, 1, 2)
    expected = regulator.gain(0.5)
    Q[:] = 0
    regulator.gain(0.5)[:] = 0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(regulator)).gain(0.5), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.eye(3)}, r"Q must have shape \(2, 2\)"),
        ({"Q": [1, 2]}, "Q must have shape.*numpy.diag"),
        ({"Q": [[1, 2], [0, 1]]}, "Q must be symmetric"),
        ({"Q": None}, "Q must hold real numbers"),
        ({"R": 0}, "R must be positive definite"),
        ({"R": lambda t: 0.5 - t}, r"R\(.*\) must be positive definite"),
        ({"Qf": np.eye(3)}, "Qf must have shape"),
        ({"N": np.ones((1, 2))}, "N must have shape"),
        ({"x_ref": np.sin}, r"x_ref\(1\) must have shape \(2,\)"),
        ({"drift": [1, 2, 3]}, "drift must have shape"),
        ({"x_ref": lambda t: [0, np.nan if t < 0.3 else 0]}, r"x_ref\(.*\) must be finite"),
        ({"u_ref": lambda t: None}, r"u_ref\(.*\) must hold real numbers"),
        ({"sys": (A2, np.ones((3, 1)))}, "B must have shape"),
        ({"sys": (np.ones((2, 3)), B2)}, "A must have shape"),
        ({"sys": ct.tf(1, [1, 1])}, "sys must be a control.StateSpace"),
        ({"sys": ct.ss(A2, B2, np.eye(2), 0), "dt": 0.1}, "contradicts sys.dt"),
        ({"horizon": -1}, "horizon must be positive"),
        ({"dt": 0.3}, "does not divide"),
        ({"dt": 1e-9}, "past the limit"),
        ({"breakpoints": [2]}, "breakpoints must lie within"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        finite_lqr(**{"sys": (A2, B2), "Q": Q2, "R": 1, "horizon": 1.0} | change)


def test_time_outside_the_horizon_is_refused():
    with pytest.raises(ValueError, match="t must lie within the horizon"):
        finite_lqr((0, 1), 1, 1, 1).gain(1.01)


def test_reference_far_from_zero_keeps_the_costs_digits():
    assert finite_lqr((0, 1), 1, 1, 5000, x_ref=6.4e6).cost(6.4e6 + 1) == pytest.approx(
        1, rel=1e-12
    )
    sampled = finite_lqr((1, 1), 1, 1, 50, x_ref=1e8, dt=1)
    assert sampled.cost(1e8 + 1) == pytest.approx((1 + np.sqrt(5)) / 2, rel=1e-12)


def test_fast_plant_that_holds_a_negative_weight_does_not_escape():
    regulator = finite_lqr((-1e6, 1), lambda t: -5e11 * (1 + t / 1e9), 1, 1e4)
    assert_close(regulator.riccati(0), [[np.sqrt(5e11) - 1e6]], 1e-9)


def test_controller_takes_a_name():
    assert finite_lqr((0, 1), 1, 1, 1).controller(name="pilot").name == "pilot"


@pytest.mark.parametrize("dt", [None, 0.5])
def test_results_are_the_callers_to_change(dt):
    x_ref = np.ones((4, 2)) if dt else np.ones(2)
    regulator = finite_lqr((A2, B2), Q2, 1, 2, x_ref=x_ref, dt=dt)
    methods = regulator.gain, regulator.offset, regulator.riccati
    expected = [method([0, 1]).copy() for method in methods]
    x_ref[:] = 0
    for method, values in zip(methods, expected, strict=True):
        method([0, 1])[:] = method(0)[:] = 7
        np.testing.assert_array_equal(method([0, 1]), values)


def test_a_row_for_each_step_equals_the_functions():
    rows = {name: np.array([f(k * 0.25) for k in range(8)]) for name, f in VARYING.items()}
    rows["x_ref"] = np.vstack([rows["x_ref"], VARYING["x_ref"](2)])
    cost, _ = least_squares([frozen(VARYING, k * 0.25) for k in range(8)], VARYING["x_ref"](2))
    assert solve(rows, dt=0.25).cost(X0) == pytest.approx(cost, rel=1e-10)
    flat = rows | {"B": rows["B"][..., 0], "R": rows["R"].ravel(), "u_ref": rows["u_ref"].ravel()}
    assert solve(flat, dt=0.25).cost(X0) == pytest.approx(cost, rel=1e-10)
    cost, _ = least_squares([frozen(VARYING, k * 0.25) for k in range(8)], rows["x_ref"][7])
    held = solve(rows | {"x_ref": rows["x_ref"][:8]}, dt=0.25)
    assert held.cost(X0) == pytest.approx(cost, rel=1e-10)


def test_rows_of_a_scalar_plant():
    # P = 1 at t = 1, and then 1 + 2² − (2·3)² / (1 + 3²).
    regulator = finite_lqr(([2, 5], [3, 7]), 1, 1, 2, dt=1)
    assert regulator.riccati(0).item() == pytest.approx(1.4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": np.ones((3, 2, 2))}, r"got \(3, 2, 2\); with a row for each step .* \(2, 2, 2\)"),
        ({"Q": [1, 2]}, "numpy.diag"),
        ({"Q": [np.eye(2), [[1, 2], [0, 1]]]}, r"Q\[1\] must be symmetric"),
        ({"R": [1, -1]}, r"R\[1\] must be positive definite or semi-definite"),
        ({"Qf": np.ones((2, 2, 2))}, "Qf must have shape"),
        ({"x_ref": np.ones((3, 2)), "dt": None}, "needs a sampled plant"),
        ({"R": 0}, r"R \+ B'PB is singular at t = 0.5"),
    ],
)
def test_bad_sampled_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        finite_lqr(**{"sys": (A2, B2), "Q": Q2, "R": 1, "horizon": 1.0, "dt": 0.5} | change)


@pytest.mark.parametrize("R", [np.zeros((2, 2)), np.diag([0, 1]), np.ones((2, 2))])
def test_sampled_problem_with_a_singular_input_weight(R):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    regulator = finite_lqr((A, B), 1, R, 200, Qf=1, dt=1, x_ref=[1, 2, 3])
    assert_close(regulator.riccati(0), solve_discrete_are(A, B, np.eye(3), R), 1e-10)
