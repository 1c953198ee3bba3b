"""The network as a python-control system: eq. (5), with X̂ added as in section IV."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import control as ct
import numpy as np

from twohop_control._base import Array, checks, sizes, time_grid
from twohop_control._base.signals import labels
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network
from twohop_control.model.state import finite_layout

SAMPLING_METHODS = ("zoh", "euler", "bilinear", "tustin")


def plant(
    net: Network,
    *,
    dt: float = 0,
    copy_time: bool = True,
    inflow: bool = True,
    method: str = "zoh",
    name: str | None = None,
) -> ct.StateSpace | ct.NonlinearIOSystem:
    """Return the network as a linear system, X' = μN − λX + u and X̂' = X.

    X is the expected number of copies in each class. X̂ is the copy time, the integral of X.

    Parameters
    ----------
    net : Network
        The network.
    dt : float
        The sampling step, or 0 for continuous time.
    copy_time : bool
        Whether to add the states ``xhat[i]``, and for a piecewise network ``exposure[i]``.
    inflow : bool
        Whether to add the input ``one``, which carries μN and must be held at 1.
    method : {"zoh", "euler", "bilinear", "tustin"}
        The method by which `control.c2d` samples. The states keep their physical meaning under
        every method, so ``"bilinear"``, or ``"tustin"``, is the trapezoidal rule for a held input,
        with no feedthrough.
    name : str, optional
        The system's name.

    Returns
    -------
    control.StateSpace
        A system with the inputs ``u[i]`` and ``one``. Its states and its outputs are ``x[i]`` and
        ``xhat[i]``. A piecewise network gives a time-varying `control.NonlinearIOSystem`.

    Examples
    --------
    The plant to give to `control.lqr` has neither copy time nor inflow:

    >>> sys = th.plant(th.Network(50, 2.9, 3), copy_time=False, inflow=False)
    >>> ct.lqr(sys, 16, 1)[0]
    array([[2.]])
    """
    checks.instance("net", net, Network)
    dt = checks.nonnegative("dt", dt)
    checks.choice("method", method, SAMPLING_METHODS)
    count = len(net.nodes)
    sizes.DENSE_CLASSES.require("classes", count, "merge classes, or use a design's .trajectory()")
    states = finite_layout(net).labels() if copy_time else labels(["x"], count)
    inputs = labels(["u"], count) + (["one"] if inflow else [])
    signals = {"states": states, "outputs": states, "inputs": inputs, "name": name, "dt": dt}
    cells = rate_cells(net, np.inf if net.times is None else net.times[-1])

    @lru_cache(maxsize=4)
    def matrices_at(index: int) -> tuple[Array, Array]:
        """A and B in a step, or in continuous time in a cell."""
        if dt:
            A, B = step_matrices(net, cells.split(np.array([index, index + 1]) * dt), method)
        else:
            A, B = cell_matrices(net, cells, index)
        return A[: len(states), : len(states)], B[: len(states), : len(inputs)]

    if net.times is None:
        A, B = matrices_at(0)
        return ct.ss(A, B, np.eye(len(A)), 0, remove_useless_states=False, **signals)

    def update(t: float, x: Array, u: Array, params: Any) -> Array:
        t = time_grid.time_within("t", t, cells.edges[-1])
        A, B = matrices_at(round(t / dt) if dt else int(cells.index(t)))
        return A @ x + B @ u

    return ct.nlsys(update, None, **signals)


def cell_matrices(
    net: Network, cells: Cells, cell: int, base_rate: Array | float = 0.0
) -> tuple[Array, Array]:
    """Return A and B in one cell, for the inputs (u, one). A third block is Y − base_rate·X̂."""
    layout, rate, identity = finite_layout(net), cells.dest_rate[:, cell], np.eye(len(net.nodes))
    A, B = np.zeros((layout.size, layout.size)), np.zeros((layout.size, layout.count + 1))
    A[:, layout.x] = np.vstack([np.diag(-rate), layout.added_totals(identity, rate - base_rate)])
    B[layout.x] = np.column_stack([identity, cells.source_rate[:, cell] * net.nodes])
    return A, B


def step_matrices(
    net: Network, parts: Cells, method: str, base_rate: Array | float = 0.0
) -> tuple[Array, Array]:
    """The sampled A and B over one step, in whose ``parts`` the input is held."""
    A, B = _sample(*cell_matrices(net, parts, 0, base_rate), parts.spans[0], method)
    for part, span in enumerate(parts.spans[1:], start=1):
        A_part, B_part = _sample(*cell_matrices(net, parts, part, base_rate), span, method)
        A, B = A_part @ A, A_part @ B + B_part
    return A, B


def _sample(A: Array, B: Array, dt: float, method: str) -> tuple[Array, Array]:
    # B's scale would otherwise set the exponential's squarings, and cost A its digits.
    scale = np.abs(B).max(axis=0) * dt
    scale[scale == 0] = 1
    system = ct.ss(A, B / scale, np.eye(len(A)), 0, dt=0, remove_useless_states=False, name="cell")
    sampled = ct.c2d(system, float(dt), method)
    # The exponential leaves rounding between classes that nothing links.
    linked = np.eye(len(A)) + np.abs(A) > 0
    return np.where(linked, sampled.A, 0), np.where(linked @ np.abs(B) > 0, sampled.B * scale, 0)
