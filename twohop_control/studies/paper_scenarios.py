"""The experiments of arXiv:0911.3241, section VII."""

import numpy as np

from twohop_control._base import checks
from twohop_control.model.network import Network
from twohop_control.model.weights import Weights
from twohop_control.studies.scenario import Scenario

_BASE_RATE = 2.7875e-4  # the paper's λ₀, which is the norm of each vector of rates
_EVEN, _MIXED_SOURCE, _MIXED_DEST = (1, 1, 1), (0.7, 1, 1.3), (1, 2, 1.5)

# Source rates and destination rates up to scale, c3, c4 and u_ref. In each, c1 = c3 / λ₀².
_EXPERIMENTS = {
    "uniform_c4_0.005": (_EVEN, _EVEN, 1.0, 0.005, (0, 0, 0)),
    "uniform_c4_0.01": (_EVEN, _EVEN, 1.0, 0.01, (0, 0, 0)),
    "uniform_c4_0.05": (_EVEN, _EVEN, 1.0, 0.05, (0, 0, 0)),
    "mixed_dest": (_EVEN, _MIXED_DEST, 0.5, 0.0025, (-0.004, -0.004, -0.004)),
    "mixed_source": (_MIXED_SOURCE, _MIXED_DEST, 0.5, 0.0025, (-0.004, -0.004, -0.004)),
    "mixed_reference": (_MIXED_SOURCE, _MIXED_DEST, 0.5, 0.0025, (-0.0041, -0.0051, -0.006)),
}


def paper_scenario(name: str) -> Scenario:
    """Return one of the paper's six experiments, with 151 relays in three classes for 3600 s.

    The classes have the paper's names, so ``class 1`` is ``x[0]``.

    Parameters
    ----------
    name : str
        ``"uniform_c4_0.005"``, ``"uniform_c4_0.01"``, ``"uniform_c4_0.05"``, ``"mixed_dest"``,
        ``"mixed_source"`` or ``"mixed_reference"``.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> round(th.paper_scenario("uniform_c4_0.005").design().cost, 4)
    0.3175
    """
    source, dest, memory, energy, u_ref = _EXPERIMENTS[checks.choice("name", name, _EXPERIMENTS)]
    rates = (_BASE_RATE * np.array(shape) / np.linalg.norm(shape) for shape in (source, dest))
    net = Network([51, 50, 50], *rates, names=["class 1", "class 2", "class 3"])
    weights = Weights(delay=memory / _BASE_RATE**2, memory=memory, energy=energy)
    return Scenario(net, 3600, weights, u_ref)
