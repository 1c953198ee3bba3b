"""Where a path is highest, between any grid of times too."""

from collections.abc import Callable

import numpy as np

from twohop_control._base import Array
from twohop_control.design.paths import Path


def graded_times(edges: Array, even: int = 256) -> Array:
    """Times that resolve a smooth path, crowded toward the edges, where its fast modes live."""
    near = np.geomspace(1e-9, 0.02, max(even // 4, 2))
    count = max(even // (len(edges) - 1), 16)
    fractions = np.concatenate([np.linspace(0, 1, count + 1)[:-1], near, 1 - near])
    return np.union1d(edges[:-1, None] + np.diff(edges)[:, None] * fractions, edges)


def peak_copies(path: Path) -> float:
    """The largest total of all classes' copies."""
    times = np.union1d(path.edges, graded_times(path.edges[[0, -1]]))
    return largest(
        lambda times: path.at(times)[0][path.layout.x].sum(axis=0), times, path.layout.count
    )


def largest(signal: Callable[[Array], Array], times: Array, count: int) -> float:
    """The maximum of a signal of ``count`` classes: at the ``times``, then beside the best."""
    batches = np.array_split(times, min(-(-len(times) * count // 100_000), len(times)))
    peak = int(np.concatenate([signal(batch) for batch in batches]).argmax())
    before, after = times[max(peak - 1, 0)], times[min(peak + 1, len(times) - 1)]
    return float(signal(np.append(np.linspace(before, after, 65), times[peak])).max())
