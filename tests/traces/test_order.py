import numpy as np
import pytest

from twohop_control.traces.trace import by_pair_and_time


@pytest.mark.parametrize("pairs", [1, 300, 70_000, 2**40])
def test_order_is_lexsorts_for_any_number_of_pairs(pairs):
    rng = np.random.default_rng(0)
    pair, times = rng.choice(rng.integers(pairs, size=200), 5000), rng.integers(50, size=5000) / 2
    np.testing.assert_array_equal(
        by_pair_and_time(pair, times, stable=True), np.lexsort((times, pair))
    )


@pytest.mark.parametrize("span", [5, 10**6, 2**50])
def test_whole_times_sort_as_lexsort_does(span):
    rng = np.random.default_rng(0)
    pair, times = rng.integers(70_000, size=5000), rng.integers(-span, span, 5000).astype(float)
    order = by_pair_and_time(pair, times, stable=True)
    np.testing.assert_array_equal(order, np.lexsort((times, pair)))
