"""Networks and policies that several test files use."""

import twohop_control as th

FIGURES = ["delivery", "delivery_bound", "copy_time", "peak_copies", "transmissions", "mean_delay"]

UNIFORM = th.Network(151, 1.609364e-4, 1.609364e-4)
UNEQUAL = th.Network(
    [40, 8, 25], [3e-4, 2e-4, 8e-4], [5e-5, 6e-4, 1e-4], names=["walkers", "buses", "bikes"]
)
SHIFTS = th.Network.piecewise(
    [30, 12, 20],
    [0, 1000, 2500, 4000],
    [[4e-4, 0, 4e-4], [2e-4, 1e-4, 9e-4], [3e-4, 3e-4, 1e-4]],
    [[2e-4, 1e-5, 1e-4], [1e-4, 0, 5e-4], [5e-5, 2e-4, 5e-5]],
    direct_rate=5e-5,
)
VARYING = th.Policy(
    [0, 700, 1500, 1600, 3600],
    [[1, 0.3, 0, 0.8], [0.5, 1, 1, 0], [0, 0.7, 1, 1]],
    [[0, 2e-3, 50, 1e-3], [1e-3, 0, 0, 4e-4], [0, 5e-4, 1e-2, 3e-3]],
)
