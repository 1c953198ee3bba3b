"""What a relay can still bring to a message, from some time up to the horizon."""

from functools import cached_property

import numpy as np

from twohop_control._base import Array, Indices
from twohop_control.model.cells import rate_cells
from twohop_control.model.kernels import g
from twohop_control.model.network import Network


class Outlook:
    """The future of one relay of each class. Results are ``[class, time]``.

    The *worth* of a relay is ∫λ up to the horizon: the exposure of a copy that it gets now and
    keeps. An empty relay gets its copy only at its next meeting with the source.
    """

    def __init__(self, net: Network, horizon: float) -> None:
        self.cells = cells = rate_cells(net, horizon)
        # The floor leaves g(s) = s where μ = 0, with no division by 0.
        self._mu, self._lam = np.maximum(cells.source_rate, 1e-30 / horizon), cells.dest_rate
        # Each of these has the value at the end of each cell.
        self._worth, self._meetings, self._lost = np.zeros((3, *self._mu.shape))
        for cell in range(len(cells.spans) - 1, 0, -1):
            start = cells.edges[[cell]]
            self._worth[:, [cell - 1]] = self.worth(start)
            self._meetings[:, [cell - 1]] = self.meetings(start)
            self._lost[:, [cell - 1]] = self._lost_at(start)
        # A budget that the network can never use up, nor draw down to a reserve.
        self.ample_budget = 2 * float(net.nodes @ self.worth(cells.edges[:1])[:, 0])

    def _locate(self, t: Array) -> tuple[Indices | slice, Array]:
        """The cell of each time, and the time left in that cell."""
        edges = self.cells.edges
        if len(edges) == 2:
            return slice(None), edges[1] - t
        cell = edges[1:-1].searchsorted(t, side="right")
        return cell, edges[cell + 1] - t

    def worth(self, t: Array) -> Array:
        """∫λ from each time to the horizon."""
        cell, left = self._locate(t)
        return self._lam[:, cell] * left + self._worth[:, cell]

    def worth_of(self, row: Indices, t: Array) -> Array:
        """The worth of one relay at each time, whose class is in ``row``."""
        cell, left = self._locate(t)
        at = row, 0 if isinstance(cell, slice) else cell
        return self._lam[at] * left + self._worth[at]

    def meetings(self, t: Array) -> Array:
        """∫μ from each time to the horizon."""
        cell, left = self._locate(t)
        return self.cells.source_rate[:, cell] * left + self._meetings[:, cell]

    def _lost_at(self, t: Array) -> Array:
        """The worth that an empty relay is expected to lose while it waits for the source."""
        cell, left = self._locate(t)
        mu, later = self._mu[:, cell], self._lost[:, cell]
        return np.expm1(-mu * left) * (later - self._lam[:, cell] / mu) + later

    def expected(self, t: Array) -> Array:
        """The exposure that an empty relay is expected to bring."""
        return self.worth(t) - self._lost_at(t)

    def exponent(self, t: Array) -> Array:
        """−ln P(an empty relay fails to deliver), if it keeps the copy of its next meeting."""
        return -np.log(np.minimum(np.maximum(self._fails(t, self._fails_later), 1e-300), 1))

    @cached_property
    def _fails_later(self) -> Array:
        later = np.ones(self._mu.shape)
        for cell in range(len(self.cells.spans) - 1, 0, -1):
            later[:, [cell - 1]] = self._fails(self.cells.edges[[cell]], later)
        return later

    def _fails(self, t: Array, later: Array) -> Array:
        cell, left = self._locate(t)
        mu, lam = self.cells.source_rate[:, cell], self._lam[:, cell]
        decay = np.minimum(mu, lam) * left + self._worth[:, cell]
        served_in_vain = mu * g(np.abs(lam - mu), left) * np.exp(-decay)
        return np.exp(-mu * left) * later[:, cell] + served_in_vain
