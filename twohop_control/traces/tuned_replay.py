"""A tuner on recorded meetings, where an outcome is known only at its deadline."""

import numpy as np

from twohop_control._base import Array, time_grid
from twohop_control.protocol.tuner import Tuner, Tuning
from twohop_control.traces.playback import Playback


def tuned_budgets(playback: Playback, tuner: Tuner) -> tuple[Array, Tuning]:
    """The budget at each start time, and the tuner's course. The starts are in order."""
    starts, each = playback.starts, playback.messages_per_start
    wait = playback.horizon * (1 - time_grid.TOLERANCE)
    known = starts.searchsorted(starts - wait, side="right")  # the starts with an outcome by then
    index = np.arange(len(starts))
    in_flight = each * np.maximum(index + 1 - known, starts.searchsorted(starts + wait) - index)

    budgets, delivered = np.zeros((2, len(starts)))
    after = [tuner.policy.budget]  # the budget after the outcomes of so many starts
    while (done := len(after) - 1) < len(starts):
        ready = np.arange(done, known.searchsorted(done, side="right"))
        budgets[ready] = [after[count] for count in known[ready]]
        for launches in playback.batches(ready):
            for part in launches.play(tuner.policy, budgets, exact=False):
                np.add.at(delivered, part.launches.start, np.isfinite(part.delays).sum(axis=1))
        for i in ready.tolist():
            seen = tuner.messages + i * each
            after.append(tuner._moved(after[-1], seen, delivered[i], each, in_flight[i]))
    last = tuner._advanced(float(after[-1]), len(starts) * each)
    clamped = np.isin(budgets, tuner._limits)
    return budgets, Tuning(last, "start", starts, budgets, delivered / each, clamped)
