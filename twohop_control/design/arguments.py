"""The arguments that all designs take: the weight q, the sampled cost and the method."""

from typing import Any

import numpy as np

from twohop_control._base import Array, checks, labelled
from twohop_control._base.signals import labels
from twohop_control.model.network import Network, class_values

DISCRETE_COSTS = ("scaled", "per_sample", "exact")
IDLE = "idle"
METHODS = ("auto", "closed_form", "riccati")


def state_weight(net: Network, q: Any) -> Array:
    """``q`` as one weight for each class where that says it all, or else as a matrix."""
    count = len(net.nodes)
    if q is None or (type(q) is int and q == 0):  # checks would take a tenth of a sweep's time
        return np.zeros(count)
    if hasattr(q, "columns"):
        second = "integral" if "integral[0]" in (*q.index, *q.columns) else "xhat"
        names = labels(["x", second], count) if len(q) > count else net.names
        q = labelled.square_in_order("q", q, names)
    matrix = checks.real_array("q", q)
    if matrix.ndim == 2:
        if matrix.shape not in ((count, count), (2 * count, 2 * count)):
            raise ValueError(
                f"q must be one number, one for each class, or a {count}×{count} or "
                f"{2 * count}×{2 * count} matrix; got shape {matrix.shape}"
            )
        if not checks.is_semidefinite(matrix := checks.symmetric("q", matrix)):
            least = np.linalg.eigvalsh(matrix)[0]
            raise ValueError(f"q must be positive semi-definite, but has the eigenvalue {least:g}")
        if len(matrix) > count or np.count_nonzero(matrix - np.diag(matrix.diagonal())):
            return matrix
        q = matrix.diagonal()
    weights = class_values(net, "q", q)
    checks.require_all("q", weights, weights >= 0, "be 0 or more")
    return weights


def weight_matrix(q: Array, size: int) -> Array:
    """``q`` as a matrix on a state of ``size``, whose first entries it weighs."""
    return np.pad(np.diag(q) if q.ndim == 1 else q, (0, size - len(q)))


def checked_reference(net: Network, u_ref: Any) -> Array | str:
    """``u_ref`` as a number for each class, or as the word ``"idle"``."""
    if isinstance(u_ref, str) and u_ref != IDLE:
        raise ValueError(f"u_ref must be numbers or {IDLE!r}, got {u_ref!r}")
    u_ref = 0 if u_ref is None else u_ref  # as a scenario has it, if it was not given
    return u_ref if isinstance(u_ref, str) else class_values(net, "u_ref", u_ref)


def shared_arguments(net: Network, given: Any) -> dict[str, Any]:
    """``u_ref``, ``q`` and ``discrete_cost`` of a problem, checked.

    ``u_ref="idle"`` becomes −μN, unless that changes with time.
    """
    checks.choice("discrete_cost", given.discrete_cost, DISCRETE_COSTS)
    u_ref = checked_reference(net, given.u_ref)
    if isinstance(u_ref, str) and net.times is None:
        u_ref = -net.source_rate * net.nodes
    return {"u_ref": u_ref, "q": state_weight(net, given.q)}
