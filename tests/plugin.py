"""Set-up shared by the tests and the docstring examples; pyproject.toml loads it."""

import gc
import os

# The matrices are small, and the test workers would fight over BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import control
import matplotlib.pyplot as plt
import numpy
import pandas
import pytest

import twohop_control
from twohop_control.plots import studies


def pytest_configure():
    """The imports and the tests make many objects that last, which the collector seeks in vain."""
    gc.set_threshold(50_000)


@pytest.fixture
def _blank_paper_figures(monkeypatch):
    """The paper's figures are slow to draw, and the paper's example already draws them."""
    monkeypatch.setattr(studies, "side_by_side", lambda _: plt.Figure())


@pytest.fixture
def _few_runs_for_true_figures(monkeypatch):
    """For a table of studies, where the test does not need the simulated columns to be precise."""
    monkeypatch.setattr("twohop_control.studies.true_figures._RUNS", 500)


@pytest.fixture
def _short_last_trial(monkeypatch):
    """A search that ends on few runs must still meet the test's own tolerance."""
    monkeypatch.setattr("twohop_control.protocol.search.least_budget._MOST_RUNS", 4 * 4096)


@pytest.fixture(autouse=True)
def _examples_run_in_a_scratch_folder(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(th=twohop_control, ct=control, np=numpy, pd=pandas)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        request.getfixturevalue("_blank_paper_figures")
    yield
    plt.close("all")


@pytest.fixture(autouse=True)
def _calls_with_no_seed_repeat_from_run_to_run(monkeypatch):
    start, seeds = numpy.random.default_rng, numpy.random.SeedSequence(0)

    def seeded(seed=None):
        return start(seeds.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(numpy.random, "default_rng", seeded)
