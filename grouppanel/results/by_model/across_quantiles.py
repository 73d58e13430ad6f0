"""The results of a quantile regression at several quantiles."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing
from grouppanel.checks import quantiles as quantile_checks
from grouppanel.exceptions import OptionError
from grouppanel.fit import group_numbers
from grouppanel.metrics import accuracy, adjusted_rand_index
from grouppanel.report import across_quantiles as report
from grouppanel.report.labels import Labels
from grouppanel.report.plots import quantiles
from grouppanel.report.tables.columns import Source
from grouppanel.results import tables
from grouppanel.results.by_model.quantile import GroupedQuantRegResults
from grouppanel.results.coefficients import fit_behind
from grouppanel.results.tables import source_of
from grouppanel.text.document import Summary


class MultiQuantileResults(Mapping[float, GroupedQuantRegResults]):
    """The results of ``GroupedQuantReg.fit`` at several quantiles.

    It is a mapping: ``results[0.75]`` is the whole fit at that quantile. Each quantile has its
    own groups, so group 1 at one quantile need not be group 1 at another.

    Attributes
    ----------
    quantiles : list of float
        In ascending order.
    """

    def __init__(self, fits: Sequence[GroupedQuantRegResults]) -> None:
        self._fits = {fit.q: fit for fit in fits}
        self.quantiles = list(self._fits)

    def __getitem__(self, q: float) -> GroupedQuantRegResults:
        for level, fit in self._fits.items():
            if isinstance(q, Real) and abs(float(q) - level) < 1e-9:
                return fit
        raise KeyError(f"No fit at q={q!r}; the quantiles are {self._listed}.")

    def __iter__(self) -> Iterator[float]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: q = {self._listed}; print(results.summary()) shows it>"

    def __getattr__(self, name: str) -> Any:
        hint = ""
        if not name.startswith("_") and hasattr(GroupedQuantRegResults, name):
            hint = f" It belongs to one quantile: use results[{self.quantiles[0]:g}].{name}."
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.{hint}")

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for fit in self.values())

    @property
    def n_groups(self) -> pd.Series:
        """The number of groups, by quantile."""
        counts = [fit.n_groups for fit in self.values()]
        return pd.Series(counts, pd.Index(self.quantiles, name="q"), name="n_groups")

    @property
    def groups(self) -> pd.DataFrame:
        """Each entity's group, entity by quantile."""
        return self._side_by_side([fit.groups for fit in self.values()])

    @property
    def params(self) -> pd.DataFrame:
        """Coefficient by quantile; NaN where a quantile has fewer groups."""
        return self._side_by_side([fit.params for fit in self.values()]).loc[self._names]

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, laid out like ``params``."""
        return self._side_by_side([fit.bse for fit in self.values()]).loc[self._names]

    @property
    def pvalues(self) -> pd.DataFrame:
        """P-values that treat the groups as known, laid out like ``params``."""
        return self._side_by_side([fit.pvalues for fit in self.values()]).loc[self._names]

    @property
    def group_params(self) -> pd.DataFrame:
        """The grouped coefficients, (quantile, group) by term."""
        return pd.concat({q: fit.group_params for q, fit in self.items()}, names=["q"])

    @property
    def group_sizes(self) -> pd.Series:
        """The number of entities, by (quantile, group)."""
        return pd.concat({q: fit.group_sizes for q, fit in self.items()}, names=["q"])

    @property
    def movement(self) -> pd.DataFrame:
        """How membership changes from each quantile to the next.

        ``moved`` counts the entities that change group under the best one-to-one match of the
        groups, and ``adjusted_rand`` is one if the groups are the same.
        """
        groups, rows = self.groups, {}
        for a, b in pairwise(self.quantiles):
            share = 1 - accuracy(groups[a], groups[b])
            rand = adjusted_rand_index(groups[a], groups[b])
            rows[a, b] = round(share * len(groups)), share, rand
        index = pd.MultiIndex.from_tuples(list(rows), names=["from", "to"])
        return pd.DataFrame(list(rows.values()), index, ["moved", "share", "adjusted_rand"])

    def transitions(self, a: float | None = None, b: float | None = None) -> pd.DataFrame:
        """Count the entities by their group at two quantiles.

        Parameters
        ----------
        a, b : float, optional
            The quantiles of the rows and of the columns; by default the lowest and the highest.

        Returns
        -------
        pandas.DataFrame
        """
        ends = self.quantiles[0] if a is None else a, self.quantiles[-1] if b is None else b
        for q in ends:
            if q not in self:
                raise OptionError(f"There is no fit at q={q!r}; the quantiles are {self._listed}.")
        rows, columns = (self[q] for q in ends)
        table = np.zeros((rows.n_groups, columns.n_groups), dtype=int)
        np.add.at(table, (rows.groups.to_numpy() - 1, columns.groups.to_numpy() - 1), 1)
        axes = (group_numbers(fit.n_groups, f"group at q={fit.q:g}") for fit in (rows, columns))
        return pd.DataFrame(table, *axes)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each quantile and coefficient.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            The column ``q``, then those of each fit's ``tidy``.
        """
        return _stacked({q: fit.tidy(alpha) for q, fit in self.items()})

    def predict(self, data: Any = None, *, coefficients: str = "group") -> pd.DataFrame:
        """Conditional quantiles. Each is fitted by itself, so they may cross.

        Parameters
        ----------
        data, coefficients
            As for the ``predict`` of one fit.

        Returns
        -------
        pandas.DataFrame
            Row by quantile.
        """
        return self._side_by_side(
            [fit.predict(data, coefficients=coefficients) for fit in self.values()]
        )

    def selective_pvalues(
        self,
        conditioning: str = "groups",
        *,
        block: int | str | None = None,
        adjust: str | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Selective tests for every pair of groups at every quantile.

        Parameters
        ----------
        conditioning, block, adjust, n_jobs, progress
            As for the ``selective_pvalues`` of one fit. ``adjust`` works within a quantile.

        Returns
        -------
        pandas.DataFrame
            The column ``q``, then those of each fit's table.
        """
        return _stacked(
            {
                q: fit.selective_pvalues(
                    conditioning, block=block, adjust=adjust, n_jobs=n_jobs, progress=progress
                )
                for q, fit in self.items()
            }
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficients at each quantile, and how the entities move between groups.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        Summary
            Prints as text, renders in a notebook, and has ``as_html`` and ``as_latex``.
        """
        return report.summary(self, [fit_behind(fit) for fit in self.values()], alpha)

    def plot_quantiles(
        self,
        term: str,
        ax: Any = None,
        *,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """A coefficient against the quantile, with intervals that treat the groups as known.

        For a grouped term there is a point for each group, whose area shows its size. Lines join
        the groups that share entities, and are the wider the more they share.

        Parameters
        ----------
        term : str
            A grouped or common term, without any ``[G1]``.
        ax : matplotlib.axes.Axes, optional
        alpha : float
            0.05 gives 95% intervals.
        labels : dict, optional
            What to show for a name, as in ``plot_entities``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return quantiles.plot(self.tidy(alpha), self.groups, term, alpha, Labels(labels), ax)

    table = tables.table

    def _table_sources(self) -> dict[str, tuple[Any, Source]]:
        profile = [f.cause for f in quantile_checks.across(list(map(fit_behind, self.values())))]
        sources = {f"q = {q:g}": source_of(results) for q, results in self.items()}
        return {q: (one, replace(own, notes=profile)) for q, (one, own) in sources.items()}

    @property
    def _listed(self) -> str:
        return listing((f"{q:g}" for q in self.quantiles), 9)

    @property
    def _names(self) -> pd.Index:
        return max(self.values(), key=lambda fit: fit.n_groups).params.index

    def _side_by_side(self, columns: list[pd.Series]) -> pd.DataFrame:
        return pd.concat(columns, axis=1, keys=self.quantiles, names=["q"])


def _stacked(tables: Mapping[float, pd.DataFrame]) -> pd.DataFrame:
    filled = {q: table for q, table in tables.items() if len(table)} or tables
    return pd.concat(filled, names=["q"]).reset_index("q").reset_index(drop=True)
