"""One long run of any policy with no end, on random meetings."""

from itertools import repeat

import numpy as np

from twohop_control._base import Array, Indices, InfeasibleError, sizes
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.event_rates import whole_nodes
from twohop_control.protocol.events import Carried, EventLoop, Group
from twohop_control.protocol.fresh.result import FILE_FIGURES, Freshness
from twohop_control.protocol.fresh.tally import AgeTally
from twohop_control.protocol.rule import Copies, Rule

_PARTS = 20  # of the run; their spread gives the standard errors
_DESTINATIONS = 4  # the source never hears from one, so several can share the same copies
_SOURCE = -1  # the relays are numbered from 0
_BLOCK = 8192  # meetings in hand at one time
_USUAL_MEETINGS, _MOST_USUAL_MEETINGS = 200_000, 2_000_000
_START_UP, _USUAL_DURATION = 5, 200  # in time constants of the rule


class _Run:
    """The source, its relays and some destinations, as time passes."""

    def __init__(self, net: Network, rule: Rule, rng: np.random.Generator, longest: float) -> None:
        nodes = whole_nodes(net, "a simulation")
        sizes.ARRAY_CELLS.require("relays", sum(nodes), "use timers, whose figures are exact")
        self.net, self.rng, self.now, self.versions = net, rng, 0.0, [0.0] * _DESTINATIONS
        # Both are summed over the classes before each class, and last over all.
        self.first_relay, self.rates = np.cumsum([[0, *nodes], [0, *net.source_rate * nodes]], 1)
        rows = np.repeat(np.arange(len(nodes)), nodes)

        def ask(message: Indices, t: Array, relay: Indices, _: Indices) -> tuple[Indices, Array]:
            return rule.offer(message, t, rows[relay], rng.random(len(t)))

        self.file, self.loop = Group(rule, rows.tolist(), ask), EventLoop(lambda node, t: [])
        self.loop.begin(Carried(self.file, 0, _SOURCE, 0.0, {}), 0.0)
        self.live = Copies.joined([])[1:4]  # the class, the start and the end of each live copy
        self.tally = AgeTally(longest)

    def means(self, span: float) -> Array:
        """Run on for ``span``; return the mean age, the rate of hand-overs and the mean copies."""
        blocks = int(span * (self.rates[-1] + self.net.direct_rate) / _BLOCK) + 1
        return np.sum([self._block(self.now + span / blocks) for _ in range(blocks)], axis=0) / span

    def _block(self, until: float) -> Array:
        rng, net, start = self.rng, self.net, self.now
        new = self._hand_overs(until)
        row, handed, end = self.live
        row = np.concatenate([row, new.row])
        handed, end = np.concatenate([handed, new.handed]), np.concatenate([end, new.end])
        kept = (end > until).nonzero()
        self.live = row[kept], handed[kept], end[kept]
        since = np.maximum(handed, start)
        spans, dest_rate, age = np.minimum(end, until) - since, net.dest_rate[row], 0.0
        chance = -np.expm1(-spans * dest_rate)
        for dest, held in enumerate(self.versions):
            met = ((draws := rng.random(len(row))) < chance).nonzero()[0]
            arrivals, versions = since[met] - np.log1p(-draws[met]) / dest_rate[met], handed[met]
            if net.direct_rate:
                direct = rng.uniform(start, until, rng.poisson(net.direct_rate * (until - start)))
                arrivals, versions = np.append(arrivals, direct), np.append(versions, direct)
            area, self.versions[dest] = self.tally.add(start, until, held, arrivals, versions)
            age += area / _DESTINATIONS
        self.now = until
        return np.append([age, len(new.row)], np.bincount(row, spans, len(net.nodes)))

    def _hand_overs(self, until: float) -> Copies:
        """The copies that are made before ``until``."""
        rng, rates = self.rng, self.rates
        times = np.sort(rng.uniform(self.now, until, rng.poisson(rates[-1] * (until - self.now))))
        # Each relay has a stretch of the total rate, as long as its own rate.
        places = np.interp(rng.random(len(times)) * rates[-1], rates, self.first_relay)
        relays = np.minimum(places.astype(np.intp), len(self.file.rows) - 1)
        self.loop.meet(zip(times.tolist(), repeat(_SOURCE), relays.tolist(), repeat(0)))
        self.loop.settle()
        return self.file.take_copies()


def simulated_freshness(
    net: Network, policy: BasePolicy, duration: float | None, rng: np.random.Generator
) -> Freshness:
    """The figures over ``duration``, after a start-up that is not counted."""
    rule, rate = policy._rule(1), float(net.source_rate @ net.nodes + net.direct_rate)
    if not rate:
        raise InfeasibleError("the age has no bound: every source_rate and the direct_rate are 0")
    if duration is None:
        meetings = max(_USUAL_DURATION * rule.time_constant * rate, _USUAL_MEETINGS)
        duration = min(meetings, _MOST_USUAL_MEETINGS) / rate
    sizes.MESSAGES.require("meetings", rate * duration, "use a shorter duration")
    start_up = max(duration / _PARTS, _START_UP * rule.time_constant)
    remedy = "use timers, whose figures are exact, or a feedback that settles faster"
    sizes.RUNS.require("meetings before the copies settle", rate * start_up, remedy)
    run = _Run(net, rule, rng, start_up + duration)
    run.means(start_up)
    run.tally = AgeTally(start_up + duration)
    parts = np.array([run.means(duration / _PARTS) for _ in range(_PARTS)])
    if max(run.versions) < start_up + duration / 2:
        raise InfeasibleError(
            f"no version from the second half of duration={duration:g} reached the destination. "
            "Either the duration is too short, or the age has no bound, as when copies never "
            "expire because the setpoint is every relay; then design with mean_age=, or "
            "choose a lower setpoint"
        )
    means, errors = (
        dict(zip(FILE_FIGURES, (float(own[0]), own[2:], float(own[1])), strict=True))
        for own in (parts.mean(axis=0), parts.std(axis=0, ddof=1) / _PARTS**0.5)
    )
    return Freshness(**means, _exceeds=run.tally.exceeds, _errors=errors, _method="simulated")
