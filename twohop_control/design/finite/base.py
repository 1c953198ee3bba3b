"""What the designs on a finite horizon share."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from twohop_control._base import Array, InfeasibleError, checks, time_grid
from twohop_control._base.signals import feedback_system, labels, remembered
from twohop_control.design.base import Design
from twohop_control.design.finite.problem import Problem
from twohop_control.design.limits import check_path
from twohop_control.design.paths import Path
from twohop_control.design.to_timers import PREFERENCES, timers_for, with_drops
from twohop_control.model.delivery import delivery_bound
from twohop_control.model.drops import on_edges
from twohop_control.model.weights import Weights
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.policy import Policy

_MOST_EVALUATED = 50  # classes in a plot; the timers of more take seconds to find


class HorizonDesign(Design):
    """A design on a finite horizon.

    Attributes
    ----------
    weights : Weights
        The weights of the cost.
    delivery_bound : float
        The delivery bound D(τ) of the plan, from an empty network. The timers of `policy` deliver
        no more than D(τ). The delivery of `feedback` can be far from D(τ), on either side.

    Examples
    --------
    >>> round(th.paper_scenario("uniform_c4_0.005").design().delivery_bound, 5)
    0.99988
    """

    weights: Weights
    delivery_bound: float
    _problem: Problem
    _way_to_timers = (
        "use constrained() for a plan within the protocol limits (limits='timers' in a scenario)"
    )

    def __init__(self, problem: Problem, method: str, cost: float, exposure: float) -> None:
        super().__init__(problem, method, cost)
        bound = float(delivery_bound(problem.net, exposure, problem.horizon, problem.packets))
        self._set(weights=problem.weights, delivery_bound=bound)

    def policy(self, prefer: str = "expiry", *, dt: float | None = None) -> Policy:
        """Make the timers that carry out the plan without looking at the copies.

        Timers have a forwarding probability p and an expiry rate m, under which the expected copies
        follow X' = pμ(N − X) − mX. Their copy time is the plan's to about 1e-4 of itself.

        Parameters
        ----------
        prefer : {"expiry", "forwarding"}
            With ``"expiry"`` the source always forwards, and the expiry rate holds the copies down.
            The source lowers p only where X is under 1/1000 of its peak. With ``"forwarding"`` the
            source makes as few transmissions as it can.
        dt : float, optional
            The step at which the timers may change, which must divide the horizon. X then equals
            the plan after each step of constant rates, and `evaluate` shows what is lost between
            the steps. By default the cells are as short as the copy time needs.

        Returns
        -------
        Policy

        Raises
        ------
        InfeasibleError
            If the design breaks the protocol limits.

        Examples
        --------
        >>> design = th.paper_scenario("uniform_c4_0.005").design()
        >>> round(th.evaluate(design.network, design.policy()).delivery, 5)
        0.99974
        """
        checks.choice("prefer", prefer, PREFERENCES)
        path = self._law.path(self._layout.empty())
        if not (verdict := check_path(self._planned_on, path)):
            raise InfeasibleError(
                f"no timers can carry this design out: {verdict.violations[0]}; "
                f"{self._way_to_timers}"
            )
        timers, goal = timers_for(self._planned_on, path, prefer, dt), self._problem.goal
        if not goal:
            return timers
        return with_drops(timers, on_edges(goal.drops, self._problem.sample_times)).coded(
            goal.packets
        )

    def _delivery_curves(self, signals: ct.TimeResponseData, state: Array) -> dict[str, Array]:
        if state.any() or self._layout.count > _MOST_EVALUATED or not self.check("timers"):
            return {"delivery bound": signals.y[-1]}
        true = evaluate(self.network, self.policy()).response
        by_timers = np.interp(signals.t, true.t, true.outputs["delivery"])
        return {"delivery bound": signals.y[-1], "delivery of timers": by_timers}

    def _loop_law(self) -> Callable[[float, Array], Array]:
        """The law for one python-control system."""
        return lambda t, state: self._law.control(
            time_grid.time_within("t", t, self.horizon), state
        )

    def _controller(self, name: str | None) -> ct.NonlinearIOSystem:
        measured, driven = self._layout.labels(), labels(["u"], self._layout.count)
        return feedback_system(self._loop_law(), measured, driven, self.dt, name)

    def _closed_loop(self) -> ct.NonlinearIOSystem:
        # One system, since an interconnection would also evaluate the law on zero inputs.
        law, motion = remembered(self._loop_law()), self._plant.dynamics
        return ct.nlsys(
            lambda t, x, _, params: motion(t, x, np.append(law(t, x), 1)),
            lambda t, x, _, params: np.concatenate([x, law(t, x), self._bound(t, x)[None]]),
            inputs=0,
            states=self._plant.state_labels,
            outputs=self._output_labels(),
            dt=self.dt,
        )

    def _output_labels(self) -> list[str]:
        return [*super()._output_labels(), "delivery_bound"]

    def _outputs(self, path: Path, times: Array) -> Array:
        outputs = path.signals(times, extra=1)
        outputs[-1] = self._bound(times, outputs[: self._layout.size])
        return outputs

    def _bound(self, times: Any, states: Array) -> Array:
        exposure = self._problem.exposure(states)
        return delivery_bound(self.network, exposure, times, self._problem.packets)

    def _default_times(self) -> Array:
        if self.dt:
            return self._problem.sample_times.copy()
        return np.linspace(0, self.horizon, time_grid.SMOOTH_POINTS)

    def _state_scale(self) -> Array:
        path = self._law.path(self._layout.empty())
        size = np.abs(path.at(np.linspace(0, self.horizon, 9))[0]).max(axis=1)
        return np.where(size > 0, size, 1.0)

    def _summary(self) -> str:
        return (
            f"{len(self.network.nodes)} classes, horizon={self.horizon:g}, dt={self.dt:g}, "
            f"cost={self.cost:.6g}, D(τ)={self.delivery_bound:.6g}"
        )
