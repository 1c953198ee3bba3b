"""Signal names and responses, in python-control's forms."""

from collections.abc import Callable, Iterable
from typing import Any

import control as ct

from twohop_control._base.floats import Array


def labels(bases: Iterable[str], count: int) -> list[str]:
    """``base[0]`` to ``base[count - 1]`` for each of the bases."""
    return [f"{base}[{i}]" for base in bases for i in range(count)]


class _Response(ct.TimeResponseData):
    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """python-control's plot, on a figure tall enough for a panel for each signal."""
        drawn = super().plot(*args, **kwargs)
        width, height = drawn.figure.get_size_inches()
        if kwargs.get("ax") is None and height < (needed := min(1.1 * len(drawn.axes), 40)):
            drawn.figure.set_size_inches(width, needed)
            drawn.figure.tight_layout()
        return drawn


def time_response(
    times: Array, outputs: Array, names: list[str], title: str, states: int = 0
) -> ct.TimeResponseData:
    """Signals ``[signal, time]`` as a response with no input; the first ``states`` are states."""
    return _Response(
        times,
        outputs,
        outputs[:states] if states else None,
        output_labels=names,
        state_labels=names[:states] if states else None,
        issiso=False,
        squeeze=False,  # whatever the defaults say: a squeezed axis loses the look-up by name
        title=title,
        sysname=title,
    )


def feedback_system(
    law: Callable[[float, Array], Array],
    inputs: list[str],
    outputs: list[str],
    dt: float | bool,
    name: str | None = None,
) -> ct.NonlinearIOSystem:
    """``law(t, state)`` as a system with no state of its own."""
    # A static system is continuous unless it is told its step.
    return ct.nlsys(
        None,
        lambda t, x, state, params: law(t, state),
        inputs=inputs,
        outputs=outputs,
        dt=dt,
        name=name,
    )
