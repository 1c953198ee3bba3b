"""What a policy achieves, computed exactly: the mean of eq. (3), which eq. (4) bounds."""

from __future__ import annotations

import math
from functools import cached_property

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import Array, Indices, checks, sizes, time_grid
from twohop_control._base.signals import labels, time_response
from twohop_control.model.delivery import delivery_bound, delivery_of, miss_exponent, total_delivery
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.event_rates import EventRates, event_rates, whole_nodes
from twohop_control.protocol.exact import relay_chain
from twohop_control.protocol.exact.packet_chain import PacketChain
from twohop_control.protocol.exact.peak_and_delay import integrate_falling, peak_total
from twohop_control.protocol.exact.relay_chain import EMPTY, HOLDING, Chain
from twohop_control.protocol.figures import Figures


class Evaluation(Figures):
    """The exact figures of a policy on a network, as `evaluate` returns them.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> th.evaluate(net, th.Policy.constant(net, 600))
    <Evaluation: delivery=0.484029, copy_time=4236.79, peak_copies=13.899, transmissions=13.899>
    """

    _net: Network
    _cells: EventRates
    _copies: Chain  # of a relay that never meets the destination
    _arrivals: _FirstArrival | PacketChain

    @cached_property
    def peak_copies(self) -> float:  # type: ignore[override]
        """The largest expected total of copies at any time, also between the policy's times."""
        return peak_total(self._copies, self._net.nodes)

    @cached_property
    def mean_delay(self) -> float:  # type: ignore[override]
        """The expected time of delivery. A message that is missed counts with the horizon."""
        delay = integrate_falling(self._copies, lambda *at: np.exp(-self._arrivals.exponent(*at)))
        return min(delay, float(self._cells.edges[-1]))

    @cached_property
    def response(self) -> ct.TimeResponseData:
        """The outputs ``x[i]``, ``delivery`` and ``delivery_bound`` over time.

        The times are evenly spaced, with the edges of the policy's and the network's cells added.
        """
        net, cells = self._net, self._cells
        times = cells.response_times()
        cell, elapsed = self._locate(times)
        states, copy_time = self._copies.inside(cell, elapsed)
        before = relay_chain.running_total(cells.dest_rate * self._copies.time_in[HOLDING])
        exposure = net.nodes @ (before[:, cell] + cells.dest_rate[:, cell] * copy_time)
        outputs = [
            net.nodes[:, None] * states[HOLDING],
            delivery_of(self._arrivals.exponent(cell, elapsed)),
            delivery_bound(net, exposure, times, self._arrivals.packets),
        ]
        names = [*labels(["x"], len(net.nodes)), "delivery", "delivery_bound"]
        return time_response(times, np.vstack(outputs), names, "exact", classes=net.names)

    def copies_exceed(self, n: float, t: ArrayLike) -> Array | float:
        """The probability that the relays hold more than `n` copies in all, at time `t`.

        Relays are independent, so the copies in a class are Binomial(N, X/N).

        Parameters
        ----------
        n : float
            A number of copies.
        t : array_like
            One or more times, from 0 to the horizon.

        Returns
        -------
        float or ndarray
            In the shape of `t`.

        Examples
        --------
        The mean never passes 12.5 copies, but about one message in 80 ends with more than 20:

        >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
        >>> result = th.evaluate(net, th.Policy.constant(net, 3600, 1 / 557.67))
        >>> round(result.copies_exceed(20, 3600), 3)
        0.012
        """
        n = checks.nonnegative("n", n)
        times = time_grid.within("t", t, float(self._cells.edges[-1]))
        nodes = whole_nodes(self._net, "copies_exceed")
        sizes.ARRAY_CELLS.require("relays", sum(nodes), "use the mean copies, in .response")
        sizes.ARRAY_CELLS.require("classes × times", len(nodes) * times.size, "shorten t")
        holding = self._copies.inside(*self._locate(times.ravel()))[0][HOLDING]
        tails = np.array([_binomial_sum_exceeds(n, nodes, chances) for chances in holding.T])
        return tails.reshape(times.shape) if times.ndim else float(tails[0])

    def _locate(self, times: Array) -> tuple[Indices, Array]:
        edges = self._cells.edges
        cell = np.searchsorted(edges[1:-1], times)
        return cell, times - edges[cell]

    def __repr__(self) -> str:
        return f"<Evaluation: {self._summary()}>"


class _FirstArrival:
    """The delivery of whole copies, of which the first to arrive is enough."""

    packets = 1

    def __init__(self, cells: EventRates, net: Network) -> None:
        self.edges, self.net, self.relays = cells.edges, net, _chain(cells, cells.dest_rate)

    def relay_exponent(self) -> float:
        return float(self.net.nodes @ self.relays.final_exponent())

    def exponent(self, cell: Indices, elapsed: Array) -> Array:
        """−ln P(not delivered), ``elapsed`` into each ``cell``."""
        states, delivered = self.relays.delivery_inside(cell, elapsed)
        relays = self.net.nodes @ miss_exponent(states.sum(axis=0), delivered)
        return relays + self.net.direct_rate * (self.edges[cell] + elapsed)


def _arrivals(net: Network, cells: EventRates, packets: int) -> _FirstArrival | PacketChain:
    return _FirstArrival(cells, net) if packets == 1 else PacketChain(cells, net, packets)


def evaluate(net: Network, policy: BasePolicy) -> Evaluation:
    """Compute the exact delivery of timers, and what the timers cost, with no simulation.

    Timers depend on time alone, so the relays are independent. Let α be the probability that a
    relay is empty and has not delivered, and β the probability that the relay holds a copy and has
    not delivered. With the forwarding probability p and the expiry rate m::

        α' = −pμα + mβ        β' = pμα − (m + λ)β
        P(delivered by t) = 1 − exp(−direct_rate · t) Π (α + β)^N

    The equations are solved in closed form in each cell of time, from an empty network. For a
    policy that is ``coded`` in k packets, a relay's state also counts its delivered packets, and
    the delivery is the probability that the relays and the source together deliver k packets.

    Parameters
    ----------
    net : Network
        The network, with constant or piecewise rates.
    policy : Policy
        Timers for the network's classes. The last time of the timers is the horizon. For a
        `Feedback` or `Leases`, under which the relays are not independent, use `monte_carlo`.

    Returns
    -------
    Evaluation
        The members of `Figures`, and also ``response`` and ``copies_exceed``.

    Examples
    --------
    The paper's delivery bound overstates the delivery:

    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> result = th.evaluate(net, th.Policy.constant(net, 600))
    >>> round(result.delivery, 4), round(result.delivery_bound, 4)
    (0.484, 0.4943)
    """
    cells = event_rates(net, policy)
    copies = _chain(cells, np.zeros_like(cells.dest_rate))
    time_in, arrivals = copies.time_in, _arrivals(net, cells, policy.packets)
    exposure = net.nodes @ (cells.dest_rate * time_in[HOLDING]).sum(axis=1)
    bound = float(delivery_bound(net, exposure, policy.horizon, policy.packets))
    delivery = total_delivery(net, arrivals.relay_exponent(), policy.horizon, policy.packets)
    return Evaluation(
        delivery=delivery,
        # Where the two agree to the last digit, rounding could put them out of order.
        delivery_bound=max(bound, delivery) if math.isclose(bound, delivery) else bound,
        copy_time=float(net.nodes @ time_in[HOLDING].sum(axis=1)),
        transmissions=float(net.nodes @ (cells.fill_rate * time_in[EMPTY]).sum(axis=1)),
        _net=net,
        _cells=cells,
        _copies=copies,
        _arrivals=arrivals,
    )


def relay_exponent(net: Network, policy: BasePolicy) -> float:
    """What the relays add to −ln P(not delivered). It keeps its digits where delivery is near 1."""
    return _arrivals(net, event_rates(net, policy), policy.packets).relay_exponent()


def _chain(cells: EventRates, meet: Array) -> Chain:
    return Chain(cells.fill_rate, cells.expiry_rate, meet, cells.spans)


def _binomial_sum_exceeds(n: float, nodes: list[int], chances: Array) -> float:
    from scipy.stats import binom  # slow to import

    least, masses = 0, np.ones(1)
    for count, chance in zip(nodes, np.minimum(chances, 1), strict=True):
        # Beyond this spread every mass underflows, by Bernstein's inequality.
        mean = count * chance
        spread = 500 + 39 * math.sqrt(mean * (1 - chance))
        values = np.arange(max(0, int(mean - spread)), min(count, int(mean + spread)) + 1)
        masses = np.convolve(masses, np.exp(binom.logpmf(values, count, chance)))
        kept = np.flatnonzero(masses)
        least, masses = least + values[0] + kept[0], masses[kept[0] : kept[-1] + 1]
    above = least + np.arange(len(masses)) > n
    return float(masses[above].sum() / (masses[above].sum() + masses[~above].sum()))
