"""The outlook of the ranked law and the ranked leases: which hand-overs are better than others.

A copy that a class gets in the middle of a step has::

    the worth     b = ∫λ up to the class's next drop
    the merit     r = b / (the time up to that drop)
    the handicap  h = ln(the greatest merit of any step and class / r)

A hand-over is *better* than another if its merit is higher. The *promise* V of a relay is what the
relay is expected to bring from better hand-overs. A class should supply only what those leave
undone. With the budget B, the exposure Y that the copies so far will have, and ξ copies held::

    need = B − Y − h − Σⱼ [(Nⱼ − ξⱼ) Vⱼ(step) + ξⱼ Vⱼ(next drop)]
"""

from typing import NamedTuple

import numpy as np

from twohop_control._base import Array, Indices, sizes
from twohop_control.model.cells import rate_cells
from twohop_control.model.drops import Drops, block_ends, next_drops, split_at_drops
from twohop_control.model.network import Network

LEAST_EXPOSURE = 0.5  # of a thrifty lease that is cut short while better relays may still come
NEGLIGIBLE = 1e-5  # exposure; after a lease that was cut short, the need is 0 but for rounding
_RUNG = np.log(1.1)  # merits closer than this count as equal, and do not wait for each other
_WORST_HANDICAP = 30.0


class Promise(NamedTuple):
    """V of one relay that is ``empty``, and of one ``holding`` a copy: ``[step, rung, class]``."""

    empty: Array
    holding: Array


class Ranking:
    """The steps between the ``edges``. Tables are ``[step, class]``."""

    def __init__(self, net: Network, edges: Array, drops: Drops) -> None:
        cells = rate_cells(net, edges[-1])
        self.steps, self.block_end = cells.averaged(edges), block_ends(drops, edges)
        # Rates and blocks may change inside a step, so take means over the step's meetings.
        parts = split_at_drops(cells.split(edges), drops)
        middles, gained = parts.edges[:-1] + parts.spans / 2, parts.exposures()
        step = edges.searchsorted(middles) - 1
        first = step.searchsorted(range(len(edges) - 1))
        expiry = next_drops(drops, edges)[step]
        at_drop = np.take_along_axis(gained, block_ends(drops, parts.edges)[first][step], axis=0)
        spans = np.where(middles[:, None] < expiry, parts.spans[:, None], 0)
        met = parts.source_rate.T * spans
        self.meetings: Array = np.add.reduceat(met, first)  # of one relay with the source
        weights = np.where(self.meetings[step] > 0, met, spans)
        weights /= np.add.reduceat(weights, first)[step]
        self.held_worth = (at_drop - gained[:-1])[first]  # from the start of the step
        self.worth = np.add.reduceat(weights * (at_drop - (gained[:-1] + gained[1:]) / 2), first)
        merit = self.worth / np.add.reduceat(weights * (expiry - middles[:, None]), first)
        best = merit[self.meetings > 0].max(initial=1e-300)
        self.handicap = np.log(best / np.clip(merit, best * np.exp(-_WORST_HANDICAP), best))
        self.handicap[self.handicap < 1e-9] = 0  # or rounding would leave a need
        rungs, rung = np.unique(self.handicap // _RUNG, return_inverse=True)
        self.rung: Indices = rung.reshape(merit.shape)  # 0 is the best
        self.rungs = len(rungs)
        remedy = "use a larger dt or fewer classes"
        sizes.ARRAY_CELLS.require("steps × classes × ranks", merit.size * self.rungs, remedy)

    def promise(self, *, by_failure: bool = False) -> Promise:
        """The expected exposure, or ``by_failure`` −ln P(the better hand-overs all fail).

        With q the chance of a better hand-over in step k, and V' the promise at the next drop::

            V(k) = (1 − q) V(k + 1) + q (b + V'),   or the same mean of exp(−V)
        """
        steps, count = self.rung.shape
        better = self.rung[:, None, :] < np.arange(self.rungs)[:, None]
        met = np.where(better, self.meetings[:, None, :], 0.0)
        chance, classes = -np.expm1(-met), np.arange(count)
        empty, holding = np.zeros((2, steps + 1, self.rungs, count))
        for k in reversed(range(steps)):
            holding[k] = empty[self.block_end[k], :, classes].T
            served, q = self.worth[k] + holding[k], chance[k]
            if by_failure:
                log_q = np.log(q, out=np.full(q.shape, -np.inf), where=q > 0)
                empty[k] = -np.logaddexp(-met[k] - empty[k + 1], log_q - served)
            else:
                empty[k] = (1 - q) * empty[k + 1] + q * served
        return Promise(empty[:-1], holding[:-1])

    def by_class(self, table: Array) -> Array:
        """A table ``[step, rung, other class]`` as ``[step, class, other class]``."""
        return np.take_along_axis(table, self.rung[:, :, None], axis=1)
