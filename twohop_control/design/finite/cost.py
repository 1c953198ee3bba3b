"""The cost of a path, eq. (7), with its terminal part in a form that does not cancel."""

import math

import numpy as np

from twohop_control._base import EPS, Array
from twohop_control.design.finite.held_path import HeldPath
from twohop_control.design.finite.problem import Problem
from twohop_control.design.finite.riccati import Stages
from twohop_control.model.weights import free_sensitivity, terminal_terms


class TerminalCost:
    """Σ d T² − c1 x² as Σ d (T − share·x)² + rest·x², where x = row·T.

    ``share``·x is the cheapest T with the exposure x. At real scales each term of the first form
    is 1e9 and their difference 0.1; in the second every term is small.
    """

    def __init__(self, problem: Problem) -> None:
        self.d, self.row = terminal_terms(problem.weights, problem.net)
        free, delay = free_sensitivity(self.d, self.row), problem.weights.delay
        self.centred = 0 < free < math.inf
        self.share, self.rest = np.zeros(len(self.d)), -delay if free else 0.0
        if self.centred:
            self.share = self.row / np.where(self.d > 0, self.d, 1) / free
            self.rest = (1 - delay * free) / free
        self.is_convex = self.rest >= -8 * EPS * delay

    def __call__(self, totals: Array) -> float:
        """The cost of T, which is X̂ or (X̂, Y)."""
        exposure = self.row @ totals
        return float(self.d @ (totals - self.share * exposure) ** 2 + self.rest * exposure**2)


def held_cost(problem: Problem, path: HeldPath) -> float:
    """The cost of a held control, as the problem's ``discrete_cost`` counts it."""
    pushes = path.controls[:, :-1] - problem.step_references
    terminal = TerminalCost(problem)(path.edge_states[path.layout.totals, -1])
    effort = problem.weights.effort * float(np.sum(pushes**2))
    if not (problem.q.any() or isinstance(problem.u_ref, str)):
        return terminal + problem.sample_weight * effort
    states = path.at(problem.sample_times[:-1])[0]
    if problem.discrete_cost != "exact":
        weighed = states[: len(problem.q)]
        pull = problem.q[:, None] * weighed if problem.q.ndim == 1 else problem.q @ weighed
        return terminal + problem.sample_weight * (effort + float(np.sum(pull * weighed)))
    stages = Stages(problem)
    stage_at = stages.sampled()
    signals = (
        np.append(stages.lift(x), path.controls[:, k] - stage_at(k).u_ref)
        for k, x in enumerate(states.T)
    )
    return terminal + float(sum(z @ stage_at(k).cost @ z for k, z in enumerate(signals)))
