import numpy as np
import pytest
from scipy.spatial import KDTree

import twohop_control as th

SIDE, RANGE, NODES = 1000, 15, 150


def positions(model, speed, times, rng):
    """Of nodes that reflect off the walls, or that go from one random point to the next."""
    if model == "direction":
        angle = rng.uniform(0, 2 * np.pi, NODES)
        way = speed * times[:, None, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        return np.abs((rng.uniform(0, SIDE, (NODES, 2)) + way + SIDE) % (2 * SIDE) - SIDE)
    tracks = []
    for points in rng.uniform(0, SIDE, (NODES, 80, 2)):
        covered = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
        tracks.append([np.interp(5 * SIDE + speed * times, covered, axis) for axis in points.T])
    return np.transpose(tracks, (2, 0, 1))


@pytest.mark.parametrize("model", ["direction", "waypoint"])
@pytest.mark.parametrize("speeds", [(8, 1.4), (3, 6)])
def test_rate_is_that_of_the_simulated_motion(model, speeds):
    rng, times = np.random.default_rng(0), np.arange(0, 800, 0.5)
    meetings, before = 0, None
    for ones, others in zip(*(positions(model, v, times, rng) for v in speeds), strict=True):
        near = KDTree(ones).sparse_distance_matrix(KDTree(others), RANGE, output_type="ndarray")
        now = set((near["i"] * NODES + near["j"]).tolist())
        meetings, before = meetings + len(now - (now if before is None else before)), now
    expected = th.meeting_rate(SIDE, speeds[0], RANGE, model, other_speed=speeds[1])
    assert meetings / NODES**2 / times[-1] == pytest.approx(expected, rel=0.05)


def test_a_node_at_rest_is_swept_at_the_others_speed():
    rate = th.meeting_rate(1000, 0, 20, "direction", other_speed=5)
    assert rate == pytest.approx(2 * 20 * 5 / 1000**2)
    assert th.meeting_rate(1000, 0, 20) == 0
