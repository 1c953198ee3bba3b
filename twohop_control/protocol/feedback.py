"""A sampled LQ law, run by the source on the copies that it knows it has made."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from twohop_control._base import EPS, Array, Indices, checks, time_grid
from twohop_control._base.signals import feedback_system, labels
from twohop_control.codegen.policies.feedback import FeedbackFirmware
from twohop_control.model.cells import rate_cells
from twohop_control.model.drops import Drops, checked_drops, no_drops
from twohop_control.model.network import Network
from twohop_control.model.outlook import Outlook
from twohop_control.model.state import finite_layout
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.budget import Blocks, BudgetRule, checked_budget
from twohop_control.protocol.file_format import FileFormat
from twohop_control.protocol.hazard import row_hazard
from twohop_control.protocol.rule import Rule
from twohop_control.tables.law import Law


def hand_over_probability(
    u: Array, copies: Array, nodes: Array, source_rate: Array, dest_rate: Array
) -> Array:
    """P = (μN − λξ + u) / (μ(N − ξ)), kept within 0 and 1: the flow wanted, over that on offer.

    Where none is on offer, p is 1 if any is wanted and 0 if not.
    """
    wanted = source_rate * nodes - dest_rate * copies + u
    on_offer = source_rate * (nodes - copies)
    return np.maximum(wanted, 0) / np.maximum(np.maximum(on_offer, wanted), 1e-300)


class Feedback(BasePolicy):
    """A design's law as the source runs it. ``design.feedback()`` gives one.

    The source makes every copy, so it knows the real copies ξ and their copy time ∫ξ. At each
    sample it puts them into the law u = offsets[k] − gains[k] @ state, and until the next one it
    hands a copy to an empty relay with the probability::

        p = (μN − λξ + u) / (μ(N − ξ)),   kept within 0 and 1

    N, μ and λ are those of the design. A copy is kept until its class's next drop, or else to the
    horizon. With a `budget`, the copy that takes the message's exposure to the budget is the last,
    and is cut short.

    Parameters
    ----------
    network : Network
        The network that the law was designed for.
    dt : float
        The time between samples.
    gains, offsets : array_like
        ``[row, class, state]`` and ``[row, class]``: a row for each sample, and one at the horizon.
    budget : float
        The most exposure, ∫λξ summed over the classes, that one message has.
    drops : sequence of sequences of float, optional
        For each class, the times before the horizon at which all its copies expire. From a drop to
        the next sample, the class gets no copy.
    rates : {"mean", "sampled"}
        Whether μ and λ are their means over the step, or their values at the sample, which miss a
        busy time between two samples. A policy file that lacks this key means ``"sampled"``.

    Attributes
    ----------
    network, dt, gains, offsets, budget, drops, rates
        As given.

    Examples
    --------
    >>> design = th.paper_scenario("mixed_reference").design(dt=60)
    >>> design.save_gains("gains.csv")
    >>> table = th.load_gains("gains.csv")
    >>> th.Feedback(design.network, table.dt, table.gains, table.offsets)
    <Feedback: classes=3, horizon=3600, dt=60>
    """

    network: Network
    dt: float
    gains: Array
    offsets: Array
    budget: float = math.inf
    drops: Drops | None = None
    rates: str = "sampled"
    _compared = ("dt", "network", "gains", "offsets", "budget", "drops", "rates")
    _file_format = FileFormat(
        "feedback", ("dt", "gains", "offsets"), _compared[4:], assumed={"rates": "sampled"}
    )

    def __init__(
        self,
        network: Network,
        dt: float,
        gains: ArrayLike,
        offsets: ArrayLike,
        *,
        budget: float = math.inf,
        drops: Sequence[Sequence[float]] | None = None,
        rates: str = "mean",
    ) -> None:
        layout = finite_layout(checks.instance("network", network, Network))
        dt = checks.positive("dt", dt)
        gains, offsets = checks.real_array("gains", gains), checks.real_array("offsets", offsets)
        if gains.shape[1:] != (layout.count, layout.size) or len(gains) < 2:
            raise ValueError(
                "gains must be an array [row, class, state] with 2 or more rows of shape "
                f"{(layout.count, layout.size)}, got shape {gains.shape}"
            )
        if offsets.shape != gains.shape[:2]:
            raise ValueError(
                f"offsets must be an array [row, class] of shape {gains.shape[:2]}, "
                f"got shape {offsets.shape}"
            )
        horizon = dt * (len(gains) - 1)
        if math.isclose(horizon, plain := float(f"{horizon:.12g}"), rel_tol=4 * EPS):
            horizon = plain  # 3 × 0.1 is not quite 0.3
        # Where no rate changes inside a step, the two choices are one policy.
        straddled = rate_cells(network, horizon).straddled(len(gains) - 1)
        checks.choice("rates", rates, ("mean", "sampled"))
        self._set(rates=rates if straddled else "mean")
        self._set(drops=checked_drops(drops, layout.count, horizon))
        self._set(network=network, dt=dt, gains=gains, offsets=offsets, horizon=horizon)
        self._set(budget=checked_budget(budget), _given_names=network._given_names)

    def controller(self, *, name: str | None = None) -> ct.NonlinearIOSystem:
        """The policy as a sampled python-control system, which `random_plant` takes in a loop.

        The system gives the probability p. It knows nothing of the `budget` or the `drops`.

        Parameters
        ----------
        name : str, optional
            The system's name.

        Returns
        -------
        control.NonlinearIOSystem
            From ``x[i]`` and ``xhat[i]``, and on a piecewise network ``exposure[i]``, to ``p[i]``.

        Examples
        --------
        >>> feedback = th.Feedback(th.Network(10, 1, 1), 0.5, np.zeros((3, 1, 2)), [[-6]] * 3)
        >>> feedback.controller().output(0, [], [2, 0])
        array([0.25])
        """
        layout, law = finite_layout(self.network), self._law

        def probability(t: float, state: Array) -> Array:
            t = time_grid.time_within("t", t, self.horizon)
            step, u = law.on_state.step(t), law.on_state.control(t, state)
            rates = law.source_rate[step], law.dest_rate[step]
            return hand_over_probability(u, state[layout.x], self.network.nodes, *rates)

        outputs = labels(["p"], layout.count)
        return feedback_system(probability, layout.labels(), outputs, self.dt, name)

    @property
    def _classes(self) -> int:
        return len(self.network.nodes)

    @cached_property
    def _law(self) -> SourceLaw:
        law = Law(self.gains, self.offsets, self.dt, self.horizon)
        return SourceLaw(self.network, law, self.drops or no_drops(self._classes), self.rates)

    def _rule(self, messages: int) -> Rule:
        return _FeedbackRule(self._law, self.budget, messages)

    def _firmware(self) -> FeedbackFirmware:
        return FeedbackFirmware(self, self._law.outlook, self._law.source_rate, self._law.dest_rate)

    def __repr__(self) -> str:
        parts = [f"classes={self._classes}", f"horizon={self.horizon:g}", f"dt={self.dt:g}"]
        if self.budget < math.inf:
            parts.append(f"budget={self.budget:g}")
        if self.drops:
            parts.append(f"drops={sum(map(len, self.drops))}")
        return self._printed(*parts)


class SourceLaw:
    """A law with the rates ``[step, class]``, in the form that a source applies."""

    def __init__(self, network: Network, law: Law, drops: Drops, rates: str) -> None:
        self.network, self.on_state = network, law
        self.outlook = Outlook(network, law.horizon)
        self.cells, self.times = self.outlook.cells, law.dt * np.arange(len(law.gains))
        edges = np.append(self.times[:-1], law.horizon)
        self.blocks = Blocks(self.outlook, edges, drops)
        cells = self.cells.averaged(edges) if rates == "mean" else self.cells
        cell = cells.index(self.times)
        self.source_rate, self.dest_rate = cells.source_rate.T[cell], cells.dest_rate.T[cell]

    def clocks(self, row: Indices, t: Array) -> list[Array]:
        """For each block of the state after X, what a copy held since 0 has added to it by t."""
        if self.network.times is None:
            return [t]
        return [t, row_hazard(self.cells.edges, self.cells.dest_rate, row, t)]

    @cached_property
    def on_sums(self) -> Law:
        """The same law, with gains on ξ and on the summed clocks of the hand-overs.

        Those sums give the state at any time, ∫ξ = ξ·t − Σ tᵢ, and change only at a hand-over or a
        drop. A drop takes its own time from Σ tᵢ for each copy that it ends.
        """
        law = self.on_state
        steps, count, _ = law.gains.shape
        blocks = law.gains.reshape(steps, count, -1, count)
        gains = -blocks
        gains[:, :, 0] = blocks[:, :, 0]
        for block, clock in enumerate(self.clocks(np.arange(count), self.times[:, None]), 1):
            gains[:, :, 0] += blocks[:, :, block] * clock[:, None]
        return Law(gains.reshape(law.gains.shape), law.offsets, law.dt, law.horizon)


class _FeedbackRule(BudgetRule):
    """The law is evaluated at meetings only, so that a small step costs nothing."""

    def __init__(self, law: SourceLaw, budget: float, messages: int) -> None:
        super().__init__(law.outlook, budget, messages)
        self.law, self.steps = law, len(law.times)
        # ξ and the summed clocks: as they are now, and as they were at the last sample.
        self.sums, self.sampled = np.zeros((2, messages, law.on_state.gains.shape[2]))
        self.changed_in = np.full(messages, np.inf)  # the step since which the two differ
        self.last_step = np.zeros(messages, np.intp)

    def _sample(self, message: Indices, t: Array) -> Indices:
        """Bring the sampled sums up to the step of each time, and return those steps."""
        step = time_grid.step_index(t, self.law.on_state.dt)
        if self.law.blocks.any:
            self._drop(message, step)
        due = message[(step > self.changed_in[message]).nonzero()]
        self.sampled[due], self.changed_in[due] = self.sums.take(due, axis=0), np.inf
        return step

    def _drop(self, message: Indices, step: Indices) -> None:
        law, count = self.law, len(self.law.network.nodes)
        last, self.last_step[message] = self.last_step[message], step
        at, row = (law.blocks.end[last] <= step[:, None]).nonzero()
        message, t = message[at], law.blocks.expiry[last[at], row]
        for block, clock in enumerate(law.clocks(row, t), 1):
            self.sums[message, block * count + row] -= self.sums[message, row] * clock
        self.sums[message, row], self.changed_in[message] = 0, -1

    def _probability(self, message: Indices, step: Indices, row: Indices) -> Array:
        law, nodes = self.law, self.law.network.nodes
        entry, own = step * len(nodes) + row, message * self.sums.shape[1] + row
        u = law.on_sums.controls(entry, self.sampled.take(message, 0))
        rates = law.source_rate.take(entry), law.dest_rate.take(entry)
        return hand_over_probability(u, self.sampled.take(own), nodes[row], *rates)

    def chances(self, message: Indices, t: Array) -> tuple[Array, Array]:
        step, rows = self._sample(message, t), range(len(self.law.network.nodes))
        chances = [self._probability(message, step, np.full(len(t), row)) for row in rows]
        return np.transpose(chances), (step + 1) * self.law.on_state.dt

    def decide(
        self, message: Indices, t: Array, row: Indices, draws: Array
    ) -> tuple[Indices, Array]:
        law, step = self.law, self._sample(message, t)
        p = self._probability(message, step, row)
        if law.blocks.any:
            p[t >= law.blocks.expiry[step, row]] = 0
        given = ((draws < p) & ~self.finished[message]).nonzero()[0]
        message, t, row, step = message[given], t[given], row[given], step[given]
        sums, own = self.sums.reshape(-1), message * self.sums.shape[1] + row
        sums[own] += 1
        for block, clock in enumerate(law.clocks(row, t), 1):
            sums[own + block * len(law.network.nodes)] += clock
        self.changed_in[message], expires = step, law.blocks.expiry[step, row]
        if self.unlimited:
            return given, expires
        cut = self.pay(message, t, row, law.blocks.price(step, row, t), self.left[message])
        return given, np.minimum(cut, expires)
