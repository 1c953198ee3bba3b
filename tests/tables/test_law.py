"""The affine law, against values worked by hand."""

import numpy as np

from twohop_control.tables.law import Law

# Two rows, one class and two states.
LAW = Law(np.array([[[0.3, 0.0]], [[-1.7, 0.0]]]), np.array([[100.0], [-9.0]]), 5, 5)


def test_each_column_and_then_each_row_gets_the_least_power_of_two_at_which_it_fits():
    gains, offsets = LAW.fixed_point(4)  # the largest word is 7
    assert (gains.scales[0, 0], offsets.scales[0, 0]) == (0.25, 16)
    assert (gains.shifts[:, 0, 0].tolist(), offsets.shifts.ravel().tolist()) == ([2, 0], [0, 3])
    assert gains.words.tolist() == [[[5, 0]], [[-7, 0]]]
    assert offsets.words.ravel().tolist() == [6, -4]


def test_rounded_law_applies_its_words_in_the_step_under_way():
    law, state = LAW.rounded(4), np.array([2.0, 3.0])
    assert law.control(4.9, state).tolist() == [96 - 0.3125 * 2]
    assert law.control(5, state).tolist() == [-8 + 1.75 * 2]
