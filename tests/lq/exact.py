"""Random hard problems, and their answers in mpmath by the textbook's formulas."""

import warnings

import mpmath as mp
import numpy as np
from scipy.linalg import expm

import twohop_control as th

KINDS = ("rotated", "scaled", "unreachable", "unseen", "cheap", "pinned", "indefinite")
FORMS = ("continuous", "sampled", "varying", "constrained", "sampled constrained", "lqrd")
BENIGN = ("rotated", "scaled")


def random_problem(rng, kind, n):
    """The matrices of a continuous problem, and its horizon."""
    m = rng.integers(1, n)
    A, B, C = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, m)), rng.normal(size=(n, n))
    R, Qf = np.diag(rng.uniform(0.5, 2, m)), rng.choice([0, 1]) * np.eye(n)
    horizon, U = rng.choice([0.5, 2, 8]), np.linalg.qr(rng.normal(size=(n, n)))[0]
    if kind in ("unreachable", "unseen"):
        horizon, A[0, 0] = rng.choice([4, 12, 24]), rng.choice([-1, 0.5, 1])
        if kind == "unreachable":
            A[0, 1:] = B[0] = 0
        else:
            A[1:, 0] = C[:, 0] = Qf[0] = 0
        if rng.random() < 0.5:  # in whole numbers, so that rounding does not hide the mode
            A, B, C = (np.round(4 * x) / 4 for x in (A, B, C))
            U = np.tril(np.ones((n, n))) @ np.triu(np.ones((n, n)))
    elif kind == "scaled":
        U = 10 ** rng.uniform(-8, 8, (n, 1)) * U
    elif kind == "cheap":
        R, horizon = R * 10 ** rng.uniform(-14, -6), 1.0
    elif kind == "pinned":
        Qf = 10 ** rng.uniform(6, 18) * np.diag(np.arange(n) < rng.integers(1, n + 1))
    V = np.linalg.inv(U).round() if (U % 1 == 0).all() else np.linalg.inv(U)
    Q, N = (
        C.T @ C - (kind == "indefinite") * np.eye(n) / 2,
        0.2 * C.T @ rng.random((n, m)) * R.max(),
    )
    Q, Qf = (V.T @ weight @ V for weight in (Q, Qf))
    return {
        "A": U @ A @ V,
        "B": U @ B,
        "Q": (Q + Q.T) / 2,
        "R": R,
        "N": V.T @ N * (kind in BENIGN),
        "Qf": (Qf + Qf.T) / 2,
        "drift": U @ rng.normal(size=n),
        "x_ref": U @ rng.normal(size=n),
        "start": U @ rng.normal(size=n),
        "terminal": (rng.normal(size=(rng.integers(1, n + 1), n)) @ V, rng.normal()),
    }, horizon


def _affine(p, sampled):
    """The matrices on (x, 1), in mpmath."""
    n, m = p["B"].shape
    A = np.block([[p["A"], p["drift"][:, None]], [np.zeros(n), sampled]])
    error = mp.matrix(np.column_stack([np.eye(n), -p["x_ref"]]).tolist())
    A, B = mp.matrix(A.tolist()), mp.matrix(np.vstack([p["B"], np.zeros(m)]).tolist())
    Q, R, N, Qf = (mp.matrix(p[name].tolist()) for name in ("Q", "R", "N", "Qf"))
    return A, B, error.T * Q * error, R, error.T * N, error.T * Qf * error


def _hamiltonian(A, B, Q, R, N):
    A, G, Q = A - B * R**-1 * N.T, B * R**-1 * B.T, Q - N * R**-1 * N.T
    return mp.matrix(np.block([[_array(-A), _array(G)], [_array(Q), _array(A.T)]]).tolist())


def _array(matrix):
    return np.array(matrix.tolist())


def _miss(p, weight):
    C, c = p["terminal"]
    rows = mp.matrix(np.column_stack([C, np.full(len(C), -c)]).tolist())
    return weight * rows.T * rows


def continuous_answers(p, horizon, constrained=False):
    """P and the law on (x, 1), at 3/4, 1/2, 1/4 and none of the horizon."""
    rate = np.abs(np.linalg.eigvals(_array(_hamiltonian(*_affine(p, 0)[:5])).astype(float))).max()
    # A stiff problem takes many short steps, which are joined as Kailath's star product.
    halvings = int(np.ceil(np.log2(max(rate * horizon / 100, 1))))
    with mp.workdps(int(70 + 60 * constrained + 2 * min(rate * horizon, 100))):
        A, B, Q, R, N, P = _affine(p, 0)
        size, P = A.rows, P + _miss(p, 1e40 * constrained)
        E = mp.expm(_hamiltonian(A, B, Q, R, N) * horizon / 4 / 2**halvings)
        F = E[:size, :size] ** -1
        W, M = F * E[:size, size:], E[size:, :size] * F
        for _ in range(halvings):
            J = (mp.eye(size) + W * M) ** -1
            F, W, M = F * J * F, W + F * J * W * F.T, M + F.T * M * J * F
        for _ in range(4):
            P = M + F.T * P * (mp.eye(size) + W * P) ** -1 * F
            yield P, R**-1 * (B.T * P + N.T)


def sampled_answers(p, steps, constrained=False):
    with mp.workdps(150):
        A, B, Q, R, N, P = _affine(p, 1)
        P += _miss(p, 1e50 * constrained)
        for k in range(1, steps + 1):
            K = (R + B.T * P * B) ** -1 * (B.T * P * A + N.T)
            P = Q + A.T * P * A - (A.T * P * B + N) * K
            P = (P + P.T) / 2
            if k % (steps // 4) == 0:
                yield P, K


def held_answer(p, dt, K):
    """The stationary S and K, by Van Loan's exponential and Hewer's iteration from ``K``."""
    n, m = p["B"].shape
    with mp.workdps(80):
        motion = np.block([[p["A"], p["B"]], [np.zeros((m, n + m))]])
        weight = np.block([[p["Q"], p["N"]], [p["N"].T, p["R"]]])
        E = mp.expm(mp.matrix(np.block([[-motion.T, weight], [0 * weight, motion]]).tolist()) * dt)
        step, K = E[n + m :, n + m :], mp.matrix(K.tolist())
        cost = step.T * E[: n + m, n + m :]
        for _ in range(3):
            loop = mp.matrix(np.vstack([np.eye(n), -_array(K)]).tolist())
            F, S = step[:n, :] * loop, loop.T * cost * loop
            for _ in range(20):
                F, S = F * F, S + F.T * S * F
            H = cost + step[:n, :].T * S * step[:n, :]
            K = H[n:, n:] ** -1 * H[n:, :n]
        return _array(S).astype(float), _array(K).astype(float)


def _gap(actual, expected):
    return np.abs(actual - expected).max() / (np.abs(expected).max() + 1e-300)


def _warped(p, horizon):
    """The same problem on an uneven clock with a jump in its rate; the quarters stay in place."""
    w = 8 * np.pi / horizon

    def rate(t):
        return 1 + 0.6 * np.sin(w * t) + 0.3 * np.sign(t - horizon / 8) * (t < horizon / 4)

    return p | {name: lambda t, x=p[name]: rate(t) * x for name in (*"ABQRN", "drift")}


def trial(seed, kind, form, n=3):
    """The largest relative error of one random problem, or the message if it was loud."""
    p, horizon = random_problem(np.random.default_rng(seed), kind, n)
    dt, constrained = horizon / 16 * ("sampled" in form), "constrained" in form
    if dt:
        p |= {"A": expm(p["A"] * dt)} if kind != "scaled" else {"A": np.eye(n) + p["A"] * dt}
    given = _warped(p, horizon) if form == "varying" else p
    plant, weights = (given["A"], given["B"]), (given["Q"], given["R"])
    options = {name: given[name] for name in ("Qf", "N", "drift", "x_ref")}
    options |= {"dt": dt, "terminal": p["terminal"] if constrained else None}
    times = horizon * np.array([0.75, 0.5, 0.25, 0])
    try:
        with warnings.catch_warnings(action="error"):
            if form == "lqrd":
                K, S, _ = th.lq.lqrd(plant, *weights, horizon / 16, p["N"])
                return max(map(_gap, (S, K), held_answer(p, horizon / 16, K)))
            regulator = th.lq.finite_lqr(plant, *weights, horizon, **options)
            found = regulator.riccati(times), regulator.gain(times), regulator.offset(times)
            cost = regulator.cost(p["start"])
    except (UserWarning, th.IllPosedError, th.InfeasibleError) as loud:
        return str(loud)
    solve, length = (sampled_answers, 16) if dt else (continuous_answers, horizon)
    gaps, z = [], mp.matrix([*p["start"], 1])
    for k, (P, K) in enumerate(solve(p, length, constrained)):
        value, law, least = _array(P).astype(float), _array(K).astype(float), (z.T * P * z)[0]
        scales = np.sqrt(np.abs(value.diagonal()[:-1])) if kind == "scaled" else np.ones(n)
        gaps += [
            _gap(found[0][k] / scales / scales[:, None], value[:-1, :-1] / scales / scales[:, None])
        ]
        gaps += [_gap(found[1][k], law[:, :-1]), _gap(found[2][k], -law[:, -1])]
    return max(*gaps, _gap(cost, float(least)))
