"""A policy's miss, estimated so that rare bad runs count: importance sampling.

At a high target, most of the miss can come from the few messages whose source meets almost none
of the good relays. So half of the runs are *tilted*: meetings with the best classes are left out,
as they are in the runs that fail when every relay gets a copy. Each run is then weighted by its
likelihood on the real network over its likelihood in the mixture, which is never more than 2.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from twohop_control._base import Array, Indices
from twohop_control.model.delivery import delivery_of, direct_exponent
from twohop_control.model.network import Network
from twohop_control.model.outlook import Outlook
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.hazard import row_hazard
from twohop_control.protocol.rule import Copies
from twohop_control.protocol.sampled.meeting_runs import MeetingRuns

_NEGLIGIBLE = 1e-4  # of the miss
_CELLS, _MOST_TILTS = 64, 4
_LEAST_KEPT = 1e-3


class Trial(NamedTuple):
    """The relays' exponent under a policy, its standard error, and the mean costs."""

    exponent: float
    error: float
    copy_time: float
    transmissions: float


class Tilts:
    """The ways in which runs are tilted, for a policy whose relays' exponent is near ``exponent``.

    Each way thins the meetings of some of the best classes. A way is left out if those classes
    fail too rarely to matter. ``unseen`` is how often the likeliest such failure happens.
    """

    def __init__(self, net: Network, horizon: float, packets: int, exponent: float) -> None:
        outlook = Outlook(net, horizon)
        self.cells = cells = outlook.cells.split(np.linspace(0, horizon, _CELLS + 1))
        middles = cells.edges[:-1] + cells.spans / 2
        fails = np.exp(-outlook.exponent(cells.edges[:1])[:, 0])
        z = _arrival_weight(net.nodes, fails, net.direct_rate * horizon, packets)
        held = z + (1 - z) * np.exp(-outlook.worth(middles))
        empty = z + (1 - z) * np.exp(-outlook.exponent(middles))
        self.kept = np.clip(held / empty, _LEAST_KEPT, 1)
        order = np.argsort(-outlook.worth(cells.edges[:1])[:, 0], stable=True)
        rarity = np.cumsum(-(net.nodes * np.log(z + (1 - z) * fails))[order])
        rarity += (packets - 1) * math.log(z or 1)
        matter = int(np.count_nonzero(rarity < exponent - math.log(_NEGLIGIBLE)))
        self.unseen = math.exp(-rarity[-1]) if matter < len(order) else 0.0
        counts = np.unique(np.linspace(0, matter, min(matter, _MOST_TILTS) + 1).round())
        self.classes = np.argsort(order) < counts[:, None]  # [way, class]; the first has none
        # How many plain runs it takes to see one that is like those of the rarest way.
        spread = net.nodes * ((cells.source_rate * (1 - self.kept) ** 2) @ cells.spans)
        self.log_runs_to_see = float(self.classes[-1] @ spread)


def _arrival_weight(nodes: Array, fails: Array, direct: float, packets: int) -> float:
    """The factor z that each arrival puts on a run's likelihood, so that k − 1 are expected."""

    def excess(z: float) -> float:
        return float(nodes @ (z * (1 - fails) / (z + (1 - z) * fails))) + z * direct - packets + 1

    if packets == 1 or excess(1) <= 0:
        return float(packets > 1)
    return float(brentq(excess, 0, 1))


def trial(
    net: Network,
    policy: BasePolicy,
    tilts: Tilts,
    runs: int,
    entropy: list[int],
    advance: Callable[[], object] = lambda: None,
) -> Trial:
    """Estimate what the policy achieves from so many runs. ``advance`` counts the batches."""
    experiment, parts = MeetingRuns.of(net, policy, entropy), []
    for first, size in experiment.batches(runs):
        parts.append(_batch(experiment, tilts, first, size))
        advance()
    exponents, copy_time, copies, weights, way = np.hstack(parts)
    weights /= weights.sum()
    # The least is taken out, so that neither a large nor a tiny exponent loses digits.
    least = exponents.min()
    gains = delivery_of(exponents - least)
    gain, miss = weights @ gains, weights @ np.exp(least - exponents)
    exponent = least - (math.log1p(-gain) if gain < 0.5 else math.log(miss))
    # Each way has a fixed share of the runs, so only the spread within a way is noise.
    deviations, ways = weights * (gains - gain), way.astype(np.intp)
    deviations -= (np.bincount(ways, deviations) / np.maximum(np.bincount(ways), 1))[ways]
    error = math.sqrt(deviations @ deviations) / miss
    alone = direct_exponent(net, policy.horizon, policy.packets)
    costs = float(weights @ copy_time), float(weights @ copies)
    return Trial(float(max(exponent - alone, 0)), float(error), *costs)


def _batch(experiment: MeetingRuns, tilts: Tilts, first: int, runs: int) -> Array:
    """The exponent, the copy time, the copies, the weight and the way of each run."""
    cells, (ways, count) = tilts.cells, tilts.classes.shape
    rule, rng = experiment.policy._rule(runs), experiment.rng(first, 4)
    shares = np.where(experiment.crowded[:, None], 1, tilts.kept)  # a crowd never fails to come
    index, last = np.arange(runs), np.zeros(runs)
    way = (index % 2) * (1 + index // 2 % max(ways - 1, 1)) * (ways > 1)
    log_ratio = np.zeros(runs * count)  # of a tilted to a real likelihood, by run and class

    def sieve(run: Indices, t: Array, row: Indices) -> Indices:
        kept = shares[row, cells.edges[1:-1].searchsorted(t)]
        real = ((rng.random(runs).take(run) < kept) | ~tilts.classes[way[run], row]).nonzero()[0]
        log_ratio[run[real] * count + row[real]] += np.log(kept[real])
        last[run] = t
        return real

    parts = list(experiment.copies_under(rule, experiment.rng(first), sieve if ways > 1 else None))
    run, row, handed, end, *_ = Copies.joined(parts)
    weights = np.ones(runs)
    if ways > 1:

        def left_out(row: Indices, t: Array) -> Array:
            return row_hazard(cells.edges, cells.source_rate * (1 - shares), row, t)

        # A run tells nothing after its last decision, and a relay nothing while it holds a copy.
        stop = np.where(rule.finished, last, cells.edges[-1])
        held = left_out(row, np.minimum(end, stop[run])) - left_out(row, handed)
        log_ratio -= np.bincount(run * count + row, held, len(log_ratio))
        by_class = log_ratio.reshape(runs, count)
        by_class += experiment.nodes * left_out(np.arange(count), stop[:, None])
        ratios = np.exp(np.minimum(by_class @ tilts.classes.T, 600))
        weights = runs / (ratios @ np.bincount(way, None, ways))
    costs = np.bincount(run, end - handed, runs), np.bincount(run, None, runs)
    return np.array([experiment.exponents(parts, runs), *costs, weights, way])
