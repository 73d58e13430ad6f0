"""The weights that a fit gives to each day, week or month."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, suggestion
from grouppanel._typing import Floats, Ints
from grouppanel.exceptions import OptionError
from grouppanel.fit import Fit
from grouppanel.inference.wald import critical_value
from grouppanel.midas.options import full_name, short_labels
from grouppanel.midas.term import column_labels, midas_terms
from grouppanel.results.coefficients import CoefficientResults

_BAND_DRAWS = 20_000  # a 95% critical value is then accurate to about 0.01


def weight_table(
    results: CoefficientResults, fit: Fit, term: Any, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    """w = B b with the covariance B V B', for the basis B and each group's coefficients b."""
    params, cov, tables = results.params.to_numpy(), results.cov_params().to_numpy(), []
    for label in weighted_terms(fit, term):
        own = midas_terms(fit.data)[label]
        basis, lags = own.basis.matrix(), own.options.lags or range(own.basis.length)
        for group, where in enumerate(places(fit, column_labels(fit.data, label)), 1):
            weight, variance = basis @ params[where], basis @ cov[np.ix_(where, where)] @ basis.T
            error = np.sqrt(np.diag(variance).clip(0))
            critical = critical_value(alpha, df := float(results.df_params.iloc[where].min()))
            critical = _largest_t(variance, alpha, df) if simultaneous else critical
            columns = {
                "group": group,
                "position": np.arange(len(basis)) + 1,
                "term": short_name(fit, label),
                "lag": lags[::-1],
                "weight": weight,
                "std_error": error,
                "conf_low": weight - critical * error,
                "conf_high": weight + critical * error,
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables).set_index(["group", "position"])


def term_table(fit: Fit) -> pd.DataFrame:
    """See ``results.midas_terms``."""
    smoothing, records = iter(getattr(fit.refit, "smoothing", ())), {}
    for label, term in midas_terms(fit.data).items():
        basis = term.basis
        assert term.fitted is not None
        records[short_name(fit, label)] = {
            "frequency": term.source.clock.noun,
            "length": basis.length,
            "degree": None if basis.smooth else basis.degree,
            "harmonics": None if basis.smooth else basis.harmonics,
            "smoothing": next(smoothing) if basis.smooth else np.nan,
            "filled": int(term.fitted.filled[fit.panel.rows].sum()),
        }
    table = pd.DataFrame.from_dict(records, orient="index").rename_axis("term")
    return table.astype({"degree": "Int64", "harmonics": "Int64"})


def short_name(fit: Fit, name: str) -> str:
    """A term or coefficient without the options of midas()."""
    for label, brief in short_labels(midas_terms(fit.data)).items():
        if name.startswith(label):
            return brief + name[len(label) :]
    return name


def places(fit: Fit, columns: Sequence[str]) -> Ints:
    """(G, columns): where each group's coefficients, grouped or common, are in ``params``."""
    names, layout = fit.data.names, fit.refit.layout
    common = layout.size + np.arange(len(names["common"]))
    places = np.column_stack([layout.positions(0), np.tile(common, (layout.counts[0], 1))])
    return places[:, [[*names["grouped"], *names["common"]].index(name) for name in columns]]


def weighted_terms(fit: Fit, term: Any) -> list[str]:
    """The midas terms that ``term`` names, by default all, whose weights entities share."""
    data, labels = fit.data, list(midas_terms(fit.data))
    if term is not None:
        if full_name(term, labels) not in labels:
            known = [short_name(fit, label) for label in labels]
            raise OptionError(
                f"term={term!r} is not one of {listing(known)}.{suggestion(term, known)}"
            )
        labels = [full_name(term, labels)]
    own = set(data.names["individual"])
    shared = [label for label in labels if own.isdisjoint(column_labels(data, label))]
    if not shared:
        raise OptionError(
            f"{listing(labels)} is individual, so a group has no weights for it. Each entity's "
            "coefficients are in individual_params."
        )
    return shared


def _largest_t(variance: Floats, alpha: float, df: float) -> float:
    """The 1 - alpha quantile of max_j |w_j - E w_j| / se_j along a curve, by simulation."""
    error = np.sqrt(np.diag(variance))
    if not (error > 0).all():
        return critical_value(alpha, df)
    values, vectors = np.linalg.eigh(variance / np.outer(error, error))
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    rng = np.random.default_rng(0)
    largest = np.abs(rng.standard_normal((_BAND_DRAWS, len(root))) @ root).max(axis=1)
    if np.isfinite(df):
        largest /= np.sqrt(rng.chisquare(df, _BAND_DRAWS) / df)
    return max(float(np.quantile(largest, 1 - alpha)), critical_value(alpha, df))
