"""Meeting rates of synthetic mobility models."""

import math

from scipy.special import ellipe

from twohop_control._base import checks

_SPEED_FACTOR = {"waypoint": 1.3683, "direction": 1.0}


def meeting_rate(
    side: float,
    speed: float,
    radio_range: float,
    model: str = "waypoint",
    *,
    other_speed: float | None = None,
) -> float:
    """Return the rate at which two nodes that roam a square meet.

    The rate is 2 ω r V / L², with ω = 1.3683 for random waypoint and 1 for random direction.
    V is the relative speed of the nodes, averaged over all angles. If both have the speed v, then
    V = 4v/π. At the speeds v and w, V = (2/π) (v + w) E(4vw / (v + w)²), where E is the complete
    elliptic integral of the second kind.

    The formula holds if the range is much smaller than the side. The factor ω accounts for both
    nodes crowding the middle of the square, so use ``"direction"`` if one node stands still at an
    arbitrary place.

    Parameters
    ----------
    side : float
        The side L of the square.
    speed : float
        The speed v of one node.
    radio_range : float
        The range r, in the unit of `side`.
    model : {"waypoint", "direction"}
        How the nodes move.
    other_speed : float, optional
        The speed w of the other node. By default it equals `speed`.

    Returns
    -------
    float
        The expected number of meetings of one pair of nodes per unit of time.

    Examples
    --------
    >>> f"{th.meeting_rate(1000, 8, 20, other_speed=1.4):.4e}"
    '4.4121e-04'
    """
    side = checks.positive("side", side)
    speed = checks.nonnegative("speed", speed)
    other = speed if other_speed is None else checks.nonnegative("other_speed", other_speed)
    radio_range = checks.nonnegative("radio_range", radio_range)
    factor = _SPEED_FACTOR[checks.choice("model", model, _SPEED_FACTOR)]
    if radio_range >= side:
        raise ValueError(
            f"radio_range={radio_range:g} must be much smaller than side={side:g}; "
            "give both in one unit"
        )
    total = speed + other
    relative = (
        2 / math.pi * total * float(ellipe(1 - ((speed - other) / total) ** 2)) if total else 0
    )
    return 2 * factor * radio_range * relative / side**2
