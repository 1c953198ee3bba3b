"""The LQ problems of the ranked law: one for each class and block, whose state is the need.

Better relays arrive as promised on average, so only the class's own flow f moves its need::

    need' = −b f,    minimise ∫ f² / w  subject to  need = 0 at the drop,    w = μ exp(−10 s)

Here b is the worth of a copy, and s is the share of the block's ∫μ that has passed. The factor
exp(−10 s) makes the law act early, while there is still time to make up for bad luck.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twohop_control._base import Array
from twohop_control.lq import finite_lqr
from twohop_control.model.cells import Cells
from twohop_control.model.drops import Drops
from twohop_control.model.ranking import Ranking

_HASTE = 10
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)


class Block(NamedTuple):
    """The problem of the class ``row``, over some ``steps``, with ∫μ dt, b and s in each."""

    row: int
    steps: slice
    meetings: Array
    worth: Array
    passed: Array

    @property
    def ease(self) -> Array:
        """Δ·w in each step."""
        return self.meetings * np.exp(-_HASTE * self.passed)


class Integrals(NamedTuple):
    """A block in continuous time. Within a step the flow follows μ, as that of a source does.

    A step's hand-overs lower the need by their number times ``worth``, and cost the square of
    their number over ``ease``. ``gramian`` is ∫w b² over each step, and ``whole`` over the block.
    """

    worth: Array
    ease: Array
    gramian: Array
    whole: float


def blocks_of(ranking: Ranking) -> Iterator[Block]:
    """Every block in which its class can bring any exposure."""
    for row, ends in enumerate(ranking.block_end.T):
        for end in np.unique(ends):
            steps = slice(int(ends.searchsorted(end)), int(end))
            meetings, worth = ranking.meetings[steps, row], ranking.worth[steps, row]
            if meetings @ worth > 0:
                passed = (meetings.cumsum() - meetings) / meetings.sum()
                yield Block(row, steps, meetings, worth, passed)


def _to_go(terms: Array) -> Array:
    return np.maximum(terms[::-1].cumsum()[::-1], 1e-300)


def closed_form(worth: Array, ease: Array) -> Array:
    """Δ·G in each step, for the law f = G · need: G = w b / (Δ Σ w b², from the step on)."""
    return ease * worth / _to_go(ease * worth**2)


def by_riccati(worth: Array, ease: Array) -> Array:
    """The same gains from `finite_lqr`, for an input that is scaled to have the weight 1."""
    scale = np.sqrt(ease / (ease @ worth**2))
    steps = int((scale * worth).nonzero()[0][-1]) + 1  # no later step can move the need
    B = -(scale * worth)[:steps, None, None]
    law = finite_lqr((1, B), 0, 1, steps, dt=1, terminal=(1, 0))
    return scale * np.pad([-law.gain(k).item() for k in range(steps)], (0, len(ease) - steps))


def sampled_gains(ranking: Ranking, cells: Cells, drops: Drops, method: str) -> Array:
    """G as ``[step, class]``. The ``method`` is that of a design, or that of a study."""
    gains, edges = np.zeros(ranking.worth.shape), ranking.steps.edges
    for block in blocks_of(ranking):
        at_sample = ranking.held_worth[block.steps, block.row]
        own: Array
        if method == "emulation":
            own = block.ease * at_sample / _to_go(integrals(cells, drops, edges, block).gramian)
        elif method == "exact":
            own = closed_form(*integrals(cells, drops, edges, block)[:2])
        else:  # b falls evenly within a step, so the trapezoidal rule and a hold agree
            solve = by_riccati if method == "riccati" else closed_form
            own = solve(at_sample if method == "euler" else block.worth, block.ease)
        gains[block.steps, block.row] = own
    return gains / ranking.steps.spans[:, None]


def integrals(cells: Cells, drops: Drops, edges: Array, block: Block) -> Integrals:
    """The continuous problem between the two ``drops`` around the ``block``'s steps."""
    bounds = np.array([0, *drops[block.row], edges[-1]])
    own = edges[block.steps.start : block.steps.stop + 1]
    span = bounds[bounds.searchsorted(own[0] * (1 + 1e-12), side="right") + np.array([-1, 0])]
    parts = cells.split(np.union1d(span, np.clip(own, *span)))
    mu, lam, spans = parts.source_rate[block.row], parts.dest_rate[block.row], parts.spans
    left = spans[:, None] * (1 - _NODES) / 2  # [part, node]: the time to the part's end

    def to_drop(rate: Array) -> Array:
        return (_to_go(rate * spans) - rate * spans)[:, None] + rate[:, None] * left

    worth, haste = to_drop(lam), np.exp(_HASTE * (1 - to_drop(mu) / max(mu @ spans, 1e-300)))
    terms = np.array([worth, haste, worth**2 / haste]) @ _NODE_WEIGHTS * mu * spans / 2
    step = own.searchsorted(parts.edges[:-1] + spans / 2)
    brought, effort, gramian = np.array(
        [np.bincount(step, one, len(own) + 1)[1:-1] for one in terms], float
    )
    met = np.maximum(block.meetings, 1e-100)
    return Integrals(brought / met, met**2 / np.maximum(effort, 1e-100), gramian, terms[2].sum())
