"""Small traces for the tests."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import twohop_control as th

DATA = Path(__file__).parents[1] / "data" / "traces"
# The same three meetings in each format.
MEETINGS = [(1, 2, 0, 40), (2, 30, 60, 80), (1, 2, 100, 120)]
FILES = {
    "sociopatterns": "20 1 2\n40 2 1\n80 30 2\n120 1 2\n",
    "konect": "% sym positive\n1 2 1 20\n2 1 1 40\n30 2 1 80\n1 2 1 120\n",
    "haggle": "1 2 0 25 1 0\n2 1 10 40 1 0\n30 2 60 80 1 0\n1 2 100 120 2 75\n",
    "one": "0 CONN 1 2 up\n40 CONN 1 2 down\n60 CONN 30 2 up\n80 CONN 2 30 down\n"
    "100 CONN 1 2 up\n120 CONN 1 2 down\n",
    "table": "a b start end\n1 2 0 40\n30 2 60 80\n1 2 100 120\n",
}


def meetings(trace):
    return list(trace.meetings.itertuples(index=False, name=None))


def trace_of(contacts, classes=None):
    return th.read_trace(
        pd.DataFrame(contacts, columns=["a", "b", "start", "end"]), classes=classes
    )


def exponential_contacts(sizes, rates, length, seed):
    """Poisson meetings, and the classes. ``rates["xy"]`` is that of a pair of an x and a y."""
    rng = np.random.default_rng(seed)
    classes = [name for name, size in sizes.items() for _ in range(size)]
    pairs = np.array(list(itertools.combinations(range(len(classes)), 2)))
    rate = np.array([rates["".join(sorted(classes[a] + classes[b]))] for a, b in pairs])
    a, b = np.repeat(pairs, rng.poisson(rate * length), axis=0).T
    time = rng.uniform(0, length, len(a))
    return pd.DataFrame({"a": a, "b": b, "start": time, "end": time}), dict(enumerate(classes))


SIZES = {"x": 5, "y": 4, "z": 6}
RATES = {"xx": 0.5, "xy": 0.1, "xz": 0.9, "yy": 0.3, "yz": 0.6, "zz": 0.2}


def exponential_trace(length, seed):
    return trace_of(*exponential_contacts(SIZES, RATES, length, seed))
