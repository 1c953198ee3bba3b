"""Running batches of work, here or on an executor, behind a progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from itertools import islice
from typing import TypeVar

from tqdm import tqdm  # tqdm.auto warns in a notebook that has no ipywidgets

Batch = TypeVar("Batch")
Result = TypeVar("Result")

# Enough to keep a cluster busy, and few enough that memory does not grow with the work.
_IN_FLIGHT = 256
_in_batch = ContextVar("in_batch", default=False)


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor is a thread that outlives the bar


def run_batches(
    work: Callable[[Batch], Result],
    batches: Iterable[Batch],
    *,
    count: int,
    executor: Executor | None,
    label: str,
) -> Iterator[Result]:
    """``work(batch)`` for each of the ``count`` batches, in order."""
    if executor is not None and not callable(getattr(executor, "map", None)):
        raise TypeError(f"executor must be a concurrent.futures executor, got {executor!r}")

    work = partial(_without_bar, work)
    results = map(work, batches) if executor is None else _submitted(work, batches, executor)
    with progress(count, label, "batch") as advance:
        for result in results:
            advance()
            yield result


@contextmanager
def progress(total: int | None, label: str, unit: str) -> Iterator[Callable[[], object]]:
    """A call that counts one ``unit``. The count shows after a second, if somebody watches."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = _in_batch.get() or not watched
    with _Bar(total=total, desc=label, unit=unit, delay=1, disable=hidden) as bar:
        yield bar.update


def _without_bar(work: Callable[[Batch], Result], batch: Batch) -> Result:
    context = copy_context()
    context.run(_in_batch.set, True)
    return context.run(work, batch)


def _submitted(
    work: Callable[[Batch], Result], batches: Iterable[Batch], executor: Executor
) -> Iterator[Result]:
    # After Ctrl-C or an error, map cancels what is still queued on the caller's executor.
    waiting = iter(batches)
    while group := list(islice(waiting, _IN_FLIGHT)):
        yield from executor.map(work, group)
