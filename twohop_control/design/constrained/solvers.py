"""The outside solvers. An answer counts if it meets the optimality conditions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import piqp
from scipy import sparse
from scipy.optimize import linprog

from twohop_control._base import Array
from twohop_control.design.constrained.qp import Point, Program

_TOLERANCE, WORST_RESIDUAL = 1e-10, 1e-7
_FAR = 10
_INFEASIBLE = 2  # a status of linprog

Solver = Callable[[Program], tuple[Point, str]]  # a point, and the solver's own account of it


class SolverError(ValueError):
    """No answer passed its checks. The arguments are what each solver reported."""

    def __str__(self) -> str:
        return f"the solvers found no solution that passes its checks ({'; '.join(self.args)})"


def _by_piqp(program: Program) -> tuple[Point, str]:
    solver, p = piqp.SparseSolver(), program
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = _TOLERANCE
    settings.eps_rel = settings.eps_duality_gap_rel = _TOLERANCE / 100
    settings.max_iter = 60  # it needs about 20, or else has stalled
    solver.setup(p.P, p.c, p.A, p.b, p.G, np.full(len(p.h), -np.inf), p.h, p.lower, p.upper)
    status, found = solver.solve(), solver.result
    point = Point(*map(np.array, (found.x, found.y, found.z_u, found.z_bl, found.z_bu)))
    return point, f"{status.name} after {found.info.iter} iterations"


def _by_clarabel(program: Program, regularisation: float = 1e-8) -> tuple[Point, str]:
    import clarabel  # type: ignore[import-untyped]

    p, settings = program, clarabel.DefaultSettings()
    settings.verbose = settings.equilibrate_enable = False
    settings.static_regularization_constant = regularisation
    # Its tolerances are relative, so it is asked for more than it can give, and stops by itself.
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = _TOLERANCE / 1e4
    identity = sparse.identity(len(p.c), format="csr")
    rows = sparse.vstack([p.A, p.G, -identity, identity], format="csr")
    sides = np.concatenate([p.b, p.h, -p.lower, p.upper])
    kept = np.isfinite(sides)
    cones = [clarabel.ZeroConeT(len(p.b)), clarabel.NonnegativeConeT(kept.sum() - len(p.b))]
    found = clarabel.DefaultSolver(
        sparse.triu(p.P, format="csc"), p.c, rows[kept].tocsc(), sides[kept], cones, settings
    ).solve()
    multipliers = np.zeros(len(sides))
    multipliers[kept] = found.z
    parts = np.split(multipliers, np.cumsum([len(p.b), len(p.h), len(p.c)]))
    return Point(np.array(found.x), *parts), f"{found.status} after {found.iterations} iterations"


def _without_far_limits(solver: Solver) -> Solver:
    """A limit many sizes away seldom binds, and throws an interior-point method off its start."""

    def run(p: Program) -> tuple[Point, str]:
        lower = np.where(p.lower < -_FAR, -np.inf, p.lower)
        upper = np.where(p.upper > _FAR, np.inf, p.upper)
        return solver(replace(p, h=np.minimum(p.h, _FAR), lower=lower, upper=upper))

    return run


# PIQP is the faster. It stalls where the limits leave next to no room, which Clarabel does not.
QUICK: dict[str, Solver] = {"PIQP": _by_piqp}
THOROUGH: dict[str, Solver] = {
    "PIQP": _without_far_limits(_by_piqp),
    "Clarabel": _without_far_limits(_by_clarabel),
    "Clarabel with every limit": _by_clarabel,
    "Clarabel, less regularised": partial(_by_clarabel, regularisation=1e-11),
}


def solve(program: Program, unit: float, solvers: dict[str, Solver]) -> Point:
    """The first answer that is optimal to a small part of ``unit`` in the cost."""
    scaled, factors = program.scaled(unit)
    reports = []
    for name, solver in solvers.items():
        point, status = solver(scaled)
        if (residual := scaled.residual(point)) <= WORST_RESIDUAL:
            return Point(*map(np.multiply, point, factors))
        reports.append(f"{name}: {status}, residual {residual:.0e}")
    raise SolverError(*reports)


def solve_linear(program: Program) -> Array | None:
    """The minimiser of cᵀx, for c·size near 1; None if nothing meets the constraints."""
    p, reports = program.scaled(1.0)[0], []
    tight = {"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE}
    for method in ("highs-ds", "highs-ipm"):
        bounds = np.column_stack([p.lower, p.upper])
        found = linprog(p.c, p.G, p.h, p.A, p.b, bounds, method=method, options=tight)
        if found.success:
            return np.asarray(found.x * program.size)
        if found.status == _INFEASIBLE:
            return None
        reports.append(f"linprog with {method}: {found.message}")
    raise SolverError(*reports)
