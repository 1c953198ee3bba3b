"""A policy beside the simple ones that it should beat."""

import math

import numpy as np
import pandas as pd

from twohop_control._base.seeds import draw_entropy
from twohop_control.model.cells import rate_cells
from twohop_control.model.delivery import ALMOST_SURE, exposure_needed, total_delivery
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.event_rates import require_same_classes
from twohop_control.protocol.exact.evaluation import evaluate, relay_exponent
from twohop_control.protocol.figures import FIGURES
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.sampled.monte_carlo import make_experiment, monte_carlo
from twohop_control.protocol.search.leases import matching_leases, matching_spray
from twohop_control.protocol.search.least_budget import SEED, sampled_exponent
from twohop_control.protocol.search.one_knob import matching_threshold, matching_timer

_RUNS, _RUNS_FOR_PEAK = 16_384, 1000


def compare_policies(net: Network, policy: BasePolicy, *, feedback: bool = False) -> pd.DataFrame:
    """Compare a policy with simple policies that reach the same delivery.

    Three of the simple policies treat all classes alike. The row ``no timers`` always forwards and
    never drops a copy, which gives the most delivery that whole copies can give. The constant timer
    and the threshold are set to the delivery of `policy`. Two more policies count their copies:
    `leases`, and spray and wait with the smallest cap that delivers no less than `policy`. The
    figures of timers are exact. The other figures come from 16,384 simulated messages, which are
    the same at every call.

    Parameters
    ----------
    net : Network
        The network, with constant or piecewise rates.
    policy : Policy, Feedback or Leases
        A policy for the network's classes. If it is ``coded``, the simple policies are coded too.
    feedback : bool
        Whether to add leases and spray and wait when `policy` is timers. For feedback and leases
        the two are always added. They need a whole number of relays in each class.

    Returns
    -------
    pandas.DataFrame
        The rows are ``given``, ``no timers``, ``constant timer`` and ``threshold``. The columns
        are the figures of `evaluate`, then ``expiry_rate`` (averaged over classes and time) and
        ``stop_time`` (when forwarding must end), from which `Policy.constant` and
        `Policy.threshold` rebuild the simple policies. If no relay can deliver under `policy`, the
        policies that match its delivery make no copies.

        With the rows ``leases`` and ``spray and wait`` come four more columns. ``floor`` is the
        copy time under which no policy gives that row's delivery. ``realized_peak`` is the most
        copies that a message has at once, as a mean over 1,000 messages. ``budget`` and
        ``max_copies`` rebuild `Leases`, and are inf for a policy that has no budget or no cap.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> table = th.compare_policies(net, th.cheapest_policy(net, 3600, 0.997))
    >>> table[["delivery", "peak_copies"]].round({"delivery": 3, "peak_copies": 1})
                    delivery  peak_copies
    policy
    given              0.997         11.4
    no timers          1.000         66.4
    constant timer     0.997         12.4
    threshold          0.997         13.8
    """
    require_same_classes(policy, net)
    feedback = feedback or not policy._timetable()
    horizon, packets, goal = policy.horizon, policy.packets, _exponent(net, policy)
    policies = {
        "given": policy,
        "no timers": Policy.constant(net, horizon).coded(packets),
        "constant timer": matching_timer(net, horizon, goal, packets),
        "threshold": matching_threshold(net, horizon, goal, packets=packets),
    }
    if feedback:
        family = Leases(net, horizon, 0).coded(packets)
        policies["leases"] = matching_leases(family, goal).policy
        policies["spray and wait"] = matching_spray(family, goal)
    rows = [
        _row(net, one) | (_feedback_columns(net, one) if feedback else {})
        for one in policies.values()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(policies), name="policy"), dtype=float)


def _exponent(net: Network, policy: BasePolicy) -> float:
    return (relay_exponent if policy._timetable() else sampled_exponent)(net, policy)


def _row(net: Network, policy: BasePolicy) -> dict[str, float]:
    if timetable := policy._timetable():
        result: object = evaluate(net, policy)
        rates, spans = timetable.expiry_rate.mean(axis=0), np.diff(timetable.edges)
        expiry_rate, stop_time = np.average(rates, weights=spans), timetable.stop_time
    else:
        result = monte_carlo(net, policy, runs=_RUNS, seed=SEED)
        expiry_rate, stop_time = 0, policy.horizon
    figures = {name: getattr(result, name) for name in FIGURES}
    return figures | {"expiry_rate": expiry_rate, "stop_time": stop_time}


def _feedback_columns(net: Network, policy: BasePolicy) -> dict[str, float]:
    # By Jensen's inequality the mean exposure is at least the exponent.
    exposure, fastest = _exponent(net, policy), rate_cells(net, policy.horizon).dest_rate.max()
    if (packets := policy.packets) > 1 and exposure:
        delivery = min(total_delivery(net, exposure, policy.horizon, packets), ALMOST_SURE)
        exposure = max(exposure_needed(net, delivery, policy.horizon, packets), 0)
    runs = make_experiment(net, policy, draw_entropy(SEED)).single_runs(_RUNS_FOR_PEAK)
    cap = getattr(policy, "max_copies", None)
    return {
        "floor": exposure / fastest if exposure else 0,
        "realized_peak": sum(c.cumsum().max(initial=0) for *_, c in runs) / _RUNS_FOR_PEAK,
        "budget": getattr(policy, "budget", math.inf),
        "max_copies": math.inf if cap is None else cap,
    }
