"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE_FOLDER = str(Path(__file__).parents[1] / "_")[:-1]
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class IllPosedError(ValueError):
    """The cost has no minimum, or no feedback stabilises the plant.

    Examples
    --------
    >>> th.lq.finite_lqr((0, 1), 0, 1, 1.1, Qf=-1)
    Traceback (most recent call last):
    twohop_control.IllPosedError: the cost has no minimum: ... escapes ... at t = 0.1. ...
    """

    __module__ = "twohop_control"


class InfeasibleError(ValueError):
    """No control or policy does what was asked; the message says what can be done.

    Examples
    --------
    >>> net = th.Network(5, 1e-4, 1e-4)
    >>> th.constrained(net, 600, th.Weights(), delivery_bound=0.9)
    Traceback (most recent call last):
    twohop_control.InfeasibleError: delivery_bound=0.9 cannot be reached ...
    """

    __module__ = "twohop_control"


class ConstraintWarning(UserWarning):
    """A loop leaves the limits on copies or control, or can no longer reach its bound.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=th.ConstraintWarning):
    ...     response = th.paper_scenario("uniform_c4_0.05").design().response()
    """

    __module__ = "twohop_control"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, blaming the first caller outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the messages given to ``warn``. Unlike catch_warnings, this is safe in threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
