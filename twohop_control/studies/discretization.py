"""How slowly a design may be sampled."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import IllPosedError, Immutable, InfeasibleError, checks, sizes, time_grid
from twohop_control._base.batches import run_batches
from twohop_control.design.base import Design
from twohop_control.design.constrained.design import ConstrainedDesign
from twohop_control.design.finite.base import HorizonDesign
from twohop_control.design.finite.for_delivery import RankedDesign
from twohop_control.model.network import Network
from twohop_control.protocol.search.least_knob import least_count
from twohop_control.studies.ranked_loops import RankedLoops
from twohop_control.studies.sampled_loops import METHODS, ConstrainedLoops, FiniteLoops
from twohop_control.studies.stationary_loops import InfiniteLoops

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLEAR_OF_FLOOR = 10  # a gap this many floors high is right to a tenth
_LEAST_FLOOR = 1e-12
_STRADDLES = "the rates change inside a step"
_UNDER_FLOOR = "the gap is under the floor of rounding"
_FITTED_STEPS, _ALIGNED_TRIED = 4, 16


def discretization_study(
    design: Design,
    steps: ArrayLike,
    *,
    methods: Iterable[str] = ("zoh",),
    bits: int | None = None,
    network: Network | None = None,
) -> DiscretizationStudy:
    """Find what sampling does to a design, for each step and each method of sampling.

    Every sampled law is judged in the same way. Its held control drives the continuous plant from
    an empty network, and the study takes the continuous cost J. The ``cost_gap`` is
    (J − J*) / abs(J*), where J* is the continuous optimum.

    For a design made with ``delivery=``, the study keeps the design's exposure at every step. For a
    design made with ``mean_age=``, it keeps the design's copies. The table then has the true
    figures of the feedback at each step, from seeded runs. Choose a step by both ``cost_gap`` and
    those figures, and then design again with that step.

    For the ranked law, J is the cost of its scalar problems on the design's own network. The copy
    error is measured from a plan with finer steps.

    A law that misses its exposure or its held bound by the exposure e is charged 2ηe, where η is
    the constraint's Lagrange multiplier. On the infinite horizon, J is the cost of the deviation
    from the steady state, which does not depend on the step.

    Parameters
    ----------
    design : Design
        The design to study. The `steps` replace its own step. A constrained design is planned
        again for each step, and runs in open loop as its gain table does. J* is then the cost of a
        plan that is two to eight times finer than the smallest step.
    steps : array_like
        The steps to try. On a finite horizon, each step must divide the horizon.
    methods : sequence of str
        ``"zoh"``, ``"euler"`` and ``"bilinear"`` (or ``"tustin"``) design on the `control.c2d`
        model of that name. ``"exact"`` designs for the continuous cost of the held control.
        ``"emulation"`` reads the continuous law at each sample. A constrained design has only
        ``"zoh"``.
    bits : int, optional
        Round the gain table to signed words of this length, from 2 to 64, with the scales that
        ``save_gains`` gives a C header. On the infinite horizon, rounding also moves the steady
        state. J then counts the deviation from the steady state of the unrounded law, and charges
        the lasting part of it for ten time constants.
    network : Network, optional
        A network on which to run each law, with the design's classes but other rates or nodes. J*
        stays the optimum on the design's own network, so a gap may be negative.

    Returns
    -------
    DiscretizationStudy

    Examples
    --------
    >>> net = th.Network([40, 10], 1.6e-4, [1e-4, 4e-4])
    >>> study = th.discretization_study(th.finite_horizon(net, 3600, delivery=0.95, dt=60), [1200])
    >>> study.table[["dt", "cost_gap", "delivery"]].round(2)
           dt  cost_gap  delivery
    0  1200.0      1.84      0.94
    """
    if not isinstance(design, Design):
        raise TypeError(
            f"design must come from finite_horizon, infinite_horizon or constrained, got {design!r}"
        )
    bits = None if bits is None else checks.whole("bits", bits, 2, 64)
    real = design.network if network is None else _with_same_classes(network, design)
    known = ConstrainedLoops.methods if isinstance(design, ConstrainedDesign) else METHODS
    listed = [methods] if isinstance(methods, str) or not isinstance(methods, Iterable) else methods
    chosen = list(dict.fromkeys(checks.choice("methods", method, known) for method in listed))
    dts = np.atleast_1d(checks.real_array("steps", steps))
    if dts.ndim != 1 or not dts.size or not chosen:
        raise ValueError("steps and methods must each be a flat list with at least one entry")
    checks.require_all("steps", dts, dts > 0, "be positive")
    sizes.SWEEP_POINTS.require("rows in a study", dts.size * len(chosen), "use fewer steps")
    for step in dts.tolist() if isinstance(design, HorizonDesign) else ():
        time_grid.step_count(design.horizon, step, "steps")
    problem = design._problem
    loops: FiniteLoops | InfiniteLoops
    if isinstance(design, ConstrainedDesign):
        loops = ConstrainedLoops(problem, real, bits, design._limits, dts.min())
    elif isinstance(design, RankedDesign):
        loops = RankedLoops(problem, real, bits, dts.min())
    else:
        kind = FiniteLoops if isinstance(design, HorizonDesign) else InfiniteLoops
        loops = kind(problem, real, bits)
    return DiscretizationStudy(loops, chosen, dts.tolist())


def _with_same_classes(network: Network, design: Design) -> Network:
    """``network``, in a form that has the design's state."""
    own, names = design.network, checks.instance("network", network, Network)._given_names
    if len(network.nodes) != len(own.nodes) or (names and own._given_names and names != own.names):
        raise ValueError(
            f"network must have the design's classes in their order, {reprlib.repr(own.names)}; "
            f"got {reprlib.repr(network.names)}"
        )
    if own.times is None or network.times is not None:
        return network
    rates = network.source_rate[:, None], network.dest_rate[:, None]
    span = [0, design.horizon]
    return Network.piecewise(network.nodes, span, *rates, direct_rate=network.direct_rate)


class DiscretizationStudy(Immutable):
    """The result of `discretization_study`.

    Attributes
    ----------
    continuous_cost : float
        The continuous optimum J*, from which the gaps are measured.
    floor : float
        The smallest ``cost_gap`` that can be told from rounding error.

    Examples
    --------
    >>> design = th.infinite_horizon(th.Network(50, 2.9, 3), q=160)
    >>> th.discretization_study(design, [0.2, 0.21], methods=["emulation"]).table["note"].tolist()
    ['', 'unstable: the spectral radius is 1.025']
    """

    continuous_cost: float
    floor: float
    _loops: FiniteLoops | InfiniteLoops
    _rows: tuple[dict[str, Any], ...]

    def __init__(
        self, loops: FiniteLoops | InfiniteLoops, methods: list[str], steps: list[float]
    ) -> None:
        if loops.cost == 0:
            raise ValueError(
                "the design's continuous cost is 0, so no gap can be relative to it; give the "
                "design a weight q above 0, or a target that direct_rate alone does not meet"
            )
        floor = max(loops.rounding / abs(loops.cost), _LEAST_FLOOR)
        self._set(_loops=loops, continuous_cost=loops.cost, floor=floor)
        cases = list(product(methods, steps))
        rows = run_batches(
            lambda case: self._row(*case), cases, count=len(cases), executor=None, label="study"
        )
        self._set(_rows=tuple(rows))

    def _row(self, method: str, dt: float, *, cost_only: bool = False) -> dict[str, Any]:
        row: dict[str, Any] = {"method": method, "dt": dt}
        row |= dict.fromkeys(self._loops.columns, math.inf) | {"limits_ok": False, "note": ""}
        try:
            row |= self._loops.figures(method, dt, cost_only=cost_only)
            row["cost_gap"] = (row["cost"] - self.continuous_cost) / abs(self.continuous_cost)
            if row["cost_gap"] < self.floor:
                cheaper = row["cost_gap"] < -self.floor
                why = "cheaper than the plan, which it leaves" if cheaper else _UNDER_FLOOR
                row["note"] = "; ".join(filter(None, [row["note"], why]))
            if self._straddles(dt):
                row["note"] = "; ".join(filter(None, [row["note"], _STRADDLES]))
        except (IllPosedError, InfeasibleError) as error:
            kind = "ill-posed" if isinstance(error, IllPosedError) else "infeasible"
            row |= dict.fromkeys(self._loops.columns, math.nan) | {"note": f"{kind}: {error}"}
        return row

    def _straddles(self, dt: float) -> bool:
        loops, count = self._loops, round(self._loops.longest_step / dt)
        return isinstance(loops, FiniteLoops) and loops.cells.straddled(count)

    @property
    def table(self) -> pd.DataFrame:
        """The results, with a row for each ``method`` and each step ``dt``.

        Every study has the columns ``cost``, ``cost_gap``, ``max_copy_error``, ``limits_ok`` and
        ``note``. The copy error is the largest distance from the continuous X, also between
        samples. The note says why a figure is infinite or missing.

        A finite horizon adds the plan's ``delivery_bound``, and the true ``delivery``,
        ``copy_time`` and ``transmissions``. Those are the figures of the feedback for a design made
        with ``delivery=``, and otherwise of the timers that carry out the plan. The infinite
        horizon adds ``spectral_radius``, and for a design made with ``mean_age=`` the feedback's
        true ``mean_age``, ``copies`` (in all classes) and ``transmission_rate``.
        """
        return pd.DataFrame(list(self._rows))

    @property
    def order(self) -> Mapping[str, float]:
        """For each method, the slope of log ``cost_gap`` over log ``dt``.

        The slope is fitted to the four smallest steps whose gap is finite and at least ten times
        the `floor`. Steps inside which a rate changes are avoided if possible. A method with fewer
        than two usable steps is left out. A higher order is no merit, because the large error of a
        poor model can fall faster than the small error of a good one.
        """
        orders = {}
        for method, rows in self.table.groupby("method", sort=False):
            clear = rows[rows.cost_gap.between(_CLEAR_OF_FLOOR * self.floor, math.inf, "left")]
            aligned = clear[[not self._straddles(dt) for dt in clear.dt]] if len(clear) else clear
            clear = aligned if aligned.dt.nunique() > 1 else clear
            fitted = clear.drop_duplicates("dt").nsmallest(_FITTED_STEPS, "dt")
            if len(fitted) > 1:
                orders[method] = float(np.polyfit(np.log(fitted.dt), np.log(fitted.cost_gap), 1)[0])
        return MappingProxyType(orders)

    def largest_step(self, tolerance: float, method: str | None = None) -> float:
        """Search for the largest step whose ``cost_gap`` is within a tolerance.

        The search halves the step until the tolerance is met, and then bisects. So it assumes that
        the gap grows with the step from there. It also tries the steps of the table, and on a
        piecewise network the largest steps that put every change of rates on a sample. The search
        does not look at ``delivery``.

        Parameters
        ----------
        tolerance : float
            The largest gap allowed.
        method : str, optional
            The method of sampling. The default is the study's first method.

        Returns
        -------
        float
            On a finite horizon, a step that divides the horizon. On the infinite horizon, a step
            that is right to six digits, or ``inf`` if a step of 100 time constants is good enough.

        Raises
        ------
        ValueError
            If the tolerance is below the `floor`, or no step meets it.

        Examples
        --------
        >>> design = th.paper_scenario("uniform_c4_0.005").design()
        >>> th.discretization_study(design, [600]).largest_step(1e-4)
        100.0
        """
        tolerance = checks.positive("tolerance", tolerance)
        chosen = checks.choice("method", method or self._rows[0]["method"], self._loops.methods)
        if tolerance < self.floor:
            raise ValueError(
                f"tolerance={tolerance:g} is below {self.floor:.2g}, the floor that rounding puts "
                "under this design's cost_gap; use a larger tolerance"
            )
        longest, finite = self._loops.longest_step, isinstance(self._loops, FiniteLoops)

        @cache
        def meets(count: float) -> bool:
            gap = self._row(chosen, longest / count, cost_only=True)["cost_gap"]
            return bool(abs(gap) <= tolerance)

        # The gap falls unevenly under rounding or changing rates, so a good step may lie between
        # those that halving tries: look no further than the table's best, or an aligned one.
        good = self.table[lambda t: (t.method == chosen) & (t.cost_gap.abs() <= tolerance)]
        known = longest / good.dt.max() if len(good) else math.inf
        if isinstance(self._loops, FiniteLoops):
            known = round(known) if len(good) else known
            counts = np.arange(1, min(known, self._loops.most_steps), dtype=np.intp)
            if len(aligned := self._loops.cells.aligned(counts)) < len(counts):
                known = next(filter(meets, aligned[:_ALIGNED_TRIED].tolist()), known)
        most = max(min(known, 2 ** math.ceil(math.log2(self._loops.most_steps))), 1)
        count = least_count(lambda count: count >= known or meets(count), most, whole=finite)
        if count is None:
            raise InfeasibleError(
                f"no step down to {longest / most:.3g} brings the cost_gap of {chosen!r} "
                f"within {tolerance:g}; raise the tolerance. If you gave bits or network, those "
                "keep the gap up too"
            )
        return longest / count if finite or count > 1 else math.inf

    def plot(
        self,
        ax: Axes | None = None,
        *,
        time_unit: str | None = None,
        tolerance: float | None = None,
    ) -> Axes:
        """Draw ``cost_gap`` against the step on log axes. The legend lists the best method first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on.
        time_unit : str, optional
            The unit of the steps, for the label.
        tolerance : float, optional
            A gap to draw as a line.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> design = th.paper_scenario("mixed_source").design()
        >>> th.discretization_study(design, [600, 300, 150]).plot().get_xscale()
        'log'
        """
        from twohop_control.plots.studies import plot_study

        tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
        return plot_study(self.table, self._ranking(), self.floor, ax, time_unit, tolerance)

    def _ranking(self) -> dict[str, float]:
        """Each method and its gap at the smallest step, the best first."""
        rows = self.table[lambda table: table.dt == table.dt.min()].drop_duplicates("method")
        rows = rows.sort_values("cost_gap", key=abs, kind="stable")
        return dict(zip(rows.method, rows.cost_gap, strict=True))

    def __repr__(self) -> str:
        gaps = ", ".join(f"{method} {gap:.2g}" for method, gap in self._ranking().items())
        return (
            f"<DiscretizationStudy: {len(self._rows)} rows, continuous cost "
            f"{self.continuous_cost:.6g}, cost_gap at dt={self.table.dt.min():g}: {gaps}>"
        )
