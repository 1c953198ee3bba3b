"""A law as a table of gains, apart from the design that it came from."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, checks, time_grid
from twohop_control._base.floats import brief
from twohop_control._base.signals import feedback_system, labels
from twohop_control.model.drops import Drops
from twohop_control.model.network import Network
from twohop_control.model.per_class import names_or_numbers
from twohop_control.model.state import Layout, checked_state, finite_layout
from twohop_control.tables.law import Law


class Source(NamedTuple):
    """What a source needs, beside the gains, to run a sampled law with a finite horizon."""

    network: Network
    budget: float = math.inf
    packets: int = 1
    drops: Drops | None = None
    target: float | None = None  # the delivery that the law was designed for
    rates: str = "mean"  # as `Feedback` takes it


class GainTable(Immutable):
    """A design's law as a table, which `load_gains` reads from a file.

    In step k the control is u = offsets[k] − gains[k] @ state, before any saturation.

    Attributes
    ----------
    times : ndarray
        The time of each row. A law with a finite horizon has a row for every sample and one for
        the horizon. A law with no end has one row, at the time 0.
    gains : ndarray
        The gains, as an array ``[row, class, state]``.
    offsets : ndarray
        The offsets, as an array ``[row, class]``.
    dt : float
        The time between samples, or 0 in continuous time.
    horizon : float
        The horizon, which is ``inf`` for a law with no end.
    names : tuple of str
        The names of the classes.
    states : tuple of str
        The blocks of the state, each with one entry for each class, such as ``("x", "xhat")``.
    open_loop : bool
        Whether the table is the plan of a constrained design, whose gains are 0.

    Examples
    --------
    >>> th.paper_scenario("mixed_reference").design(dt=60).save_gains("gains.mat")
    >>> th.load_gains("gains.mat")
    <GainTable: 3 classes, 61 rows, horizon=3600, dt=60>
    """

    times: Array
    gains: Array
    offsets: Array
    dt: float
    horizon: float
    names: tuple[str, ...]
    states: tuple[str, ...]
    open_loop: bool
    _law: Law
    _source: Source | None
    _policy: Callable[[Law, Source], Any]  # handed in, since policies are built on this package

    def __init__(self, law: Law, source: Source | None, **about: Any) -> None:
        self._set(gains=law.gains, offsets=law.offsets, dt=law.dt, horizon=law.horizon)
        self._set(_law=law, _source=source, **about)

    @property
    def setpoint(self) -> Array | None:
        """The copies at which integral action settles, or None if the law has no integrator."""
        return self._law.integrator.setpoint.copy() if self._law.integrator else None

    @property
    def saturates(self) -> bool:
        """Whether `control` keeps the flow of copies within its limits, as the ranked law does."""
        return self._law.saturation is not None

    @property
    def lead(self) -> Array | None:
        """The factor in integral = Σ dt (x − setpoint) + lead · x, or None with no integrator."""
        return self._law.integrator.lead.copy() if self._law.integrator else None

    def control(self, t: float, state: ArrayLike) -> Array:
        """Compute the control u at a time and a state.

        Parameters
        ----------
        t, state
            As in the design's ``control``.

        Returns
        -------
        ndarray
            The control u of each class.

        Examples
        --------
        >>> th.paper_scenario("mixed_reference").design(dt=60).save_gains("law.csv")
        >>> th.load_gains("law.csv").control(900, [1, 2, 1, 400, 800, 500]).shape
        (3,)
        """
        self._require_usable()
        layout = Layout(self.states, len(self.names))
        state = checked_state(layout, self.names, "state", state, copies_suffice=False)
        return self._law.control(time_grid.time_within("t", t, self.horizon), state)

    def controller(self, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """Make a python-control system of the law, with the signals of the design's controller.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem or control.StateSpace

        Examples
        --------
        >>> design = th.paper_scenario("mixed_reference").design(dt=60)
        >>> design.save_gains("gains.csv")
        >>> parts = [design.plant, th.load_gains("gains.csv").controller()]
        >>> loop = ct.interconnect(parts, inplist=["one"], outlist=["x", "xhat", "u"])
        >>> response = ct.input_output_response(loop, np.arange(61) * 60, inputs=1)
        >>> response.y[:3, 30].round(2)
        array([1.39, 2.96, 1.76])
        """
        self._require_usable()
        if math.isinf(self.horizon):
            return self._law.constant_controller(name)
        measured, driven = labels(self.states, len(self.names)), labels(["u"], len(self.names))
        return feedback_system(self.control, measured, driven, self.dt, name)

    def feedback(self, net: Network | None = None) -> Any:
        """Make the policy that the design's own ``feedback()`` gives.

        Only the table of a sampled `finite_horizon` design has such a policy. If the design was
        made with ``delivery=``, the policy has the design's budget, drops and packets.

        Parameters
        ----------
        net : Network, optional
            The network that the law was designed for. A file of format version 1 needs ``net``.
            A later file holds the network, which ``net`` then replaces.

        Returns
        -------
        Feedback

        Examples
        --------
        >>> design = th.paper_scenario("mixed_reference").design(dt=60)
        >>> design.save_gains("gains.csv")
        >>> th.load_gains("gains.csv").feedback() == design.feedback()
        True
        """
        self._require_usable()
        if self.open_loop or math.isinf(self.horizon):
            kind = "a constrained" if self.open_loop else "an infinite"
            call = "feedback" if self.dt and not self.open_loop else "policy"
            raise ValueError(
                f"only the table of a sampled finite_horizon design has feedback(), and this is of "
                f"{kind} design; store its policy with design.{call}().save('policy.toml')"
            )
        if net is not None:
            self._require_fit(checks.instance("net", net, Network))
            source = self._source or Source(net, rates="sampled")
            return self._policy(self._law, source._replace(network=net, target=None))
        if self._source is None:
            raise ValueError(
                "this table's file is of format version 1, which does not hold the network; pass "
                "the network that the law was designed for: table.feedback(net)"
            )
        return self._policy(self._law, self._source)

    def to_pandas(self) -> pd.DataFrame:
        """Return the data frame that the design's ``gain_table()`` gives.

        Returns
        -------
        pandas.DataFrame
            The offsets and the gains, with a row for each time.

        Examples
        --------
        >>> th.paper_scenario("mixed_reference").design(dt=60).save_gains("law.csv")
        >>> list(th.load_gains("law.csv").to_pandas().columns[2:5])
        ['offset[2]', 'gain_x[0][0]', 'gain_x[0][1]']
        """
        return pd.DataFrame(
            np.hstack([self.offsets, self.gains.reshape(len(self.times), -1)]),
            index=pd.Index(self.times.copy(), name="time"),
            columns=column_labels(self.states, len(self.names)),
        )

    def _require_fit(self, net: Network) -> None:
        """Refuse a network for which the table cannot have been designed."""
        count, rates = len(self.names), "piecewise" if "exposure" in self.states else "constant"
        named = net._given_names and self.names != names_or_numbers(None, count)
        fits = len(net.nodes) == count and finite_layout(net).bases == self.states
        if not fits or (named and net.names != self.names):
            raise ValueError(
                "net must be the network that the law was designed for, with the classes "
                f"{reprlib.repr(self.names)} and {rates} rates; got {net!r}"
            )

    def _require_usable(self) -> None:
        if not self.dt and math.isfinite(self.horizon):
            raise ValueError(
                "the table of a continuous design can only be looked at. Its gain changes very "
                "fast just before the horizon (a boundary layer), so interpolating between its "
                "rows gives a wrong control. Design with a dt above 0, and save that design"
            )

    def __repr__(self) -> str:
        kind = ", open loop" if self.open_loop else ""
        if integrator := self._law.integrator:
            kind = f", setpoint={brief(integrator.setpoint)}, lead={brief(integrator.lead)}"
        return (
            f"<GainTable: {len(self.names)} classes, {len(self.times)} rows, "
            f"horizon={self.horizon:g}, dt={self.dt:g}{kind}>"
        )


def column_labels(states: tuple[str, ...], count: int) -> list[str]:
    """The labels of a table's columns: the offsets, then the gain matrix row by row."""
    rows = [f"gain_{base}[{i}]" for i in range(count) for base in states]
    return labels(["offset", *rows], count)
