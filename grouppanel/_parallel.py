"""Runs independent tasks through joblib, with a progress bar for long work."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, wraps
from numbers import Integral
from typing import Any, TypeVar, cast

from grouppanel._checks import flag
from grouppanel.exceptions import OptionError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
Fit = TypeVar("Fit", bound=Callable[..., Any])

_QUIET_SECONDS = 2.0
_TICK_SECONDS = 0.5
_TASKS_PER_WORKER = 8  # between steps of the bar; our choice, so that workers seldom wait


def check_workers(n_jobs: Any, progress: Any) -> None:
    """Refuse values of ``n_jobs`` and ``progress`` that mean nothing."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise OptionError(f"n_jobs must be a whole number, or -1 for all cores, not {n_jobs!r}.")
    if progress is not None:
        flag("progress", progress)


def _watched() -> bool:
    """Whether a person sees stderr: a terminal or a notebook, not a log."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", lambda: False)())


def with_progress(
    items: Iterable[Task], total: int, label: str, progress: bool | None
) -> Iterator[Task]:
    """``items``, behind a bar. By default it appears after two seconds, and never in a log."""
    if not (_watched() if progress is None else progress):
        return iter(items)
    from tqdm import tqdm

    delay = 0 if progress else _QUIET_SECONDS
    return iter(tqdm(items, total=total, desc=label, delay=delay, leave=False))


def shows_elapsed_time(fit: Fit) -> Fit:
    """Show a running clock while ``fit`` works, under the rules of its keyword ``progress``.

    A search for groups does not know how many steps it has left, so a bar would mislead.
    """

    @wraps(fit)
    def timed(*arguments: Any, **options: Any) -> Any:
        progress = options.get("progress")
        if not (_watched() if progress is None else progress):
            return fit(*arguments, **options)
        finished = threading.Event()
        clock = threading.Thread(target=_tick, args=(finished, 0 if progress else _QUIET_SECONDS))
        clock.start()
        try:
            return fit(*arguments, **options)
        finally:
            finished.set()
            clock.join()

    return cast(Fit, timed)


def _tick(finished: threading.Event, delay: float) -> None:
    if delay and finished.wait(delay):
        return
    from tqdm import tqdm

    with tqdm(bar_format="fitting: {elapsed}", leave=False) as bar:
        if bar.disable:  # by TQDM_DISABLE
            return
        bar.start_t -= delay
        while not finished.wait(_TICK_SECONDS):
            bar.refresh()


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    n_jobs: int,
    progress: bool | None,
    label: str,
) -> list[Outcome]:
    """``function`` of each task, in order. Tasks carry their seeds, so workers do not matter."""
    outcomes: Iterable[Outcome]
    if n_jobs == 1 or len(tasks) <= 1:
        outcomes = map(function, tasks)
    else:
        outcomes = _on_workers(function, tasks, n_jobs)
    return list(with_progress(outcomes, len(tasks), label, progress))


def _on_workers(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], n_jobs: int
) -> Iterator[Outcome]:
    import joblib

    if joblib.parallel.get_active_backend()[0].supports_return_generator:
        calls = (joblib.delayed(function)(task) for task in tasks)
        yield from joblib.Parallel(n_jobs=n_jobs, return_as="generator")(calls)
        return
    # The multiprocessing backend returns only whole lists, and its pickle knows no local function.
    call = joblib.delayed(joblib.wrap_non_picklable_objects(partial(function), keep_wrapper=False))
    size = _TASKS_PER_WORKER * joblib.effective_n_jobs(n_jobs)
    with joblib.Parallel(n_jobs=n_jobs) as workers:
        for first in range(0, len(tasks), size):
            yield from workers(call(task) for task in tasks[first : first + size])
