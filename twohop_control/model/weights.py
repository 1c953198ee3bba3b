"""The weights of the cost, eq. (7), and the range in which the cost has a minimum.

The *sensitivity* Λ is the exposure that a unit of reward buys, and a minimum needs c1 Λ < 1. With V
the Gramian of X̂ over c2 and d = c3 + c4 λ², it is Λ = Σ λ² V a, where a = 1 / (1 + d V).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from twohop_control._base import EPS, Array, checks, sizes
from twohop_control.model import kernels
from twohop_control.model.cells import Cells, rate_cells
from twohop_control.model.network import Network


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The weights c1 to c4 of the cost in arXiv:0911.3241.

    Let X be the expected number of copies in a class. At the horizon, the class has the copy time
    X̂ = ∫X and the exposure Y = ∫λX. The sums run over the classes::

        cost = −c1 (Σ Y)² + c2 ∫ |u − u_ref|² dt + c3 Σ X̂² + c4 Σ Y²

    A design with a target needs no `delay`. The paper's law does, and at realistic scales a useful
    `delay` cannot be picked by hand, so take it from `tune_weights`.

    Parameters
    ----------
    delay : float
        c1, the reward for the total exposure. This weight is not a length of time.
    effort : float
        c2, the weight on control, which must be above 0.
    memory : float
        c3, the weight on holding copies.
    energy : float
        c4, the weight on each class's exposure, which counts its meetings with the destination.

    Examples
    --------
    >>> th.Weights(memory=0.5)
    Weights(delay=0.0, effort=1.0, memory=0.5, energy=0.0)
    """

    delay: float = 0
    effort: float = 1
    memory: float = 0
    energy: float = 0

    def __post_init__(self) -> None:
        for name in ("delay", "effort", "memory", "energy"):
            check = checks.positive if name == "effort" else checks.nonnegative
            object.__setattr__(self, name, check(name, getattr(self, name)))

    def terminal_matrix(self, net: Network) -> Array:
        """Return the terminal weight R = diag(c3 + c4 λ²) − c1 λλᵀ.

        Parameters
        ----------
        net : Network
            The network.

        Returns
        -------
        ndarray
            A K×K weight on X̂, or for a piecewise network a 2K×2K weight on (X̂, Y).

        Examples
        --------
        >>> th.Weights(delay=1, memory=5).terminal_matrix(th.Network(9, 1, [1, 2]))
        array([[ 4., -2.],
               [-2.,  1.]])
        """
        d, row = terminal_terms(self, net)
        sizes.DENSE_CLASSES.require("classes", len(net.nodes), "merge classes; no design needs R")
        return np.diag(d) - self.delay * np.outer(row, row)

    def max_delay(self, net: Network, horizon: float | None = None) -> float:
        """Return the largest `delay` weight that the other weights allow.

        Without a horizon, this is the largest weight for which the terminal weight R is positive
        semi-definite, 1 / Σ λ²/(c3 + c4 λ²). With a horizon, it is the largest weight for which
        the continuous problem with ``q=0`` has a minimum.

        Parameters
        ----------
        net : Network
            The network.
        horizon : float, optional
            The length of the problem.

        Returns
        -------
        float
            The weight, which is infinite if no relay ever meets the destination.

        Examples
        --------
        >>> net = th.Network(9, 1, [1, 2])
        >>> th.Weights(memory=5).max_delay(net), round(th.Weights(memory=5).max_delay(net, 2), 4)
        (1.0, 1.5409)
        """
        if horizon is None:
            free = free_sensitivity(*terminal_terms(self, net))
            return 1 / free if free else math.inf
        checks.instance("net", net, Network)
        V = gramians(rate_cells(net, checks.positive("horizon", horizon)), self.effort, self.memory)
        return largest_delay(sensitivity(self.memory, self.energy, *V)[1])

    def min_energy(self, net: Network) -> float:
        """Return the smallest `energy` weight for which R is positive semi-definite.

        That weight is the root c4 of c1 Σ λ²/(c3 + c4 λ²) = 1.

        Parameters
        ----------
        net : Network
            The network.

        Returns
        -------
        float
            The weight, which is 0 if `memory` alone is enough.

        Examples
        --------
        >>> round(th.Weights(delay=10, memory=1).min_energy(th.Network(9, 1, [0.6, 0.8])), 3)
        17.848
        """
        d, row = terminal_terms(Weights(memory=self.memory), net)
        if self.delay == 0 or self.delay * free_sensitivity(d, row) <= 1:
            return 0.0
        enough = self.delay * int(np.count_nonzero(row))
        if not d[row > 0].any():
            return enough

        def excess(energy: float) -> float:
            return self.delay * free_sensitivity(d + energy * row**2, row) - 1

        return float(brentq(excess, 0, 2 * enough, xtol=1e-300, rtol=4 * EPS, maxiter=2000))


def terminal_terms(weights: Weights, net: Network) -> tuple[Array, Array]:
    """Return ``d`` and ``row`` of the terminal cost of eq. (7), Σ d T² − c1 (row·T)².

    T is X̂, or (X̂, Y) on a piecewise network, and row·T is the total exposure.
    """
    checks.instance("net", net, Network)
    if net.times is None:
        return weights.memory + weights.energy * net.dest_rate**2, net.dest_rate
    count = len(net.nodes)
    return np.repeat([weights.memory, weights.energy], count), np.repeat([0.0, 1.0], count)


def sensitivity(c3: float, c4: float, V: Array, V_exposure: Array) -> tuple[Array, float]:
    """Return the factors a = 1 / (1 + d V) and the sensitivity Λ.

    ``V_exposure`` is λ² V, or its equivalent from `gramians` if λ changes with time.
    """
    a = 1 / (1 + c3 * V + c4 * V_exposure)
    return a, float(V_exposure @ a)


def free_shares(d: Array, rate: Array) -> Array:
    """Return λ²/d, which is each class's part of the sensitivity Λ when effort is free."""
    if np.count_nonzero(d) == d.size:
        return rate * rate / d
    return np.divide(rate * rate, d, out=np.where(rate > 0, np.inf, 0.0), where=d > 0)


def free_sensitivity(d: Array, rate: Array) -> float:
    """Return the sensitivity Λ = Σ λ²/d that results when effort is free."""
    return float(free_shares(d, rate).sum())


def largest_delay(sensitivity: float) -> float:
    """The largest c1 that leaves δ = 1 − c1 Λ above rounding."""
    return (1 - 16 * EPS) / sensitivity if sensitivity > 0 else math.inf


def gramians(cells: Cells, c2: float, c3: float) -> tuple[Array, Array]:
    """Return the Gramian V of the copy time over the ``cells``, and the exposure's V_exposure."""
    # Gramian of X̂ and of Y − λ̄X̂, by class. The Gramian of X̂ and Y is singular to rounding.
    mean = cells.mean_dest_rate()
    gramian, effect = np.zeros((2, 2, len(mean))), np.zeros((2, len(mean)))
    for rate, span in zip(cells.dest_rate.T[::-1], cells.spans[::-1], strict=True):
        slope, g = np.array([np.ones_like(rate), rate - mean]), kernels.g(rate, span)
        gramian += slope * slope[:, None] * kernels.W(rate, span)
        gramian += (slope * effect[:, None] + effect * slope[:, None]) * g**2 / 2
        gramian += effect * effect[:, None] * kernels.g(2 * rate, span)
        effect = slope * g + np.exp(-rate * span) * effect
    (V, cross), (_, rest) = gramian / c2
    return V, mean**2 * V + 2 * mean * cross + rest + c3 * (V * rest - cross**2)
