"""Several fits side by side, with their agreement on who belongs together."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from grouppanel import metrics
from grouppanel.data.index import match_labels
from grouppanel.exceptions import OptionError
from grouppanel.report.side_by_side import side_by_side
from grouppanel.report.tables.columns import Source
from grouppanel.results import tables
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.tables import source_of
from grouppanel.text.document import Summary


class Comparison(Summary):
    """What ``compare`` returns. It prints like a summary; ``table()`` is for a paper.

    Attributes
    ----------
    params, bse : pandas.DataFrame
        Coefficient by fit.
    groups : pandas.DataFrame
        Entity by fit.
    agreement : pandas.DataFrame
        The adjusted Rand index of each pair of fits, on the entities that both have.
    """

    def __init__(self, fits: Mapping[str, Any]) -> None:
        self.params = pd.concat({name: fit.params for name, fit in fits.items()}, axis=1)
        self.params = self.params.loc[_row_order(list(fits.values()))]
        self.bse = pd.concat({name: fit.bse for name, fit in fits.items()}, axis=1).loc[
            self.params.index
        ]
        self.groups = _memberships(fits)
        self.agreement = pd.DataFrame(
            np.eye(self.groups.shape[1]), self.groups.columns, self.groups.columns
        )
        for a, b in combinations(self.groups.columns, 2):
            both = self.groups[[a, b]].dropna()
            index = metrics.adjusted_rand_index(both[a], both[b]) if len(both) > 1 else np.nan
            self.agreement.loc[a, b] = self.agreement.loc[b, a] = index

        sources = {name: source_of(results)[1] for name, results in fits.items()}
        super().__init__("Comparison of Fits", {}, {}, *side_by_side(self, fits, sources))
        self._fits = dict(fits)

    table = tables.table

    def _table_sources(self) -> dict[str, tuple[Any, Source]]:
        return {name: source_of(results) for name, results in self._fits.items()}


def compare(fits: Sequence[Any] | Mapping[Any, Any]) -> Comparison:
    """Put several fits side by side, and measure how far their groups agree.

    Parameters
    ----------
    fits : list or dict of results
        A dict's keys name the columns.

    Returns
    -------
    Comparison
        Print it, or use ``as_html`` and ``as_latex``. Its ``table()`` has a column for each group
        of each fit.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.linear(30, 40, delta=1)
    >>> model = gp.GroupedOLS(sample.formula, sample.data, entity="entity", time="time")
    >>> both = gp.compare({"k-means": model.fit(3), "spectral": model.fit(3, method="spectral")})
    >>> float(both.agreement.loc["k-means", "spectral"])
    1.0
    """
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
    elif isinstance(fits, Sequence):
        named = {f"({j})": fit for j, fit in enumerate(fits, 1)}
    else:
        raise TypeError(f"compare takes a list or dict of results, not {type(fits).__name__}.")
    if not named:
        raise OptionError("compare needs at least one fit.")
    for name, fit in named.items():
        if isinstance(fit, Mapping):
            raise TypeError(f"{name} holds several fits. Give each by itself, as in results[0.5].")
        if not isinstance(fit, CoefficientResults):
            raise TypeError(
                f"compare takes the results of grouppanel's fits, but {name} is a "
                f"{type(fit).__name__}. For other packages' results use statsmodels' summary_col."
            )
    return Comparison(named)


def _row_order(fits: list[Any]) -> list[str]:
    """Each term's groups together, in the order in which the terms first appear."""
    table = pd.concat([fit.tidy()[["term", "group"]] for fit in fits])
    table = table[~table.index.duplicated()]
    table["term"] = pd.factorize(table["term"])[0]
    return list(table.sort_values(["term", "group"], kind="stable").index)


def _memberships(fits: Mapping[str, Any]) -> pd.DataFrame:
    columns = {}
    entities = pd.Index([])
    for name, fit in fits.items():
        groups = getattr(fit, "groups", None)
        if isinstance(groups, pd.DataFrame):  # an entity's types in all blocks make its group
            groups = groups.astype("string").fillna("?").agg("-".join, axis=1)
        if groups is not None:
            unmatched = groups.index[match_labels(entities, groups.index) < 0]
            if len(unmatched):
                entities = entities.append(unmatched) if len(entities) else unmatched
            columns[name] = groups.convert_dtypes()
    aligned = {
        name: groups.array.take(match_labels(groups.index, entities), allow_fill=True)
        for name, groups in columns.items()
    }
    return pd.DataFrame(aligned, entities)
