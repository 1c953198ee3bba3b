"""The best held control within the limits, from any step and state."""

import numpy as np

from twohop_control._base import Array, Indices, warn
from twohop_control.design.arguments import weight_matrix
from twohop_control.design.constrained.extreme_path import Extreme, greedy_path
from twohop_control.design.constrained.qp import Builder
from twohop_control.design.finite.cost import TerminalCost
from twohop_control.design.finite.held_path import Segments
from twohop_control.design.finite.problem import Problem
from twohop_control.design.limit_check import TOLERANCE, control_scale
from twohop_control.model.limits import Limits

_SLIVER = 1e-3


class Planner:
    """Plans for one problem. In a segment X is monotone, so the limits are set at its ends."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.problem, self.limits = problem, limits
        self._motion, self._terminal = Segments(problem), TerminalCost(problem)
        self._slope = limits.slope(problem.segments)
        self._effort_weight = 2 * problem.weights.effort * problem.dt
        self._u_size = control_scale(problem.net, problem.cells)[:, None]
        self._x_size = np.minimum(self._u_size * problem.horizon, problem.net.nodes[:, None])

    def extreme(self, step: int, state: Array, *, most: bool) -> Extreme:
        """The path from ``step`` on with the most exposure, or the least."""
        problem, motion, ahead = self.problem, self._motion, slice(self._motion.first[step], None)
        if len(motion.step[ahead]) > problem.steps - step:
            # With a change of rate inside a step, the best of each step need not be best overall.
            builder = Builder()
            u, x = self._add_path(builder, step, state)
            starts, inputs, at = x[:, :-1], u[:, motion.step[ahead] - step], (..., ahead)
            worth = motion.rate[at] * np.array([motion.g[at], motion.h[at]])
            found = builder.solve_linear(np.array([starts, inputs]), -worth if most else worth)
            if found is not None:
                copy_time = motion.copy_time(found[starts], motion.inflow[at] + found[inputs], at)
                exposure = problem.exposure(state) + np.sum(motion.rate[at] * copy_time)
                return Extreme(found[u], found[x[:, 1:]], float(exposure))
        return greedy_path(problem, motion, self.limits, step, state, most=most)

    def is_feasible(self) -> bool:
        """Whether any held control keeps the limits from an empty network."""
        copies = self.extreme(0, self.problem.layout.empty(), most=True).copies
        return bool((copies >= -TOLERANCE / 100 * self.problem.net.nodes[:, None]).all())

    def solve(self, step: int, state: Array, target: float | None) -> Array | None:
        """The controls ``[class, step]`` from ``step`` on; ``target`` is the final exposure."""
        controls = self._solve_qp(step, state, target)
        if controls is not None or target is None:
            return controls
        # Next to the most that can be reached, the limits leave a sliver that defeats the solver.
        # They are convex, so a blend of the extreme path and an easier plan keeps them.
        most, fewest = (self.extreme(step, state, most=most) for most in (True, False))
        margin = _SLIVER * (most.exposure - fewest.exposure)
        if not 0 <= most.exposure - target < margin:
            return None
        if (easier := self._solve_qp(step, state, most.exposure - margin)) is None:
            return None
        warn(
            f"the delivery bound is within {_SLIVER:.1%} of the most that can be reached, where "
            "the solver fails; the plan is a blend of the extreme one and the optimum at that "
            "distance, which keeps the limits and reaches the bound, at a cost between theirs"
        )
        return most.controls + (most.exposure - target) / margin * (easier - most.controls)

    def _solve_qp(self, step: int, state: Array, target: float | None) -> Array | None:
        problem, motion, builder = self.problem, self._motion, Builder()
        count, ahead = problem.layout.count, slice(motion.first[step], None)
        layout, own_step = problem.layout, motion.step[ahead] - step
        u, x = self._add_path(builder, step, state)

        def add_total(start: Array, factor: Array | float, group: Indices) -> Indices:
            """``start`` + ∫ factor·X, at first and after each group of segments."""
            g, h = factor * motion.g[:, ahead], factor * motion.h[:, ahead]
            size = np.abs(start) + self._x_size[:, 0] * g.sum(axis=1)
            total = builder.variables((count, group[-1] + 2), np.where(size > 0, size, 1)[:, None])
            gained = np.add.reduceat(
                h * motion.inflow[:, ahead], np.unique(group, return_index=True)[1], 1
            )
            rows = builder.equal.rows(np.column_stack([start, gained]))
            builder.equal.add(rows, total, 1)
            builder.equal.add(rows[:, 1:], total[:, :-1], -1)
            builder.equal.add(rows[:, group + 1], x[:, :-1], -g)
            builder.equal.add(rows[:, group + 1], u[:, own_step], -h)
            return total

        weighs_copy_time, whole = len(problem.q) > count, np.zeros_like(own_step)
        totals = [add_total(state[layout.xhat], 1.0, own_step if weighs_copy_time else whole)]
        if problem.net.times is not None:
            totals.append(add_total(state[layout.exposure], motion.rate[:, ahead], whole))
        self._add_terminal(builder, np.concatenate([total[:, -1] for total in totals]), target)
        if problem.q.any():
            sampled = x[:, motion.first[step:-1] - motion.first[step]]
            weighed = np.vstack([sampled, totals[0][:, :-1]]) if weighs_copy_time else sampled
            weight = weight_matrix(problem.q, len(weighed))
            i, j = np.nonzero(weight)
            builder.hessian.add(weighed[i], weighed[j], 2 * problem.dt * weight[i, j][:, None])

        pushes = np.maximum(self._u_size[:, 0], np.abs(problem.step_references).max(axis=1))
        solution = builder.solve(self._effort_weight * float(np.mean(pushes**2)))
        return None if solution is None else solution[u]

    def _add_path(self, builder: Builder, step: int, state: Array) -> tuple[Indices, Indices]:
        """U in each step ahead, with its cost, and X at the segments' edges, with the limits."""
        problem, motion, nodes = self.problem, self._motion, self.problem.net.nodes[:, None]
        ahead, start = slice(motion.first[step], None), state[problem.layout.x]
        controls = builder.variables(
            (len(nodes), problem.steps - step),
            self._u_size,
            upper=np.inf if self.limits.by_timers else 0,
            linear=-self._effort_weight * problem.step_references[:, step:],
        )
        builder.hessian.add(controls, controls, self._effort_weight)
        u = controls[:, motion.step[ahead] - step]
        lower = np.zeros((len(nodes), u.shape[1] + 1))
        upper = lower + self.limits.cap * nodes
        lower[:, 0], upper[:, 0] = -np.inf, np.inf
        if (start < 0).any():  # a plant with other rates can get here: climb out as fast as allowed
            most = greedy_path(problem, motion, self.limits, step, state, most=True).copies
            lower[:, 1:] = np.where(most < 0, most - TOLERANCE * nodes / 100, 0)
        x = builder.variables(lower.shape, self._x_size, lower=lower, upper=upper)
        g = motion.g[:, ahead]
        rows = builder.equal.rows(np.column_stack([start, g * motion.inflow[:, ahead]]))
        builder.equal.add(rows, x, 1)
        builder.equal.add(rows[:, 1:], x[:, :-1], -motion.decay[:, ahead])
        builder.equal.add(rows[:, 1:], u, -g)
        if self.limits.by_timers:
            # u ≤ slope·X binds only while X rises, so at one end of the segment.
            slope = self._slope[:, ahead]
            rows = builder.at_most.rows(np.zeros(u.shape))
            builder.at_most.add(rows, u, 1)
            builder.at_most.add(rows, np.where(slope > 0, x[:, :-1], x[:, 1:]), -slope)
        return controls, x

    def _add_terminal(self, builder: Builder, totals: Indices, target: float | None) -> None:
        """The terminal cost, in the deviation from the cheapest way to the exposure."""
        terminal, size = self._terminal, builder.size(totals)
        exposure_size = float(terminal.row @ size) or 1.0
        exposure = builder.variables((1,), exposure_size)
        deviation = builder.variables(totals.shape, size + terminal.share * exposure_size)
        builder.hessian.add(deviation, deviation, 2 * terminal.d)
        rows = builder.equal.rows(np.zeros(len(totals)))
        builder.equal.add(rows, totals, 1)
        builder.equal.add(rows, deviation, -1)
        builder.equal.add(rows, exposure, -terminal.share)
        row = builder.equal.rows(np.zeros(1))
        builder.equal.add(row, deviation, terminal.row)
        builder.equal.add(row, exposure, 0 if terminal.centred else -1)
        if target is None:
            builder.hessian.add(exposure, exposure, 2 * max(terminal.rest, 0))
        else:
            builder.equal.add(builder.equal.rows(np.array([target])), exposure, 1)
