"""The experiments of arXiv:0911.3241, section VII, with each claim beside what comes out."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from twohop_control._base import Array, checks
from twohop_control._base.printing import printable
from twohop_control._files.atomic import atomic_write
from twohop_control._files.text import PathLike
from twohop_control.design.finite.solved import FiniteDesign
from twohop_control.model.network import Network
from twohop_control.model.weights import Weights
from twohop_control.protocol.exact.evaluation import evaluate
from twohop_control.protocol.policy import Policy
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
_ENERGIES = ("0.005", "0.01", "0.05")
_EFFORTS = (0.5, 1, 2)
_MIXED = ("mixed_dest", "mixed_source", "mixed_reference")
_DELAYS = np.linspace(0, 10, 101)

Claim = tuple[str, str, bool]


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


def reproduce_paper(folder: PathLike) -> pd.DataFrame:
    """Draw the figures of arXiv:0911.3241, and test each claim that its text makes of them.

    Parameters
    ----------
    folder : str or path-like
        The folder for ``boundary.png``, ``energy.png``, ``effort.png`` and ``mixed.png``. A missing
        folder is made.

    Returns
    -------
    pandas.DataFrame
        A row for each ``claim``, with the computed ``result`` and whether the claim ``holds``.

    Examples
    --------
    >>> claims = th.reproduce_paper("figures")
    >>> print(claims.holds.sum(), "of", len(claims))
    6 of 11
    """
    from twohop_control.plots.studies import boundary_figure, side_by_side

    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    boundaries = {shape: _boundary(shape) for shape in ((1, 1, 1), (1, 3, 5))}
    energy = {f"c4 = {c4}": paper_scenario(f"uniform_c4_{c4}").design() for c4 in _ENERGIES}
    base, weights = paper_scenario("uniform_c4_0.005"), energy["c4 = 0.005"].weights
    effort = {f"c2 = {c2}": base.design(weights=replace(weights, effort=c2)) for c2 in _EFFORTS}
    mixed = {name: paper_scenario(name).design() for name in _MIXED}
    figures = {"boundary": boundary_figure(_DELAYS, boundaries)}
    for name, designs in (("energy", energy), ("effort", effort), ("mixed", mixed)):
        figures[name] = side_by_side({title: one.plot for title, one in designs.items()})
    for name, figure in figures.items():
        with atomic_write(target / f"{name}.png") as file:
            figure.savefig(file, format="png", dpi=100)
    claims = [
        *_boundary_claims(boundaries),
        *_energy_claims(*energy.values()),
        *_mixed_claims(*mixed.values()),
        *_general_claims([*energy.values(), *mixed.values()]),
    ]
    rows = [(printable(claim), printable(result), holds) for claim, result, holds in claims]
    return pd.DataFrame(rows, columns=["claim", "result", "holds"])


def _boundary(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The least c4/c3 with R ⪰ 0 over c1/c3, for ‖λ‖ = 1, and the paper's α (c1/c3 − 1)."""
    rates = np.array(shape) / np.linalg.norm(shape)
    net = Network(1, 1, rates)
    least = [Weights(delay=delay, memory=1).min_energy(net) for delay in _DELAYS]
    return np.array(least), np.maximum(_DELAYS - 1, 0) * np.sum(rates**2) / np.sum(rates**4)


def _boundary_claims(boundaries: dict[Any, tuple[Array, Array]]) -> Iterator[Claim]:
    for shape, (least, bound) in boundaries.items():
        yield (
            f"c4 > α (c1 − c3) makes R positive, for λ ∝ {shape}",
            f"at c1/c3 = {_DELAYS[-1]:g} it asks c4/c3 > {bound[-1]:.3g}; R needs {least[-1]:.3g}",
            bool((least <= bound + 1e-9).all()),
        )


def _rows(path: ct.TimeResponseData, base: str) -> Array:
    return np.asarray(path.outputs[[f"{base}[{i}]" for i in range(3)]])


def _energy_claims(*designs: FiniteDesign) -> Iterator[Claim]:
    paths = [design.trajectory() for design in designs]
    light, _, heavy = (_rows(path, "x") for path in paths)
    rises = [bool((np.diff(copies) > 0).all()) for copies in (light, heavy)]
    times = [path.time[np.argmax(path.outputs["delivery_bound"] > 0.99)] for path in paths[:2]]
    final = light[:, -1].mean(), heavy[:, -1].mean()
    yield (
        "the copies rise monotonically for c4 = 0.005, and not for c4 = 0.05",
        f"their least values are {light.min():.2g} and {heavy.min():.2g}",
        rises == [True, False],
    )
    yield (
        "D nears 1 later for c4 = 0.01 than for c4 = 0.005",
        f"it passes 0.99 at {times[1]:g} s and at {times[0]:g} s",
        bool(times[1] > times[0] > 0),
    )
    yield (
        "c4 = 0.005 gives 10 copies in each class, and c4 = 0.05 gives 4",
        f"they end at {final[0]:.1f} and {final[1]:.1f}",
        bool(np.allclose(final, (10, 4), rtol=0.2)),
    )
    yield (
        "D(τ) is still about 1 for c4 = 0.05",
        f"D(τ) = {designs[2].delivery_bound:.2f}",
        designs[2].delivery_bound > 0.95,
    )


def _mixed_claims(*designs: FiniteDesign) -> Iterator[Claim]:
    paths = [design.trajectory() for design in designs]
    dest, source, _ = (_rows(path, "u").mean(axis=1) for path in paths)
    copies = [_rows(path, "x")[:, -1].sum() for path in paths]
    yield (
        "mixed_dest: class 1 gets the hardest control",
        f"the mean u of the classes is {', '.join(f'{u:.4f}' for u in dest)}",
        bool(dest.argmin() == 0),
    )
    yield (
        "mixed_source: the control of class 1 is much milder",
        f"its mean u is {source[0]:.4f}",
        bool(source[0] > 0.75 * dest[0]),
    )
    yield (
        "mixed_reference: fewer copies, and still a high delivery",
        f"{copies[2]:.1f} copies at the end against {copies[1]:.1f}, with D(τ) = "
        f"{designs[2].delivery_bound:.3f} against {designs[1].delivery_bound:.3f}",
        bool(copies[2] < copies[1] and designs[2].delivery_bound > 0.95),
    )


def _general_claims(designs: list[FiniteDesign]) -> Iterator[Claim]:
    kept = sum(design.check("paper").ok for design in designs)
    plain = evaluate(designs[0].network, Policy.constant(designs[0].network, 600))
    yield (
        "every experiment keeps 0 ≤ X ≤ N and u ≤ 0",
        f"{kept} of {len(designs)} do",
        kept == len(designs),
    )
    yield (
        "D is a lower bound on the delivery probability",
        f"with no timers, at 600 s, D = {plain.delivery_bound:.4f} and the probability is "
        f"{plain.delivery:.4f}",
        plain.delivery_bound <= plain.delivery,
    )
