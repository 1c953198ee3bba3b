"""The interface of every design."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import Array, ConstraintWarning, Immutable, checks, sizes, time_grid, warn
from twohop_control._base.errors import collected_warnings
from twohop_control._base.signals import labels, time_response
from twohop_control._files.text import PathLike
from twohop_control.design.closed_loop import simulate
from twohop_control.design.limits import LIMITS, TIMERS, LimitCheck, check_path
from twohop_control.design.paths import Path
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network
from twohop_control.model.plant import plant
from twohop_control.model.state import Layout, checked_state
from twohop_control.protocol.base import BasePolicy
from twohop_control.tables.files import save_table
from twohop_control.tables.law import Law
from twohop_control.tables.table import GainTable, Source


class Design(Immutable, ABC):
    """An optimal controller for a network.

    The *state* is that of the plant. On a finite horizon it holds the copies X and the copy time
    X̂ = ∫X of each class, and on a piecewise network also the exposure Y = ∫λX. On the infinite
    horizon the state is X, followed by ∫(X − setpoint) under integral action. An
    ``initial_state`` is the state at t = 0. It may be 0 for an empty network, the copies of each
    of the K classes, or the whole state.

    Attributes
    ----------
    network : Network
        The network that the controller was designed for.
    horizon : float
        The horizon, which is ``inf`` for an infinite design.
    dt : float
        The sampling step, or 0 in continuous time.
    method : str
        The method that solved the problem: ``"closed_form"``, ``"riccati"`` or ``"qp"``.
    cost : float
        The optimal cost from an empty network. On the infinite horizon it is a cost per unit time.

    Examples
    --------
    >>> design = th.paper_scenario("mixed_reference").design(dt=60)
    >>> design.method, round(design.cost, 4)
    ('closed_form', 0.0391)
    """

    network: Network
    horizon: float
    dt: float
    method: str
    cost: float
    _law: Any
    _problem: Any
    _layout: Layout
    _limits = TIMERS
    _open_loop = False

    def __init__(self, problem: Any, method: str, cost: float) -> None:
        self._set(network=problem.net, horizon=problem.horizon, dt=problem.dt, method=method)
        self._set(cost=cost, _problem=problem, _layout=problem.layout)

    @abstractmethod
    def _remedy(self) -> str:
        """What to do about a loop that breaks the limits."""

    @abstractmethod
    def _feedback(self) -> BasePolicy: ...

    @abstractmethod
    def _default_times(self) -> Array: ...

    @abstractmethod
    def _state_scale(self) -> Array: ...

    @abstractmethod
    def _tabulate(self, times: Array) -> Law: ...

    @abstractmethod
    def _controller(self, name: str | None) -> ct.NonlinearIOSystem: ...

    @abstractmethod
    def _closed_loop(self) -> ct.NonlinearIOSystem: ...

    def _output_labels(self) -> list[str]:
        return labels([*self._layout.bases, "u"], self._layout.count)

    def _outputs(self, path: Path, times: Array) -> Array:
        return path.signals(times)

    def _delivery_curves(self, signals: ct.TimeResponseData, state: Array) -> dict[str, Array]:
        """The named curves of the plot's panel of delivery. With none there is no such panel."""
        return {}

    @property
    def _planned_on(self) -> Network:
        """The network on which the closed loop runs."""
        return self.network

    @property
    def plant(self) -> ct.StateSpace | ct.NonlinearIOSystem:
        """A new copy of the system that the design controls, as `plant` makes it."""
        return self._plant.copy(name=self._plant.name)

    @cached_property
    def _plant(self) -> ct.StateSpace | ct.NonlinearIOSystem:
        return plant(self.network, dt=self.dt, copy_time="xhat" in self._layout.bases)

    def control(self, t: float, state: ArrayLike) -> Array:
        """Compute the optimal control u at a time and a state.

        Parameters
        ----------
        t : float
            A time from 0 to the horizon. Between two samples, the earlier sample's law is used.
        state : array_like
            The whole state, or 0 for an empty network.

        Returns
        -------
        ndarray
            The control u of each class.

        Examples
        --------
        >>> th.paper_scenario("mixed_reference").design().control(0, 0).round(5)
        array([-0.00492, -0.00603, -0.00987])
        """
        time = time_grid.time_within("t", t, self.horizon)
        return self._law.control(time, self._state("state", state, copies_suffice=time == 0))

    def controller(self, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """Make a system of the law, which `control.interconnect` wires to `plant` by name.

        A law that does not change with time is a `control.StateSpace`, whose input ``one`` carries
        the offset. The plant has the same input. Simulate with ``inputs=1``, because
        python-control's default input is 0.

        In continuous time, ask for the solver LSODA with tolerances of 1e-10, because the default
        tolerance of 1e-3 gives a wrong control. On a piecewise network, also set ``max_step``
        below the length of the shortest cell, or the solver could step over that cell.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem or control.StateSpace

        Examples
        --------
        >>> design = th.paper_scenario("mixed_reference").design()
        >>> parts = [design.plant, design.controller()]
        >>> loop = ct.interconnect(parts, inplist=["one"], outlist=["x", "xhat", "u"])
        >>> ivp = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-10}
        >>> response = ct.input_output_response(loop, [0, 1800], inputs=1, solve_ivp_kwargs=ivp)
        >>> response.y[:3, -1].round(3)
        array([1.391, 2.964, 1.761])
        """
        self._require_dense("a python-control system")
        return self._controller(name)

    def closed_loop(self) -> ct.NonlinearIOSystem:
        """Make one system of the plant and the law, with the outputs that `response` has.

        If the law does not change with time, the loop is a `control.StateSpace` with the input
        ``one``, and must be simulated with ``inputs=1``. Any other loop has no input. In
        continuous time such a loop needs the solver settings that `controller` describes.

        Returns
        -------
        control.NonlinearIOSystem or control.StateSpace

        Examples
        --------
        >>> loop = th.paper_scenario("mixed_reference").design().closed_loop()
        >>> ivp = {"method": "LSODA", "rtol": 1e-10, "atol": 1e-10}
        >>> response = ct.input_output_response(loop, [0, 900], solve_ivp_kwargs=ivp)
        >>> print(response.outputs["delivery_bound"][-1].round(4))
        0.1867
        """
        self._require_dense("a python-control system")
        return self._closed_loop()

    def response(
        self, timepts: ArrayLike | None = None, initial_state: ArrayLike = 0
    ) -> ct.TimeResponseData:
        """Run the closed loop in python-control.

        Parameters
        ----------
        timepts : array_like, optional
            Increasing times, which for a sampled design must be sample times. By default they
            cover the horizon, or the time that an infinite design takes to settle. A single
            number gives the response at that time alone.
        initial_state : array_like
            The state at t = 0: either 0, the copies of each class, or the whole state.

        Returns
        -------
        control.TimeResponseData
            The outputs are the states, ``u[i]`` and, on a finite horizon, ``delivery_bound``.

        Warns
        -----
        ConstraintWarning
            If the loop fails `check`.

        Examples
        --------
        >>> response = th.paper_scenario("mixed_reference").design(dt=60).response()
        >>> print(response.outputs["delivery_bound"][15].round(3))
        0.187
        """
        times, state = self._times(timepts), self._state("initial_state", initial_state)
        outputs = simulate(self.closed_loop(), times, state, self._state_scale, self._cells.edges)
        self._warn_if_broken(state)
        return self._response(times, outputs)

    def trajectory(
        self, timepts: ArrayLike | None = None, initial_state: ArrayLike = 0
    ) -> ct.TimeResponseData:
        """Compute the signals of `response` directly, which is faster and checks no limits.

        Parameters
        ----------
        timepts : array_like, optional
            Increasing times. Between samples, the result is the true path under the held control.
        initial_state : array_like
            The state at t = 0: either 0, the copies of each class, or the whole state.

        Returns
        -------
        control.TimeResponseData

        Examples
        --------
        >>> design = th.paper_scenario("uniform_c4_0.005").design()
        >>> print(design.trajectory([3600]).outputs["x[0]"].round(2))
        [13.17]
        """
        times, state = self._times(timepts), self._state("initial_state", initial_state)
        return self._response(times, self._outputs(self._law.path(state), times))

    def check(self, limits: str | None = None, *, initial_state: ArrayLike = 0) -> LimitCheck:
        """Check whether the closed loop keeps the limits, at every time and not only on a grid.

        The tolerance is 1e-6 of N for X, and 1e-6 of μN for u.

        Parameters
        ----------
        limits : {"timers", "paper"}, optional
            ``"timers"`` stands for the protocol limits, X ≥ 0 and u ≤ (λ − μ) X.
            ``"paper"`` stands for the paper's limits, 0 ≤ X ≤ N and u ≤ 0. The default is the
            protocol limits, or for a constrained design the limits that it was made with.
        initial_state : array_like
            The state at t = 0: either 0, the copies of each class, or the whole state.

        Returns
        -------
        LimitCheck
            Its ``ok`` is the verdict. Its ``violations`` say which class breaks which limit, when,
            and by how much.

        Examples
        --------
        >>> print(th.paper_scenario("uniform_c4_0.05").design().check().violations[0])
        class 1 (x[0]) breaks X ≥ 0 by 1.39 at t = 1025, where X = -1.39
        """
        chosen = self._limits if limits is None else LIMITS[checks.choice("limits", limits, LIMITS)]
        path = self._law.path(self._state("initial_state", initial_state))
        return check_path(self._planned_on, path, chosen)

    def feedback(self) -> BasePolicy:
        """Make the policy by which the source runs the law on the copies that it has really made.

        The source knows the number ξ of copies in each class, and puts ξ into the law in place of
        the mean X. The design needs a step ``dt``. There are three cases:

        - A `finite_horizon` design from weights or from a held ``delivery_bound``. At each sample
          the law gives u from ξ and ∫ξ. Until the next sample, an empty relay that meets the
          source gets a copy with the probability (μN − λξ + u) / (μ(N − ξ)), kept within 0 and 1.
          Every copy is kept until the horizon.
        - A `finite_horizon` design from ``delivery=``. The policy is the same, but has the
          design's ``packets``, its ``drops``, and a ``budget`` of exposure, which is ∫λξ summed
          over the classes. The copy that uses up the budget is the last, and is cut short.
        - An `infinite_horizon` design. Every empty relay gets a copy, unless its class is to hold
          none, and the law chooses the lifetime of the new copies at each sample.

        A `constrained` design is a plan and has no such policy. Use its ``policy()``.

        Returns
        -------
        Feedback or LifetimeFeedback
            `Feedback` on a finite horizon, and ``LifetimeFeedback`` on the infinite horizon.

        Warns
        -----
        ConstraintWarning
            In the first case, if the plan fails `check`, so that no source can follow the plan.

        Examples
        --------
        >>> net = th.Network([51, 50, 50], 1.6e-4, [1.0e-4, 2.0e-4, 1.5e-4])
        >>> design = th.finite_horizon(net, 3600, delivery_bound=0.999, u_ref="idle", dt=60)
        >>> design.feedback()
        <Feedback: classes=3, horizon=3600, dt=60>
        """
        if not self.dt:
            raise ValueError(
                "a source runs a law at samples, and this design is continuous; make the design "
                "with a step dt=..., or use .policy() for its timers"
            )
        return self._feedback()

    def gain_table(self, timepts: ArrayLike | None = None) -> pd.DataFrame:
        """Tabulate the law u = offset − gain @ state, with a row for each time.

        A constrained design is a plan. Its offsets are the planned controls, and its gains are 0.
        The table of the ranked law is its affine part, before the saturation.

        Parameters
        ----------
        timepts : array_like, optional
            Increasing times. By default a sampled design has a row for every sample, a continuous
            design has 361 rows, and an infinite design has one row.

        Returns
        -------
        pandas.DataFrame
            The index is the time. ``offset[i]`` is the offset of ``u[i]``, and ``gain_x[i][j]``
            is the gain of ``u[i]`` on ``x[j]``. The gains on the other states are in
            ``gain_xhat``, ``gain_exposure`` and ``gain_integral``.

        Examples
        --------
        >>> th.infinite_horizon(th.Network(50, 2.9, 3), q=16, u_ref=-20).gain_table()
              offset[0]  gain_x[0][0]
        time
        0.0        90.0           2.0
        """
        return self._table(None if timepts is None else self._times(timepts)).to_pandas()

    def save_gains(self, path: PathLike, *, bits: int | None = None) -> None:
        """Write the gain table to a file, with all that is needed to use the table.

        CSV and MATLAB files keep every digit, and `load_gains` reads them back. A C header has the
        table and the functions that apply it. Their names start with the file's name, as in
        ``law_control`` for ``law.h``. If the write fails, an older file is left as it was.

        Parameters
        ----------
        path : str or path-like
            The ending chooses the format: ``.csv``, ``.mat`` for MATLAB, or ``.h`` for C. Any
            other ending is refused.
        bits : int, optional
            Store the gains and offsets of a C header as signed integers of 2 to 32 bits, in
            ``int8_t``, ``int16_t`` or ``int32_t``. They are rounded as `discretization_study`
            rounds them, and stay in a chip's flash. The other formats refuse ``bits``.

        Raises
        ------
        ValueError
            If the rounding would add or withhold more than 5% of the design's copies. The message
            names a word length that works.

        Warns
        -----
        ConstraintWarning
            If the design fails `check`, unless it was made with ``delivery=``, which allows for
            the limits. The file is written all the same.
        UserWarning
            If a C header is larger than 1 MB.

        Examples
        --------
        >>> th.paper_scenario("mixed_reference").design(dt=60).save_gains("gains.csv")
        >>> th.load_gains("gains.csv").dt
        60.0
        """
        targets = {
            "delivery": getattr(self, "delivery", None),
            "mean_age": getattr(self._problem, "mean_age", None),
            "delivery_bound": getattr(self._problem, "bound", None),
        }
        goal = " ".join(f"Target: {name}={value!r}." for name, value in targets.items() if value)
        save_table(self._table(), self, goal, path, bits)
        if not targets["delivery"]:  # whose search ran the policy itself, and not the plan
            self._warn_if_broken(self._layout.empty())

    def plot(
        self,
        timepts: ArrayLike | None = None,
        initial_state: ArrayLike = 0,
        *,
        ax: Any = None,
        time_unit: str | None = None,
        label: str | None = None,
    ) -> list[Any]:
        """Draw copies, control and, on a finite horizon, delivery, with the limits.

        A cross marks where a limit is broken the most. The panel of delivery shows the delivery
        bound D. If the network starts empty, the panel also shows the true delivery of the
        design's timers, provided that the design has timers and at most 50 classes. For a design
        made with ``delivery=``, it shows the true delivery of `feedback` instead.

        Parameters
        ----------
        timepts, initial_state
            As in `trajectory`.
        ax : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on, or two for an infinite design.
        time_unit, label : str, optional
            The unit of time for the labels, and a name that tells this design from others.

        Returns
        -------
        list of matplotlib.axes.Axes

        Examples
        --------
        >>> copies, control, delivery = th.paper_scenario("mixed_reference").design().plot()
        """
        from twohop_control.plots.design import plot_design

        times, layout, limits = self._times(timepts), self._layout, self._limits
        if timepts is None:  # the path bends between samples
            times = np.union1d(times, np.linspace(0, times[-1], time_grid.SMOOTH_POINTS))
        state = self._state("initial_state", initial_state)
        path = self.trajectory(times, state)
        if self.dt and times[-1] == self.horizon:  # the u at the horizon is never applied
            control = path.y[layout.size :][: layout.count]
            control[:, -1] = control[:, max(len(times) - 2, 0)]
        checked = layout.count <= sizes.CHECKED_CLASSES
        broken = self.check(initial_state=state).violations if checked else ()
        slope = limits.slope(self._cells)[:, self._cells.index(times)]
        bounds = self.network.nodes, slope, limits.control_rule, broken
        return plot_design(path, *bounds, self._delivery_curves(path, state), ax, time_unit, label)

    def _source(self) -> Source | None:
        """What a source needs beside the gains, if the design is one whose table it can run."""
        return None

    def _table(self, times: Array | None = None) -> GainTable:
        """The law at the ``times``: by default over the horizon, or a constant law's one row."""
        if times is None:
            times = self._default_times() if math.isfinite(self.horizon) else np.zeros(1)
        layout, remedy = self._layout, "use a larger dt, fewer timepts or fewer classes"
        cells = len(times) * layout.count * layout.size
        sizes.TABLE_CELLS.require("cells in a gain table", cells, remedy)
        self._require_dense("a gain table")
        about = {"names": self.network.names, "states": layout.bases, "open_loop": self._open_loop}
        return GainTable(self._tabulate(times), self._source(), times=times, **about)

    def _response(self, times: Array, outputs: Array) -> ct.TimeResponseData:
        about = self._output_labels(), "Closed loop", self._layout.size
        return time_response(times, outputs, *about, classes=self.network.names, held=bool(self.dt))

    def _warn_if_broken(self, state: Array, advice: str = "") -> None:
        with collected_warnings():  # a loop has given any that its law has
            verdict = self.check(initial_state=state)
        if not verdict:
            warn(f"{verdict.violations[0]}; {self._remedy()}{advice}", ConstraintWarning)

    def _times(self, timepts: ArrayLike | None) -> Array:
        if timepts is None:
            times = self._default_times()
        else:
            times = time_grid.increasing("timepts", timepts)
            if times[0] < 0 or times[-1] > self.horizon:
                times = time_grid.within("timepts", times, self.horizon)
        values = len(times) * (self._layout.size + self._layout.count)
        sizes.ARRAY_CELLS.require("signals × times", values, "pass fewer timepts")
        return times

    def _state(self, name: str, value: ArrayLike, *, copies_suffice: bool = True) -> Array:
        names = self.network.names if hasattr(value, "iloc") else ()  # O(K) strings, so only then
        return checked_state(self._layout, names, name, value, copies_suffice=copies_suffice)

    @cached_property
    def _cells(self) -> Cells:
        return rate_cells(self._planned_on, self.horizon)

    def _require_dense(self, what: str) -> None:
        remedy = "merge classes, or use .control() and .trajectory(), which need no K×K matrix"
        sizes.DENSE_CLASSES.require(f"classes in {what}", len(self.network.nodes), remedy)
