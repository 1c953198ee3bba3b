"""The errors that the solvers raise for a problem with no solution.

Times have six digits, so two solutions that differ only by rounding fail with the same message.
"""

from collections.abc import Sequence

import numpy as np

from twohop_control._base import Array, IllPosedError, InfeasibleError
from twohop_control.lq.arithmetic import rounded

ESCAPE = "the cost has no minimum: the Riccati solution escapes to minus infinity"


def escape_error(time: float) -> IllPosedError:
    """Make the error for a Riccati solution that does not exist before ``time``."""
    return IllPosedError(
        f"{ESCAPE} at t = {time:.6g}. Shorten the horizon, raise R, or make Q and Qf less negative"
    )


def singular_error(time: float) -> IllPosedError:
    """Make the error for a sampled problem that has more than one best input at ``time``."""
    return IllPosedError(
        f"the cost has no single minimum: R + B'PB is singular at t = {time:.6g}, so some input "
        "at that time costs nothing and changes no later cost. Give that input a weight in R, or "
        "weigh the states that it moves in Q and Qf"
    )


def no_gain_error(remedy: str = "") -> IllPosedError:
    """Make the error for a stationary problem with no solution."""
    return IllPosedError(
        "no stabilising gain that minimises the cost was found: the input must reach every "
        f"unstable mode, and the cost must weigh every undamped mode{remedy}"
    )


def unmet_error(rows: Sequence[int]) -> InfeasibleError:
    """Make the error for ``rows`` of the terminal constraint that some state cannot meet."""
    return InfeasibleError(
        f"terminal cannot be met from every state: within the horizon the input cannot set the "
        f"rows {list(rows)} of C x(T) freely, or moves them by no more than rounding. Drop rows "
        "that the input does not move or that contradict the others, or give a sampled plant more "
        "steps"
    )


def require_finite(values: Array) -> None:
    """Refuse a solution that has overflowed."""
    if not np.isfinite(rounded(values)).all():
        raise IllPosedError(
            "the cost overflows, as when it weighs an unstable mode that the input cannot reach; "
            "scale the weights down, or shorten the horizon if there is one"
        )
