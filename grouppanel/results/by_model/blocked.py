"""What the results of blocked clusterwise regression add."""

import numpy as np
import pandas as pd

from grouppanel.exceptions import OptionError
from grouppanel.fit import group_numbers
from grouppanel.report import outlines
from grouppanel.report.summary import Outline
from grouppanel.results.by_model.linear import GroupedOLSResults


class BlockedOLSResults(GroupedOLSResults):
    """The results of ``BlockedOLS.fit``. ``groups`` has a column for each block."""

    _title = "Blocked Least Squares Results"

    @property
    def blocks(self) -> dict[str, list[str]]:
        """The terms of each block, by its name."""
        return {name: list(terms) for name, terms in self._fit.terms.items()}

    def crosstab(self, rows: int | str = 1, columns: int | str = 2) -> pd.DataFrame:
        """Count the entities by their groups in two blocks.

        Parameters
        ----------
        rows, columns : int or str
            The blocks, by name or by number from 1.

        Returns
        -------
        pandas.DataFrame
        """
        fit = self._fit
        a, b = fit.block_number(rows), fit.block_number(columns)
        if a == b:
            raise OptionError("A cross-table needs two different blocks; see group_sizes.")
        both = fit.assigned[a] & fit.assigned[b]
        table = np.zeros((self.n_groups[a], self.n_groups[b]), dtype=int)
        np.add.at(table, (fit.layout.labels[a, both], fit.layout.labels[b, both]), 1)
        axes = (group_numbers(self.n_groups[j], list(fit.terms)[j]) for j in (a, b))
        return pd.DataFrame(table, *axes)

    def _outline(self) -> Outline:
        return outlines.blocked(self, self._fit)
