"""Signal names and responses, in python-control's forms."""

from collections.abc import Callable, Iterable, Sequence

import control as ct

from twohop_control._base.floats import Array
from twohop_control._base.response import Response


def labels(bases: Iterable[str], count: int) -> list[str]:
    """``base[0]`` to ``base[count - 1]`` for each of the bases."""
    return [f"{base}[{i}]" for base in bases for i in range(count)]


def time_response(
    times: Array,
    outputs: Array,
    names: list[str],
    title: str,
    states: int = 0,
    *,
    classes: Sequence[str] = (),
    held: bool = False,
) -> ct.TimeResponseData:
    """Signals ``[signal, time]`` as a response with no input; the first ``states`` are states."""
    response = Response(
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
    response.classes, response.held = classes, held
    return response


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
