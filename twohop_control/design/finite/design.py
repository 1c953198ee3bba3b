"""`finite_horizon`: from a user's aim to the problem that a finite design solves."""

from __future__ import annotations

from dataclasses import replace

from numpy.typing import ArrayLike

from twohop_control._base import EPS, checks, warn
from twohop_control.design.arguments import IDLE
from twohop_control.design.finite.delivering import delivering_design
from twohop_control.design.finite.problem import Goal, Problem
from twohop_control.design.finite.solved import NEGLIGIBLE_BOUND, FiniteDesign, solve_law
from twohop_control.model.drops import no_drops
from twohop_control.model.network import Network
from twohop_control.model.weights import Weights

_WORST_ROUNDING = 1e-3


def finite_horizon(
    net: Network,
    horizon: float,
    weights: Weights | None = None,
    *,
    delivery: float | None = None,
    packets: int = 1,
    delivery_bound: float | None = None,
    u_ref: ArrayLike | None = None,
    q: ArrayLike = 0,
    dt: float = 0,
    discrete_cost: str = "scaled",
    method: str = "auto",
) -> FiniteDesign:
    """Design the optimal feedback for one message that must arrive by the horizon.

    For X' = μN − λX + u and X̂' = X, with Z = (X, X̂), the law minimises::

        ∫₀^τ (c2 |u − u_ref|² + ZᵀQZ) dt + X̂(τ)ᵀ R X̂(τ),    R = diag(c3 + c4 λ²) − c1 λλᵀ

    That is eq. (7) of arXiv:0911.3241. There are three ways to say how much must be delivered.

    - `delivery` is the true probability of delivery on the random network. A simulation finds the
      least budget of exposure at which the design's ``.feedback()`` delivers as asked, and the same
      call always gives the same design. With `weights`, `q` or `u_ref`, the cost is the one above,
      and the constraint Σ λ X̂(τ) = budget replaces the reward c1. With none of those the law is the
      *ranked law*, which has a scalar LQ problem for each class and comes near the least copy time.
    - `delivery_bound` is the paper's D(τ) on the linear plant, which the law holds from any state.
      The true delivery can be far from D(τ), in either direction.
    - With neither, the reward is ``weights.delay``, as in the paper.

    Only the ranked law saturates. For the others, ``.check()`` tests the limits on X and u, and
    `constrained` keeps them.

    Parameters
    ----------
    net : Network
        The network, constant or piecewise.
    horizon : float
        The deadline τ.
    weights : Weights, optional
        The weights c1 to c4. With a `delivery` or a `delivery_bound` they only share the work among
        the classes, and may be left out. With neither target, take c1 from `tune_weights`.
    delivery : float, optional
        The probability with which the message must arrive, between 0 and 1. It needs a `dt`, and
        a whole number of relays in each class.
    packets : int
        With a `delivery`, the number of coded packets that rebuild the message.
    delivery_bound : float, optional
        The D(τ) to hold, between 0 and 1.
    u_ref : array_like or "idle", optional
        The control that costs nothing, for each class. ``"idle"`` is −μN, at which the source
        makes no copies. On a piecewise network it is the mean of −μN over each step. The default
        is ``"idle"`` with a `delivery`, and otherwise 0.
    q : array_like
        Q: a weight on X for each class, a K×K matrix on X, or a 2K×2K one on (X, X̂).
    dt : float
        The step over which u is held, which divides the horizon; 0 for continuous time.
    discrete_cost : {"scaled", "per_sample", "exact"}
        What stands for the integral in a sampled design: the sum over the samples times `dt`,
        the plain sum as the paper prints it, or the integral itself under the held input.
    method : {"auto", "closed_form", "riccati"}
        ``"auto"`` takes the closed form where it applies: for the ranked law, or with ``q=0`` and
        constant rates. ``"riccati"`` uses the solvers of `lq.finite_lqr`. It estimates its
        rounding error by a second solution, and warns if that is over a few parts in a million.

    Returns
    -------
    FiniteDesign
        With a `delivery` it is a ``DeliveringDesign``, which adds ``delivery``, ``exposure`` and
        ``drops``.

    Raises
    ------
    IllPosedError
        If `delay` is so large that the cost has no minimum; it names the largest usable one.
    InfeasibleError
        If the `delivery` is out of reach; the message names the most that can be reached. Also if
        no class meets the destination, or `direct_rate` alone passes the `delivery_bound`.

    Examples
    --------
    >>> net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
    >>> design = th.finite_horizon(net, 3600, delivery=0.999, dt=60)
    >>> round(th.monte_carlo(net, design.feedback(), runs=1000, seed=1).delivery, 4)
    0.999
    """
    if weights is not None:
        checks.instance("weights", weights, Weights, "; give a probability by name, as delivery=")
    packets = checks.packets("packets", packets)
    if delivery is not None and delivery_bound is not None:
        raise TypeError(
            "give delivery, the true probability of delivery, or delivery_bound, the paper's "
            "D(τ) on the linear plant, but not both"
        )
    if delivery is not None:
        delivery = checks.probability("delivery", delivery)
        if weights and weights.delay:
            warn(f"delivery takes the place of delay={weights.delay!r}, which counts as 0")
        cost = replace(weights or Weights(), delay=0), IDLE if u_ref is None else u_ref, q
        problem = Problem(net, horizon, *cost, dt, discrete_cost)
        ranked = weights is None and u_ref is None and not problem.q.any()
        goal = Goal(delivery, packets, 0.0, no_drops(len(net.nodes)), ranked)
        return delivering_design(problem, goal, method)
    if packets > 1:
        raise TypeError(f"packets={packets} needs delivery=, the true probability of delivery")
    if weights is None and delivery_bound is None:
        raise TypeError(
            "give the delivery to reach and a dt; or give the delivery_bound to hold, or weights "
            "with a reward for delivery"
        )
    weights, u_ref = weights or Weights(), 0 if u_ref is None else u_ref
    problem = Problem(net, horizon, weights, u_ref, q, dt, discrete_cost, delivery_bound)
    law = solve_law(problem, method)
    design = FiniteDesign(problem, law)
    if delivery_bound is not None:
        if weights.delay:
            warn(f"delivery_bound takes the place of delay={weights.delay!r}, which counts as 0")
        return design
    if (rounding := EPS / 2 / law.delta) > _WORST_ROUNDING:
        warn(
            f"delay={weights.delay!r} is so close to the largest usable one that rounding it "
            f"moves the design by about {rounding:.0e} of itself; lower memory and energy, or "
            "raise effort, and tune the delay again"
        )
    if design.delivery_bound < NEGLIGIBLE_BOUND:
        warn(
            f"this design's delivery is negligible: D(τ) = {design.delivery_bound:.3g}. "
            "Give the delivery to reach and a dt, or take the weight delay from tune_weights"
        )
    return design
