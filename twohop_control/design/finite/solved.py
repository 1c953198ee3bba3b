"""A finite problem, solved: its optimal law, and the design that holds the law."""

import numpy as np

from twohop_control._base import Array, InfeasibleError, checks, time_grid
from twohop_control.design.arguments import METHODS
from twohop_control.design.finite.base import HorizonDesign
from twohop_control.design.finite.closed_form import ClosedFormLaw
from twohop_control.design.finite.problem import Problem
from twohop_control.design.finite.ranked_law import RankedLaw
from twohop_control.design.finite.riccati import RiccatiLaw
from twohop_control.design.gain_files import source_policy
from twohop_control.model.delivery import delivery_bound
from twohop_control.protocol.base import BasePolicy
from twohop_control.tables.law import Law
from twohop_control.tables.table import Source

NEGLIGIBLE_BOUND = 1e-3


def solve_law(problem: Problem, method: str = "auto") -> ClosedFormLaw | RiccatiLaw:
    """The problem's optimal law, by the given method."""
    checks.choice("method", method, METHODS)
    if problem.target is not None:
        _require_holdable(problem)
    has_closed_form = problem.net.times is None and not np.count_nonzero(problem.q)
    if method == "closed_form" and not has_closed_form:
        raise ValueError("method='closed_form' needs q=0 and constant rates; use method='riccati'")
    if has_closed_form and method != "riccati":
        return ClosedFormLaw(problem)
    return RiccatiLaw(problem)


def _require_holdable(problem: Problem) -> None:
    """Refuse a target that no copies at all can set."""
    alone, goal = float(delivery_bound(problem.net, 0.0, problem.horizon)), problem.goal
    asked = f"delivery={goal.delivery!r}" if goal else f"delivery_bound={problem.bound!r}"
    if not problem.cells.dest_rate.any():
        raise InfeasibleError(
            f"{asked} cannot be held: no class meets the destination within the horizon, so D(τ) "
            f"is {alone:.6g} whatever is done; raise dest_rate"
        )
    if problem.bound is not None and problem.bound < alone:
        raise InfeasibleError(
            f"{asked} needs no copies: direct_rate alone gives D(τ) = {alone:.10g}; ask for more, "
            "or make no copies at all"
        )


class FiniteDesign(HorizonDesign):
    """The result of `finite_horizon`: the law u = offset(t) − gain(t) @ state.

    At the horizon the control can change nothing more, so there u is `u_ref`, or under the ranked
    law the control that makes no copies.

    Examples
    --------
    >>> th.paper_scenario("mixed_reference").design().gain(0).shape
    (3, 6)
    """

    _law: ClosedFormLaw | RiccatiLaw | RankedLaw

    def __init__(self, problem: Problem, law: ClosedFormLaw | RiccatiLaw | RankedLaw) -> None:
        super().__init__(problem, law.method, law.cost, law.exposure)
        self._set(_law=law)

    def _remedy(self) -> str:
        return f"to meet a target all the same, design with delivery=; or {self._way_to_timers}"

    def gain(self, t: float = 0) -> Array:
        """Return the gain of the law u = offset − gain @ state.

        The gain changes fast just before the horizon, so evaluate it and never interpolate it.

        Parameters
        ----------
        t : float
            A time from 0 to the horizon. Between two samples, the earlier sample's law is used.

        Returns
        -------
        ndarray
            A matrix with a row for each class and a column for each state.

        Examples
        --------
        >>> print(f"{th.paper_scenario('mixed_reference').design().gain(900)[0, 0]:.4e}")
        9.4717e-04
        """
        self._require_dense("a gain")
        return self._law.affine(time_grid.time_within("t", t, self.horizon))[0]

    def offset(self, t: float = 0) -> Array:
        """Return the offset of the law u = offset − gain @ state.

        Parameters
        ----------
        t : float
            A time from 0 to the horizon. Between two samples, the earlier sample's law is used.

        Returns
        -------
        ndarray
            One value for each class.

        Examples
        --------
        >>> th.paper_scenario("mixed_reference").design().offset(3600)
        array([-0.0041, -0.0051, -0.006 ])
        """
        t, law, empty = time_grid.time_within("t", t, self.horizon), self._law, self._layout.empty()
        # The ranked law saturates its control. The others need no K×K matrix for the offset.
        return law.affine(t)[1] if isinstance(law, RankedLaw) else law.control(t, empty)

    def _source(self) -> Source | None:
        return self._problem.source() if self.dt else None

    def _feedback(self) -> BasePolicy:
        law = self._table()._law
        if not self._problem.goal:  # whose search ran the policy itself, and not the plan
            advice = "The source follows this law as far as it can; monte_carlo gives its delivery"
            self._warn_if_broken(self._layout.empty(), f". {advice}")
        return source_policy(law, self._problem.source())

    def _tabulate(self, times: Array) -> Law:
        return Law.tabulated(self._law.affine, times, self.dt, self.horizon)

    def __repr__(self) -> str:
        negligible = self.delivery_bound < NEGLIGIBLE_BOUND and self._problem.bound is None
        note = " (negligible: see tune_weights)" if negligible else ""
        return f"<FiniteDesign: {self._summary()}{note}, method={self.method!r}>"
