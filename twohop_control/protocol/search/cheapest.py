"""The cheapest way to deliver with a given probability."""

import math

from twohop_control._base import EPS, InfeasibleError, checks, sizes
from twohop_control.model.delivery import exponent_of
from twohop_control.model.network import Network
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.policy import Policy
from twohop_control.protocol.search.expiry_rates import best_timers
from twohop_control.protocol.search.one_knob import matching_threshold, matching_timer
from twohop_control.protocol.search.stop_times import fewest_transmissions

OBJECTIVES = ("peak_copies", "copy_time", "transmissions")
_WORTHWHILE = 1e-4  # the least saving for which a simpler policy is given up


def cheapest_policy(
    net: Network, horizon: float, delivery: float, *, minimize: str = "peak_copies"
) -> Policy:
    """Search for cheap timers that reach a true probability of delivery.

    The timers with the fewest ``"transmissions"`` never drop a copy, and have a stop time for each
    class. Dynamic programming finds the stop times. For the other two costs, a local search sets an
    expiry rate for each class in each of 32 cells of time, and the cells are split where the
    network's rates change. A local search can miss the optimum, but the result never costs more
    than the constant timer or the threshold with the same delivery.

    Only the chosen cost is kept low, and `compare_policies` shows the others. Timers ignore the
    copies that the source has already made. `leases` counts those copies, and can be much cheaper.
    For a recorded trace, use `fit_policy`.

    Parameters
    ----------
    net : Network
        The network, with constant or piecewise rates.
    horizon : float
        The time by which the message is to be delivered.
    delivery : float
        The delivery to reach, as `evaluate` computes it. It lies strictly between 0 and 1.
    minimize : {"peak_copies", "copy_time", "transmissions"}
        The figure of `evaluate` to make small.

    Returns
    -------
    Policy
        The timers. They make no copies if the network's ``direct_rate`` is enough.

    Raises
    ------
    InfeasibleError
        If even a copy that stays on every relay that the source meets delivers too little.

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
    checks.choice("minimize", minimize, OBJECTIVES)
    sizes.DENSE_CLASSES.require("classes", len(net.nodes), "merge classes with like rates")
    require_reachable(net, horizon, delivery)
    # The margin keeps rounding from leaving the delivery one digit short.
    goal = exponent_of(delivery) * (1 + 8 * EPS) - net.direct_rate * horizon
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


def most_delivery(net: Network, horizon: float, packets: int = 1) -> float:
    """What forwarding always, with no timers, delivers. No policy of whole copies gives more."""
    return evaluate(net, Policy.constant(net, horizon).coded(packets)).delivery


def require_reachable(net: Network, horizon: float, delivery: float, packets: int = 1) -> None:
    """Refuse a delivery that no policy gives."""
    if delivery > (most := most_delivery(net, horizon, packets)):
        fewer = ", or use fewer packets" if packets > 1 else ""
        raise InfeasibleError(
            f"delivery={delivery!r} cannot be reached by the horizon {horizon:g}: forwarding "
            f"always, and never dropping a copy, delivers {most!r}. Ask for less, or allow more "
            f"time with a longer horizon{fewer}"
        )


def rounded_down(delivery: float) -> str:
    """A best delivery in few digits, which can be asked for."""
    digits = 3 - math.floor(math.log10(max(min(delivery, 1 - delivery), EPS)))
    return f"{math.floor(delivery * 10**digits) / 10**digits:.{digits}g}"
