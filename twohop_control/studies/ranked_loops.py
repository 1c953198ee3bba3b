"""Sampled versions of the ranked law, each judged by its scalar problems in continuous time."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from twohop_control._base import Array
from twohop_control.design.finite.held_path import run_held
from twohop_control.design.finite.problem import Goal, Problem
from twohop_control.design.finite.ranked_law import RankedLaw
from twohop_control.design.finite.scalar_problems import blocks_of, integrals
from twohop_control.design.paths import Path
from twohop_control.model.cells import step_means
from twohop_control.model.network import Network
from twohop_control.model.ranking import NEGLIGIBLE
from twohop_control.studies.sampled_loops import FiniteLoops
from twohop_control.tables.law import Law

_FINER, _FINEST = 8, 2000  # the plan that stands for a continuous one: how much finer; its steps


class RankedLoops(FiniteLoops):
    """Each scalar problem starts from the exposure that the design's plan takes from its block."""

    most_steps = 2**12

    def __init__(self, problem: Problem, real: Network, bits: int | None, finest: float) -> None:
        self._goal, design = cast(Goal, problem.goal), RankedLaw(problem, "zoh")
        steps = min(_FINER * problem.horizon / finest, _FINEST)
        self._finest = replace(problem, dt=problem.dt / math.ceil(steps / problem.steps))
        # By the class and the index of the block: the need, and the least cost per need squared.
        self._problems: dict[tuple[int, int], tuple[float, float]] = {}
        for block in blocks_of(design.ranking):
            whole = integrals(problem.cells, self._goal.drops, problem.sample_times, block).whole
            need = float(design.supplied[block.steps, block.row].sum())
            self._problems[self._key(problem, block.row, block.steps)] = need, 1 / whole
        super().__init__(problem, real, bits)

    def _key(self, sampled: Problem, row: int, steps: slice) -> tuple[int, int]:
        start = steps.start * sampled.dt * (1 + 1e-12)
        return row, int(np.searchsorted(self._goal.drops[row], start, side="right"))

    def _reference(self) -> tuple[Path, float, float, float]:
        plan = RankedLaw(self._finest, "zoh").path(self._problem.layout.empty())
        return plan, sum(need**2 * price for need, price in self._problems.values()), 0.0, 0.0

    def _cost(self, sampled: Problem, law: RankedLaw, table: Law) -> float:
        """The cost of the table's gains on the need. A need e that is left over costs 2ηe.

        η is the multiplier of the best held flow, so no law gains by leaving a need. A block that
        gets no step has no such flow, and an infinite cost.
        """
        per_exposure = sampled.exposure(np.eye(sampled.layout.size))
        gains = sampled.dt * table.gains @ per_exposure / (per_exposure @ per_exposure or 1)
        costs = {key: math.inf for key, (need, _) in self._problems.items() if need > NEGLIGIBLE}
        for block in blocks_of(law.ranking):
            key = self._key(sampled, block.row, block.steps)
            need, _ = self._problems.get(key, (0, 0))
            true = integrals(sampled.cells, self._goal.drops, sampled.sample_times, block)
            gain: Array = gains[block.steps, block.row]
            needs = need * np.cumprod(np.append(1, 1 - gain * true.worth))
            multiplier = need / (true.ease @ true.worth**2)
            costs[key] = np.sum((gain * needs[:-1]) ** 2 / true.ease) + 2 * multiplier * needs[-1]
        return float(sum(costs.values()))

    def figures(self, method: str, dt: float, *, cost_only: bool = False) -> dict[str, Any]:
        """The figures for one method and step."""
        sampled = replace(self._problem, dt=dt)
        law = RankedLaw(sampled, method)
        table = law.table.rounded(self._bits)
        row: dict[str, Any] = {"cost": self._cost(sampled, law, table)}
        if math.isinf(row["cost"]):
            row["note"] = "the step is too long to serve each block between two drops"
        if cost_only:
            return row
        true = replace(sampled, net=step_means(self._real, sampled.sample_times))
        states = sampled.layout.size
        path = run_held(
            true, lambda t, z: table.control(t, z[:states]), true.layout.empty(), law.dropped
        )
        return row | self._plan_figures(true, path) | self._feedback_figures(sampled, table)
