"""Runs under a tuner: messages follow one another, and each outcome moves the next budget."""

import operator
from functools import reduce

import numpy as np

from twohop_control._base import Array
from twohop_control._base.batches import run_batches
from twohop_control.model.delivery import delivery_of
from twohop_control.protocol.sampled.meeting_runs import MeetingRuns
from twohop_control.protocol.sampled.tally import Tally
from twohop_control.protocol.tuner import Tuner, Tuning

_RUNS_IN_BATCH = 256
_MOST_ROWS = 10_000


def tuned_runs(experiment: MeetingRuns, tuner: Tuner, runs: int) -> tuple[Tally, Tuning]:
    """The tally of so many messages, and the tuner's course through them."""
    size, per_row = min(_RUNS_IN_BATCH, experiment.batch_size), -(-runs // _MOST_ROWS)
    first_messages = np.arange(0, runs, per_row)
    sums = np.zeros((3, len(first_messages)))

    def next_batch(first: int) -> Tally:
        nonlocal tuner
        count = min(size, runs - first)
        tally, budgets, chances = _batch(experiment, tuner, first, count)
        columns = [budgets[:-1], chances, np.isin(budgets[:-1], tuner._limits)]
        np.add.at(sums.T, (first + np.arange(count)) // per_row, np.transpose(columns))
        tuner = tuner._advanced(float(budgets[-1]), count)
        return tally

    firsts = range(0, runs, size)
    tallies = run_batches(next_batch, firsts, count=len(firsts), executor=None, label="Tuning")
    total = reduce(operator.add, tallies)
    budget, delivery, clamped = sums / np.diff(first_messages, append=runs)
    return total, Tuning(tuner, "message", first_messages, budget, delivery, clamped > 0)


def _batch(
    experiment: MeetingRuns, tuner: Tuner, first: int, runs: int
) -> tuple[Tally, Array, Array]:
    """The tally, the budgets with the next one, and each message's probability of delivery.

    All are played at once on guessed budgets, and again on the same meetings until the outcomes
    give the budgets that were used. Each pass mends at least the first wrong one, and a few
    passes are usually enough.
    """
    draws = experiment.rng(first, 3).random(runs)
    budgets, used = [tuner.policy.budget] * (runs + 1), None
    while budgets != used:
        used, rule = budgets, tuner.policy._rule(runs)
        rule.set_budgets(np.array(budgets[:-1]))
        copies = list(experiment.copies_under(rule, experiment.rng(first)))
        chances = delivery_of(experiment.exponents(copies, runs))
        budgets = used[:1]
        for seen, delivered in enumerate((draws < chances).tolist(), tuner.messages):
            budgets.append(tuner._moved(budgets[-1], seen, delivered, 1, 1))
    return experiment.tally(copies, runs, experiment.rng(first, 1)), np.array(budgets), chances
