"""The infinite-horizon problem of the paper's section V, and its steady state."""

import math
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from twohop_control._base import EPS, Array, IllPosedError, Immutable, checks, sizes, warn
from twohop_control.design.arguments import shared_arguments, weight_matrix
from twohop_control.lq.held import held_stage
from twohop_control.lq.stage import Stage, make_stage
from twohop_control.model.network import Network, class_values
from twohop_control.model.plant import plant
from twohop_control.model.state import Layout
from twohop_control.protocol.fresh.fewest_copies import fewest_copies, holding_expiry_rate

_SPEED = 0.15  # of a loop for a mean age, in expiry rates; a lifetime acts on the loop as a delay
_SUSPECT_MEETINGS, _SUSPECT_SPEED = 100, 100  # within a mean age; in the network's own rates


@dataclass(frozen=True, eq=False)
class StationaryProblem(Immutable):
    """The arguments of an infinite design. ``dataclasses.replace`` makes a checked variation."""

    net: Network
    q: Any
    effort: float
    u_ref: Any
    dt: float
    discrete_cost: str
    setpoint: Any = None
    mean_age: float | None = None  # for which the setpoint was chosen
    horizon = math.inf

    def __post_init__(self) -> None:
        net = checks.instance("net", self.net, Network)
        if net.times is not None:
            raise ValueError(
                "the network is piecewise, and rates that change have no steady state; use a "
                "finite horizon, or a Network with the constant rates of one cell"
            )
        self._set(effort=checks.positive("effort", self.effort), **shared_arguments(net, self))
        self._set(dt=checks.nonnegative("dt", self.dt))
        given = self.setpoint
        self._set(setpoint=net.nodes if given is None else class_values(net, "setpoint", given))
        if self.q.ndim == 2:
            remedy = "give one q for each class"
            sizes.RICCATI_CLASSES.require("classes with a coupled q", len(net.nodes), remedy)
        self._require_damping()

    def _require_damping(self) -> None:
        integral, idle = self.layout.totals, np.flatnonzero(self.net.dest_rate == 0)
        if self.has_integral:
            if not _is_definite(self.q[integral, integral]):
                raise IllPosedError(
                    "the lower right block of a 2K×2K q weighs the integral, and must be positive "
                    "definite; for no integral action, give a K×K q"
                )
        elif not (self.q[idle].all() if self.q.ndim == 1 else _is_definite(self.q[idle][:, idle])):
            raise IllPosedError(
                "a class with dest_rate 0 has no steady state unless q weighs it; "
                f"raise q for the classes {idle[:10].tolist()}"
            )
        elif self.q.ndim == 2 and not _is_definite(
            np.diag(self.net.dest_rate**2) + self.q / self.effort
        ):
            raise ValueError(
                "q / effort is nearly singular, and so large beside dest_rate² that rounding would "
                "decide the steady state; lower q, raise effort, or add to the diagonal of q"
            )

    @property
    def has_integral(self) -> bool:
        """Whether the state holds ∫(X − setpoint)."""
        return len(self.q) > len(self.net.nodes)

    @property
    def is_coupled(self) -> bool:
        """Whether q ties the classes together, so that each class's u depends on the others."""
        if self.q.ndim == 1:
            return False
        row, column = self.q.nonzero()
        return bool(((row - column) % len(self.net.nodes)).any())

    @property
    def layout(self) -> Layout:
        """The layout of the state, which has the integral only under integral action."""
        return Layout(("x", "integral") if self.has_integral else ("x",), len(self.net.nodes))

    @property
    def speeds(self) -> Array:
        """For each class, the rate at which its own weights ask the loop to settle."""
        own = (self.q if self.q.ndim == 1 else self.q.diagonal()).reshape(-1, len(self.u_ref))
        return np.max([(own[k] / self.effort) ** (0.5 / (k + 1)) for k in range(len(own))], axis=0)

    def steady_state(self) -> tuple[Array, Array, float]:
        """The best constant X and u, and their cost per unit time. None depends on the step."""
        net, weight = self.net, self.q / self.effort
        rate = net.dest_rate
        flows = np.array([net.source_rate * net.nodes, self.u_ref, -rate * self.setpoint])
        surplus = flows.sum(axis=0)  # X' at the setpoint and u = u_ref
        # Flows that balance must leave X at the setpoint, and not just below a setpoint of 0.
        surplus[np.abs(surplus) <= 2 * EPS * np.abs(flows).sum(axis=0)] = 0
        error: Array
        if self.has_integral:
            error, push, state_cost = 0 * surplus, -surplus, 0.0
        elif weight.ndim == 1:
            share = surplus / (rate**2 + weight)
            error, push = rate * share, -weight * share
            state_cost = float(weight @ error**2)
        else:
            error = np.linalg.solve(np.diag(rate**2) + weight, rate * surplus)
            push, state_cost = rate * error - surplus, float(error @ weight @ error)
        samples = 1 / self.dt if self.dt and self.discrete_cost == "per_sample" else 1
        cost = self.effort * (state_cost + float(push @ push)) * samples
        return self.setpoint + error, self.u_ref + push, cost

    def plant(self, dt: float, sampling: str = "zoh") -> ct.StateSpace:
        """The plant in the deviation from the steady state."""
        return plant(self.net, dt=dt, copy_time=self.has_integral, inflow=False, method=sampling)

    def stage(self, sampling: str = "zoh") -> Stage:
        """The problem in the deviation from the steady state."""
        exact = self.discrete_cost == "exact"
        dt, count = 0 if exact else self.dt, len(self.net.nodes)
        sys = self.plant(dt, sampling)
        size = len(self.q)
        Q, R, N = weight_matrix(self.q, size), self.effort * np.eye(count), np.zeros((size, count))
        origin = np.zeros(size)
        stage = make_stage(sys.A, sys.B, Q, R, N, origin, origin, origin[:count], sampled=bool(dt))
        return held_stage(stage, self.dt) if exact and self.dt else stage

    def single(self, index: int) -> "StationaryProblem":
        """The problem of one class, where q does not couple the classes."""
        net = Network(self.net.nodes[index], self.net.source_rate[index], self.net.dest_rate[index])
        options = self.effort, self.u_ref[index], self.dt, self.discrete_cost, self.setpoint[index]
        own = slice(index, None, len(self.net.nodes))
        return StationaryProblem(net, self.q[(own,) * self.q.ndim], *options)


def problem_for_age(
    problem: StationaryProblem, mean_age: Any, *, keep_q: bool
) -> StationaryProblem:
    """The problem of holding the fewest copies that reach ``mean_age``."""
    net, mean_age = problem.net, checks.positive("mean_age", mean_age)
    sizes.RICCATI_CLASSES.require("classes with a mean_age", len(net.nodes), "merge classes")
    one_relay = np.minimum(net.source_rate * net.nodes, net.dest_rate).max()
    if (meetings := mean_age * max(one_relay, net.direct_rate)) > _SUSPECT_MEETINGS:
        warn(
            f"within mean_age={mean_age:g}, one node meets the destination {meetings:,.0f} times "
            "or more; check that the rates and mean_age have the same unit of time"
        )
    copies = fewest_copies(net, mean_age, fixed_lifetimes=bool(problem.dt))
    rate = holding_expiry_rate(net, copies)
    # A loop that sees few copies, or sees them seldom, must be slower to keep lifetimes steady.
    seen = np.minimum(copies, 1) / np.maximum(rate * problem.dt, 1)
    speed = _SPEED * np.where(copies > 0, rate * np.sqrt(seen), 1 / mean_age)
    q = problem.q if keep_q else np.diag(np.append(speed**2, speed**4))
    u_ref = net.dest_rate * copies - net.source_rate * net.nodes
    problem = replace(problem, q=q, u_ref=u_ref, setpoint=copies, mean_age=mean_age)
    if problem.dt and (problem.speeds > 2 * speed)[copies > 0].any():
        warn(
            "with these weights the feedback's lifetimes vary, so its age can differ from "
            "mean_age; leave out q and effort, or check the age with freshness"
        )
    return problem


def warn_of_haste(problem: StationaryProblem) -> None:
    """Warn of a weight that asks for far more speed than meetings and expiries can give."""
    net, copies = problem.net, np.maximum(problem.setpoint, 1)
    pace = (net.dest_rate + net.source_rate * np.maximum(net.nodes / copies, 1)).max()
    if (speed := problem.speeds.max()) > _SUSPECT_SPEED * pace > 0:
        warn(
            f"q asks for a loop that settles at the rate {speed:.3g}, but the copies of this "
            f"network change at the rate {pace:.3g}. Lower q or raise effort; or if "
            "you meant an age, give it by name, as mean_age="
        )


def _is_definite(matrix: Array) -> bool:
    size = np.sqrt(matrix.diagonal())
    return bool(size.all() and (np.linalg.eigvalsh(matrix / size / size[:, None]) > 1e-11).all())
