"""Outcomes that are not negative, and the exposure that they are proportional to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import count, listing
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.absorbed import compact, without_singletons
from grouppanel.data.columns import as_numbers, get_column, is_missing
from grouppanel.data.panel import Panel
from grouppanel.exceptions import DataError, DataWarning, OptionError
from grouppanel.formula.expression import Table, require_finite
from grouppanel.sample.reader import PanelData, Specification


class CountData(PanelData):
    """A panel for a Poisson regression, whose offset includes the log of ``exposure``."""

    screens_outcome = True

    def __init__(self, spec: Specification, frame: pd.DataFrame) -> None:
        if spec.factors == "cce":
            raise OptionError(
                "factors='cce' is for linear models: the mean of a count is not linear in the "
                "factors. Use time_effects=True."
            )
        self.exposure = spec.extras.get("exposure")
        super().__init__(spec, frame)
        written = self.panel.offset
        self.panel = self.transformed(self.panel, self.table, outcome=True)
        if written is None or self.exposure is None:
            return
        if np.ptp(self.panel.fixed_part - 2 * written) < 1e-5 < np.ptp(written):
            warn(
                f"{listing(self.matrix.offsets)} repeats exposure={self.exposure!r}. The two are "
                "added, so the exposure counts twice: give only one of them.",
                DataWarning,
            )

    def lacking(self, table: Table) -> dict[Any, Bools]:
        if self.exposure is None:
            return {}
        return {self.exposure: is_missing(get_column(table.frame, self.exposure, "exposure"))}

    def transformed(self, panel: Panel, table: Table, *, outcome: bool) -> Panel:
        """With its offset."""
        self._refuse_negative(panel.y, panel.rows, table.frame)
        if self.exposure is None or not panel.n_rows:
            return panel
        column = get_column(table.frame, self.exposure, "exposure").iloc[panel.rows]
        numbers = as_numbers(column)
        if numbers is None:
            raise DataError(f"exposure {self.exposure!r} must be numbers, not {column.iloc[0]!r}.")
        values = numbers.to_numpy(dtype=float)
        require_finite(values, self.exposure)
        if (wrong := values <= 0).any():
            raise DataError(
                f"exposure {self.exposure!r} must be positive, but is zero or negative in "
                f"{count(int(wrong.sum()), 'row')}. Give the exposure itself, not its log, and "
                "drop the rows in which nothing was at risk."
            )
        return replace(panel, offset=np.log(values) + panel.fixed_part)

    def _refuse_negative(self, y: Floats, rows: Ints, frame: pd.DataFrame) -> None:
        if (wrong := y < 0).any():
            raise DataError(
                f"The outcome {self.outcome_name} of a Poisson regression must not be negative, "
                f"but is in {count(int(wrong.sum()), 'row')}, such as {y.min():g} at index "
                f"{frame.index[rows[y.argmin()]]!s}. If that is a code for missing, set it to NaN."
            )

    def _informative_rows(self, y: Floats, rows: Ints) -> Bools:
        """Without the levels that have only zeros, whose effects would be minus infinity."""
        self._refuse_negative(y, rows, self.frame)
        time, kept = self.index.time[rows], np.ones(len(y), dtype=bool)
        factors: list[tuple[Any, Ints]] = [(None, time)] * (self.time_effects == "common")
        factors += [(factor.name, compact(factor.keys[rows])) for factor in self.absorbed]
        for name, codes in factors:
            zero = kept & (np.bincount(codes, y) == 0)[codes]
            periods = listing(self.index.times[np.unique(time[zero])])
            where = f"period ({periods})" if name is None else f"level of {name}"
            self._leave_out(zero, f"an outcome that is always zero in their {where}")
            kept &= ~zero
        if self.absorbed:
            alone = self._singletons(y, rows, kept, [codes for _, codes in factors])
            names = listing(factor.name for factor in self.absorbed)
            if not y[kept & ~alone].any():
                raise DataError(f"The effects of {names} explain {self.outcome_name} exactly.")
            self._leave_out(alone, f"no other row in their level of {names} (singletons)")
            kept &= ~alone
            if (alone & (y > 0)).any():  # a level may have lost its only events
                kept[kept] = self._informative_rows(y[kept], rows[kept])
        return kept

    def _singletons(self, y: Floats, rows: Ints, kept: Bools, factors: Sequence[Ints]) -> Bools:
        """Entities that have only zeros will be dropped, so they keep no other row company."""
        entity = self.index.entity[rows] if self.intercept == "individual" else None
        among = kept if entity is None else kept & (np.bincount(entity, y) > 0)[entity]
        alone = np.zeros(len(y), dtype=bool)
        alone[among] = ~without_singletons(
            [codes[among] for codes in factors], None if entity is None else entity[among]
        )
        return alone

    def _leave_out(self, rows: Bools, reason: str) -> None:
        if number := int(rows.sum()):
            self.lost[reason] = self.lost.get(reason, 0) + number
            warn(f"Left out: {count(number, 'row')} with {reason}.", DataWarning)
