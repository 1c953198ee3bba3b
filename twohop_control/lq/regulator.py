"""The finite-horizon linear-quadratic regulator."""

import reprlib
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, InfeasibleError, checks, sizes, time_grid
from twohop_control._base.signals import feedback_system, labels
from twohop_control.lq.arguments import Coefficients, split_plant
from twohop_control.lq.continuous import ContinuousSolution, require_room
from twohop_control.lq.sampled import SampledSolution
from twohop_control.lq.smooth_piece import probe_times
from twohop_control.lq.stage import Stage
from twohop_control.lq.terminal import Solver, TerminalSolution

# The cost to go is zᵀ value(t) z, and u = −law(t) z. Time is the first axis of both.
Solution: TypeAlias = ContinuousSolution | SampledSolution | TerminalSolution
Varying: TypeAlias = ArrayLike | Callable[[float], ArrayLike]


def finite_lqr(
    sys: ct.StateSpace | tuple[Varying, Varying],
    Q: Varying,
    R: Varying,
    horizon: float,
    *,
    Qf: ArrayLike | None = None,
    N: Varying | None = None,
    drift: Varying | None = None,
    x_ref: Varying | None = None,
    u_ref: Varying | None = None,
    dt: float | None = None,
    breakpoints: ArrayLike = (),
    terminal: tuple[ArrayLike, ArrayLike] | None = None,
) -> "FiniteLQR":
    """The optimal feedback for a linear plant over a finite horizon.

    For x' = Ax + Bu + drift, with x̃ = x − x_ref and ũ = u − u_ref, it minimises::

        ∫₀ᵀ (x̃ᵀQx̃ + ũᵀRũ + 2 x̃ᵀNũ) dt + x̃(T)ᵀ Qf x̃(T)

    For a sampled plant, x⁺ = Ax + Bu + drift and the integral is the plain sum over the times
    0, dt, ..., T − dt. All but `Qf` may be functions of time. `Q` and `Qf` may be indefinite.

    Parameters
    ----------
    sys : control.StateSpace or (A, B)
        The plant. In a pair, each matrix may be a function of time.
    Q, R : array_like or callable
        Symmetric weights on the state and the input; `R` is positive definite. A number stands
        for that multiple of the identity.
    horizon : float
        T. For a sampled plant, a whole number of steps.
    Qf : array_like, optional
        The terminal weight.
    N : array_like or callable, optional
        The cross weight, states × inputs.
    drift, x_ref, u_ref : array_like or callable, optional
        The plant's constant term, and the references.
    dt : float, optional
        The step of a sampled pair. A StateSpace brings its own.
    breakpoints : array_like
        Times at which a function jumps or has a corner, and the ends of any pulse shorter than
        1/64 of the time between breakpoints, which might otherwise go unseen.
    terminal : (C, c), optional
        The constraint C x(T) = c. A continuous gain then grows without bound toward T.

    Returns
    -------
    FiniteLQR
        The law u = offset(t) − gain(t) @ x, and its cost.

    Raises
    ------
    IllPosedError
        If the cost has no minimum; it names the time at which the Riccati solution escapes.
    InfeasibleError
        If the input cannot meet `terminal` from every state.

    Examples
    --------
    For x' = u and Q = R = 1, P(t) = tanh(T − t):

    >>> regulator = th.lq.finite_lqr((0, 1), 1, 1, 2.0)
    >>> regulator.gain(1.0)
    array([[0.76159416]])

    To stop a unit mass at the origin, from 1 away in a time T, costs 12/T³:

    >>> mass = [[0, 1], [0, 0]], [0, 1]
    >>> round(th.lq.finite_lqr(mass, 0, 1, 2.0, terminal=(np.eye(2), 0)).cost([1, 0]), 9)
    1.5
    """
    A, B = split_plant(sys)
    data = Coefficients(A=A, B=B, Q=Q, R=R, N=N, drift=drift, x_ref=x_ref, u_ref=u_ref)
    horizon, timebase = checks.positive("horizon", horizon), _timebase(sys, dt)
    # Measured from the reference, a state far from 0 does not cancel in the cost.
    origin, final = data.at("x_ref", horizon), np.pad(data.checked("Qf", Qf), (0, 1))
    edges = np.union1d([0, horizon], time_grid.within("breakpoints", breakpoints, horizon))

    def solve(value: Array, edit: Callable[[Stage], Stage] = lambda stage: stage) -> Solution:
        stage_at = partial(_edited_stage, data, edit, origin, bool(timebase))
        first, step = stage_at(0.0), float(timebase)
        if timebase:
            by_step = (lambda k: stage_at(k * step)) if data.varies else lambda k: first
            return SampledSolution(by_step, time_grid.step_count(horizon, step), step, value)
        require_room(len(edges) - 1, data.states)
        stages = [_piece(stage_at, *span) if data.varies else first for span in pairwise(edges)]
        return ContinuousSolution(edges, stages, value)

    solution = solve(final) if terminal is None else _constrained(solve, final, terminal, origin)
    names = _signal_names(sys, data)
    return FiniteLQR(horizon=horizon, dt=timebase, _solution=solution, _origin=origin, **names)


class FiniteLQR(Immutable):
    """The result of `finite_lqr`: the law u = offset(t) − gain(t) @ x.

    Its methods take one time, or an array of times, which then is the result's first axis.
    For a sampled plant a time between samples belongs to the step under way, and at the
    horizon, where nothing is left to decide, the gain is 0.

    Attributes
    ----------
    horizon : float
        T.
    dt : float
        The step, or 0 in continuous time.

    Examples
    --------
    >>> th.lq.finite_lqr((1, 1), 1, 1, 5, dt=1)
    <FiniteLQR: 1 states, 1 inputs, horizon=5, dt=1>
    """

    horizon: float
    dt: float
    _solution: Solution
    _origin: Array
    _measured: list[str]
    _driven: list[str]

    def _at(self, quantity: Callable[[Array], Array], t: ArrayLike) -> Array:
        if isinstance(t, float | int):
            return quantity(np.array([time_grid.time_within("t", t, self.horizon)]))[0]
        times = time_grid.within("t", t, self.horizon)
        if not times.size:
            raise ValueError("t must hold at least one time, got none")
        entries = times.size * (len(self._measured) + 1) ** 2
        sizes.ARRAY_CELLS.require("matrix entries", entries, "ask for fewer times at once")
        stack = quantity(times.ravel())
        return stack.reshape(times.shape + stack.shape[1:])

    def gain(self, t: ArrayLike = 0) -> Array:
        """The feedback gain, R⁻¹(BᵀP + Nᵀ) in continuous time.

        Parameters
        ----------
        t : float or array_like
            Any time in the horizon.

        Returns
        -------
        ndarray
            Inputs × states.

        Examples
        --------
        >>> th.lq.finite_lqr((1, 1), 1, 1, 3, dt=1).gain([0, 1, 2])[:, 0, 0]
        array([0.6, 0.5, 0. ])
        """
        return self._at(self._solution.law, t)[..., :-1]

    def offset(self, t: ArrayLike = 0) -> Array:
        """The input at x = 0, which carries the drift and the references.

        Parameters
        ----------
        t : float or array_like
            Any time in the horizon.

        Returns
        -------
        ndarray
            One value for each input.

        Examples
        --------
        >>> th.lq.finite_lqr((0, 1), 1, 1, 50, x_ref=3).offset(0)
        array([3.])
        """
        return self._at(self._solution.law, t) @ np.append(self._origin, -1)

    def riccati(self, t: ArrayLike = 0) -> Array:
        """P(t), the quadratic part xᵀPx of the cost to go.

        Parameters
        ----------
        t : float or array_like
            Any time in the horizon.

        Returns
        -------
        ndarray
            States × states.

        Examples
        --------
        >>> th.lq.finite_lqr((0, 1), 0, 1, 0.9, Qf=-1).riccati(0)
        array([[-10.]])
        """
        return self._at(self._solution.value, t)[..., :-1, :-1]

    def cost(self, initial_state: ArrayLike) -> float:
        """The least cost from a state at time 0, affine terms included.

        Parameters
        ----------
        initial_state : array_like
            x(0); a number stands for every state.

        Returns
        -------
        float

        Examples
        --------
        >>> round(th.lq.finite_lqr((0, 1), 1, 1, 50, x_ref=3).cost(1), 9)
        4.0
        """
        state, count = checks.real_array("initial_state", initial_state), len(self._measured)
        if state.ndim and state.shape not in ((count,), (count, 1)):
            raise ValueError(f"initial_state must hold {count} states, got shape {state.shape}")
        z = np.append(state.ravel() - self._origin, 1)
        return float(z @ self._at(self._solution.value, 0) @ z)

    def controller(self) -> ct.NonlinearIOSystem:
        """The law as a python-control system, with the plant's signal names.

        Its outputs are the plant's inputs. Its inputs are the plant's outputs where those are
        the state (C = I, D = 0), and otherwise are named as the plant's states.

        Returns
        -------
        control.NonlinearIOSystem

        Examples
        --------
        python-control's default tolerance is 1e-3, so ask for more:

        >>> sys = ct.ss(0, 1, 1, 0)
        >>> controller = th.lq.finite_lqr(sys, 1, 1, 2.0).controller()
        >>> loop = ct.interconnect([sys, controller], inplist=[], outlist=["y[0]"])
        >>> ivp = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-10}
        >>> response = ct.input_output_response(loop, [0, 2], 0, 1, solve_ivp_kwargs=ivp)
        >>> print(f"{response.states[0, -1]:.7f} {1 / np.cosh(2):.7f}")
        0.2658022 0.2658022
        """

        def law(t: float, state: Array) -> Array:
            matrix = self._at(self._solution.law, float(t))
            return -matrix[:, -1] - matrix[:, :-1] @ (state - self._origin)

        return feedback_system(law, self._measured, self._driven, self.dt)

    def __repr__(self) -> str:
        return (
            f"<FiniteLQR: {len(self._measured)} states, {len(self._driven)} inputs, "
            f"horizon={self.horizon:g}, dt={self.dt:g}>"
        )


def _edited_stage(data: Coefficients, edit: Any, origin: Array, sampled: bool, t: float) -> Stage:
    return edit(data.stage(t, origin, sampled=sampled))


def _constrained(solve: Solver, final: Array, terminal: Any, origin: Array) -> TerminalSolution:
    if not isinstance(terminal, tuple | list) or len(terminal) != 2:
        raise TypeError(f"terminal must be a pair (C, c), got {reprlib.repr(terminal)}")
    C = np.atleast_2d(checks.real_array("terminal's C", terminal[0]))
    c = checks.real_array("terminal's c", terminal[1])
    if C.shape[1:] != origin.shape or not len(C) or (c.ndim and c.size != len(C)):
        raise ValueError(
            f"terminal=(C, c) needs a column of C for each of the {len(origin)} states, and an "
            f"entry of c for each row; got the shapes {C.shape} and {c.shape}"
        )
    solution = TerminalSolution(solve, final, np.column_stack([C, C @ origin - c.ravel()]))
    if solution.unmet.size:
        raise InfeasibleError(
            f"terminal cannot be met from every state: within the horizon the input cannot set "
            f"the rows {solution.unmet.tolist()} of C x(T) freely. Drop rows that the input does "
            "not move or that contradict the others, or give a sampled plant more steps"
        )
    return solution


def _timebase(sys: Any, dt: float | None) -> float:
    """The step; True, python-control's unspecified one, counts as 1."""
    step = True if dt is True else None if dt is None else checks.nonnegative("dt", dt)
    if not isinstance(sys, ct.StateSpace) or sys.dt is None:
        return step or 0.0
    if step is None or (sys.dt is True and step):
        return step or sys.dt
    if step != sys.dt:
        raise ValueError(
            f"dt={step:g} contradicts sys.dt={sys.dt:g}; leave dt out, and sample the plant with "
            "control.c2d if that is what you want"
        )
    return step


def _piece(
    stage_at: Callable[[float], Stage], start: float, end: float
) -> Stage | Callable[[float], Stage]:
    """The one stage of a piece in which nothing varies, or else the function that gives it."""
    stage = stage_at((start + end) / 2)
    for t in probe_times(start, end).tolist():
        if not all(map(np.array_equal, _fields(stage), _fields(stage_at(t)))):
            return stage_at
    return stage


def _fields(stage: Stage) -> tuple[Array, ...]:
    return stage.dynamics, stage.cost, stage.u_ref


def _signal_names(sys: Any, data: Coefficients) -> dict[str, list[str]]:
    if not isinstance(sys, ct.StateSpace):
        return {"_measured": labels(["x"], data.states), "_driven": labels(["u"], data.inputs)}
    shows_state = np.array_equal(sys.C, np.eye(data.states)) and not sys.D.any()
    measured = sys.output_labels if shows_state else sys.state_labels
    return {"_measured": list(measured), "_driven": list(sys.input_labels)}
