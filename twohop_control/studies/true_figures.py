"""What a policy really achieves on random meetings, as the columns of a table."""

import math

from twohop_control._base.seeds import Seed
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.sampled.monte_carlo import monte_carlo
from twohop_control.traces.freshness import freshness

MESSAGE_FIGURES = ("delivery", "copy_time", "transmissions")
FILE_FIGURES = ("mean_age", "copies", "transmission_rate")
_RUNS = 10_000


def true_figures(net: Network, policy: BasePolicy, seed: Seed = 0) -> dict[str, float]:
    """The `MESSAGE_FIGURES`, or the `FILE_FIGURES` of a policy with no end; exact for timers."""
    if math.isinf(policy.horizon):
        fresh = freshness(net, policy, seed=seed)
        figures = fresh.mean_age, float(fresh.copies.sum()), fresh.transmission_rate
        return dict(zip(FILE_FIGURES, figures, strict=True))
    exact = policy._timetable() is not None
    result = evaluate(net, policy) if exact else monte_carlo(net, policy, runs=_RUNS, seed=seed)
    return {name: getattr(result, name) for name in MESSAGE_FIGURES}
