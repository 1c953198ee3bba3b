"""The figures of the paper's numerical section, saved to files with no display."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from twohop_control._base import Array
from twohop_control._files.atomic import atomic_write

if TYPE_CHECKING:
    from twohop_control.design.finite.design import FiniteDesign


def save_boundaries(
    delays: Array, boundaries: Mapping[Any, tuple[Array, Array]], path: Path
) -> None:
    """For each shape of λ, the least c4/c3 with R ⪰ 0 beside the paper's bound."""
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax = figure.subplots()
    for (shape, (least, bound)), color in zip(boundaries.items(), ("C0", "C1"), strict=True):
        ax.plot(delays, least, color=color, alpha=0.6, lw=2.5, label=f"boundary, λ ∝ {shape}")
        ax.plot(delays, bound, "--", color=color, label=f"the paper's bound, λ ∝ {shape}")
    ax.set(xlabel="c1 / c3", ylabel="least c4 / c3", title="Where R is semi-definite, for ‖λ‖ = 1")
    ax.grid(alpha=0.25)
    ax.legend()
    _save(figure, path)


def save_designs(designs: Mapping[str, "FiniteDesign"], path: Path) -> None:
    """The designs side by side, on shared scales."""
    figure = Figure(figsize=(4 * len(designs), 7.5), layout="constrained")
    grid = figure.subplots(3, len(designs), sharex=True, sharey="row", squeeze=False)
    for (title, design), column in zip(designs.items(), grid.T, strict=True):
        design.plot(ax=column)[0].set_title(title)
        for ax in column:
            ax.label_outer()
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=100)
