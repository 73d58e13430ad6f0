"""What a user should be told about the calendar that was read."""

from collections.abc import Iterator

import numpy as np

from grouppanel._checks import count
from grouppanel.data.calendar.reading import Calendar
from grouppanel.data.calendar.times import shown

REMEDY = (
    "If that is wrong, state the calendar with freq=, as in freq='Q', or use freq='consecutive' "
    "if each time follows the one before."
)
_FEW = 0.25  # of the steps; our choice, well below what rows missing at random leave


def doubts(calendar: Calendar) -> Iterator[str]:
    """Warnings: of a bold guess, and of a grid that is finer than most entities' steps."""
    name, freq = calendar.labels.name, calendar.freq
    if calendar.spelling.caution:
        yield f"The times in {name!r} {calendar.spelling.caution}"
    numbered = freq is None and calendar.grid.scale.unit == "number" and calendar.times.whole
    if numbered and (shared := calendar.shared_period()):
        yield (
            f"Each entity's times in {name!r} move in steps of {calendar.grid.step:g}, but from "
            f"different starts, so {shown(shared[0])} and {shown(shared[1])} count as one period. "
            f"Confirm that with freq={calendar.grid.step:g}, or keep them apart with freq=1."
        )
    pairs = calendar.pairs
    steps = pairs.gaps(calendar.grid.ticks(calendar.times))
    following = pairs.mean(steps == 1)
    stated = freq is not None and (following > 0 or freq.unit == "number")
    if len(steps) < 2 or following >= _FEW or stated:
        return
    lengths, which = np.unique(steps, return_inverse=True)
    usual = int(lengths[np.bincount(which, pairs.counts).argmax()])
    if usual > 1:
        j = int(np.lexsort((steps, steps % usual == 0))[0])  # the shortest that breaks the pattern
        earlier, later = (shown(calendar.labels[k[j]]) for k in (pairs.earlier, pairs.later))
        yield (
            f"The times in {name!r} are unevenly spaced, or further apart than their calendar's "
            f"periods. They were read as {calendar.description}: an entity goes from {earlier} to "
            f"{later}, but most often moves by {count(usual, 'period')}. So few periods follow "
            f"another: lags are missing, and errors count as uncorrelated. {REMEDY}"
        )


def remarks(calendar: Calendar) -> list[str]:
    """For the summary: what the name of the calendar leaves unsaid."""
    notes = []
    if calendar.why_no_order:
        notes.append("The periods have no order, so only clustering allows for serial correlation.")
    if calendar.spelling.remark:
        notes.append(f"Dates were read with the {calendar.spelling.remark}.")
    if shared := calendar.shared_period():
        notes.append(
            f"Entities date their periods differently: {shown(shared[0])} and {shown(shared[1])} "
            "count as one, which is named by the earliest."
        )
    return notes
