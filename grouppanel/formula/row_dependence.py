"""Finds out, by trying it on other rows, whether a factor depends on more than a row's own values.

A rank, a group mean or a user's own z-score does, and would silently take other values in
``predict`` than it had in the fit.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from grouppanel._checks import count
from grouppanel._typing import Ints
from grouppanel.exceptions import FormulaError, GroupPanelError
from grouppanel.formula.values import Prepared, Value

Compute = Callable[[Prepared], Value]

_ROWS_TRIED = 1_000  # our choice: trials then cost little beside a fit of any size


@dataclass(frozen=True)
class Reach:
    """Which other rows a factor may depend on.

    Attributes
    ----------
    ordered
        It changes when the rows are shuffled.
    within_entities
        Each entity's rows are enough.
    running
        It is ordered, and each entity's earlier rows are enough, as for a cumulative sum.
    """

    ordered: bool = False
    within_entities: bool = False
    running: bool = False

    @classmethod
    def of(cls, compute: Compute, inputs: Prepared, entity: Ints) -> "Reach":
        """From rows sorted by entity and time."""
        value = _attempt(compute, inputs)
        if value is None:
            return cls()
        rows, rng = np.arange(len(entity)), np.random.default_rng(0)
        _, starts, position = np.unique(entity, return_index=True, return_inverse=True)

        def holds_on(some: Ints) -> bool:
            return not len(some) or _gives(compute, _take(inputs, some), value.take(some))

        chosen = rng.permutation(len(starts))[position]
        within = holds_on(rows[position % 2 == 1]) and holds_on(rows[chosen <= len(starts) // 3])
        if holds_on(rng.permutation(rows)):
            return cls(False, within)
        early = rows - starts[position] < np.bincount(position)[position] / 2
        return cls(True, within, within and holds_on(rows[early]))


class Memory:
    """A factor's inputs and value in the fit, against which new rows are checked."""

    def __init__(
        self, label: str, compute: Compute, inputs: Prepared, value: Value, reach: Reach
    ) -> None:
        self._label, self._compute, self._reach = label, compute, reach
        self._inputs, self._value, self._n_rows = inputs, value, len(value.data)

    @cached_property
    def depends_on_other_rows(self) -> bool:
        """Whether some fitted rows, taken alone, get another value."""
        if self._reach.ordered:
            return True
        for rows in self._trials():
            found = _attempt(self._compute, _take(self._inputs, rows))
            if found is None and len(rows) == 1:  # code often fails on one row for other reasons
                continue
            if found is None or not self._value.take(rows).agrees_with(found):
                return True
        return False

    def value(self, inputs: Prepared) -> Value:
        """On new rows, as the fit would have had it; or an error that names the factor."""
        n_new = len(next(iter(inputs.values())))
        if not self.depends_on_other_rows:
            value = self._compute(inputs)
            if self._keeps(self._spread, inputs, value, if_it_fails=True):
                return value
        rows = self._fitted_rows(inputs)
        unknown = np.flatnonzero(rows < 0)
        if not len(unknown):
            return self._value.take(rows)
        if self._reach.within_entities and len(unknown) == n_new:  # new entities, perhaps
            alone = _attempt(self._compute, inputs)
            if alone and self._keeps(np.arange(self._n_rows), inputs, alone, if_it_fails=False):
                return alone
        raise FormulaError(
            f"{self._label} depends on other rows than its own, so it has no value for "
            f"{count(len(unknown), 'row')} that the fit did not see in that form. Compute it "
            "beforehand as a column of both frames; or use a transform that remembers the fit, "
            "such as standardize(x), I(x - x.mean()) or pd.qcut(x, 4)."
        )

    @cached_property
    def _spread(self) -> Ints:
        return np.unique(np.linspace(0, self._n_rows - 1, _ROWS_TRIED).astype(np.intp))

    def _trials(self) -> Iterator[Ints]:
        """Rows from all over the sample, and from each end of the value and of each input."""
        yield self._spread[::2]
        yield self._spread[1::3]
        few = min(_ROWS_TRIED, self._n_rows // 4 + 1)
        for data in (self._value.data, *self._inputs.values()):
            column = np.asarray(data).reshape(self._n_rows, -1)[:, 0]
            order = (column if column.dtype.kind == "f" else pd.factorize(column)[0]).argsort()
            yield from (np.sort(order[:few]), np.sort(order[-few:]), order[:1], order[-1:])

    def _keeps(self, fitted: Ints, inputs: Prepared, value: Value, *, if_it_fails: bool) -> bool:
        """Whether those fitted rows and the new ones keep their values when taken together."""
        old = _take(self._inputs, fitted)
        both = {key: pd.concat([old[key], inputs[key]], ignore_index=True) for key in old}
        found = _attempt(self._compute, both)
        if found is None:
            return if_it_fails
        first, rest = slice(len(fitted)), slice(len(fitted), None)
        return self._value.take(fitted).agrees_with(found.take(first)) and value.agrees_with(
            found.take(rest)
        )

    def _fitted_rows(self, inputs: Prepared) -> Ints:
        """For each new row, a fitted one that must have the same value, or -1.

        Where the order of the rows does not matter, that is any with the same inputs.
        """
        old, new = _fingerprints(self._inputs), _fingerprints(inputs)
        if np.array_equal(old, new):
            return np.arange(len(new))
        distinct, first, same = np.unique(old, return_index=True, return_inverse=True)
        if self._reach.ordered or not self._value.agrees_with(self._value.take(first[same])):
            return np.full(len(new), -1)
        place = np.searchsorted(distinct, new).clip(max=len(distinct) - 1)
        return np.where(distinct[place] == new, first[place], -1)


def _fingerprints(inputs: Prepared) -> Ints:
    table = pd.concat(list(inputs.values()), axis=1, ignore_index=True)
    return np.asarray(pd.util.hash_pandas_object(table, index=False))


def _take(inputs: Prepared, rows: Ints) -> Prepared:
    return {key: value.iloc[rows].reset_index(drop=True) for key, value in inputs.items()}


def _attempt(compute: Compute, inputs: Prepared) -> Value | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would be about rows that the user never gave
        try:
            return compute(inputs)
        except GroupPanelError:
            return None


def _gives(compute: Compute, inputs: Prepared, expected: Value) -> bool:
    found = _attempt(compute, inputs)
    return found is not None and expected.agrees_with(found)
