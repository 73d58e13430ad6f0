"""Puts rows in order by entity and time, without sorting where a pass or two will do."""

from functools import cached_property

import numpy as np

from grouppanel._typing import Bools, Ints
from grouppanel.data.calendar.grid import Neighbours

_SPARSEST = 4  # cells for each row, up to which a table is quicker than sorting or hashing


def code_integers(values: Ints) -> tuple[Ints, Ints] | None:
    """Codes and the sorted distinct values, unless those are too far apart for a table."""
    low, high = int(values.min()), int(values.max())
    if high - low > _SPARSEST * len(values):
        return None
    offsets = np.subtract(values, low, dtype=np.intp)
    seen = np.zeros(high - low + 1, dtype=bool)
    seen[offsets] = True
    return offsets if seen.all() else (np.cumsum(seen) - 1)[offsets], np.flatnonzero(seen) + low


class RowOrder:
    """For codes that are -1 where they are missing.

    Attributes
    ----------
    valid : (n,)
        The rows that have both an entity and a time.
    rows
        Those, by entity and then time.
    keys
        For each of ``rows``, its entity times ``n_times`` plus its time.
    repeats
        Whether any key occurs twice.
    """

    def __init__(self, entity: Ints, time: Ints, n_times: int) -> None:
        self.time, self.n_times = time, n_times
        keys = np.multiply(entity, n_times, dtype=np.int64)
        keys += time
        self.valid: Bools = (entity >= 0) & (time >= 0)
        everyone = self.valid.all()
        rows = np.arange(len(keys)) if everyone else np.flatnonzero(self.valid)
        keys = keys if everyone else keys[rows]
        self.repeats = False
        if not (keys[1:] > keys[:-1]).all():
            rows, keys = self._sorted(rows, keys)
        self.rows, self.keys = rows, keys

    @cached_property
    def balanced(self) -> bool:
        """Whether every entity up to the last has every time."""
        size = len(self.keys)
        return size > 0 and self.keys[-1] == size - 1 and not (size % self.n_times or self.repeats)

    def neighbours(self) -> Neighbours:
        """The times that follow each other in an entity."""
        n, each = self.n_times, np.arange(self.n_times - 1)
        if self.balanced:
            return Neighbours(each, each + 1, np.full(n - 1, len(self.keys) // n))
        time, steps = self.time[self.rows], np.diff(self.keys)
        within = steps == np.diff(time)
        adjacent = np.bincount(time[:-1][within & (steps == 1)], minlength=n)[:-1]
        apart = np.flatnonzero(within & (steps > 1))
        pairs, counts = np.unique(time[apart] * n + time[apart + 1], return_counts=True)
        found = Neighbours(
            np.append(each, pairs // n), np.append(each + 1, pairs % n), np.append(adjacent, counts)
        )
        return found.where(found.counts > 0)

    def find(self, times: Ints, steps: int) -> Ints:
        """For each of ``rows``, the row of its entity at ``times[its time]``, or -1.

        That is usually ``steps`` rows before, so only the others are searched for.
        """
        if not len(self.rows):
            return self.rows
        own = self.time[self.rows]
        exists = (times >= 0)[own]
        wanted = self.keys + (times - np.arange(self.n_times))[own]
        found = np.roll(self.rows, steps)
        missed = np.flatnonzero(exists & (np.roll(self.keys, steps) != wanted))
        places = np.searchsorted(self.keys, wanted[missed]).clip(max=len(self.keys) - 1)
        found[missed] = np.where(self.keys[places] == wanted[missed], self.rows[places], -1)
        found[~exists] = -1
        return found

    def _sorted(self, rows: Ints, keys: Ints) -> tuple[Ints, Ints]:
        cells = int(keys.max()) + 1
        if cells <= _SPARSEST * len(keys):
            table = np.full(cells, -1, dtype=np.intp)
            table[keys] = rows
            filled = np.flatnonzero(table >= 0)
            if len(filled) == len(keys):
                return table if cells == len(keys) else table[filled], filled
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        self.repeats = bool((keys[1:] == keys[:-1]).any())
        return rows[order], keys
