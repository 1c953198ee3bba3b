import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import twohop_control as th
from tests.traces.samples import RATES, SIZES, exponential_contacts, exponential_trace, trace_of


def test_on_an_exponential_trace_every_forecast_comes_true():
    table = th.backtest(exponential_trace(600, seed=4), "x", "y", [0.3, 0.6, 1.2]).table
    assert table.index.tolist() == [0.3, 0.6, 1.2]
    assert table.replayed.iloc[0] < 0.4 < 0.8 < table.replayed.iloc[-1]
    assert table.sub(table.replayed, axis=0).abs().max().max() < 0.06


def test_bursts_fool_the_counts_but_not_the_windows():
    contacts, classes = exponential_contacts(SIZES, RATES, 600, seed=4)
    bursts = pd.concat(contacts + np.array([0, 0, k, k]) / 1000 for k in range(4))
    row = th.backtest(trace_of(bursts, classes), "x", "y", 0.5).table.iloc[0]
    assert row.from_counts > row.replayed + 0.4
    assert row.iloc[2:].tolist() == pytest.approx([row.replayed] * 3, abs=0.06)


def test_forecasts_see_only_the_first_part_and_the_outcome_only_the_rest():
    # The ends meet for the whole of the first quarter, and nobody meets later.
    trace = trace_of([(1, 3, 0, 25), (2, 3, 100, 100)], {1: "s", 2: "r", 3: "d"})
    row = th.backtest(trace, "s", "d", [10], split=0.25).table.iloc[0]
    assert row.tolist() == pytest.approx([0, 1 - np.exp(-10 / 25), 1 / 2, 1, 1], abs=0.001)


def test_full_windows_give_a_nan_that_is_explained():
    with pytest.warns(UserWarning, match="from_windows is NaN at 1 of the horizons, the first 20"):
        result = th.backtest(exponential_trace(60, seed=0), "x", "y", [0.5, 20])
    assert np.argwhere(result.table.isna().to_numpy()).tolist() == [[1, 2]]
    assert "nan" not in repr(result)


def test_the_plot_shows_the_table():
    result = pickle.loads(pickle.dumps(th.backtest(exponential_trace(40, 0), "x", "y", [0.5, 1])))
    _, ax = plt.subplots()
    assert result.plot(ax, time_unit="h") is ax
    assert ax.get_xlabel() == "horizon [h]"
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], result.table.T)


@pytest.mark.parametrize(
    ("horizons", "split", "message"),
    [
        ([1, 15], 0.5, "horizons holds 15, but .* before the split .*; use shorter horizons$"),
        ([1, 5], 0.9, "horizons holds 5, but .* after the split .*, or a split nearer to 0.5"),
        ([0, 1], 0.5, "horizons must be positive"),
        ([2, 1], 0.5, "horizons must be strictly increasing"),
        ([1], 1, "split must lie strictly between 0 and 1"),
    ],
)
def test_bad_arguments_are_refused(horizons, split, message):
    with pytest.raises(ValueError, match=message):
        th.backtest(exponential_trace(20, seed=0), "x", "y", horizons, split=split)
