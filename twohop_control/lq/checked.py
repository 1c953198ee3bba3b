"""The solution of a finite-horizon problem, in as many digits as it needs."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from operator import methodcaller
from typing import Any, TypeAlias

import numpy as np

from twohop_control._base import Array, IllPosedError, InfeasibleError
from twohop_control.lq import accuracy
from twohop_control.lq.arithmetic import (
    DOUBLE,
    Arithmetic,
    Noise,
    UnaffordableError,
    decimals,
    rounded,
)
from twohop_control.lq.failures import unmet_error
from twohop_control.lq.problem.stages import ContinuousStages, SampledStages
from twohop_control.lq.stage import Pair
from twohop_control.lq.terminal import independent, penalised

Distance: TypeAlias = Callable[[Any, Any], float]

_START = np.zeros(1)
_FAILURES = (IllPosedError, InfeasibleError, UnaffordableError, np.linalg.LinAlgError)


class CheckedSolution:
    """The cost to go zᵀ value z and the law u = −law z, where z = (x − x_ref(t), 1).

    The solution is checked once, at times that would show an error. A cost can cancel, and Λ of a
    constraint grows singular toward the horizon, so a cost or a constrained law is checked whenever
    it is asked for.
    """

    def __init__(
        self,
        stages: ContinuousStages | SampledStages,
        final: Array,
        constraint: tuple[Array, Array] | None,
    ) -> None:
        self._stages, self._units = stages, np.append(stages.error_scale.units, 1)
        self._final = np.zeros((len(final) + 1,) * 2)
        self._final[:-1, :-1] = final
        self._final *= self._units * self._units[:, None]
        self._rows, self._kept = np.zeros((0, len(self._units))), []
        if constraint is not None:
            C, c = constraint
            rows = np.column_stack([C, -c]) * self._units
            lengths = np.abs(rows[:, :-1]).max(axis=1, keepdims=True)
            rows = np.ldexp(rows, -np.frexp(lengths)[1])
            self._kept = independent(rows)
            self._rows = rows[self._kept]
            self._rows[:, -1] += self._rows[:, :-1] @ (stages.final_origin / self._units[:-1])
        target = np.abs(self._rows[:, -1]).max(initial=stages.error_scale.target)
        self._error_scale = stages.error_scale._replace(target=target)
        self._solutions: dict[tuple[int, Noise, int], Any] = {}
        _, self._error, self._digits = accuracy.settle(self._check)
        if self._digits != DOUBLE or self._error > accuracy.GOOD:
            self._report_remaining_error()
        self._solutions = {key: x for key, x in self._solutions.items() if key[0] >= self._digits}

    def _solution(self, digits: int, noise: Noise = None, first: int = 0) -> Any:
        """Solve from the step ``first`` on. The solution, or its failure, is cached."""
        if (key := (digits, noise, first)) not in self._solutions:
            arithmetic = Arithmetic(digits, noise)
            try:
                with arithmetic.context():
                    self._solutions[key] = self._solve(arithmetic, first)
            except _FAILURES as failure:
                self._solutions[key] = failure.with_traceback(None)
        if isinstance(solution := self._solutions[key], Exception):
            raise copy.copy(solution)  # the kept error must not gather tracebacks
        return solution

    def _solve(self, arithmetic: Arithmetic, first: int) -> Any:
        solve = partial(self._stages.solve, arithmetic, first=first)
        if not self._kept:
            return solve(self._final, _unchanged)
        scale = self._error_scale.value + np.abs(self._final).max()
        solution = penalised(solve, self._final, self._rows, scale, arithmetic)
        if solution.unmet.any():
            raise unmet_error(np.compress(solution.unmet, self._kept).tolist())
        return solution

    def _check(self, digits: int, noise: Noise = "rounding") -> tuple[None, float]:
        """Estimate the error over the whole horizon, by solving again with ``noise``."""
        stages, solution, first = self._stages, self._solution(digits), 0
        plain = digits == DOUBLE and not self._kept
        if plain and isinstance(stages, SampledStages) and stages.constant:
            first = stages.steps - solution.doubtful_steps(stages.constant)
            if first == stages.steps:
                return None, 0.0

        def distance() -> float:
            return self._error_scale.between(solution, self._solution(digits, noise, first))

        with Arithmetic(digits).context():
            return None, accuracy.distance_to(distance)

    def _report_remaining_error(self) -> None:
        """Refuse a constraint that only rounding meets, and warn of an error that is left."""
        digits, data_error = self._digits, 0.0
        # Doubles have failed, so the last digit of the data may matter as much as rounding did.
        noise: Noise = "rounding" if digits == DOUBLE else "data"
        if self._kept:
            pivots = self._solution(digits).pivots
            doubtful = pivots < 0
            with suppress(IllPosedError, UnaffordableError, np.linalg.LinAlgError):
                doubtful = np.abs(self._solution(digits, noise).pivots - pivots) > 1e-2 * pivots
            if doubtful.any():
                raise unmet_error(np.compress(doubtful, self._kept).tolist())
        if digits != DOUBLE:
            data_error = self._check(digits, noise)[1]
        accuracy.report("finite_lqr", self._error, data_error, accuracy.FINITE_ADVICE)
        self._error = max(self._error, data_error)

    def _attempt(
        self, measure: Callable[[Any], Any], distance: Distance, digits: int
    ) -> tuple[Any, float]:
        """Apply ``measure`` to the solution in these ``digits``, and estimate the error."""
        with Arithmetic(digits).context():
            result = measure(self._solution(digits))
            return result, accuracy.distance_to(
                lambda: distance(result, measure(self._solution(digits, "rounding")))
            )

    def _report(self, what: str, error: float) -> None:
        if self._error <= accuracy.LOUD:  # or else the user has been warned
            accuracy.report(what, error, advice=accuracy.FINITE_ADVICE)

    def _constrained(self, times: Array) -> list[tuple[Pair, float]]:
        """Solve runs of the ``times`` with their errors. Only a run that needs digits gets more."""
        attempt = partial(self._attempt, methodcaller("at", times), self._error_scale.distance)
        if len(times) == 1:
            return [accuracy.settle(attempt, self._digits)[:2]]
        if (whole := attempt(self._digits))[1] <= max(accuracy.GOOD, self._error):
            return [whole]
        return [run for half in np.array_split(times, 2) for run in self._constrained(half)]

    def _at(self, times: Array, part: int) -> Array:
        if self._kept:
            pairs, errors = zip(*self._constrained(times), strict=True)
            self._report("finite_lqr, this near to its terminal constraint,", max(errors))
            return np.concatenate([rounded(pair[part]) for pair in pairs])
        solution = self._solution(self._digits)
        quantity = solution.law if part else solution.value
        if self._digits == DOUBLE:
            return quantity(times)
        with Arithmetic(self._digits).context():
            return rounded(quantity(times))

    def value(self, times: Array) -> Array:
        """The cost-to-go matrices at the ``times``."""
        return self._at(times, 0) / (self._units * self._units[:, None])

    def law(self, times: Array) -> Array:
        """Return the matrix L of the law u = −L z at the ``times``."""
        law = self._at(times, 1)
        law /= self._units
        return law

    def offset(self, times: Array) -> Array:
        """The input at x = 0, at the ``times``."""
        law = self.law(times)
        return (law[..., :-1] @ self._stages.origin(times)[..., None])[..., 0] - law[..., -1]

    def control(self, t: float, state: Array) -> Array:
        """Return the optimal input u at the time ``t`` in this ``state``."""
        times = np.array([t])
        law = self.law(times)[0]
        return -law[:, -1] - law[:, :-1] @ (state - self._stages.origin(times)[0])

    def cost(self, state: Array) -> float:
        """The least cost from a ``state`` at time 0."""
        z = np.append(state - self._stages.first_origin, 1) / self._units

        def measure(solution: Any) -> tuple[float, float]:
            value = solution.value(_START)[0]
            exact = decimals(z) if value.dtype.hasobject else z
            return float(exact @ value @ exact), np.abs(z) @ np.abs(rounded(value)) @ np.abs(z)

        def distance(first: tuple[float, float], second: tuple[float, float]) -> float:
            cost, terms = first  # a cost of 0 has no digits, and is held to about 1e-12
            return abs(cost - second[0]) / (abs(cost) + 1e-5 * min(terms, 1) + 1e-290)

        result, error, _ = accuracy.settle(partial(self._attempt, measure, distance), self._digits)
        self._report("the cost", error)
        return result[0]


def _unchanged(stage: Any) -> Any:
    return stage  # a solution keeps this function, and a lambda would not pickle
