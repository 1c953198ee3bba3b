"""The paper's limits of eq. (6), the protocol limits, and whether a path keeps them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from twohop_control._base import Array, sizes
from twohop_control._base.printing import html_card, printable
from twohop_control.design.paths import Path, graded_times
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network

TOLERANCE = 1e-6
_ZOOMS, _ZOOM_POINTS = 2, 32
_BATCH_VALUES = 1_000_000


@dataclass(frozen=True)
class Limits:
    """0 ≤ X ≤ ``cap``·N, and u ≤ (λ − μ) X where u is made ``by_timers``, or else u ≤ 0."""

    name: str
    title: str  # what messages call these limits
    rules: tuple[str, ...]
    cap: float
    by_timers: bool

    @property
    def control_rule(self) -> str:
        """The one rule that limits u. The other rules limit X."""
        return self.rules[1]

    def slope(self, cells: Cells) -> Array:
        """The slope of the largest u over X, ``[class, cell]``."""
        return (cells.dest_rate - cells.source_rate) * self.by_timers


TIMERS = Limits("timers", "the protocol limits", ("X ≥ 0", "u ≤ (λ − μ) X"), np.inf, by_timers=True)
_PAPER = Limits("paper", "the paper's limits", ("X ≥ 0", "u ≤ 0", "X ≤ N"), 1, by_timers=False)
LIMITS = {"timers": TIMERS, "paper": _PAPER}


@dataclass(frozen=True, repr=False)
class Violation:
    """The worst moment at which one class breaks one limit.

    Attributes
    ----------
    relay_class : int
        The index of the class.
    name : str
        The name of the class.
    limit : str
        The limit that the class breaks, such as ``"X ≥ 0"``.
    time : float
        The time at which the class is furthest outside the limit.
    value : float
        The copies X or the control u at that time.
    excess : float
        The distance of the value from the limit.

    Examples
    --------
    >>> worst = th.paper_scenario("uniform_c4_0.05").design().check().violations[0]
    >>> worst.name, worst.limit, round(worst.value, 1)
    ('class 1', 'X ≥ 0', -1.4)
    """

    relay_class: int
    name: str
    limit: str
    time: float
    value: float
    excess: float

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return printable(f"Violation({fields})")

    def __str__(self) -> str:
        signal = f"{self.limit[0].lower()}[{self.relay_class}]"
        return printable(
            f"{self.name} ({signal}) breaks {self.limit} by {self.excess:.3g} "
            f"at t = {self.time:.4g}, where {self.limit[0]} = {self.value:.3g}"
        )


@dataclass(frozen=True, repr=False)
class LimitCheck:
    """The result of a design's ``check()``. The result counts as true if the limits hold.

    Attributes
    ----------
    limits : str
        ``"timers"`` for the protocol limits, or ``"paper"`` for the paper's limits.
    violations : tuple of Violation
        One entry for each limit that a class breaks, with the worst entry first.

    Examples
    --------
    >>> th.paper_scenario("mixed_reference").design().check()
    <LimitCheck: the protocol limits hold>
    """

    limits: str
    violations: tuple[Violation, ...]

    @property
    def ok(self) -> bool:
        """Whether the limits hold."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def _repr_html_(self) -> str:
        table = pd.DataFrame(map(vars, self.violations)) if self.violations else None
        return html_card("LimitCheck", {"limits": self.limits, "ok": self.ok}, table)

    def __repr__(self) -> str:
        title = LIMITS[self.limits].title
        if self.ok:
            return f"<LimitCheck: {title} hold>"
        lines = [str(violation) for violation in self.violations[:6]]
        if len(self.violations) > len(lines):
            lines.append(f"and {len(self.violations) - len(lines)} more")
        return "\n  ".join([f"<LimitCheck: {title} are broken", *lines]) + ">"


def control_scale(net: Network, cells: Cells) -> Array:
    """μN at its largest; for a class that never meets the source, N over the whole time."""
    rate = cells.source_rate.max(axis=1)
    return net.nodes * np.where(rate > 0, rate, 1 / cells.edges[-1])


def check_path(net: Network, path: Path, limits: Limits = TIMERS) -> LimitCheck:
    """The worst violation of each rule by each class."""
    count = len(net.nodes)
    sizes.CHECKED_CLASSES.require("classes to check", count, "merge classes that are alike")
    search = _WorstSearch(net, path, limits)
    if (jumps := path.edges[1 : None if path.held else -1]).size:
        search.scan(jumps, left=True)
    if (times := path.turning_times(search.slope)) is None:
        times = graded_times(path.edges)
        for _ in range(_ZOOMS):
            times = _around_peaks(times, search.scan(times)) if times.size else times
    batch = max(_BATCH_VALUES // count, 1)
    for start in range(0, len(times), batch):
        search.scan(times[start : start + batch])
    return LimitCheck(limits.name, search.violations())


class _WorstSearch:
    """The largest excess so far, ``[rule, class]``, in units of the tolerance and from 1 up."""

    def __init__(self, net: Network, path: Path, limits: Limits) -> None:
        self._net, self._path, self._rules = net, path, limits.rules
        self._cells = rate_cells(net, path.edges[-1])
        self.slope = limits.slope(self._cells)
        scales = np.array([net.nodes, control_scale(net, self._cells), net.nodes])
        self._unit = TOLERANCE * scales[: len(self._rules)]
        self._excess, self._time, self._value = np.ones((3, *self._unit.shape))

    def scan(self, times: Array, *, left: bool = False) -> Array:
        """The excess ``[rule, class, time]``, whose peaks are remembered."""
        nodes, rules = self._net.nodes[:, None], len(self._rules)
        states, u = self._path.at(times, left=left)
        x, slope = states[self._path.layout.x], self.slope
        if slope.shape[1] > 1:
            slope = slope[:, self._cells.index(times, left=left)]
        excess = np.array([-x, u - slope * x, x - nodes][:rules]) / self._unit[..., None]
        highest = excess.max(axis=2)
        if not (worse := highest > self._excess).any():
            return excess
        peak = excess[worse].argmax(axis=1)
        self._excess[worse], self._time[worse] = highest[worse], times[peak]
        self._value[worse] = np.array([x, u, x])[*worse.nonzero(), peak]
        return excess

    def violations(self) -> tuple[Violation, ...]:
        """The violations that are past the tolerance, the worst first."""
        over = zip(*(self._excess > 1).nonzero(), strict=True)
        broken = sorted(over, key=lambda at: -self._excess[at])
        return tuple(
            Violation(
                relay_class=int(i),
                name=self._net.names[i],
                limit=self._rules[rule],
                time=float(self._time[rule, i]),
                value=float(self._value[rule, i]),
                excess=float(self._excess[rule, i] * self._unit[rule, i]),
            )
            for rule, i in broken
        )


def _around_peaks(times: Array, excess: Array) -> Array:
    """Finer times around each peak that could, between the points, be the worst violation."""
    before, middle, after = excess[..., :-2], excess[..., 1:-1], excess[..., 2:]
    # A peak rises above its point by less than the point stands above its lower neighbour.
    rise = middle - np.minimum(before, after)
    if (middle + rise).max(initial=0) <= 1:
        return times[:0]
    worst = excess.max(axis=2, keepdims=True, initial=1)
    peaks = (middle >= np.maximum(before, after)) & (middle + rise > worst) & (rise > 1e-3)
    at = np.flatnonzero(peaks.any(axis=(0, 1)))
    return np.unique(np.linspace(times[at], times[at + 2], _ZOOM_POINTS + 1))
