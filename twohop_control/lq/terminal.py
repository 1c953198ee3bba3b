"""A constraint on the final state, enforced by its Lagrange multiplier.

With z = (x, 1) and the constraint ``rows`` z(T) = 0, the multiplier η joins the state as a
constant, and −2 ηᵀ ``rows`` z joins the terminal cost. One backward pass then gives the value

    zᵀ P z + 2 ηᵀ H z − ηᵀ Λ η

which is concave in η, and largest at η = Λ⁻¹ H z.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from twohop_control._base import Array, IllPosedError
from twohop_control.lq.arithmetic import DOUBLE, Arithmetic, rounded
from twohop_control.lq.failures import unmet_error
from twohop_control.lq.sampled import SampledSolution
from twohop_control.lq.stage import Pair, Stage

# Solves the problem for a terminal weight, with each stage passed through a function.
Solver: TypeAlias = Callable[[Array, Callable[[Stage], Stage]], Any]

# A share of Λ some steps earlier. Where the input has no effect, a square of rounding is left.
_LOST = 1e-26
_DEPENDENT = 1e-13  # of a row's length


class TerminalSolution:
    """The cost to go and the law that meet the constraint.

    Λ falls to 0 at the horizon, so a continuous gain has no bound. A ``softness`` bounds it:
    ε = softness · Λ(0) is added to Λ, and pulls η toward its value from x = 0, so that the path
    from there is unchanged. Where Λ is singular, the law meets the first rows that can be met.
    """

    def __init__(
        self,
        solve: Solver,
        value: Array,
        rows: Array,
        softness: float = 0,
        arithmetic: Arithmetic | None = None,
    ) -> None:
        self._count, self._arithmetic = len(rows), arithmetic or Arithmetic()
        count, start = len(rows), np.zeros(1)
        terminal = np.block([[np.zeros((count, count)), -rows], [-rows.T, value]])
        # The solvers take (x, η, 1): with the constants last, pivoting keeps their zeros exact.
        states = len(value) - 1
        self._places = np.array([*range(states, states + count), *range(states), states + count])
        order = self._places.argsort()
        self.joint = solve(terminal[order][:, order], partial(_with_constants, count))
        first = self._sorted(self.joint.at(start))[0][0]
        self.sensitivity, H = -first[:count, :count], first[:count, count:]
        eta, pivots = (part[0] for part in self._solve(self.sensitivity[None], H[None], start))
        self.multiplier = eta[:, -1]
        self._epsilon = self._arithmetic.exact(softness) * self.sensitivity
        self.pivots = rounded(pivots)  # each row's Λ, once the rows before it are met
        missed, size = np.abs(rounded(H - self.sensitivity @ eta)), np.abs(rounded(H)).max(axis=1)
        self.unmet = (self.pivots == 0) & (missed.max(axis=1) > 1e-6 * size)

    def _sorted(self, pair: Pair) -> Pair:
        """Reorder the solvers' cost-to-go matrices and laws from (x, η, 1) to (η, z)."""
        return pair[0][:, self._places[:, None], self._places], pair[1][..., self._places]

    def _solve(self, Lambda: Array, H: Array, times: Array) -> tuple[Array, Array]:
        """Λ⁻¹H and the pivots, by an elimination that passes over rows which cannot be set."""
        count, arithmetic, joint = self._count, self._arithmetic, self.joint
        room, sampled = np.full(len(times), count), isinstance(joint, SampledSolution)
        # A small pivot may be real. The second solution keeps it, so that more digits decide.
        keeps = arithmetic.noise == "rounding" and (arithmetic.digits == DOUBLE or not sampled)
        floors = Lambda.diagonal(0, 1, 2) * (0 if keeps else 1000 * arithmetic.eps)
        if sampled:
            earlier = joint.value(np.maximum(times - H.shape[-1] * joint.dt, 0))
            floors = (
                floors - arithmetic.exact(_LOST) * earlier.diagonal(0, 1, 2)[:, -count - 1 : -1]
            )
            room = joint.inputs_left(times)
        rows, kept = np.concatenate([Lambda, H], axis=-1), []
        for i in range(count):
            pivot = rows[:, i, i]
            keep = (np.abs(pivot) > np.abs(floors[:, i])) & (room > 0)
            kept.append(np.where(keep, pivot, 0 * pivot))
            row, room = rows[:, i] / np.where(keep, pivot, 1)[:, None] * keep[:, None], room - keep
            rows -= rows[:, :, i, None] * row[:, None]
            rows[:, i] = row
        return rows[..., count:], np.stack(kept, axis=1)

    def _parts(self, times: Array, joint: Array) -> tuple[Array, Array]:
        """Return H, and the matrix that gives the multiplier η from the state z."""
        count = self._count
        H = joint[:, :count, count:].copy()
        H[..., -1] += self._epsilon @ self.multiplier
        return H, self._solve(self._epsilon - joint[:, :count, :count], H, times)[0]

    def at(self, times: Array) -> Pair:
        """The cost-to-go matrices, and L of u = −L z, at the ``times``."""
        (joint, law), count = self._sorted(self.joint.at(times)), self._count
        H, eta = self._parts(times, joint)
        value = joint[:, count:, count:] + H.mT @ eta
        value[:, -1, -1] -= self.multiplier @ self._epsilon @ self.multiplier
        return value, law[..., count:] + law[..., :count] @ eta

    def value(self, times: Array) -> Array:
        """The cost-to-go matrices at the ``times``."""
        return self.at(times)[0]

    def law(self, times: Array) -> Array:
        """Return the matrix L of the law u = −L z at the ``times``."""
        return self.at(times)[1]

    def paired_with(self, other: "TerminalSolution") -> Iterator[list[Pair]]:
        """Yield P and L here and in the ``other``: whole at time 0, then without η at all times."""
        yield [each.at(np.zeros(1)) for each in (self, other)]
        z = slice(self._count, None)
        for both in self.joint.paired_with(other.joint):
            yield [(values[:, z, z], laws[..., z]) for values, laws in map(self._sorted, both)]

    def path(self, times: Array, initial_state: Array) -> tuple[Array, Array]:
        """The optimal z and u of a continuous problem, along which η is constant."""
        start = np.zeros(1)
        eta = self._parts(start, self._sorted(self.joint.at(start))[0])[1][0] @ initial_state
        z, u = self.joint.path(times, np.insert(initial_state, -1, eta))
        return z[:, self._places[self._count :]], u


def penalised(
    solve: Solver, value: Array, rows: Array, scale: float, arithmetic: Arithmetic
) -> TerminalSolution:
    """Solve the constrained problem, with a terminal weight on the miss if it needs one.

    That weight costs nothing where the constraint holds. But it gives a minimum to a cost that has
    one only there, and keeps Λ of an unstable plant in bounds. ``scale`` is the size of P.
    """
    if is_double := arithmetic.digits == DOUBLE:
        rows = _spreading(rows[:, :-1]) @ arithmetic.perturbed(rows)
    penalty = scale * rows.T @ rows
    for weight in (0, 1, 1e3, 1e6) if is_double else (0, 1e3, 1e12):
        try:
            solution = TerminalSolution(solve, value + weight * penalty, rows, 0, arithmetic)
        except IllPosedError as error:
            refusal = error
            continue
        if weight or not is_double:
            return solution
        if (solution.pivots > 1e-6 * solution.sensitivity.diagonal()).all():
            return solution
    raise refusal


def _spreading(C: Array) -> Array:
    """Return a lower triangular M such that no row of MC lies close to the span of earlier rows.

    MC states the same constraint, but Λ would square the condition number of C. A row that stands
    clear of the earlier rows is kept, since its zeros may set slow states apart from fast ones.
    """
    triangle = np.linalg.qr(C.T).R.T
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    is_close = np.abs(triangle.diagonal()[:, None]) < lengths / 2
    return np.where(is_close, np.tril(np.linalg.inv(triangle)), np.eye(len(C)))


def independent(rows: Array) -> list[int]:
    """List the rows that do not follow from earlier rows. Refuse a row that contradicts them."""
    kept: list[int] = []
    for i, row in enumerate(rows):
        mix = np.linalg.lstsq(rows[kept, :-1].T, row[:-1])[0]
        rest, terms = row - mix @ rows[kept], np.abs(row) + np.abs(mix) @ np.abs(rows[kept])
        if np.abs(rest[:-1]).max() > _DEPENDENT * terms[:-1].max():
            kept.append(i)
        elif abs(rest[-1]) > 1e3 * _DEPENDENT * terms[-1] + _DEPENDENT * np.abs(rows[:, -1]).max():
            raise unmet_error([i])
    return kept


def _with_constants(count: int, stage: Stage) -> Stage:
    """The stage with ``count`` constant states before the 1."""
    one = stage.dynamics.shape[-2] - 1
    dynamics, cost = (
        np.insert(np.insert(part, [one] * count, 0, axis=-1), [one] * count, 0, axis=-2)
        for part in (stage.dynamics, stage.cost)
    )
    # Like the constant 1, each has a 1 if the plant is sampled, and else a 0.
    added = range(one, one + count)
    dynamics[..., added, added] = stage.dynamics[..., one, one, None]
    return Stage(dynamics, cost, stage.u_ref)
