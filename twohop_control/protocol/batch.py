"""The batch engine: many independent messages at once, one meeting of each in every round."""

from typing import Protocol

import numpy as np

from twohop_control._base import Indices
from twohop_control.protocol.rule import Copies, Offers, Rule


class Meetings(Protocol):
    """The meetings of each message's source with the relays, be they random or recorded."""

    def step(self, message: Indices) -> Indices:
        """Move each ``message`` on to its next meeting, and return the messages that have one."""

    def offers(self, message: Indices) -> Offers:
        """Those of the present meetings whose relay is empty."""

    def fill(self, copies: Copies) -> None:
        """Note that some relays now hold ``copies``."""


def play_batch(rule: Rule, meetings: Meetings) -> Copies:
    """The copies that ``rule`` makes, until every message is finished or out of meetings."""
    made, message = [], np.arange(len(rule.finished))
    while len(message := meetings.step(message[~rule.finished[message]])):
        if len((offers := meetings.offers(message)).message):
            given, end = rule.answer(offers)
            if len(given):
                made.append(offers.copies(given, end))
                meetings.fill(made[-1])
    return Copies.joined(made)
