"""The ranked law as a table on the plant's state, and the plan that it makes."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from twohop_control._base import Array, sizes
from twohop_control.design.finite.held_path import HeldPath, run_held
from twohop_control.design.finite.problem import Goal, Problem
from twohop_control.design.finite.scalar_problems import blocks_of, sampled_gains
from twohop_control.model.cells import step_means
from twohop_control.model.ranking import Ranking
from twohop_control.tables.law import Law, Saturation


class RankedLaw:
    """The flow f = G · need of each class, as u = f − μN + λX, for the problem's goal.

    A held u cannot keep the limits through a change of rates. So the plan is made on the network
    that has the mean rates of each step.
    """

    def __init__(self, problem: Problem, method: str) -> None:
        net, goal, times = problem.net, cast(Goal, problem.goal), problem.sample_times
        size, remedy = len(times) * len(net.nodes) * problem.layout.size, "use a larger dt"
        sizes.TABLE_CELLS.require("cells in a gain table", size, f"{remedy} or fewer classes")
        self.method, self.ranking = method, Ranking(net, times, goal.drops)
        self.planned = replace(problem, net=step_means(net, times))
        flow_gains = sampled_gains(self.ranking, problem.cells, goal.drops, method)
        # Whether each class loses its copies at the end of each step.
        self.dropped = self.ranking.block_end == np.arange(1, len(times))[:, None]
        self.dropped[-1] = False
        self.table = self._tabulated(flow_gains, goal.exposure)

    def _tabulated(self, flow_gains: Array, budget: float) -> Law:
        problem, ranking, net = self.planned, self.ranking, self.planned.net
        empty, holding = map(ranking.by_class, ranking.promise())
        layout, saturation = problem.layout, Saturation.of(net, problem.dt, problem.horizon)
        # The need is need_at_0 − per_state @ state. At the horizon G is 0.
        need_at_0 = np.zeros(saturation.dest_rate.shape)
        need_at_0[:-1] = budget - ranking.handicap - empty @ net.nodes
        per_state = np.zeros((*need_at_0.shape, layout.size))
        per_state[:-1, :, layout.x] = ranking.held_worth[:, None] - empty + holding
        per_state += problem.exposure(np.eye(layout.size))
        G = np.pad(flow_gains, ((0, 1), (0, 0)))
        gains = G[:, :, None] * per_state
        gains[:, :, layout.x] -= saturation.dest_rate[:, :, None] * np.eye(layout.count)
        offsets = G * need_at_0 - saturation.source_rate * net.nodes
        return Law(gains + 0.0, offsets, problem.dt, problem.horizon, saturation=saturation)

    def control(self, t: float, state: Array) -> Array:
        """The saturated u."""
        return self.table.control(t, state)

    def affine(self, t: float) -> tuple[Array, Array]:
        """The gain and the offset, before the saturation."""
        step = self.table.step(t)
        return self.table.gains[step].copy(), self.table.offsets[step].copy()

    def path(self, initial_state: Array) -> HeldPath:
        """The plan from a state."""
        return run_held(self.planned, self.control, initial_state, self.dropped)

    @cached_property
    def _plan(self) -> HeldPath:
        return self.path(self.planned.layout.empty())

    @property
    def exposure(self) -> float:
        """The plan's total exposure at the horizon."""
        return self._plan.exposure

    @cached_property
    def supplied(self) -> Array:
        """The exposure that the plan's hand-overs bring, as ``[step, class]``."""
        steps, problem = self.ranking.steps, self.planned
        states, u = self._plan.at(steps.edges[:-1])
        idle = (
            steps.dest_rate * states[problem.layout.x]
            - steps.source_rate * problem.net.nodes[:, None]
        )
        return np.maximum(u - idle, 0).T * problem.dt * self.ranking.worth

    @property
    def cost(self) -> float:
        """The least cost of the scalar problems, each from the need that the plan supplies."""
        return float(
            sum(
                self.supplied[block.steps, block.row].sum() ** 2 / (block.ease @ block.worth**2)
                for block in blocks_of(self.ranking)
            )
        )
