"""The cheapest way to deliver with a given probability."""

import math

from twohop_control._base import EPS, InfeasibleError, checks, sizes
from twohop_control.model.network import Network
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.expiry_rates import best_timers
from twohop_control.protocol.search.one_knob import matching_threshold, matching_timer
from twohop_control.protocol.search.stop_times import fewest_transmissions

_OBJECTIVES = ("peak_copies", "copy_time", "transmissions")
_WORTHWHILE = 1e-4  # the least saving for which a simpler policy is given up


def cheapest_policy(
    net: Network, horizon: float, delivery: float, *, minimize: str = "peak_copies"
) -> Policy:
    """Search for the policy that reaches a true delivery probability at the least cost.

    For ``"transmissions"`` the optimum has no timers and a stop time for each class, and
    dynamic programming finds those. For the other two, a local search sets an expiry rate for
    each class in each of 32 cells of time, split where the network's rates change. The result
    never costs more than the constant timer or the threshold that delivers as well.

    Only the chosen figure is kept low. See the others with `compare_policies`.

    Parameters
    ----------
    net : Network
        The network, with constant or piecewise rates.
    horizon : float
        The time by which the message is to be delivered.
    delivery : float
        The probability to reach, as `evaluate` gives it; strictly between 0 and 1.
    minimize : {"peak_copies", "copy_time", "transmissions"}
        The figure of `evaluate` to make small.

    Returns
    -------
    Policy
        One that never forwards, if the network's ``direct_rate`` is enough.

    Raises
    ------
    InfeasibleError
        If even forwarding always, with no timers, delivers less.

    Examples
    --------
    A constant timer would peak at 12.4 copies:

    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> result = th.evaluate(net, th.cheapest_policy(net, 3600, 0.997))
    >>> round(result.delivery, 6), round(result.peak_copies, 1)
    (0.997, 11.4)
    """
    checks.instance("net", net, Network)
    horizon = checks.positive("horizon", horizon)
    delivery = checks.probability("delivery", delivery)
    checks.choice("minimize", minimize, _OBJECTIVES)
    sizes.DENSE_CLASSES.require("classes", len(net.nodes), "merge classes with like rates")
    most = evaluate(net, Policy.constant(net, horizon)).delivery
    if delivery > most:
        raise InfeasibleError(
            f"delivery={delivery!r} cannot be reached by the horizon {horizon:g}: forwarding "
            f"always, with no timers, delivers {most!r}. Ask for less, or allow more time"
        )
    # The margin keeps rounding from leaving the delivery one digit short.
    goal = -math.log1p(-delivery) * (1 + 8 * EPS) - net.direct_rate * horizon
    silent = Policy.threshold(net, horizon, 0)
    if evaluate(net, silent).delivery >= delivery:
        return silent

    timer = matching_timer(net, horizon, goal)
    simple = [timer, matching_threshold(net, horizon, goal)]
    if minimize == "transmissions":
        found = fewest_transmissions(net, horizon, goal)
    else:
        found = best_timers(net, horizon, goal, timer, peak=minimize == "peak_copies")

    def cost(policy: Policy) -> float:
        return getattr(evaluate(net, policy), minimize) * (1 + _WORTHWHILE * (policy is found))

    return min([*simple, found], key=cost)
