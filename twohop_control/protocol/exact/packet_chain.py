"""The packets that timers deliver: one relay's Markov chain with a count, summed over the relays.

A relay is empty, holds a new packet, or holds a packet that it has delivered. A *count* is an
array whose last axis has the chance of 0, 1, ... packets, and at its end the chance of all larger
numbers. Only numbers of one sign are added and multiplied, so small chances keep their digits.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twohop_control._base import Array, Indices, sizes
from twohop_control.model.delivery import direct_exponent, miss_exponent, poisson_counts
from twohop_control.model.network import Network
from twohop_control.protocol.event_rates import EventRates, whole_nodes

_EMPTY, _NEW, _DELIVERED = range(3)
_TERMS = 17  # of the exponential's series, over a step with half an event
_NEGLIGIBLE = 1e-30
_NUMBERS_AT_ONCE = 2**18


class PacketChain:
    """The count of the packets that have reached the destination, under timers."""

    def __init__(self, cells: EventRates, net: Network, packets: int) -> None:
        self.nodes = nodes = whole_nodes(net, "a message in packets")
        self.cells, self.net, self.packets = cells, net, packets
        # One relay brings no more packets than it gets, nor than it has meetings to deliver.
        most = np.minimum(cells.fill_rate @ cells.spans, cells.dest_rate @ cells.spans).max()
        tails = np.cumsum(poisson_counts(most, packets)[::-1])
        self._length = int(np.clip(np.count_nonzero(tails > _NEGLIGIBLE), 1, packets)) + 1
        self._block = max(1, _NUMBERS_AT_ONCE // (len(nodes) * self._length * 9))
        sizes.ARRAY_CELLS.require(
            "classes × cells × packets",
            cells.fill_rate.size * self._length * 3,
            "use fewer packets, or fewer cells of time",
        )
        # At each edge: [state, class, edge, count].
        self._states = np.zeros((3, len(nodes), len(cells.edges), self._length))
        self._states[_EMPTY, :, 0, 0] = 1
        for low in range(0, len(cells.spans), self._block):
            block = np.arange(low, min(low + self._block, len(cells.spans)))
            steps = np.moveaxis(self._steps(block, cells.spans[block]), 3, 0)
            for cell, step in zip(block, steps, strict=True):
                self._states[:, :, cell + 1] = _add(step, self._states[:, :, cell]).sum(axis=1)

    def relay_exponent(self) -> float:
        """What the relays add to −ln P(too few packets have arrived by the horizon)."""
        end = self.cells.edges[-1:]
        total = float(self._total(self._states[:, :, -1:].sum(axis=0), end)[0])
        return max(total - direct_exponent(self.net, end[0], self.packets), 0)

    def exponent(self, cell: Indices, elapsed: Array) -> Array:
        """−ln P(too few packets have arrived), ``elapsed`` into each ``cell``."""
        parts = []
        for low in range(0, len(cell), self._block):
            own, since = cell[low : low + self._block], elapsed[low : low + self._block]
            relay = _add(self._steps(own, since).sum(axis=0), self._states[:, :, own]).sum(axis=0)
            parts.append(self._total(relay, self.cells.edges[own] + since))
        return np.concatenate(parts)

    def _total(self, relay: Array, times: Array) -> Array:
        """The exponent at the ``times``, from the count ``[class, time, count]`` of one relay."""
        total = poisson_counts(self.net.direct_rate * times, self.packets)
        relay = np.pad(relay, ((0, 0), (0, 0), (0, self.packets + 1 - self._length)))
        for count, nodes in zip(relay, self.nodes, strict=True):
            for bit in bin(nodes)[:1:-1]:  # by repeated squaring
                count = count / count.sum(axis=-1, keepdims=True)  # or rounding doubles each time
                total = _add(total, count) if bit == "1" else total
                count = _add(count, count)
        return miss_exponent(total[:, :-1].sum(axis=1), total[:, -1])

    def _steps(self, cell: Indices, span: Array) -> Array:
        """A relay's moves over each ``span`` of a cell: ``[to, from, class, span, count]``."""
        cells = self.cells
        events = np.array(
            [r[:, cell] for r in (cells.fill_rate, cells.expiry_rate, cells.dest_rate)]
        )
        halvings = np.ceil(np.log2(np.maximum(2 * events.sum(axis=0) * span, 1)))
        fill, expiry, meet = (events * span / 2**halvings)[..., None]
        # Each state's rate of staying makes up the same total, so that no term is negative.
        term = np.zeros((3, 3, *halvings.shape, self._length))
        term[range(3), range(3), ..., 0] = 1
        step = term.copy()
        for order in range(1, _TERMS):
            empty, new, delivered = term / order
            term[_EMPTY] = (expiry + meet) * empty + expiry * (new + delivered)
            term[_NEW] = fill * (empty + new)
            term[_DELIVERED] = (fill + meet) * delivered
            term[_DELIVERED, ..., 1:] += meet * new[..., :-1]
            term[_DELIVERED, ..., -1:] += meet * new[..., -1:]
            step += term
        for done in range(int(halvings.max()) + 1):
            step /= step.sum(axis=(0, -1), keepdims=True)
            part = step[:, :, halvings > done]
            step[:, :, halvings > done] = _add(part[:, :, None], part).sum(axis=1)
        return step


def _add(first: Array, second: Array) -> Array:
    """The count of the sum of two independent counts. The leading axes broadcast."""
    most = first.shape[-1] - 1
    padded = np.concatenate([np.zeros((*second.shape[:-1], most)), second[..., :-1]], axis=-1)
    below = np.einsum(
        "...j,...nj->...n", first[..., ::-1], sliding_window_view(padded, most + 1, -1)
    )
    rest = np.einsum("...j,...j->...", first, np.cumsum(second[..., ::-1], axis=-1))
    return np.concatenate([below, rest[..., None]], axis=-1)
