"""The errors that the solvers raise for a problem with no solution.

Each error carries a `Finding`, so that a solver can examine the error without reading its message.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from twohop_control._base import Array, IllPosedError, InfeasibleError
from twohop_control.lq.arithmetic import rounded

Error = TypeVar("Error", bound=Exception)


class Finding(NamedTuple):
    """Why a problem has no solution, and at which time or in which rows of its constraint."""

    cause: Literal["escape", "singular", "overflow", "no gain", "unmet"]
    place: float | tuple[int, ...] | None = None


def finding_of(error: Exception) -> Finding:
    """Return the finding of an error that was made in this module."""
    finding: Finding = vars(error)["finding"]
    return finding


def escape_error(time: float) -> IllPosedError:
    """Make the error for a Riccati solution that does not exist before ``time``."""
    error = IllPosedError(
        "the cost has no minimum: the Riccati solution escapes to minus infinity at "
        f"t = {time:.6g}. Shorten the horizon, raise R, or make Q and Qf less negative"
    )
    return _with_finding(error, Finding("escape", _six_digits(time)))


def singular_error(time: float) -> IllPosedError:
    """Make the error for a sampled problem that has more than one best input at ``time``."""
    error = IllPosedError(
        f"the cost has no single minimum: R + B'PB is singular at t = {time:.6g}, so some input "
        "at that time costs nothing and changes no later cost. Give that input a weight in R, or "
        "weigh the states that it moves in Q and Qf"
    )
    return _with_finding(error, Finding("singular", _six_digits(time)))


def no_gain_error(remedy: str = "") -> IllPosedError:
    """Make the error for a stationary problem with no solution."""
    error = IllPosedError(
        "no stabilising gain that minimises the cost was found: the input must reach every "
        f"unstable mode, and the cost must weigh every undamped mode{remedy}"
    )
    return _with_finding(error, Finding("no gain"))


def unmet_error(rows: Sequence[int]) -> InfeasibleError:
    """Make the error for ``rows`` of the terminal constraint that some state cannot meet."""
    error = InfeasibleError(
        f"terminal cannot be met from every state: within the horizon the input cannot set the "
        f"rows {list(rows)} of C x(T) freely, or moves them by no more than rounding. Drop rows "
        "that the input does not move or that contradict the others, or give a sampled plant more "
        "steps"
    )
    return _with_finding(error, Finding("unmet", tuple(rows)))


def require_finite(values: Array) -> None:
    """Refuse a solution that has overflowed."""
    if not np.isfinite(rounded(values)).all():
        error = IllPosedError(
            "the cost overflows, as when it weighs an unstable mode that the input cannot reach; "
            "scale the weights down, or shorten the horizon if there is one"
        )
        raise _with_finding(error, Finding("overflow"))


def _with_finding(error: Error, finding: Finding) -> Error:
    vars(error)["finding"] = finding
    return error


def _six_digits(time: float) -> float:
    """Round a time, so that two solutions that differ only by rounding make the same finding."""
    return float(f"{time:.6g}")
