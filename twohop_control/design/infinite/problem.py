"""The infinite-horizon problem of the paper's section V, and its steady state."""

import math
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from twohop_control._base import EPS, Array, IllPosedError, Immutable, checks, sizes
from twohop_control.design.arguments import shared_arguments, weight_matrix
from twohop_control.lq.held import held_stage
from twohop_control.lq.stage import Stage, make_stage
from twohop_control.model.network import Network, class_values
from twohop_control.model.plant import plant
from twohop_control.model.state import Layout
from twohop_control.protocol.fresh.fewest_copies import fewest_copies, holding_expiry_rate

_SPEED = 0.15  # of a loop for a mean age, in expiry rates; a lifetime acts on the loop as a delay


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
        target = (
            net.nodes if self.setpoint is None else class_values(net, "setpoint", self.setpoint)
        )
        self._set(setpoint=target)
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
    copies = fewest_copies(net, mean_age)
    speed = _SPEED * np.where(copies > 0, holding_expiry_rate(net, copies), 1 / mean_age)
    q = problem.q if keep_q else np.diag(np.append(speed**2, speed**4))
    u_ref = net.dest_rate * copies - net.source_rate * net.nodes
    return replace(problem, q=q, u_ref=u_ref, setpoint=copies, mean_age=mean_age)


def _is_definite(matrix: Array) -> bool:
    size = np.sqrt(matrix.diagonal())
    return bool(size.all() and (np.linalg.eigvalsh(matrix / size / size[:, None]) > 1e-11).all())
