"""The finite-horizon linear-quadratic regulator."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, checks, labelled, sizes, time_grid
from twohop_control._base.signals import feedback_system, labels
from twohop_control.lq.checked import CheckedSolution
from twohop_control.lq.problem.arguments import Coefficients, in_signal_order, split_plant
from twohop_control.lq.problem.stages import ContinuousStages, SampledStages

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
) -> FiniteLQR:
    """Compute the optimal feedback for a linear plant over a finite horizon.

    For x' = Ax + Bu + drift, with x̃ = x − x_ref and ũ = u − u_ref, the law minimises::

        ∫₀ᵀ (x̃ᵀQx̃ + ũᵀRũ + 2 x̃ᵀNũ) dt + x̃(T)ᵀ Qf x̃(T)

    For a sampled plant, x⁺ = Ax + Bu + drift and the integral is the plain sum over the times
    0, dt, ..., T − dt. `Q` and `Qf` may be indefinite.

    Every matrix and vector except `Qf` may be a function of time, which is called only while the
    problem is solved. In a sampled problem, each may also be an array with a row for each step.
    `x_ref` may have one more row for the horizon. Otherwise its last row is used there too.

    Parameters
    ----------
    sys : control.StateSpace or (A, B)
        The plant. In a pair, each matrix may vary with time.
    Q, R : array_like or callable
        Symmetric weights on the state and the input; a number stands for that multiple of the
        identity. `R` is positive definite, but in a sampled problem only R + BᵀPB must be.
    horizon : float
        The final time T. For a sampled plant, T must be a whole number of steps.
    Qf : array_like, optional
        The weight on the state at the horizon.
    N : array_like or callable, optional
        The cross weight, with a row for each state and a column for each input.
    drift, x_ref, u_ref : array_like or callable, optional
        The plant's constant term, and the references.
    dt : float, optional
        The sampling step, if `sys` is a sampled pair (A, B). A StateSpace has its own step.
    breakpoints : array_like
        Times at which a function of time jumps or has a corner. The solver finds most of these
        itself, though listing them saves time. List both ends of any pulse that is shorter than
        1/64 of the time between breakpoints, because the solver may miss such a pulse.
    terminal : (C, c), optional
        The constraint C x(T) = c. A continuous gain then grows without bound toward T. A row of C
        that the input moves only by rounding counts as one that cannot be met.

    Returns
    -------
    FiniteLQR
        The law u = offset(t) − gain(t) @ x, and its cost.

    Raises
    ------
    IllPosedError
        If the cost has no minimum. The message gives the time at which the Riccati solution
        escapes to minus infinity.
    InfeasibleError
        If the input cannot meet `terminal` from every state.

    Warns
    -----
    UserWarning
        If the relative error may exceed 1e-6. The warning says how many digits were lost. Where
        double precision is not enough, a small problem is first solved again in more digits.

    Examples
    --------
    For x' = u and Q = R = 1, P(t) = tanh(T − t):

    >>> regulator = th.lq.finite_lqr((0, 1), 1, 1, 2.0)
    >>> regulator.gain(1.0)
    array([[0.76159416]])
    """
    A, B = split_plant(sys)
    horizon, timebase = checks.positive("horizon", horizon), _timebase(sys, dt)
    steps = time_grid.step_count(horizon, float(timebase)) if timebase else 0
    given = in_signal_order(sys, Q=Q, R=R, N=N, drift=drift, x_ref=x_ref, u_ref=u_ref, Qf=Qf)
    Qf = given.pop("Qf")
    data = Coefficients(steps, A=A, B=B, **given)
    final, constraint = data.checked("Qf", Qf), _constraint(terminal, data.states)
    marks = time_grid.within("breakpoints", breakpoints, horizon).ravel()
    stages = (
        SampledStages(data, final, horizon, float(timebase), marks)
        if timebase
        else ContinuousStages(data, final, horizon, marks)
    )
    solution = CheckedSolution(stages, final, constraint)
    measured, driven = labels(["x"], data.states), labels(["u"], data.inputs)
    if isinstance(sys, ct.StateSpace):
        shows_state = np.array_equal(sys.C, np.eye(data.states)) and not sys.D.any()
        measured, driven = sys.output_labels if shows_state else sys.state_labels, sys.input_labels
    signals = {"_measured": list(measured), "_driven": list(driven)}
    return FiniteLQR(horizon=horizon, dt=timebase, _solution=solution, **signals)


class FiniteLQR(Immutable):
    """The result of `finite_lqr`: the law u = offset(t) − gain(t) @ x.

    The methods take one time or an array of times. With an array, time is the result's first axis.
    For a sampled plant a time between samples belongs to the step under way, and at the
    horizon, where nothing is left to decide, the gain is 0.

    Attributes
    ----------
    horizon : float
        The final time T.
    dt : float
        The sampling step, or 0 in continuous time.

    Examples
    --------
    >>> th.lq.finite_lqr((1, 1), 1, 1, 5, dt=1)
    <FiniteLQR: 1 states, 1 inputs, horizon=5, dt=1>
    """

    horizon: float
    dt: float
    _solution: CheckedSolution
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
        """Return the feedback gain, which is R⁻¹(BᵀP + Nᵀ) in continuous time.

        Parameters
        ----------
        t : float or array_like
            Any time in the horizon.

        Returns
        -------
        ndarray
            A matrix with a row for each input and a column for each state.

        Examples
        --------
        >>> th.lq.finite_lqr((1, 1), 1, 1, 3, dt=1).gain([0, 1, 2])[:, 0, 0]
        array([0.6, 0.5, 0. ])
        """
        return self._at(self._solution.law, t)[..., :-1]

    def offset(self, t: ArrayLike = 0) -> Array:
        """Return the input at x = 0, which accounts for the drift and the references.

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
        return self._at(self._solution.offset, t)

    def riccati(self, t: ArrayLike = 0) -> Array:
        """Return the Riccati solution P(t). The quadratic part of the cost to go is xᵀPx.

        Parameters
        ----------
        t : float or array_like
            Any time in the horizon.

        Returns
        -------
        ndarray
            A symmetric matrix with a row and a column for each state.

        Examples
        --------
        >>> th.lq.finite_lqr((0, 1), 0, 1, 0.9, Qf=-1).riccati(0)
        array([[-10.]])
        """
        return self._at(self._solution.value, t)[..., :-1, :-1]

    def cost(self, initial_state: ArrayLike) -> float:
        """Return the least cost from a state at time 0, including the affine terms.

        Parameters
        ----------
        initial_state : array_like
            The state x(0). A single number is used for every state.

        Returns
        -------
        float

        Examples
        --------
        >>> round(th.lq.finite_lqr((0, 1), 1, 1, 50, x_ref=3).cost(1), 9)
        4.0
        """
        initial_state = labelled.if_permuted(initial_state, self._measured)
        state, count = checks.real_array("initial_state", initial_state), len(self._measured)
        if state.ndim and state.shape not in ((count,), (count, 1)):
            raise ValueError(f"initial_state must hold {count} states, got shape {state.shape}")
        return self._solution.cost(state.ravel())

    def controller(self, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """Return the law as a python-control system, with the plant's signal names.

        The controller's outputs are named as the plant's inputs. Its inputs are named as the
        plant's outputs if the plant outputs its state (C = I, D = 0), and otherwise as the states.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem

        Examples
        --------
        python-control's default tolerance is 1e-3, so this example sets a tighter one:

        >>> sys = ct.ss(0, 1, 1, 0)
        >>> controller = th.lq.finite_lqr(sys, 1, 1, 2.0).controller()
        >>> loop = ct.interconnect([sys, controller], inplist=[], outlist=["y[0]"])
        >>> ivp = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-10}
        >>> response = ct.input_output_response(loop, [0, 2], 0, 1, solve_ivp_kwargs=ivp)
        >>> print(f"{response.states[0, -1]:.7f} {1 / np.cosh(2):.7f}")
        0.2658022 0.2658022
        """

        def law(t: float, state: Array) -> Array:
            return self._solution.control(time_grid.time_within("t", t, self.horizon), state)

        return feedback_system(law, self._measured, self._driven, self.dt, name)

    def __repr__(self) -> str:
        return (
            f"<FiniteLQR: {len(self._measured)} states, {len(self._driven)} inputs, "
            f"horizon={self.horizon:g}, dt={self.dt:g}>"
        )


def _constraint(terminal: Any, states: int) -> tuple[Array, Array] | None:
    if terminal is None:
        return None
    if not isinstance(terminal, tuple | list) or len(terminal) != 2:
        raise TypeError(f"terminal must be a pair (C, c), got {reprlib.repr(terminal)}")
    C = np.atleast_2d(checks.real_array("terminal's C", terminal[0]))
    c = checks.real_array("terminal's c", terminal[1])
    if C.shape[1:] != (states,) or not len(C) or (c.ndim and c.size != len(C)):
        raise ValueError(
            f"terminal=(C, c) needs a column of C for each of the {states} states, and an "
            f"entry of c for each row; got the shapes {C.shape} and {c.shape}"
        )
    return C, np.broadcast_to(c.ravel(), len(C))


def _timebase(sys: Any, dt: float | None) -> float:
    """Return the sampling step. True, python-control's unspecified step, counts as 1."""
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
