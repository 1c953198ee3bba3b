"""Meeting rates of synthetic mobility models."""

import math

from twohop_control._base import checks

_SPEED_FACTOR = {"waypoint": 1.3683, "direction": 1.0}


def meeting_rate(side: float, speed: float, radio_range: float, model: str = "waypoint") -> float:
    """The rate at which two nodes that roam a square meet.

    The rate is 8 ω r v / (π L²), with ω = 1.3683 for random waypoint and 1 for random
    direction. It holds where the range is much smaller than the side.

    Parameters
    ----------
    side : float
        The side L of the square.
    speed : float
        The speed v of every node.
    radio_range : float
        The range r, in the unit of `side`.
    model : {"waypoint", "direction"}
        How the nodes move.

    Returns
    -------
    float
        Meetings of one pair per unit of time.

    Examples
    --------
    >>> f"{th.meeting_rate(1000, 4, 20):.4e}"
    '2.7875e-04'
    """
    side = checks.positive("side", side)
    speed = checks.nonnegative("speed", speed)
    radio_range = checks.nonnegative("radio_range", radio_range)
    factor = _SPEED_FACTOR[checks.choice("model", model, _SPEED_FACTOR)]
    if radio_range >= side:
        raise ValueError(
            f"radio_range={radio_range:g} must be much smaller than side={side:g}; "
            "give both in one unit"
        )
    return 8 * factor * radio_range * speed / (math.pi * side**2)
