"""Several fits side by side, with their agreement on who belongs together."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from grouppanel import metrics
from grouppanel.data.index import match_labels
from grouppanel.exceptions import OptionError
from grouppanel.report.document import Block, Summary, number
from grouppanel.results.coefficients import CoefficientResults

_STATISTICS = {"R-squared": "rsquared", "Pseudo R-squared": "prsquared", "Quantile": "q"}


class Comparison(Summary):
    """What ``compare`` returns. It prints and exports like a summary.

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

        blocks = [
            Block("Coefficients", self._coefficient_cells(fits)),
            Block("Fit", _fit_cells(fits)),
        ]
        if len(self.agreement) > 1:
            cells = self.agreement.map(
                lambda value: "no overlap" if np.isnan(value) else f"{value:.3f}"
            )
            blocks.append(Block("Agreement on membership (adjusted Rand index)", cells))
        notes = [
            "Standard errors in parentheses; they treat the groups as known.",
            "Each fit numbers its groups by their first coefficient, so G1 need not have the same "
            "members in every column. See the attribute groups.",
        ]
        if not all(fit.converged for fit in fits.values()):
            notes.append(
                "NOT CONVERGED: " + ", ".join(k for k, fit in fits.items() if not fit.converged)
            )
        super().__init__("Comparison of Fits", [], [], blocks, notes)

    def _coefficient_cells(self, fits: Mapping[str, Any]) -> pd.DataFrame:
        rows, names = [], []
        for term in self.params.index:
            present = [term in fit.params.index for fit in fits.values()]
            for values, form in ((self.params, "{}"), (self.bse, "({})")):
                cells = zip(values.loc[term], present, strict=True)
                rows.append([form.format(number(value)) if has else "" for value, has in cells])
            names += [term, ""]
        return pd.DataFrame(rows, names, list(fits))


def compare(fits: Sequence[Any] | Mapping[Any, Any]) -> Comparison:
    """Put several fits side by side, and measure how far their groups agree.

    Parameters
    ----------
    fits : list or dict of results
        A dict's keys name the columns.

    Returns
    -------
    Comparison
        Print it, or use ``as_html`` and ``as_latex``.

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


def _fit_cells(fits: Mapping[str, Any]) -> pd.DataFrame:
    columns = {}
    for name, fit in fits.items():
        facts = dict(pair for half in fit._facts() for pair in half)
        column = {
            "Outcome": fit.model.endog_names,
            "Model": facts.get("Model:", "estimates"),
            "Grouping": facts.get("Grouping:", ""),
            "Groups": str(getattr(fit, "n_groups", "")),
            "Observations": f"{fit.nobs:,}",
            "Covariance": fit.cov_type,
        }
        for label, attribute in _STATISTICS.items():
            column[label] = f"{getattr(fit, attribute):.3f}" if hasattr(fit, attribute) else ""
        columns[name] = column
    cells = pd.DataFrame(columns)
    return cells[(cells != "").any(axis=1)]
