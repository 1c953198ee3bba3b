"""The rest of a problem, from a step and a state, written as a sparse program.

Its input is v = u + μN, the net inflow, with μ averaged over the step. Where few copies are needed
u is nearly −μN, and a solver's tolerance on u would swallow all that matters.
"""

from collections.abc import Callable

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.design.arguments import weight_matrix
from twohop_control.design.constrained.extreme_path import Extreme, greedy_path
from twohop_control.design.constrained.qp import Builder, Program
from twohop_control.design.constrained.solvers import solve_linear
from twohop_control.design.finite.cost import TerminalCost
from twohop_control.design.finite.held_path import Segments
from twohop_control.design.finite.problem import Problem
from twohop_control.design.limits import TOLERANCE, Limits, control_scale

_SMALL_EXPOSURE = 1e-3  # a lower target is solved to the same absolute precision as this
_MOST_UNITS = 120  # of cost in a horizon, one to a step; with more the multipliers grow too large
_CLASS_RATIO = 1e3  # the unit of cost is at most this far above the effort of any class


class Formulation:
    """The motion and the limits, for one solution; ``target`` is the final exposure, if any."""

    def __init__(
        self,
        problem: Problem,
        motion: Segments,
        limits: Limits,
        step: int,
        state: Array,
        target: float | None = None,
    ) -> None:
        self._problem, self._motion, self._limits = problem, motion, limits
        self._step, self._state, self._target = step, state, target
        self._builder, self._ahead = Builder(), np.s_[:, motion.first[step] :]
        self._own_step = motion.step[motion.first[step] :] - step
        self._firsts = motion.first[step:-1] - motion.first[step]
        inflow, spans = motion.inflow[self._ahead], problem.segments.spans[motion.first[step] :]
        # Averaged as a change from the step's start, so that a constant one leaves exactly 0.
        change = inflow - inflow[:, self._firsts[self._own_step]]
        mean_change = np.add.reduceat(change * spans, self._firsts, 1) / problem.dt
        self._mean_inflow = inflow[:, self._firsts] + mean_change
        self._rest_inflow = change - mean_change[:, self._own_step]
        # Until a class has a copy or meets the source, the limits leave only u = 0. Written as
        # limits, that would have no inside, and the multipliers would grow without bound.
        unmet = np.cumsum(inflow, axis=1)[:, self._firsts] == 0
        self._waiting = unmet & (state[problem.layout.x, None] == 0)
        self._slope = limits.slope(problem.segments)[self._ahead]
        self._x_size, self._v_size, self._mean_v = self._sizes(spans)
        self._v, self._x = self._add_path()

    def cheapest(self, minimise: Callable[[Program, float], Array]) -> Array:
        """The controls ``[class, step]`` of least cost, by one of the functions in `scales`."""
        problem, builder, state, x = self._problem, self._builder, self._state, self._x
        layout, whole = problem.layout, np.zeros_like(self._own_step)
        weight = 2 * problem.weights.effort * problem.dt
        wanted = problem.step_references[:, self._step :] + self._mean_inflow
        builder.hessian.add(self._v, self._v, weight)
        builder.add_linear(self._v, -weight * wanted)

        weighs_copy_time = len(problem.q) > layout.count
        group = self._own_step if weighs_copy_time else whole
        totals = [self._add_total(state[layout.xhat], 1.0, group)]
        if problem.net.times is not None:
            rate = self._motion.rate[self._ahead]
            totals.append(self._add_total(state[layout.exposure], rate, whole))
        self._add_terminal(np.concatenate([total[:, -1] for total in totals]))
        if problem.q.any():
            sampled = x[:, self._firsts]
            weighed = np.vstack([sampled, totals[0][:, :-1]]) if weighs_copy_time else sampled
            q = weight_matrix(problem.q, len(weighed))
            i, j = np.nonzero(q)
            builder.hessian.add(weighed[i], weighed[j], 2 * problem.dt * q[i, j][:, None])

        efforts = weight * self._mean_v * np.maximum(self._mean_v, np.abs(wanted).max(axis=1))
        unit = float(min(efforts.mean(), _CLASS_RATIO * efforts.min()))
        unit *= max(wanted.shape[1] / _MOST_UNITS, 1)
        return self._controls(minimise(builder.program(), unit))

    def extreme(self, *, most: bool) -> Extreme | None:
        """The path with the most exposure, or the least; None if no path keeps the limits."""
        motion, at = self._motion, self._ahead
        starts, inputs = self._x[:, :-1], self._v[:, self._own_step]
        worth = motion.rate[at] * np.array([motion.g[at], motion.h[at]])
        # The classes do not affect one another, so each can have its own unit.
        unit = worth[0].max(axis=1) * self._x_size
        cost = (-worth if most else worth) / np.where(unit > 0, unit, 1)[:, None]
        self._builder.add_linear(np.array([starts, inputs]), cost)
        if (found := solve_linear(self._builder.program())) is None:
            return None
        copy_time = motion.copy_time(found[starts], self._rest_inflow + found[inputs], at)
        exposure = self._problem.exposure(self._state) + np.sum(motion.rate[at] * copy_time)
        return Extreme(self._controls(found), found[self._x[:, 1:]], float(exposure))

    def _controls(self, solution: Array) -> Array:
        """The u that leads through the solution's X. Read from v alone, residuals add up."""
        x, v, at = solution[self._x], solution[self._v], self._ahead
        reached = self._motion.copies(x[:, :-1], self._rest_inflow + v[:, self._own_step], at)
        missed, per_v = np.add.reduceat([x[:, 1:] - reached, self._motion.g[at]], self._firsts, 2)
        return np.where(self._waiting, 0, v + missed / per_v - self._mean_inflow)

    def _sizes(self, spans: Array) -> tuple[Array, Array, Array]:
        """For each class, the sizes by which to scale X and v, and about the mean of v."""
        problem, span = self._problem, spans.sum()
        rate = self._motion.rate[self._ahead] @ spans / span
        loss = rate - self._slope @ spans / span  # while X rises as fast as it may
        most = control_scale(problem.net, problem.cells) / (loss + 1 / span)
        mean = most = np.minimum(most, problem.net.nodes)
        if self._target is not None:
            exposure = max(self._target, _SMALL_EXPOSURE)
            mean = most / np.maximum(most * rate * span / exposure, 1)
        # A low target keeps the mean of X low, but not its peak: the size lies between the two.
        forced = np.abs(self._rest_inflow * self._motion.g[self._ahead]).max(axis=1)
        least = np.maximum(forced, np.abs(self._state[problem.layout.x]))
        x, mean = np.maximum([np.sqrt(mean * most), mean], least)
        return x, x * (rate + 1 / span), mean * (rate + 1 / span)

    def _add_path(self) -> tuple[Indices, Indices]:
        """V in each step, and X at the segments' edges: X is monotone between those."""
        problem, motion, limits, builder = self._problem, self._motion, self._limits, self._builder
        nodes, start = problem.net.nodes[:, None], self._state[problem.layout.x]
        highest = np.where(self._waiting | limits.by_timers, np.inf, self._mean_inflow)
        inputs = builder.variables(highest.shape, self._v_size[:, None], upper=highest)
        rows = builder.equal.rows(self._mean_inflow[self._waiting])
        builder.equal.add(rows, inputs[self._waiting], 1)
        v, waiting = inputs[:, self._own_step], self._waiting[:, self._own_step]
        lower = np.zeros((len(nodes), v.shape[1] + 1))
        upper = lower + limits.cap * nodes
        lower[:, 0], upper[:, 0] = -np.inf, np.inf
        if (start < 0).any():  # a plant with other rates can get here: climb out as fast as allowed
            most = greedy_path(problem, motion, limits, self._step, self._state, most=True).copies
            lower[:, 1:] = np.where(most < 0, most - TOLERANCE * nodes / 100, 0)
        lower[:, 1:][waiting] = -np.inf
        x = builder.variables(lower.shape, self._x_size[:, None], lower=lower, upper=upper)
        g = motion.g[self._ahead]
        rows = builder.equal.rows(np.column_stack([start, g * self._rest_inflow]))
        builder.equal.add(rows, x, 1)
        builder.equal.add(rows[:, 1:], x[:, :-1], -motion.decay[self._ahead])
        builder.equal.add(rows[:, 1:], v, -g)
        if limits.by_timers:
            # u ≤ slope·X binds only while X rises, so at one end of the segment.
            end = np.where(self._slope > 0, x[:, :-1], x[:, 1:])
            needed = ~waiting | (self._slope < 0)
            rows = builder.at_most.rows(self._mean_inflow[:, self._own_step][needed])
            builder.at_most.add(rows, v[needed], 1)
            builder.at_most.add(rows, end[needed], -self._slope[needed])
        return inputs, x

    def _add_total(self, start: Array, factor: Array | float, group: Indices) -> Indices:
        """``start`` + ∫ factor·X, at first and after each group of segments."""
        builder, at = self._builder, self._ahead
        g, h = factor * self._motion.g[at], factor * self._motion.h[at]
        size = np.abs(start) + self._x_size * g.sum(axis=1)
        total = builder.variables((len(size), group[-1] + 2), np.where(size > 0, size, 1)[:, None])
        gained = np.add.reduceat(h * self._rest_inflow, np.unique(group, return_index=True)[1], 1)
        rows = builder.equal.rows(np.column_stack([start, gained]))
        builder.equal.add(rows, total, 1)
        builder.equal.add(rows[:, 1:], total[:, :-1], -1)
        builder.equal.add(rows[:, group + 1], self._x[:, :-1], -g)
        builder.equal.add(rows[:, group + 1], self._v[:, self._own_step], -h)
        return total

    def _add_terminal(self, totals: Indices) -> None:
        """The terminal cost, in the deviation from the cheapest way to the exposure."""
        builder, target = self._builder, self._target
        terminal, size = TerminalCost(self._problem), builder.size(totals)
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
