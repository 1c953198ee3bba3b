"""The designs that `finite_horizon` makes for a true delivery."""

import html
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import control as ct
import numpy as np

from twohop_control._base import Array, time_grid
from twohop_control.design.finite.problem import Goal
from twohop_control.design.finite.ranked_law import RankedLaw
from twohop_control.design.finite.solved import FiniteDesign
from twohop_control.model.drops import Drops
from twohop_control.model.network import Network
from twohop_control.model.plant import plant
from twohop_control.protocol.sampled.monte_carlo import monte_carlo
from twohop_control.protocol.search.least_budget import SEED
from twohop_control.tables.law import Law

_RUNS_IN_PLOT = 2000


class DeliveringDesign(FiniteDesign):
    """The result of ``finite_horizon(delivery=...)``, whose `feedback` meets the target.

    Under the ranked law, `gain` and `offset` are the affine law, while `control` and `controller`
    also saturate, so that the flow f = μN − λX + u stays from 0 to μ(N − X). Where μ > λ, that
    ceiling is divided by 1 + (μ − λ)(1 − exp(−λ dt))/λ, so that the held u keeps the limits up to
    the next sample. The `plant` has the mean rates of each step, and sets the copies X of a class
    to 0 at each of its drops, or at the next sample if the drop falls between two. The `cost` is
    that of the scalar problems, each started from the exposure that the plan takes from its class
    and block.

    Examples
    --------
    >>> net = th.Network.piecewise(30, [0, 6, 18, 24], 0.1, [0.2, 0.001, 0.05])
    >>> design = th.finite_horizon(net, 24, delivery=0.9, dt=1)
    >>> design.delivery, round(design.exposure, 1), design.drops
    (0.9, 2.3, ((6.0,),))
    """

    _way_to_timers = "use .feedback(), which meets the target, or take timers from cheapest_policy"

    @property
    def _goal(self) -> Goal:
        return cast(Goal, self._problem.goal)

    @property
    def delivery(self) -> float:
        """The probability of delivery that was asked for."""
        return self._goal.delivery

    @property
    def exposure(self) -> float:
        """The budget: the most exposure, ∫λξ summed over the classes, that a message gets."""
        return self._goal.exposure

    @property
    def drops(self) -> Drops:
        """For each class, the times before the horizon at which all its copies expire."""
        return self._goal.drops

    def _remedy(self) -> str:
        return f"the design allows for that, so .feedback() still delivers {self.delivery!r}"

    def _delivery_curves(self, signals: ct.TimeResponseData, state: Array) -> dict[str, Array]:
        curves = {"delivery bound of the plan": signals.y[-1]}
        if not state.any():
            runs = monte_carlo(self.network, self.feedback(), runs=_RUNS_IN_PLOT, seed=SEED)
            true = runs.response
            curves["delivery of feedback"] = np.interp(signals.t, true.t, true.outputs["delivery"])
            curves[f"target {self.delivery!r}"] = np.full(len(signals.t), self.delivery)
        return curves

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{super()._repr_html_()}"

    def __repr__(self) -> str:
        coded = f" of {self._goal.packets} packets" if self._goal.packets > 1 else ""
        least = "" if self.exposure else " or more"
        drops = f"drops={sum(map(len, self.drops))}, " if any(self.drops) else ""
        return (
            f"<FiniteDesign: {len(self.network.nodes)} classes, horizon={self.horizon:g}, "
            f"dt={self.dt:g}, delivery={self.delivery!r}{least}{coded} by .feedback() "
            f"(not by timers), exposure={self.exposure:.6g}, {drops}method={self.method!r}>"
        )


class RankedDesign(DeliveringDesign):
    """A design whose law is the ranked law."""

    _law: RankedLaw

    @property
    def _planned_on(self) -> Network:
        return self._law.planned.net

    @cached_property
    def _plant(self) -> ct.StateSpace | ct.NonlinearIOSystem:
        linear, dropped = plant(self._planned_on, dt=self.dt), self._law.dropped
        if not dropped.any():
            return linear
        kept = np.pad(
            ~dropped, ((0, 1), (0, self._layout.size - self._layout.count)), constant_values=1
        )
        dt, horizon = self.dt, self.horizon

        def update(t: float, x: Array, u: Array, params: Any) -> Array:
            step = round(time_grid.time_within("t", t, horizon) / dt)
            return np.asarray(linear.dynamics(t, x, u) * kept[step])

        states, inputs = linear.state_labels, linear.input_labels
        return ct.nlsys(update, None, states=states, outputs=states, inputs=inputs, dt=dt)

    def _tabulate(self, times: Array) -> Law:
        return replace(super()._tabulate(times), saturation=self._law.table.saturation)
