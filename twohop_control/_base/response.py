"""A python-control response that knows its classes, and shows them side by side."""

import re
from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
import pandas as pd

from twohop_control._base.printing import html_card

MOST_IN_LEGEND = 8
_AXIS_LABELS = {"x": "copies x", "xhat": "copy time xhat", "u": "control u"}
# Options by which python-control lays the panels out itself.
_LAYOUTS = {"overlay_signals", "transpose", "legend_map", "sharex", "sharey", "relabel"}


class Response(ct.TimeResponseData):
    """A response whose ``classes`` name the entries of each block. ``held`` draws u as steps."""

    classes: Sequence[str] = ()
    held = False

    def plot(self, *fmt: Any, ax: Any = None, **options: Any) -> ct.ControlPlot:
        """Draw the response, with a panel for each block of signals and a line for each class.

        The options are those of `control.time_response_plot`. To give each signal a panel of its
        own, pass ``overlay_signals=False``, or pass one axes for each signal.
        """
        blocks = [re.split(r"\[|_", label)[0] for label in self.output_labels]
        names = list(dict.fromkeys(blocks))
        if _LAYOUTS & options.keys() or (ax is not None and np.size(ax) != len(names)):
            if ax is None and not options.get("overlay_signals"):
                along = min(1 + 1.2 * len(blocks), 40)
                _figure(len(blocks), (2 * along, 4) if options.get("transpose") else (7, along))
            drawn = super().plot(*fmt, ax=ax, **options)
        else:
            drawn = self._plot_blocks(fmt, ax, options, [names.index(block) for block in blocks])
            for axes, name in zip(drawn.axes.flat, names, strict=True):
                axes.set_ylabel(_AXIS_LABELS.get(name, name))
        for axes in drawn.axes.flat:  # python-control takes every time to be in seconds
            axes.set_xlabel(axes.get_xlabel().replace("Time [s]", "time"))
        lines = [line for cell in drawn.lines.flat for line in cell]
        for line, block in zip(lines, blocks, strict=True):
            if self.held and block == "u" and not {"drawstyle", "ds"} & options.keys():
                line.set_drawstyle("steps-post")
        return drawn

    def _plot_blocks(self, fmt: Any, ax: Any, options: Any, panel: list[int]) -> ct.ControlPlot:
        axes = _panels(panel[-1] + 1) if ax is None else np.reshape(np.array(ax, object), (-1, 1))
        figure, earlier = axes[0, 0].figure, len(axes[0, 0].lines)
        title, label = options.pop("title", self.title), options.pop("label", None)
        legend, place = options.pop("show_legend", True), options.pop("legend_loc", None)
        where: dict[str, Any] = {"loc": "best" if place is None else place}
        if place is None and figure.figure.get_layout_engine():  # which makes room beside the axes
            where = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        figure._output_offset = 0  # python-control's count of colours, which ours replace
        drawn = super().plot(*fmt, ax=axes[panel], show_legend=False, **options)
        styled = fmt or {"color", "c", "output_props"} & options.keys()
        lines, count = np.empty(axes.shape, object), panel.count(0)
        for row, one in enumerate(axes.flat):
            signals = [i for i, at in enumerate(panel) if at == row]
            lines[row, 0] = [drawn.lines[i, 0][0] for i in signals]
            for k, (i, line) in enumerate(zip(signals, lines[row, 0], strict=True)):
                by_class = self.output_labels[i].endswith("]")
                name = self.classes[k] if by_class and self.classes else self.output_labels[i]
                own = label[i] if isinstance(label, list | tuple | np.ndarray) else None
                line.set_label(literal(own or (f"{name}, {label}" if label else name)))
                if not styled:
                    line.set_color(class_colors(max(count, len(signals)), earlier)[k])
            if row < len(axes) - 1:
                one.set_xlabel("")
            needed = len(signals) <= MOST_IN_LEGEND and not (row and by_class)
            if legend is not False and place is not False and needed:
                one.legend(fontsize="small", ncols=1 + (len(one.lines) > 8), **where)
        if ax is None and title:
            figure.suptitle(title)
        return ct.ControlPlot(lines, axes, figure)

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self.y.T, pd.Index(self.t, name="time"), self.output_labels)
        return html_card(f"TimeResponseData: {self.title}", {}, table)

    def __repr__(self) -> str:
        blocks = dict.fromkeys(label.partition("[")[0] for label in self.output_labels)
        return (
            f"<TimeResponseData: {len(self.t):,} times from {self.t[0]:g} to {self.t[-1]:g}, "
            f"outputs {', '.join(blocks)}>"
        )


def class_colors(count: int, earlier: int = 0) -> list[Any]:
    """A colour for each class, after those of ``earlier`` lines; a gradient for many classes."""
    from matplotlib import colormaps

    if count > MOST_IN_LEGEND:
        return list(colormaps["plasma" if earlier else "viridis"](np.linspace(0, 1, count)))
    paler = colormaps["tab20"](np.arange(1, 20, 2))
    return [f"C{i}" if i % 20 < 10 else paler[i % 10] for i in range(earlier, earlier + count)]


def literal(name: str) -> str:
    """Escape a name for Matplotlib, which reads $...$ as mathematics and hides _... labels."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def _figure(count: int, size: tuple[float, float]) -> Any:
    """The current figure if it has that many panels, as in python-control, or an empty one."""
    import matplotlib.pyplot as plt

    figure = plt.gcf()
    if len(figure.axes) != count:
        figure = plt.figure() if figure.axes else figure
        figure.set_size_inches(size)
    return figure


def _panels(count: int) -> Any:
    figure = _figure(count, (7, 1 + 1.9 * count))
    if not figure.axes:
        figure.set_layout_engine("constrained")
        for one in figure.subplots(count, sharex=True, squeeze=False).flat:
            one.grid(alpha=0.25)
    return np.array(figure.axes, object)[:, None]
