"""The tables of a feedback law with a deadline."""

from typing import Any

import numpy as np

from twohop_control._base import Array
from twohop_control.codegen.policies.exposure import BudgetFirmware, in_runs
from twohop_control.codegen.policies.firmware import HeaderParts
from twohop_control.codegen.policies.integers import Words, edge_error, factors, ticks
from twohop_control.model.drops import block_ends, next_drops, no_drops
from twohop_control.model.outlook import Outlook


class FeedbackFirmware(BudgetFirmware):
    """In each step the source wants the flow of copies ``idle + on_copies @ ξ + on_sums @ sums``.

    The sums are the copy time, and on a piecewise network the exposure, that each class's copies
    so far will have when they expire. So a drop changes nothing but the copies ξ.
    """

    kind = "A feedback law"

    def __init__(self, policy: Any, outlook: Outlook, source_rate: Array, dest_rate: Array) -> None:
        rows, nodes = (policy.gains, policy.offsets, source_rate, dest_rate), policy.network.nodes
        (gains, offsets, mu, lam), count = (table[:-1] for table in rows), len(nodes)
        self.step_edges = edges = np.linspace(0, policy.horizon, len(gains) + 1)
        super().__init__(policy, outlook, drops := policy.drops or no_drops(count), edges)
        self.block_ends, expiry = block_ends(drops, edges), next_drops(drops, edges)
        self.held_worth = outlook.worth(edges[:-1]).T - outlook.worth_of(np.arange(count), expiry)
        to_come = expiry - edges[:-1, None], self.held_worth
        on_copies, *on_totals = np.split(-gains, gains.shape[2] // count, axis=2)
        for on_total, rest in zip(on_totals, to_come, strict=False):
            on_copies = on_copies - on_total * rest[:, None]
        self.on_copies = on_copies - np.eye(count) * lam[:, :, None]
        self.on_sums, self.idle, self.source_rate = np.dstack(on_totals), mu * nodes + offsets, mu
        self.rounding = 1e-12 * (mu + lam) * np.maximum(nodes, 1)  # of a flow

    def error(self, tick: float) -> float:
        """The error of the leases, and the change of the steps."""
        return super().error(tick) + edge_error(self.step_edges, tick)

    def _terms(self, on_copies: Array, on_sums: Array, idle: Array) -> Array:
        """The most that each term of the flow can be, as ``[step, class, term]``."""
        nodes = np.maximum(self.nodes, 1)
        most = np.r_[nodes * self.horizon, nodes * self.worth][: on_sums.shape[2]]
        return np.abs(np.dstack([on_copies * nodes, on_sums * most, idle]))

    def _ranked_lines(self) -> Words | None:
        """The short lines of a flow that is a gain times a need, if the law has that form."""
        count, budget = len(self.nodes), self.budget
        if self.ample:
            return None
        piecewise = self.on_sums.shape[2] > count
        exposure = np.repeat([0, 1], count) if piecewise else self.cells.dest_rate[:, 0]
        gain = np.maximum(-self.on_sums @ exposure, 0) / max(exposure @ exposure, 1e-300)
        inverse = np.divide(1, gain, out=np.zeros(gain.shape), where=gain > 1e-200)
        per_relay = np.maximum(self.on_copies * inverse[:, :, None], 0)
        fixed = np.maximum(budget - self.idle * inverse - per_relay @ self.nodes, 0)
        left_over = self._terms(
            self.on_copies - gain[:, :, None] * per_relay,
            self.on_sums + gain[:, :, None] * exposure,
            self.idle - gain * (budget - fixed - per_relay @ self.nodes),
        )
        size = self._terms(self.on_copies, self.on_sums, gain * budget).max(axis=2)
        if (left_over.max(axis=2) > 1e-9 * size + self.rounding).any():
            return None
        share = gain * self.unit / np.maximum(self.source_rate * self.nodes, 1e-200)
        return self.need_lines(fixed, per_relay, self.held_worth, share * 2**31)

    def _affine_lines(self, tick: float) -> Words:
        """Only a ratio of flows matters, so each line has a unit of flow of its own."""
        law = self.on_copies, self.on_sums, self.idle
        on_offer = self.source_rate * np.maximum(self.nodes, 1)
        flow_unit = np.maximum(self._terms(*law).max(axis=2), on_offer) / 2**46 + 1e-200
        # For each column, the unit in which C counts what it multiplies.
        columns = len(self.nodes) + self.on_sums.shape[2]
        units = np.repeat([1, tick, self.unit], len(self.nodes))[:columns]
        lines = np.dstack([*law, self.source_rate]) * np.r_[units, 1, 2.0**-16]
        return factors(lines / flow_unit[:, :, None])

    def parts(self, tick: float) -> HeaderParts:
        """A class needs no samples while it wants no copies, but a drop always ends a run."""
        (numbers, tables), count = self.shared(tick), len(self.nodes)
        if (lines := self._ranked_lines()) is not None:
            form, sums, idle = "ranked_law", 0, lines[:, :, -1] == 0
        else:
            form, sums, idle = "affine_law", self.on_sums.shape[2], np.zeros(1, bool)
            lines = self._affine_lines(tick)
        goes_on = self.block_ends.min(axis=1) > np.arange(1, len(lines) + 1)
        tables |= in_runs(lines, ticks(self.step_edges, tick), idle & goes_on[:, None])
        numbers |= {"sums": sums} if sums else {"ranked": 1}
        numbers["width"], templates = lines.shape[2], ["budget", "runs", form, "feedback"]
        return HeaderParts(templates, numbers, tables, 12 + 8 * (count + sums), {"sums": sums})
