"""One policy on every network of a range."""

import math
from concurrent.futures import Executor
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from twohop_control._base import checks, sizes
from twohop_control._base.batches import run_batches
from twohop_control._base.seeds import Seed, draw_entropy
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy, require_policy
from twohop_control.studies.sweep import listed_values
from twohop_control.studies.true_figures import noted_figures

_FACTORS = ("nodes", "source_rate", "dest_rate")


def robustness(
    net: Network,
    policy: BasePolicy,
    *,
    seed: Seed = None,
    executor: Executor | None = None,
    **factors: Any,
) -> pd.DataFrame:
    """Find what one policy achieves where the network is not the one that was assumed.

    The policy stays as it is, and runs on ``net.scaled(...)`` for every combination of the factors.
    The figures of timers are exact. Any other policy is simulated, with the same seed in each row.

    Parameters
    ----------
    net : Network
        The network to which the factors apply.
    policy : Policy, Feedback, Leases or an infinite design's feedback
        A policy for one message, or a policy with no end for a file that keeps changing.
    seed : int or numpy.random.Generator, optional
        A seed gives the same result with any executor, or none.
    executor : concurrent.futures.Executor, optional
        Computes the rows, for instance in a process pool.
    **factors
        A list of factors for any of ``nodes``, ``source_rate`` and ``dest_rate``. Each entry is one
        point, so factors for each class make a list of lists.

    Returns
    -------
    pandas.DataFrame
        A row for each combination. After the factors come ``delivery``, ``copy_time`` and
        ``transmissions``, or for a policy with no end ``mean_age``, ``copies`` (in all classes) and
        ``transmission_rate``. ``standard_error`` is that of the delivery or the mean age. ``note``
        has any warning, and the reason for a row of NaN.

    Examples
    --------
    >>> net = th.Network(151, 1.6e-4, 1.6e-4)
    >>> table = th.robustness(net, th.Policy.constant(net, 600), dest_rate=[0.5, 1, 2])
    >>> table.delivery.round(2).tolist()
    [0.28, 0.48, 0.72]
    """
    checks.instance("net", net, Network)
    require_policy(policy, endless=getattr(policy, "horizon", 0) == math.inf)
    for name in factors:
        checks.choice("a factor's name", name, _FACTORS)
    axes = [listed_values(name, given) for name, given in factors.items()]
    sizes.SWEEP_POINTS.require("networks", math.prod(map(len, axes)), "give fewer factors")
    points = [dict(zip(factors, point, strict=True)) for point in product(*axes)]
    networks = [net.scaled(**point) for point in points]
    work = partial(noted_figures, policy=policy, seed=draw_entropy(seed)[0], with_error=True)
    rows = run_batches(work, networks, count=len(points), executor=executor, label="robustness")
    return pd.DataFrame([point | row for point, row in zip(points, rows, strict=True)])
