"""A trace of the meetings that the model assumes."""

import numpy as np
import pandas as pd

from twohop_control._base import checks
from twohop_control._base.seeds import Seed, generator
from twohop_control._base.sizes import Limit
from twohop_control.model.network import Network
from twohop_control.protocol.event_rates import whole_nodes
from twohop_control.traces.route import RANDOM
from twohop_control.traces.trace import Origin, Trace, make_trace

_NODES, _MEETINGS = Limit(1_000_000), Limit(10_000_000)


def random_trace(net: Network, duration: float, *, sources: int = 1, seed: Seed = None) -> Trace:
    """Draw the meetings of a network, so that `replay` and `fit_policy` can run on the model.

    Each source meets each relay at the rate μ, and the destination at the ``direct_rate``. Each
    relay meets the destination at the rate λ. These are Poisson processes, and a meeting lasts no
    time. The cells of a piecewise network repeat as a cycle. The model has no meetings between
    relays or between sources, so `Epidemic` and `BinarySpray` refuse such a trace.

    Parameters
    ----------
    net : Network
        The network, with a whole number of relays in each class, and at most a million in all.
    duration : float
        The length of the trace, which starts at 0. At most 10 million meetings may be expected.
    sources : int
        The number of sources, which share the relays.
    seed : int or numpy.random.Generator, optional
        The seed of the meetings.

    Returns
    -------
    Trace
        With the ``format`` ``"random"``. The nodes are numbered from 0: first the class
        ``"source"``, then the one node of the class ``"dest"``, then the network's own classes.

    Examples
    --------
    >>> net = th.Network([30, 10], 0.2, [0.1, 0.4], names=["walker", "bus"])
    >>> trace = th.random_trace(net, 5000, sources=3, seed=1)
    >>> th.fit_network(trace, "source", "dest").dest_rate.round(2)  # bus, walker
    array([0.4, 0.1])
    """
    relays = whole_nodes(checks.instance("net", net, Network), "random_trace")
    duration, rng = checks.positive("duration", duration), generator("seed", seed)
    if taken := sorted({"source", "dest"}.intersection(net.names)):
        raise ValueError(f"net has a class named {taken[0]!r}, which the trace needs; rename it")
    sizes = np.array([checks.whole("sources", sources, 1), 1, *relays], float)
    _NODES.require("nodes", sizes.sum(), "use fewer relays or sources")

    # A link is two classes that meet. Class 0 holds the sources, and class 1 the destination.
    own = 2 + np.arange(len(relays))
    one = np.r_[0, np.zeros_like(own), np.ones_like(own)]
    other = np.r_[1, own, own]
    edges = np.array([0, duration]) if net.times is None else net.times
    spans = np.diff(edges)
    with_relays = np.reshape([net.source_rate, net.dest_rate], (-1, len(spans)))
    rates = np.vstack([np.full(len(spans), net.direct_rate), with_relays])
    cycles, rest = divmod(duration, edges[-1])
    time_in_cell = cycles * spans + np.diff(np.minimum(edges, rest))
    expected = (sizes[one] * sizes[other])[:, None] * rates * time_in_cell
    _MEETINGS.require("expected meetings", expected.sum(), "use a shorter duration or fewer nodes")

    counts = rng.poisson(expected).ravel()
    link, cell = np.divmod(np.repeat(np.arange(len(counts)), counts), len(spans))
    cycle, since_edge = np.divmod(rng.uniform(0, time_in_cell[cell]), spans[cell])
    times = np.minimum(cycle * edges[-1] + edges[cell] + since_edge, duration)
    first = np.r_[0, sizes.cumsum()].astype(np.intp)
    a, b = (rng.integers(first[end[link]], first[end[link] + 1]) for end in (one, other))
    classes = pd.Series(np.repeat(["source", "dest", *net.names], np.diff(first)))
    return make_trace(classes, a, b, times, times, (0, duration), Origin(RANDOM, 0, {}))
