"""The least copy time or the lowest peak: an expiry rate for each class and cell of time.

For given expected copies, always forwarding and letting timers do the work spreads them over
the most relays. So each class and cell has one unknown, the share z = c / (c + m) of copies
kept, where c = μ + 1/span. It is 1 with no timers, 0 for a class left out, and between them the
copies are nearly proportional to it. That family holds filling to a level and staying there,
lending room to a poor class until a good one has filled, and stocking up before a busy hour.

L-BFGS-B minimises an augmented Lagrangian, with gradients from the adjoint of the relay's chain.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from twohop_control._base import Array, sizes
from twohop_control.model.cells import rate_cells
from twohop_control.model.network import Network
from twohop_control.protocol.exact.relay_chain import HOLDING, Chain, apply, flow
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.one_knob import just_reaching, stretch

_CELLS = 32
# The total can overshoot early in a cell, when one class fills faster than another empties.
_PEAK_PIECES = np.array([1, 3, 12]) / 16
_PENALTIES = (3, 10, 10, 30, 100, 300, 1000, 3000)
_ITERATIONS = 80  # for each penalty
_FLOOR = 1e-4  # of the starting share: a class is left out there
_FASTEST = 20  # times c + m of the constant timer: the highest expiry rate in a result
_NUDGE = 1e-6


def best_timers(net: Network, horizon: float, goal: float, start: Policy, peak: bool) -> Policy:
    """Timers that reach the exponent ``goal``, improved from the constant ones of ``start``."""
    search = _Search(net, horizon, goal, start, peak)
    relative = search.solve()
    shares = np.where(relative > _FLOOR, relative * search.unit, 0)
    # Where a class is empty and cannot be served, its share is whatever the search left there.
    in_use = np.zeros(len(shares), dtype=bool)
    for cell, source_rate in enumerate(search.cells.source_rate.T):
        in_use = (shares[:, cell] > 0) & (in_use | (source_rate > 0))
        shares[~in_use, cell] = 0
    return just_reaching(net, goal, lambda knob: search.policy(stretch(shares, knob)))


class _Search:
    """The problem in the unknowns z / ``unit``, which start at 1."""

    def __init__(
        self, net: Network, horizon: float, goal: float, start: Policy, peak: bool
    ) -> None:
        self.net, self.goal, self.peak = net, goal, peak
        self.cells = cells = rate_cells(net, horizon).split(np.linspace(0, horizon, _CELLS + 1))
        size = cells.source_rate.size
        sizes.QP_CELLS.require("classes × cells", size, "merge cells of the network")
        self.pace = cells.source_rate + 1 / cells.spans
        self.unit = self.pace / (self.pace + start.expiry_rate)
        self.fastest = _FASTEST * np.median(self.pace + start.expiry_rate, axis=1, keepdims=True)
        pieces = _PEAK_PIECES if peak else np.ones(1)
        self.cell = np.repeat(np.arange(len(cells.spans)), len(pieces))
        self.spans = np.outer(cells.spans, pieces).ravel()
        self.fill, self.meet = cells.source_rate[:, self.cell], cells.dest_rate[:, self.cell]

    def expiry_rates(self, shares: Array) -> Array:
        return self.pace * (1 / np.maximum(shares, _FLOOR * self.unit * (shares == 0)) - 1)

    def policy(self, shares: Array) -> Policy:
        """The policy of ``shares``, without the edges at which nothing changes."""
        expiry = self.expiry_rates(shares)
        # Past the fastest timer, it is forwarding less often that keeps the copies few.
        forward = (shares > 0) * self.fastest / np.maximum(expiry, self.fastest)
        # A class that is left out needs a timer only to drop what it had.
        had_copies = np.maximum.accumulate(shares > 0, axis=1)
        expiry = np.where(shares > 0, np.minimum(expiry, self.fastest), self.fastest * had_copies)
        starts = np.diff(np.vstack([forward, expiry]), prepend=-1).any(axis=0)
        times = self.cells.edges[np.append(starts, True)]
        return Policy(times, forward[:, starts], expiry[:, starts], names=self.net._given_names)

    def solve(self) -> Array:
        """The best unknowns, by the method of multipliers."""
        relative = np.ones(self.unit.shape)
        copies, _ = self._chains(relative)
        self.cost_unit = self._costs(copies).max()
        # Unknowns are scaled by the copies that they govern, so that small classes move too.
        governed = self.net.nodes[:, None] * copies.time_in[HOLDING]
        governed = governed.reshape(*relative.shape, -1).sum(axis=2)
        self.scale = np.sqrt(np.maximum(governed / governed.sum(), 1e-4 / governed.size))
        self.multiplier = 1.0
        self.weights = np.full(len(self._costs(copies)), 1 / len(self._costs(copies)))
        low, high = _FLOOR * self.scale.ravel(), (self.scale / self.unit).ravel()
        point = self.scale.ravel()
        stop = {"maxiter": _ITERATIONS, "ftol": 1e-9, "gtol": 1e-7}
        settings = {"method": "L-BFGS-B", "jac": True, "bounds": Bounds(low, high), "options": stop}
        for penalty in _PENALTIES:
            self.penalty = penalty
            point = minimize(self._lagrangian, point, **settings).x
            relative = point.reshape(self.scale.shape) / self.scale
            _, self.weights, self.multiplier = self._multipliers(*self._chains(relative))
        return np.where(point > low, relative.ravel(), 0).reshape(relative.shape)

    def _rates(self, relative: Array) -> Array:
        return np.maximum(self.expiry_rates(relative * self.unit), 0)[:, self.cell]

    def _chains(self, relative: Array) -> tuple[Chain, Chain]:
        expiry = self._rates(relative)
        copies = Chain(self.fill, expiry, np.zeros_like(self.meet), self.spans)
        return copies, Chain(self.fill, expiry, self.meet, self.spans)

    def _costs(self, copies: Chain) -> Array:
        """The numbers whose largest is to be made small."""
        if self.peak:
            return self.net.nodes @ copies.states[HOLDING]
        return self.net.nodes @ copies.time_in[HOLDING].sum(axis=1, keepdims=True)

    def _multipliers(self, copies: Chain, relays: Chain) -> tuple[float, Array, float]:
        """The Lagrangian, and its derivatives by the costs and by the shortfall."""
        costs = self._costs(copies) / self.cost_unit
        stiffness = self.penalty / len(costs)
        weights = _onto_simplex(self.weights + stiffness * costs)
        value = weights @ costs - np.sum((weights - self.weights) ** 2) / (2 * stiffness)
        shortfall = 1 - float(self.net.nodes @ relays.final_exponent()) / self.goal
        multiplier = max(self.multiplier + self.penalty * shortfall, 0)
        value += (multiplier**2 - self.multiplier**2) / (2 * self.penalty)
        return value, weights, multiplier

    def _lagrangian(self, point: Array) -> tuple[float, Array]:
        relative = point.reshape(self.scale.shape) / self.scale
        copies, relays = self._chains(relative)
        value, weights, multiplier = self._multipliers(copies, relays)
        nudged = self._rates(relative * (1 - _NUDGE))

        on_states = np.zeros(copies.states.shape)
        on_states[HOLDING] = weights if self.peak else 0
        cost = _change(copies, nudged, on_states, 0.0 if self.peak else 1.0) / self.cost_unit

        # Follow the probability of delivery where that is small, and else that of a miss.
        likely = relays.delivered[:, -1:] > 0.5
        on_states = np.zeros(relays.states.shape)
        on_states[..., -1:] = np.where(likely, -1, 0)
        delivered = _change(relays, nudged, on_states, np.where(likely, 0, self.meet))
        missed = np.maximum(relays.states[..., -1:].sum(axis=0), 1e-300)

        change = self.net.nodes[:, None] * (cost - multiplier * delivered / missed / self.goal)
        change = change.reshape(*relative.shape, -1).sum(axis=2)
        return value, change.ravel() / (-_NUDGE * point)


def _change(chain: Chain, expiry: Array, on_states: Array, on_holding: Array | float) -> Array:
    """How a weighted sum of states and holding times moves as each cell alone takes ``expiry``."""
    step, dwell = flow(chain.fill, expiry, chain.meet, chain.spans)
    inputs = on_states.copy()
    inputs[..., :-1] += on_holding * chain.dwell[HOLDING]
    worth, start = chain.recur(inputs, backward=True)[..., 1:], chain.states[..., :-1]
    copy_time = apply(dwell - chain.dwell, start)[HOLDING]
    return (worth * apply(step - chain.step, start)).sum(axis=0) + on_holding * copy_time


def _onto_simplex(values: Array) -> Array:
    """The nearest weights that are 0 or more and sum to 1."""
    levels = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - levels.max(), 0)
