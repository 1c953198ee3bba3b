"""A policy laid over a network: the rates of each relay's events, cell by cell."""

import reprlib
from dataclasses import dataclass

import numpy as np

from twohop_control._base import Array, checks, time_grid
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy, require_policy
from twohop_control.protocol.classes import policy_rows
from twohop_control.protocol.policy import require_policy_size

_RESPONSE_STEPS = 400


@dataclass(frozen=True, eq=False)
class EventRates(Cells):
    """Cells in which the network's rates, the rate pμ of hand-over and m are all constant."""

    fill_rate: Array
    expiry_rate: Array

    def response_times(self) -> Array:
        """Evenly spaced times, and every edge."""
        even = np.linspace(0, self.edges[-1], _RESPONSE_STEPS + 1)
        require_policy_size(len(self.fill_rate), len(self.edges) + len(even))
        cell = self.index(even)
        gap = np.minimum(even - self.edges[cell], self.edges[cell + 1] - even)
        return np.union1d(self.edges, even[gap > time_grid.TOLERANCE * even[-1]])


def event_rates(net: Network, policy: BasePolicy) -> EventRates:
    """What ``policy`` does on ``net``, once they are seen to have the same classes."""
    require_same_classes(policy, net)
    if (timetable := policy._timetable()) is None:
        raise TypeError(
            f"policy must be a Policy, got {reprlib.repr(policy)}; only timers have exact figures, "
            "so use monte_carlo(net, policy, runs=10_000)"
        )
    edges, forward_probability, expiry_rate = timetable
    rates = rate_cells(net, policy.horizon)
    require_policy_size(len(net.nodes), len(rates.spans) + len(edges) - 2)
    cells = rates.split(edges)
    own = np.searchsorted(edges, cells.edges[:-1], side="right") - 1
    fill_rate = forward_probability[:, own] * cells.source_rate
    return EventRates(
        cells.edges, cells.source_rate, cells.dest_rate, fill_rate, expiry_rate[:, own]
    )


def require_same_classes(policy: BasePolicy, net: Network, *, endless: bool = False) -> None:
    """Refuse a policy for other classes than those of ``net``, or for these in another order."""
    count = len(checks.instance("net", net, Network).nodes)
    if len(require_policy(policy, endless=endless).names) != count:
        raise ValueError(
            f"policy is for {len(policy.names)} class(es), but the network has {count}; "
            "make the policy for this network, with one row for each class"
        )
    own, other = reprlib.repr(policy.names), reprlib.repr(net.names)
    if (rows := policy_rows(policy.names, net.names)) is None:
        raise ValueError(
            f"policy is for the classes {own}, but the network has {other}; "
            "give the policy and the network the same names"
        )
    if (rows != np.arange(count)).any():
        raise ValueError(
            f"policy has its classes in the order {own}, but the network has {other}; "
            "make the policy with its classes in the network's order"
        )


def whole_nodes(net: Network, purpose: str) -> list[int]:
    """The relays in each class, which for this ``purpose`` cannot be a fraction."""
    rule = f"be whole numbers for {purpose}, which counts single relays (round them in Network)"
    checks.require_all("nodes", net.nodes, net.nodes % 1 == 0, rule)
    return [int(count) for count in net.nodes]
