"""Moving the budget of leases from acknowledgements, with no model."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from twohop_control._base import Array, Immutable, checks
from twohop_control._base.immutable import changed
from twohop_control.model.delivery import exponent_of, poisson_mean, poisson_slope
from twohop_control.model.network import with_values
from twohop_control.protocol.leases import Leases
from twohop_control.protocol.search.leases import may_fall
from twohop_control.protocol.search.least_budget import peak_budget

_CLAMP = 100  # the budget stays within this factor of its first value
_SAFE_GAIN = 0.5  # with more, outcomes that come a horizon late can make the budget swing


class Tuner(Immutable):
    """Leases whose budget B is moved by acknowledgements, until a share p of messages arrives.

    A tuner is an integral controller on ln B, and needs no model of the network. The outcome y of
    a message is 1 if the message was delivered, and else 0. After message n, ln B gains γ (p − y)::

        γ = 2 / ((1 − p) E (n + 10 / (1 − p))),   E = −ln(1 − p)      with gain=None
        γ = gain / (p (1 − p) m)                                      with a number

    Here m is the number of messages sent in one horizon. In the second formula, p (1 − p) m counts
    as at least 10, so that a single outcome cannot move the budget far. With ``gain=None``, γ is
    never above 0.5 / (p (1 − p) m). The delivery of coded packets rises more steeply with ln B,
    and γ is then smaller by the same factor.

    B is *clamped*: it stays within a factor of 100 of its first value. With a cap and several
    classes, delivery can rise and then fall as B grows, steeply under the reserve rule. A tuner
    would run away past that peak, so B is also clamped at the peak. The peak is found by a
    simulation of the network of the leases.

    Only one message in 1 / (1 − p) is missed, so settling takes many times 1 / (1 − p) messages.

    `monte_carlo` and `replay` take a tuner in place of a policy.

    Parameters
    ----------
    leases : Leases
        The policy to start from. If its budget is 0, the clamps are set around E, and the tuner
        starts at the lower clamp.
    delivery : float
        The target p, strictly between 0 and 1.
    gain : float, optional
        With None, the steps shrink, and the budget converges on a network that does not change.
        With a number, such as 0.5, the budget follows a network that drifts.

    Attributes
    ----------
    policy : Leases
        The policy for the next message.
    delivery, gain
        As given.
    messages : int
        The number of outcomes that the tuner has seen.
    clamped : bool
        Whether the budget is at a clamp. If it stays there, no allowed budget gives the target.

    Examples
    --------
    >>> tuner = th.Tuner(th.Leases(th.Network(50, 1e-4, 1e-3), 1000, budget=2), 0.9)
    >>> tuner.after(False)
    <Tuner for delivery=0.9 after 1 message(s): budget=2.16...>
    """

    policy: Leases
    delivery: float
    gain: float | None
    messages: int
    clamped: bool
    _limits: tuple[float, float]  # the budgets at the two clamps
    _damping: float

    def __init__(self, leases: Leases, delivery: float, *, gain: float | None = None) -> None:
        remedy = "; use the result of leases(), or one of the .policies of a fit or a schedule"
        if checks.instance("leases", leases, Leases, remedy).budget == math.inf:
            raise ValueError("leases must have a finite budget to tune; give leases() a delivery")
        delivery = checks.probability("delivery", delivery)
        gain = None if gain is None else checks.positive("gain", gain)
        middle, peak = leases.budget or poisson_mean(delivery, leases.packets), math.inf
        if may_fall(leases):
            net = with_values(leases.network, nodes=np.ceil(leases.network.nodes))
            peak = peak_budget(net, lambda budget: changed(leases, budget=budget), middle, _CLAMP)
        limits = min(middle, peak) / _CLAMP, min(middle * _CLAMP, peak)
        damping = poisson_slope(delivery, 1) / poisson_slope(delivery, leases.packets)
        policy = changed(leases, budget=leases.budget or limits[0], target=delivery)
        self._set(policy=policy, delivery=delivery, gain=gain, messages=0)
        self._set(clamped=policy.budget in limits, _limits=limits, _damping=damping)

    def after(self, delivered: ArrayLike, *, in_flight: float | None = None) -> Tuner:
        """Return a new tuner, whose budget has been moved by the outcome of a message.

        Report each outcome at the deadline of its message, even if the acknowledgement came
        earlier. Otherwise the tuner would hear of deliveries sooner than of misses.

        Parameters
        ----------
        delivered : bool or sequence of bool
            Whether the message was delivered. The outcomes of several messages make one step.
        in_flight : float, optional
            The number of messages sent in one horizon. The default is the number of outcomes.

        Returns
        -------
        Tuner

        Examples
        --------
        >>> tuner = th.Tuner(th.Leases(th.Network(50, 1e-4, 1e-3), 1000, budget=2), 0.9)
        >>> tuner.after(True).policy.budget < 2 < tuner.after([True, False]).policy.budget
        True
        """
        outcomes = np.asarray(delivered)
        if outcomes.dtype.kind not in "biuf" or not ((outcomes == 0) | (outcomes == 1)).all():
            raise ValueError(
                f"delivered must be True, False or a list of those, got {reprlib.repr(delivered)}"
            )
        count = outcomes.size
        sent = max(count, 1) if in_flight is None else checks.positive("in_flight", in_flight)
        budget = self._moved(self.policy.budget, self.messages, int(outcomes.sum()), count, sent)
        return self._advanced(budget, count)

    def _moved(self, budget: float, seen: int, delivered: float, count: int, sent: float) -> float:
        """The budget after ``count`` more outcomes, with ``sent`` messages in a horizon."""
        p, (lowest, highest) = self.delivery, self._limits
        step = (self.gain or _SAFE_GAIN) / max(p * (1 - p) * sent, 10 if self.gain else 0)
        if self.gain is None:
            n = seen + (count + 1) / 2
            step = min(step, 2 / (exponent_of(p) * ((1 - p) * n + 10)))
        change = min(self._damping * step * (p * count - delivered), 2 * _CLAMP)  # or exp overflows
        return min(max(budget * math.exp(change), lowest), highest)

    def _advanced(self, budget: float, outcomes: int) -> Tuner:
        """The tuner once so many more ``outcomes`` have brought it to this ``budget``."""
        policy, messages = changed(self.policy, budget=budget), self.messages + outcomes
        return changed(self, policy=policy, messages=messages, clamped=budget in self._limits)

    def __repr__(self) -> str:
        return (
            f"<Tuner for delivery={self.delivery:g} after {self.messages:,} message(s): "
            f"budget={self.policy.budget:g}{', at the clamp' if self.clamped else ''}>"
        )


class Tuning(Immutable):
    """The history of a `Tuner`: the ``tuning`` of a result of `monte_carlo` or `replay`.

    Attributes
    ----------
    tuner : Tuner
        The tuner after the last outcome. Use this tuner for further messages.
    clamped_at : float or None
        The first entry of the table's index at which the budget was at the clamp, if any.

    Examples
    --------
    >>> net = th.Network(50, 1e-4, 1e-3)
    >>> tuner = th.Tuner(th.Leases(net, 1000, budget=1), 0.8)
    >>> th.monte_carlo(net, tuner, runs=500, seed=1).tuning
    <Tuning: budget=1 to ..., never at the clamp>
    """

    tuner: Tuner
    clamped_at: float | None
    _axis: str
    _index: Array
    _columns: dict[str, Array]

    def __init__(
        self, tuner: Tuner, axis: str, index: Any, budget: Array, delivery: Array, clamped: Any
    ) -> None:
        columns = {"budget": budget, "delivery": delivery, "clamped": clamped}
        first = index[clamped][0].item() if clamped.any() else None
        self._set(tuner=tuner, clamped_at=first, _axis=axis, _index=index, _columns=columns)

    @property
    def table(self) -> pd.DataFrame:
        """A new table of the ``budget``, the ``delivery``, and whether the budget was ``clamped``.

        After `replay`, the index is the ``start`` time, and the delivery is the share of the
        messages with that start that arrived. After `monte_carlo`, the index is the ``message``,
        and the delivery is the probability that the copies of that message gave. With more than
        10,000 simulated messages, a row stands for several messages.
        """
        index = pd.Index(self._index, name=self._axis, copy=True)
        return pd.DataFrame(self._columns, index, copy=True)

    def plot(
        self, ax: Any = None, *, time_unit: str | None = None, label: str | None = None
    ) -> Any:
        """Draw the delivery with its running mean and its target, above the budget.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Two axes to draw on.
        time_unit, label : str, optional
            The unit of time for the label of a replay's starts, and a name for the legend.

        Returns
        -------
        list of matplotlib.axes.Axes

        Examples
        --------
        >>> net = th.Network(50, 1e-4, 1e-3)
        >>> tuner = th.Tuner(th.Leases(net, 1000, budget=1), 0.8)
        >>> axes = th.monte_carlo(net, tuner, runs=500, seed=1).tuning.plot()
        """
        from twohop_control.plots.fits import plot_tuning

        return plot_tuning(self.table, self.tuner.delivery, ax, time_unit, label)

    def _summary(self) -> str:
        clamp = "never at the clamp"
        if self.clamped_at is not None:
            clamp = f"first at the clamp at {self._axis} {self.clamped_at:.10g}"
        return f"budget={self._columns['budget'][0]:g} to {self.tuner.policy.budget:g}, {clamp}"

    def __repr__(self) -> str:
        return f"<Tuning: {self._summary()}>"


def tuning_note(tuning: Tuning | None) -> str:
    """The end of the printed form of a result, which says how any tuner fared."""
    return f"; {tuning._summary()}" if tuning else ""
