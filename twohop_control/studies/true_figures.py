"""What a policy really achieves on random meetings, as the columns of a table."""

import math
from typing import Any

from twohop_control._base import InfeasibleError
from twohop_control._base.errors import collected_warnings
from twohop_control._base.seeds import Seed
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.fresh.result import FILE_FIGURES
from twohop_control.protocol.sampled.monte_carlo import monte_carlo
from twohop_control.traces.freshness import freshness

MESSAGE_FIGURES = ("delivery", "copy_time", "transmissions")
_RUNS = 10_000


def true_figures(
    net: Network, policy: BasePolicy, seed: Seed = 0, *, with_error: bool = False
) -> dict[str, Any]:
    """The `MESSAGE_FIGURES`, or the `FILE_FIGURES` of a policy with no end; exact for timers."""
    if math.isinf(policy.horizon):
        fresh = freshness(net, policy, seed=seed)
        values = fresh.mean_age, float(fresh.copies.sum()), fresh.transmission_rate
        figures, error = dict(zip(FILE_FIGURES, values, strict=True)), fresh.standard_error()
    else:
        runs = None if policy._timetable() else monte_carlo(net, policy, runs=_RUNS, seed=seed)
        result = runs or evaluate(net, policy)
        error = runs.standard_error("delivery") if runs else 0.0
        figures = {name: getattr(result, name) for name in MESSAGE_FIGURES}
    return figures | {"standard_error": error} if with_error else figures


def noted_figures(
    net: Network, policy: BasePolicy, seed: Seed = 0, *, with_error: bool = False
) -> dict[str, Any]:
    """The `true_figures`, and a note with any warning, or with why the age has no bound."""
    with collected_warnings() as notes:
        try:
            figures = true_figures(net, policy, seed, with_error=with_error)
        except InfeasibleError as error:
            names = (*FILE_FIGURES, "standard_error") if with_error else FILE_FIGURES
            figures = dict.fromkeys(names, math.nan)
            notes.append(str(error))
    return figures | {"note": "; ".join(notes)}
