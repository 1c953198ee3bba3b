"""The two routers that the field compares with. In both, relays pass copies on."""

import math

from twohop_control._base import checks
from twohop_control._base.immutable import Value


class Baseline(Value):
    """A router whose source starts with so many ``copies``, and whose nodes share theirs."""

    horizon: float
    copies: float
    packets = 1


class Epidemic(Baseline):
    """Epidemic routing: every node passes every message to every node that lacks it.

    While no buffer is full, no router delivers more, or sooner. Only `replay` runs this baseline,
    since the two-hop model has no meetings between relays.

    Parameters
    ----------
    horizon : float
        The deadline, at which all copies expire.

    Examples
    --------
    >>> contacts = pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 4], "time": [0, 10, 20]})
    >>> trace = th.read_trace(contacts, classes={1: "sensor", 2: "bus", 3: "bus", 4: "sink"})
    >>> th.replay(trace, th.Epidemic(20), "sensor", "sink").delivery
    1.0
    """

    def __init__(self, horizon: float) -> None:
        self._set(horizon=checks.positive("horizon", horizon), copies=math.inf)

    def __repr__(self) -> str:
        return f"Epidemic(horizon={self.horizon:g})"


class BinarySpray(Baseline):
    """Binary spray and wait: a node with n > 1 copies gives ⌊n/2⌋ to a node that has none.

    A node with one copy waits for the destination. A node's copies of a message take one place in
    its buffer. Only `replay` runs this baseline, since the two-hop model has no meetings between
    relays.

    Parameters
    ----------
    horizon : float
        The deadline, at which all copies expire.
    copies : int
        The copies of a message, with the source's own. So there are fewer transmissions than that.

    Examples
    --------
    >>> contacts = pd.DataFrame({"a": [1, 2, 3], "b": [2, 3, 4], "time": [0, 10, 20]})
    >>> trace = th.read_trace(contacts, classes={1: "sensor", 2: "bus", 3: "bus", 4: "sink"})
    >>> [th.replay(trace, th.BinarySpray(20, n), "sensor", "sink").delivery for n in (3, 4)]
    [0.0, 1.0]
    """

    def __init__(self, horizon: float, copies: int) -> None:
        copies = checks.whole("copies", copies, 1)
        self._set(horizon=checks.positive("horizon", horizon), copies=copies)

    def __repr__(self) -> str:
        return f"BinarySpray(horizon={self.horizon:g}, copies={self.copies})"
