import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import trace_of

HOUR, DAY = 3600, 86400


def office(days):
    """Ten nodes that meet a hundred times a day, from 8:00 to 18:00."""
    rng = np.random.default_rng(days)
    a, b = rng.permuted([range(10)] * 100 * days, axis=1).T[:2]
    time = DAY * rng.integers(days, size=len(a)) + HOUR * rng.uniform(8, 18, len(a))
    return th.read_trace(pd.DataFrame({"a": a, "b": b, "start": time, "end": time}))


def test_a_replay_and_a_fit_do_not_fall_in_step_with_the_day():
    trace = office(100)
    assert th.replay(trace, None, "all", "all", horizon=6 * HOUR).delivery == pytest.approx(
        0.52, abs=0.01
    )
    with pytest.raises(th.InfeasibleError, match=r"delivers 0\.5[12]"):
        th.fit_policy(trace, "all", "all", 6 * HOUR, 0.9)


@pytest.mark.parametrize("periods", [20, 99, 100, 700, 3200, 6400, 12800])
def test_the_starts_see_every_phase_of_any_period(periods):
    # The ends meet for a fifth of each period, so a horizon of a tenth delivers 0.3.
    rows = [(1, 3, t, t + 2) for t in range(0, 10 * periods, 10)]
    trace = trace_of([*rows, (2, 3, 0, 10 * periods + 1)], {1: "s", 2: "r", 3: "d"})
    assert th.replay(trace, None, "s", "d", horizon=1).delivery == pytest.approx(0.3, abs=0.02)


def test_each_source_has_the_same_starts_at_every_call():
    trace = office(3)
    first, again = (th.replay(trace, None, "all", "all", horizon=DAY).outcomes for _ in range(2))
    assert first.equals(again)
    assert first.groupby(["source", "dest"]).size().tolist() == [100] * 90
    part = (first.start - trace.start) / (trace.end - DAY - trace.start) * 100 // 1
    assert (part.groupby(first.source).nunique() == 100).all()
