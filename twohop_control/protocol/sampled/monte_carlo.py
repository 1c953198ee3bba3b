"""What a policy achieves, estimated from runs of the meeting process."""

from __future__ import annotations

import math
import operator
from concurrent.futures import Executor
from functools import reduce

from twohop_control._base import EPS, checks, sizes
from twohop_control._base.batches import run_batches
from twohop_control._base.seeds import Seed, draw_entropy
from twohop_control.model.delivery import direct_exponent, exponent_of, total_delivery
from twohop_control.model.network import Network
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.event_rates import require_same_classes
from twohop_control.protocol.sampled.estimate import Estimate, sampled_delivery
from twohop_control.protocol.sampled.meeting_runs import MeetingRuns
from twohop_control.protocol.sampled.rare_runs import Tilts, trial
from twohop_control.protocol.sampled.tally import Experiment
from twohop_control.protocol.sampled.timer_runs import TimerRuns
from twohop_control.protocol.sampled.tuned_runs import tuned_runs
from twohop_control.protocol.tuner import Tuner

_ENOUGH_SEEN = 100  # bad runs
_FEWEST_TILTED, _MOST_TILTED = 512, 2**17


def monte_carlo(
    net: Network,
    policy: BasePolicy | Tuner,
    *,
    runs: int,
    seed: Seed = None,
    executor: Executor | None = None,
) -> Estimate:
    """Simulate messages on random meetings, and estimate what a policy delivers and costs.

    Each relay meets the source and the destination as Poisson processes. The policy decides at
    each meeting with the source whether an empty relay gets a copy, and until when. Time is not
    stepped, no formula is shared with `evaluate`, and memory does not grow with `runs`.

    When the delivery is near 1, most misses can come from runs in which the source meets hardly
    any good relay. Such runs may be too rare to be drawn. The delivery of feedback or leases is
    then estimated by importance sampling: further runs are drawn in which the source meets good
    relays less often, and each run is weighted by its likelihood.

    Parameters
    ----------
    net : Network
        The network, with a whole number of relays in each class. Its counts and rates may differ
        from those that the policy was made for.
    policy : Policy, Feedback, Leases or Tuner
        A policy for the network's classes. It sets the horizon. Under a tuner, messages follow
        one another, and each outcome moves the budget of the next.
    runs : int
        The number of messages to simulate, which is at least 2.
    seed : int or numpy.random.Generator, optional
        A seed gives the same result with any executor, or none.
    executor : concurrent.futures.Executor, optional
        Runs the batches of messages, for instance in a process pool. A tuner does not use the
        executor, because its messages must run in order.

    Returns
    -------
    Estimate
        With the figures and the ``response`` of `evaluate`, and ``standard_error``,
        ``interval``, ``to_pandas``, ``plot`` and ``tuning``.

    Examples
    --------
    >>> net = th.Network(151, 1.609364e-4, 1.609364e-4)
    >>> policy = th.Policy.constant(net, 3600, 1 / 557.67)
    >>> low, high = th.monte_carlo(net, policy, runs=20_000, seed=1).interval("delivery")
    >>> low < th.evaluate(net, policy).delivery < high
    True
    """
    require_same_classes(policy.policy if isinstance(policy, Tuner) else policy, net)
    runs, entropy = checks.whole("runs", runs, 2), draw_entropy(seed)
    sizes.RUNS.require("runs", runs, "use fewer runs; evaluate is exact for timers")
    if isinstance(policy, Tuner):
        tuned = MeetingRuns.of(net, policy.policy, entropy)
        tally, tuning = tuned_runs(tuned, policy, runs)
        return Estimate(net, tuned, tally, sampled_delivery(tally), tuning)
    experiment = make_experiment(net, policy, entropy)
    batches, count = experiment.batches(runs), -(-runs // experiment.batch_size)
    tallies = run_batches(experiment, batches, count=count, executor=executor, label="Monte Carlo")
    tally = reduce(operator.add, tallies)
    delivery = sampled_delivery(tally)
    if experiment.by_exposure:
        delivery = _with_rare_runs(net, policy, runs, entropy, *delivery)
    return Estimate(net, experiment, tally, delivery)


def _with_rare_runs(
    net: Network, policy: BasePolicy, runs: int, entropy: list[int], delivery: float, error: float
) -> tuple[float, float]:
    """The delivery and its standard error, estimated again if plain runs cannot be trusted."""
    alone = direct_exponent(net, policy.horizon, policy.packets)
    exponent = exponent_of(min(delivery, 1 - EPS)) - alone
    tilts = Tilts(net, policy.horizon, policy.packets, exponent)
    if tilts.log_runs_to_see > max(math.log(runs / _ENOUGH_SEEN), 0):
        again = trial(net, policy, tilts, min(max(runs, _FEWEST_TILTED), _MOST_TILTED), entropy)
        delivery = total_delivery(net, again.exponent, policy.horizon, policy.packets)
        error = again.error * math.exp(-again.exponent - alone)
    return delivery, math.hypot(error, tilts.unseen * math.exp(-alone))


def make_experiment(net: Network, policy: BasePolicy, entropy: list[int]) -> Experiment:
    """The runs of ``policy`` on ``net``, by the fastest way that the policy offers."""
    return (TimerRuns if policy._timetable() else MeetingRuns).of(net, policy, entropy)
