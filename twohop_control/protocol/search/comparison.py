"""A policy beside the simple ones that it should beat."""

import numpy as np
import pandas as pd

from twohop_control.model.network import Network
from twohop_control.protocol.exact.evaluation import FIGURES, evaluate, relay_exponent
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.one_knob import matching_threshold, matching_timer


def compare_policies(net: Network, policy: Policy) -> pd.DataFrame:
    """The exact figures of a policy, beside those of three simple ones.

    The simple ones treat all classes alike: forwarding always with no timers, which delivers
    the most, and the constant timer and the threshold that deliver just as well as `policy`.

    Parameters
    ----------
    net : Network
        The network, with constant or piecewise rates.
    policy : Policy
        A policy for the same classes.

    Returns
    -------
    pandas.DataFrame
        The rows are ``given``, ``no timers``, ``constant timer`` and ``threshold``. The columns
        are the figures of `evaluate`, then ``expiry_rate`` (averaged over classes and time) and
        ``stop_time`` (when forwarding ends), from which `Policy.constant` and `Policy.threshold`
        rebuild the simple ones. If no relay can deliver under `policy`, the last two rows
        never forward.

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
    goal = relay_exponent(net, policy)
    policies = {
        "given": policy,
        "no timers": Policy.constant(net, policy.horizon),
        "constant timer": matching_timer(net, policy.horizon, goal),
        "threshold": matching_threshold(net, policy.horizon, goal),
    }
    return pd.DataFrame(
        [_row(net, one) for one in policies.values()],
        index=pd.Index(list(policies), name="policy"),
        columns=[*FIGURES, "expiry_rate", "stop_time"],
    )


def _row(net: Network, policy: Policy) -> list[float]:
    result = evaluate(net, policy)
    expiry_rate = np.average(policy.expiry_rate.mean(axis=0), weights=np.diff(policy.times))
    stop_time = policy.times[1:][policy.forward_probability.any(axis=0)].max(initial=0)
    return [*(getattr(result, name) for name in FIGURES), expiry_rate, stop_time]
