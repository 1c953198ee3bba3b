"""Copies paid for from a budget of exposure."""

from collections.abc import Sequence
from functools import cached_property

from twohop_control._base import checks
from twohop_control.codegen.policies.leases import LeaseFirmware
from twohop_control.model.cells import rate_cells
from twohop_control.model.drops import Drops, checked_drops, no_drops
from twohop_control.model.network import Network
from twohop_control.model.outlook import Outlook
from twohop_control.protocol.base import BasePolicy
from twohop_control.protocol.budget import checked_budget
from twohop_control.protocol.file_format import FileFormat
from twohop_control.protocol.lease_rules import RULES, LeaseRule
from twohop_control.protocol.ranked_leases import LeaseTables, RankedRule


class Leases(BasePolicy):
    """A policy that pays for each copy from a budget B of exposure. `leases` finds the budget.

    A copy that a relay of class i holds for a time s, its lease, has the exposure λᵢs. A message
    whose copies have the exposure Y in all is missed with the probability exp(−Y). At a meeting
    with an empty relay, let s be the time left, and Y the exposure of the copies made so far. The
    *better* relays are those with a higher λ that have had no copy.

    The ``"reserve"`` rule spends the whole budget on every message. Rᵢ is the exposure that the
    better relays are expected to bring::

        if B − Y > reserve · Rᵢ:   lease = min(s, (B − Y) / λᵢ)

    The ``"thrifty"`` rule stops earlier for a poor class, whose exposure costs more copy time.
    exp(−R) is the probability that the better relays would all fail to deliver::

        need = B − Y − ln(max λ / λᵢ) − R
        if need > 0, and R = 0 or need ≥ min(λᵢs, ½):   lease = min(s, need / λᵢ)

    The ``"ranked"`` rule is the thrifty rule for rates that change. A whole copy lasts up to its
    class's next *drop*, and its *merit*, the mean of λ over that life, takes the place of λᵢ. Any
    later hand-over with a higher merit counts toward R, also one to the same class. R and the
    merit are tabulated on about 48 steps.

    Under a cap, the thrifty and the ranked rule leave a place for each better relay that is likely
    to come. With one class and constant rates the three rules are the same, and need neither N nor
    μ. On a piecewise network, ∫λ takes the place of λs. A relay that cannot meet the destination
    in time gets no copy.

    Parameters
    ----------
    network : Network
        The relays and the rates that the source assumes.
    horizon : float
        The deadline.
    budget : float
        B at the start of each message. ``inf`` hands a copy to every relay, up to `max_copies`:
        that is spray and wait.
    max_copies : int, optional
        The most copies that one message ever has.
    reserve : float
        The share of Rᵢ that the reserve rule keeps for better relays, from 0 to 1.
    rule : {"reserve", "thrifty", "ranked"}
        The rule that chooses the relays.
    drops : sequence of sequences of float, optional
        For the ranked rule: for each class, the times before the horizon at which all its copies
        expire.
    patience : float
        For the ranked rule: a factor on R, and on the places left for better relays.

    Attributes
    ----------
    network, budget, max_copies, reserve, rule, drops, patience
        As given.

    Examples
    --------
    The first copy costs 0.001 × 900, and the rest of the budget buys 100 s:

    >>> message = th.Leases(th.Network(50, 1e-4, 1e-3), 1000, budget=1).start()
    >>> [message.offer(t, relay, 0) for t, relay in [(100, "a"), (400, "b"), (450, "c")]]
    [1000.0, 500.0, None]
    """

    network: Network
    budget: float
    max_copies: int | None
    reserve: float
    rule: str = "reserve"
    drops: Drops | None = None
    patience: float = 1.0
    _file_format = FileFormat(
        "leases", ("horizon", "budget"), ("max_copies", "reserve", "rule", "drops", "patience")
    )
    _compared = ("budget", "network", "horizon", *_file_format.optional)

    def __init__(
        self,
        network: Network,
        horizon: float,
        budget: float,
        *,
        max_copies: int | None = None,
        reserve: float = 0.5,
        rule: str = "reserve",
        drops: Sequence[Sequence[float]] | None = None,
        patience: float = 1,
    ) -> None:
        horizon = checks.positive("horizon", horizon)
        rate_cells(checks.instance("network", network, Network), horizon)
        if checks.nonnegative("reserve", reserve) > 1:
            raise ValueError(f"reserve must be a share from 0 to 1, got {reserve!r}")
        self._set(
            network=network,
            horizon=horizon,
            budget=checked_budget(budget),
            max_copies=checked_cap(max_copies),
            reserve=float(reserve),
            rule=checks.choice("rule", rule, [*RULES, "ranked"]),
            drops=checked_drops(drops, len(network.nodes), horizon),
            patience=checks.nonnegative("patience", patience),
            _given_names=network._given_names,
        )
        if rule != "ranked" and (self.drops or self.patience != 1):
            name = "drops" if self.drops else "patience"
            raise ValueError(f"{name} is only for rule='ranked', got rule={rule!r}")

    @property
    def _classes(self) -> int:
        return len(self.network.nodes)

    @cached_property
    def _outlook(self) -> Outlook:
        return Outlook(self.network, self.horizon)

    @cached_property
    def _tables(self) -> LeaseTables:
        drops = self.drops or no_drops(self._classes)
        return LeaseTables(self.network, self._outlook, drops, self.patience)

    def _rule(self, messages: int) -> LeaseRule | RankedRule:
        if self.rule == "ranked":
            return RankedRule(self._tables, self.budget, self.max_copies, messages)
        terms = self.network.nodes, self.budget, self.max_copies, self.reserve
        return RULES[self.rule](self._outlook, *terms, messages)

    def _firmware(self) -> LeaseFirmware:
        return LeaseFirmware(self, self._rule(0))

    def __repr__(self) -> str:
        parts = [f"classes={self._classes}", f"horizon={self.horizon:g}", f"budget={self.budget:g}"]
        if self.max_copies is not None:
            parts.append(f"max_copies={self.max_copies}")
        if self.rule != "reserve":
            parts.append(f"rule={self.rule!r}")
        if self.drops:
            parts.append(f"drops={sum(map(len, self.drops))}")
        return self._printed(*parts)


def checked_cap(max_copies: int | None) -> int | None:
    """A whole number of copies, or None for no cap."""
    return None if max_copies is None else checks.whole("max_copies", max_copies, 0)
