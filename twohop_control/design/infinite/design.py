"""The optimal feedback on the infinite horizon, for files that keep changing."""

from __future__ import annotations

import math
from typing import Any, cast

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from twohop_control._base import EPS, Array, InfeasibleError, checks, time_grid, warn
from twohop_control._base.floats import brief
from twohop_control._base.immutable import changed
from twohop_control._base.signals import labels
from twohop_control.design.arguments import METHODS
from twohop_control.design.base import Design
from twohop_control.design.infinite.gain import closed_form_gain, has_closed_form, riccati_gain
from twohop_control.design.infinite.lifetime_loop import LifetimeLoop
from twohop_control.design.infinite.loop import StationaryLoop
from twohop_control.design.infinite.margins import COLUMNS, plant_margins
from twohop_control.design.infinite.problem import StationaryProblem, problem_for_age, warn_of_haste
from twohop_control.design.limits import TOLERANCE
from twohop_control.design.paths import Motion, SmoothPath
from twohop_control.design.to_timers import PREFERENCES, timers_for
from twohop_control.lq.algebraic import BACKENDS
from twohop_control.model.network import Network
from twohop_control.model.state import finite_layout
from twohop_control.protocol.fresh.fewest_copies import fewest_copies, holding_expiry_rate
from twohop_control.protocol.fresh.lifetimes import LifetimeFeedback
from twohop_control.protocol.policy import Policy
from twohop_control.tables.law import Law

_AUTO_RICCATI_CLASSES = 50
_SHORTEST_STEP = 1e-6  # in time constants; the sampled A is then 1 to six digits
_MOST_SHOWN_STEPS = 10_000
_LONGEST_LIFETIME = 10  # under feedback, in steady lifetimes


def infinite_horizon(
    net: Network,
    q: ArrayLike | None = None,
    *,
    effort: float = 1,
    u_ref: ArrayLike = 0,
    dt: float = 0,
    discrete_cost: str = "scaled",
    method: str = "auto",
    backend: str | None = None,
    setpoint: ArrayLike | None = None,
    mean_age: float | None = None,
) -> InfiniteDesign:
    """Design the optimal feedback for a file that keeps changing.

    For X' = μN − λX + u, the law minimises the long-run mean of::

        (X − s)ᵀ Q (X − s) + effort · |u − u_ref|²

    Here s is the `setpoint`. This problem is section V of arXiv:0911.3241, where s = N.

    N is a poor setpoint for freshness, because a relay that holds an old version takes no new one.
    Give a `mean_age` instead, and the setpoint is the fewest copies that reach that age.

    Parameters
    ----------
    net : Network
        A network with constant rates.
    q : array_like, optional
        Q: one weight for each class, or a K×K matrix. A 2K×2K matrix weighs (X − s, ∫(X − s)),
        which is integral action: X then settles at s even where the rates are wrong. Give `q`,
        `mean_age`, or both.
    effort : float
        The weight on control.
    u_ref : array_like or "idle"
        The control that costs nothing, for each class; ``"idle"`` is −μN.
    dt, discrete_cost
        As in `finite_horizon`. Here ``"scaled"`` and ``"per_sample"`` give the same law.
    method : {"auto", "riccati", "closed_form"}
        ``"riccati"`` calls `control.lqr` or `control.dlqr`. There is a closed form for a
        per-class `q`, and in continuous time for a K×K one. ``"auto"`` takes the closed form above
        50 classes, and for a step under a millionth of the loop's time constant.
    backend : {"slycot", "scipy"}, optional
        The solver that python-control tries first. Its answer is checked against the Riccati
        equation, and the other solver takes over if the check fails.
    setpoint : array_like, optional
        The copies to aim at in each class, from 0 to N. The default is N.
    mean_age : float, optional
        The mean age of the destination's version to reach, as `freshness` defines it. It sets
        `setpoint` to the fewest copies X∞ that reach the age, and `u_ref` to λX∞ − μN. With a `dt`
        those are the copies that ``.feedback()`` needs, and without one those that timers need.
        The default `q` is then integral action, with the weights ω² on X − X∞ and ω⁴ on its
        integral. For a class whose copies expire at the rate m = μ (N − X∞) / X∞::

            ω = 0.15 m √(min(X∞, 1) / max(m · dt, 1))

        A class that gets no copies has ω = 0.15 / `mean_age`.

    Returns
    -------
    InfiniteDesign

    Raises
    ------
    InfeasibleError
        If `mean_age` is out of reach. The message gives the least age that can be reached.

    Warns
    -----
    UserWarning
        If `q` asks for a loop that is 100 times faster than the network, or if `mean_age` is so
        long that it seems to be in another unit of time than the rates.

    Examples
    --------
    >>> net = th.Network(151, 1.6e-4, 1.6e-4)
    >>> design = th.infinite_horizon(net, mean_age=1200, dt=60)
    >>> design.steady_copies.round(1)
    array([5.9])
    """
    if q is None and mean_age is None:
        raise TypeError("give the mean_age to reach, or q, the weight on the error in the copies")
    problem = StationaryProblem(
        net, 1 if q is None else q, effort, u_ref, dt, discrete_cost, setpoint
    )
    if mean_age is not None:
        if setpoint is not None or problem.u_ref.any():
            raise TypeError("mean_age chooses the setpoint and u_ref, so leave both of those out")
        problem = problem_for_age(problem, mean_age, keep_q=q is not None)
    inside = (problem.setpoint >= 0) & (problem.setpoint <= net.nodes)
    checks.require_all("setpoint", problem.setpoint, inside, "lie between 0 and the class's nodes")
    if mean_age is None:
        warn_of_haste(problem)
    checks.choice("method", method, METHODS)
    if backend is not None:
        checks.choice("backend", backend, BACKENDS)
    if method == "closed_form" and not has_closed_form(problem):
        raise ValueError(
            "method='closed_form' needs one q for each class, or a K×K q with dt=0; "
            "use method='riccati'"
        )
    if method == "auto":
        slowest = np.hypot(net.dest_rate, problem.speeds).min()
        step_is_lost = problem.dt and slowest * problem.dt < _SHORTEST_STEP
        unwieldy = len(net.nodes) > _AUTO_RICCATI_CLASSES or step_is_lost
        method = "closed_form" if unwieldy and has_closed_form(problem) else "riccati"
    closed = method == "closed_form"
    gain = closed_form_gain(problem) if closed else riccati_gain(problem, backend)
    loop = StationaryLoop(problem, gain)
    design = InfiniteDesign(loop, method)
    if (lowest := design.steady_copies.min()) < 0:
        name = net.names[design.steady_copies.argmin()]
        warn(f"{name} settles at X = {lowest:.3g}, below 0 copies; raise u_ref or q")
    if dt and not closed and (rounding := EPS * loop.time_constant() / dt) > TOLERANCE:
        warn(
            f"dt={dt:g} is so short for this loop that rounding in the sampled plant moves the "
            f"gain by about {rounding:.0e} of itself; use a larger dt, or method='closed_form'"
        )
    return design


class InfiniteDesign(Design):
    """The result of `infinite_horizon`: the constant law u = offset − gain @ state.

    Attributes
    ----------
    q : ndarray
        The weight on the state, as it was given or as `mean_age` chose it.
    steady_copies, steady_u : ndarray
        The values at which X and u settle.
    poles : ndarray
        The poles of the closed loop, in the z-plane if the design is sampled.

    Examples
    --------
    >>> th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20)
    <InfiniteDesign: 1 classes, dt=0, cost=400, steady_copies=[47], method='riccati'>
    """

    q: Array
    steady_copies: Array
    steady_u: Array
    poles: NDArray[np.complex128]
    _law: StationaryLoop
    _problem: StationaryProblem

    def __init__(self, loop: StationaryLoop, method: str) -> None:
        super().__init__(loop.problem, method, loop.steady_cost)
        copies = loop.steady_state[self._layout.x]
        self._set(_law=loop, steady_copies=copies, steady_u=loop.steady_u, poles=loop.poles)
        self._set(q=loop.problem.q)

    def gain(self, t: float = 0) -> Array:
        """Return the gain of the law u = offset − gain @ state.

        Parameters
        ----------
        t : float
            Any time from 0 on; the gain is constant.

        Returns
        -------
        ndarray
            A matrix with a row for each class and a column for each state.

        Examples
        --------
        >>> th.infinite_horizon(th.Network(50, 2.9, 3), q=16, dt=0.1).gain().round(4)
        array([[1.5315]])
        """
        checks.nonnegative("t", t)
        self._require_dense("a gain")
        return self._law.gain_matrix

    def offset(self, t: float = 0) -> Array:
        """Return the offset of the law u = offset − gain @ state.

        Parameters
        ----------
        t : float
            Any time from 0 on; the offset is constant.

        Returns
        -------
        ndarray
            One value for each class.

        Examples
        --------
        >>> th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20).offset()
        array([90.])
        """
        return self.control(t, 0)

    def linear_gain(self) -> Array:
        """Return the gain of the law u = −linear_gain @ X that has the same steady state.

        The gain is diag(−u∞ / X∞). A constant timer in each class carries this law out.

        Returns
        -------
        ndarray
            A K×K matrix.

        Raises
        ------
        InfeasibleError
            If a class does not settle above 0 copies.

        Examples
        --------
        >>> th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20).linear_gain() * 47
        array([[4.]])
        """
        self._require_dense("a gain")
        self._require_steady(self.steady_copies > 0, "no linear law settles at X ≤ 0")
        return np.diag(-self.steady_u / self.steady_copies)

    def loop_transfer(self, feedback: bool | None = None) -> ct.StateSpace:
        """Return the open loop L, in the sign of `control.margin`, for Bode and Nyquist plots.

        Around `plant`, the loop is broken at u, and L = gain (sI − A)⁻¹ B. The controller holds the
        minus of negative feedback, so its product with the plant is −L.

        The loop that `feedback` closes is broken at the expiry rate m. A change of m shows only
        after one lifetime T = 1/m, or d = ⌈T/dt⌉ steps. With the policy's gains g₁ and g₂::

            L = (g₁ + g₂ dt / (z − 1)) · (X∞/m) z⁻ᵈ / (1 + μT · mean over the last T of z⁻ᵏ)

        The mean stands for an integral. The gain margin of L is right to 1% while μ · min(T, dt) is
        under 0.1, and to 15% while that product is under 1. Beyond that, L is only a rough guide.

        For margins use `margins`, because `control.margin` can be wrong on a loop that is sampled
        or has several classes.

        Parameters
        ----------
        feedback : bool, optional
            True for the loop that `feedback` closes, and False for the loop around `plant`. The
            default is True for a sampled design made with `mean_age`.

        Returns
        -------
        control.StateSpace
            A system from ``u[i]``, or from ``m[i]``, to ``feedback[i]``, with the design's `dt`.

        Raises
        ------
        ValueError
            If the lifetimes of all classes span more than 1,000 steps, each of which is a state.

        Examples
        --------
        >>> loop = th.infinite_horizon(th.Network(50, 2.9, 3), q=160).loop_transfer()
        >>> gain_margin, phase_margin, _, _ = ct.margin(loop)
        >>> print(gain_margin, phase_margin.round(1))
        inf 107.5
        """
        if lifetimes := self._lifetime_loop(feedback):
            return lifetimes.transfer()
        sys, count = self._problem.plant(self.dt), self._layout.count
        names = {"inputs": labels(["u"], count), "outputs": labels(["feedback"], count)}
        options = {"states": self._layout.labels(), "remove_useless_states": False}
        return ct.ss(sys.A, sys.B, self.gain(), 0, self.dt, **names, **options)

    def margins(self, feedback: bool | None = None) -> pd.DataFrame:
        """Compute the margins of each class's loop, with the loops of the other classes closed.

        Parameters
        ----------
        feedback : bool, optional
            Which loop, as in `loop_transfer`. Here a lifetime may span any number of steps.

        Returns
        -------
        pandas.DataFrame
            A row for each class. ``gain_margin`` is the factor by which that class's gains may
            grow, and ``phase_margin`` is in degrees. They are read at the frequencies
            ``phase_crossover`` and ``gain_crossover``, in radians per unit of time. Where the loop
            has no such crossing, the margin is inf and the frequency is NaN. An unstable loop has
            a gain margin under 1, and the phase margin 0.

        Examples
        --------
        >>> th.infinite_horizon(th.Network(50, 2.9, 3), q=160, dt=0.1).margins().round(2)
                 gain_margin  phase_margin  phase_crossover  gain_crossover
        class 0         3.89        112.24            31.42            4.27
        """
        self._require_dense("a table of margins")
        lifetimes = self._lifetime_loop(feedback)
        margins = lifetimes.margins() if lifetimes else plant_margins(self._law)
        return pd.DataFrame(margins, index=self.network.names, columns=COLUMNS)

    def _lifetime_loop(self, feedback: bool | None) -> LifetimeLoop | None:
        if feedback not in (None, True, False):
            raise TypeError(f"feedback must be True, False or None, got {feedback!r}")
        chosen = self.dt and self._problem.mean_age if feedback is None else feedback
        return LifetimeLoop(self.network, cast(Any, self.feedback())) if chosen else None

    def policy(
        self, prefer: str = "expiry", *, horizon: float | None = None, dt: float | None = None
    ) -> Policy:
        """Make the timers that carry out the linear law, and so settle at `steady_copies`.

        From an empty network the affine law can start with u > 0, which no protocol can do, so the
        timers follow `linear_gain` instead. A class that settles at 0 gets no copies.

        The timers of a design made with `mean_age` meet that age. They need more copies than the
        feedback, so with a step they settle above `steady_copies`.

        Parameters
        ----------
        prefer : {"expiry", "forwarding"}
            ``"expiry"`` forwards always, with the constant expiry rate μ (N − X∞) / X∞.
            ``"forwarding"`` gives the same X(t) with the fewest transmissions, so copies grow old.
            ``"forwarding"`` needs a `horizon`.
        horizon : float, optional
            How long the policy runs. By default it has no end, and `freshness` gives its figures.
        dt : float, optional
            The step on which the policy may change. A constant timer never does.

        Returns
        -------
        Policy

        Raises
        ------
        InfeasibleError
            If timers cannot hold the steady state, or cannot reach the `mean_age`.

        Examples
        --------
        >>> design = th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20)
        >>> design.policy().expiry_rate.round(4)
        array([[0.1851]])
        """
        checks.choice("prefer", prefer, PREFERENCES)
        horizon = math.inf if horizon is None else checks.horizon(horizon)
        net, copies = self.network, self._held_copies()
        if self.dt and self._problem.mean_age:
            copies = fewest_copies(net, self._problem.mean_age, fixed_lifetimes=False)
        used, expiry_rate = copies > 0, holding_expiry_rate(net, copies)
        if prefer == "expiry":
            if dt is not None and checks.positive("dt", dt) and math.isfinite(horizon):
                time_grid.step_count(horizon, dt)
            rates = used[:, None].astype(float), expiry_rate[:, None]
            timers = Policy([0, horizon], *rates, names=net._given_names)
            target = self._problem.mean_age if math.isinf(horizon) else None
            return changed(timers, target=target, _network=net)
        if math.isinf(horizon):
            raise TypeError(
                "prefer='forwarding' never replaces a copy, so a changing file would grow old "
                "without bound; pass horizon=, or use prefer='expiry'"
            )
        on_offer, leaving = (net.source_rate * net.nodes)[:, None], net.source_rate + expiry_rate
        layout, slope = finite_layout(net), (net.dest_rate - leaving)[:, None]
        inflow = on_offer * used[:, None]

        def signals(times: Array) -> tuple[Array, Array]:
            states = Motion(leaving[:, None], times).state(layout, layout.empty()[:, None], inflow)
            return states, slope * states[layout.x] + (inflow - on_offer)

        return timers_for(net, SmoothPath(np.array([0, horizon]), layout, signals), prefer, dt)

    def _held_copies(self) -> Array:
        """The steady copies, if a source can hold them."""
        net, copies = self.network, self.steady_copies
        holds = (copies > 0) & (copies <= net.nodes * (1 + TOLERANCE)) & (net.source_rate > 0)
        reason = "a source holds only 0 ≤ X ≤ N, and makes copies only with a source_rate above 0"
        self._require_steady(holds | (copies == 0), reason)
        return copies

    def _feedback(self) -> LifetimeFeedback:
        """The law in terms of the expiry rate m = ((λ − μ) ξ − u) / X∞.

        For a mean age, X∞ stands for that ξ. Where a relay meets the source or the destination
        within a lifetime, the term in ξ would make the lifetimes swing, and the file staler.
        """
        self._require_dense("a feedback policy")
        net, copies, law = self.network, self._held_copies(), self._law.law()
        steady_rate, count = holding_expiry_rate(net, copies), len(copies)
        on_sums = law.gains[0][:, count:] if law.integrator else np.zeros((count, count))
        from_lead = on_sums * law.integrator.lead if law.integrator else on_sums
        on_errors = law.gains[0][:, :count] + from_lead
        if not self._problem.mean_age:
            on_errors += np.diag(net.dest_rate - net.source_rate)
        per_copy = 1 / np.where(copies > 0, copies, np.inf)
        offsets = steady_rate + from_lead @ copies * per_copy
        gains = np.hstack([on_errors, on_sums]) * per_copy[:, None]
        least_rate = steady_rate / _LONGEST_LIFETIME
        policy = LifetimeFeedback(
            self.dt, copies, offsets, gains, least_rate, names=net._given_names
        )
        return changed(policy, target=self._problem.mean_age, _network=net)

    def _remedy(self) -> str:
        if self._problem.mean_age and self.dt:
            return "no protocol can follow the law there, but .feedback() still holds the mean_age"
        return (
            "no protocol can follow the law there, but .policy() gives timers that reach the same "
            "steady state, by the law of .linear_gain()"
        )

    def _require_steady(self, good: NDArray[np.bool_], reason: str) -> None:
        if not good.all():
            i, net = int(good.argmin()), self.network
            knobs = "the setpoint" if self._problem.has_integral else "u_ref and with the setpoint"
            raise InfeasibleError(
                f"{net.names[i]} settles at X = {self.steady_copies[i]:.6g} of N = "
                f"{net.nodes[i]:g}, and {reason}; X rises with {knobs} of infinite_horizon"
            )

    def _controller(self, name: str | None) -> ct.StateSpace:
        return self._law.law().constant_controller(name)

    def _closed_loop(self) -> ct.StateSpace:
        A, steady, names = self._law.matrix, self._law.steady_state, self._output_labels()
        return ct.ss(
            A,
            (steady * bool(self.dt) - A @ steady)[:, None],
            np.vstack([np.eye(len(A)), -self.gain()]),
            np.append(np.zeros(len(A)), self.offset())[:, None],
            inputs=["one"],
            states=names[: len(A)],
            outputs=names,
            dt=self.dt,
            remove_useless_states=False,
        )

    def _default_times(self) -> Array:
        end = time_grid.SHOWN_TIME_CONSTANTS * self._law.time_constant()
        if not self.dt:
            return np.linspace(0, end, 501)
        return np.arange(min(math.ceil(end / self.dt), _MOST_SHOWN_STEPS) + 1) * self.dt

    def _state_scale(self) -> Array:
        spans = [1, self._law.time_constant()][: len(self._layout.bases)]
        return np.outer(spans, self.network.nodes).ravel()

    def _tabulate(self, times: Array) -> Law:
        return self._law.law(len(times))

    def __repr__(self) -> str:
        age = self._problem.mean_age
        aim = f"mean_age={age:g}" if age else f"cost={self.cost:.6g}"
        return (
            f"<InfiniteDesign: {len(self.steady_u)} classes, dt={self.dt:g}, {aim}, "
            f"steady_copies={brief(self.steady_copies)}, method={self.method!r}>"
        )
