"""Runs independent tasks through joblib, with a progress bar for long work."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any, TypeVar

from grouppanel._checks import flag
from grouppanel.exceptions import OptionError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_QUIET_SECONDS = 2.0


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
        from joblib import Parallel, delayed

        calls = (delayed(function)(task) for task in tasks)
        outcomes = Parallel(n_jobs=n_jobs, return_as="generator")(calls)
    return list(with_progress(outcomes, len(tasks), label, progress))
