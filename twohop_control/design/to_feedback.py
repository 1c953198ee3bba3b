"""From a design to the law that a source runs on its own counts."""

import math
from typing import TYPE_CHECKING

from twohop_control.design.tabulation import tabulate
from twohop_control.protocol.feedback import Feedback

if TYPE_CHECKING:
    from twohop_control.design.base import Design


def as_feedback(design: "Design") -> Feedback:
    """The gain table of a sampled finite design as a policy; any other is refused."""
    if design._open_loop:
        raise ValueError(
            "a constrained design is a plan, with no gain for a source to run; use .policy() "
            "for its timers, or finite_horizon(..., delivery_bound=..., dt=...).feedback()"
        )
    if math.isinf(design.horizon):
        raise ValueError(
            "an infinite design drops copies, which the source cannot do once it has handed "
            "them over; use .policy(horizon=...) for its timers"
        )
    if not design.dt:
        raise ValueError(
            "a source runs a law at samples, and this design is continuous; use "
            "finite_horizon(..., dt=...).feedback(), or .policy() for its timers"
        )
    table = tabulate(design)
    more = ". The source runs this law as far as it can: monte_carlo says what that delivers"
    design._warn_if_broken(design._layout.empty(), more)
    return Feedback(design.network, design.dt, table.gains, table.offsets)
