"""The weights of midas terms: as a table, as a plot, and in a summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, flag, listing, suggestion
from grouppanel._typing import Floats, Ints
from grouppanel.exceptions import OptionError
from grouppanel.midas.options import ADJUSTMENTS, CRITERIA, full_name, short_labels
from grouppanel.midas.term import MidasTerm, column_labels, midas_terms
from grouppanel.report.canvas import axes, colour, literal
from grouppanel.results.rows import RowResults

_BAND_DRAWS = 20_000


class MidasWeights(RowResults):
    """The weights that a fit gives to each day, week or month."""

    def midas_weights(
        self, term: str | None = None, *, alpha: float = 0.05, simultaneous: bool = False
    ) -> pd.DataFrame:
        """The weight of each observation in a window of the usual length.

        Parameters
        ----------
        term : str, optional
            One midas term, with or without its options. By default all.
        alpha : float
            0.05 gives 95% bands. They treat the groups and the basis as known.
        simultaneous : bool
            Whether a band should hold a group's whole curve, rather than each weight by itself.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``group`` (for a panel) and ``position``, where 1 is the earliest. The
            columns are ``term``, ``lag`` (0 for the last observation of a period), ``weight``,
            ``std_error``, ``conf_low`` and ``conf_high``.
        """
        simultaneous, pointwise = flag("simultaneous", simultaneous), self._critical_value(alpha)
        params, cov, tables = self.params.to_numpy(), self.cov_params().to_numpy(), []
        for label in self._weighted_terms(term):
            own = self._midas[label]
            basis, lags = own.basis.matrix(), own.options.lags or range(own.basis.length)
            for group, where in enumerate(self._places(column_labels(self._raw.data, label)), 1):
                weight, variance = (
                    basis @ params[where],
                    basis @ cov[np.ix_(where, where)] @ basis.T,
                )
                error = np.sqrt(np.diag(variance).clip(0))
                critical = self._largest_t(variance, alpha) if simultaneous else pointwise
                columns = {
                    "group": group,
                    "position": np.arange(len(basis)) + 1,
                    "term": self._short(label),
                    "lag": lags[::-1],
                    "weight": weight,
                    "std_error": error,
                    "conf_low": weight - critical * error,
                    "conf_high": weight + critical * error,
                }
                tables.append(pd.DataFrame(columns))
        return self._presented(pd.concat(tables).set_index(["group", "position"]))

    def plot_midas_weights(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> Any:
        """Plot each group's weights with their confidence band.

        Parameters
        ----------
        term : str, optional
            By default the first midas term.
        alpha, simultaneous
            As for ``midas_weights``.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        label = self._weighted_terms(term)[0]
        table, own = (
            self.midas_weights(label, alpha=alpha, simultaneous=simultaneous),
            self._midas[label],
        )
        places = self._places(column_labels(self._raw.data, label))
        several = bool((places != places[0]).any())
        sizes = np.bincount(self._raw.refit.layout.labels[0, self._raw.assigned])
        ax, m = axes(ax), own.basis.length
        ax.axhline(0, color="0.6", linewidth=0.8)
        for group in range(1, len(places) + 1 if several else 2):
            rows, x = table.iloc[(group - 1) * m : group * m], np.arange(1, m + 1)
            name = f"Group {group} ({sizes[group - 1]:,})" if several else None
            style = {"color": colour(group), "marker": "o" if m <= 31 else None, "markersize": 3.5}
            ax.plot(x, rows["weight"], label=name, **style)
            ax.fill_between(
                x, rows["conf_low"], rows["conf_high"], color=colour(group), alpha=0.15, linewidth=0
            )
        window = "window" if own.options.lags else own.periods.noun.replace("step", "period")
        noun = own.source.clock.noun.replace("step", "observation")
        ax.set_xlabel(f"{noun.capitalize()} of the {window}")
        ax.set_ylabel("Weight")
        kind = "simultaneous" if simultaneous else "pointwise"
        ax.set_title(f"{literal(self._short(label))}, with {100 * (1 - alpha):g}% {kind} bands")
        ax.locator_params(axis="x", integer=True)
        if several:
            ax.legend(frameon=False, ncols=1 + (len(places) > 4))
        return ax

    @property
    def midas_terms(self) -> pd.DataFrame:
        """For each midas term: its ``frequency``, usual ``length`` and basis.

        ``degree`` and ``harmonics`` are missing for a smoothed term, and ``smoothing`` for any
        other. ``filled`` counts the observations that were interpolated in the rows used.
        """
        smoothing, records = iter(getattr(self._raw.refit, "smoothing", ())), {}
        for label, term in self._midas.items():
            basis = term.basis
            assert term.fitted is not None
            records[self._short(label)] = {
                "frequency": term.source.clock.noun,
                "length": basis.length,
                "degree": None if basis.smooth else basis.degree,
                "harmonics": None if basis.smooth else basis.harmonics,
                "smoothing": next(smoothing) if basis.smooth else np.nan,
                "filled": int(term.fitted.filled[self._raw.panel.rows].sum()),
            }
        table = pd.DataFrame.from_dict(records, orient="index").rename_axis("term")
        return table.astype({"degree": "Int64", "harmonics": "Int64"})

    @property
    def _midas(self) -> dict[str, MidasTerm]:
        return midas_terms(self._raw.data)

    def _presented(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table whose first index level is the group or entity; one series drops it."""
        return table

    def _short(self, name: str) -> str:
        """A term or coefficient without the options of midas()."""
        for label, brief in short_labels(self._midas).items():
            if name.startswith(label):
                return brief + name[len(label) :]
        return name

    def _places(self, columns: Sequence[str]) -> Ints:
        """(G, columns): where each group's coefficients, grouped or common, are in ``params``."""
        names, layout = self._raw.data.names, self._raw.refit.layout
        common = layout.size + np.arange(len(names["common"]))
        places = np.column_stack([layout.positions(0), np.tile(common, (layout.counts[0], 1))])
        return places[:, [[*names["grouped"], *names["common"]].index(name) for name in columns]]

    def _weighted_terms(self, term: Any) -> list[str]:
        data, labels = self._raw.data, list(self._midas)
        if term is not None:
            if full_name(term, labels) not in labels:
                known = [self._short(label) for label in labels]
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

    def _largest_t(self, variance: Floats, alpha: float) -> float:
        """The quantile of the largest |t| along a curve, by simulation."""
        error = np.sqrt(np.diag(variance))
        if not (error > 0).all():
            return self._critical_value(alpha)
        values, vectors = np.linalg.eigh(variance / np.outer(error, error))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        rng, df = np.random.default_rng(0), self.df_inference
        largest = np.abs(rng.standard_normal((_BAND_DRAWS, len(root))) @ root).max(axis=1)
        if self.use_t:
            largest /= np.sqrt(rng.chisquare(df, _BAND_DRAWS) / df)
        return max(float(np.quantile(largest, 1 - alpha)), self._critical_value(alpha))

    def _without_modes(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows of ``tidy()`` for a summary: short names, and only the sum of smoothed weights."""
        hidden = [
            name
            for label, term in self._midas.items()
            if term.basis.smooth
            for name in column_labels(self._raw.data, label)[1:]
        ]
        rows = rows[~rows["term"].isin(hidden)]
        return rows.assign(term=[self._short(name) for name in rows["term"]])

    def _midas_notes(self) -> list[str]:
        table = self.midas_terms
        return [
            _describe(name, term, table.loc[name])
            for name, term in zip(table.index, self._midas.values(), strict=True)
        ]


def _describe(name: str, term: MidasTerm, row: pd.Series) -> str:
    options, (fewest, most) = term.options, term.lengths
    noun = term.source.clock.noun.replace("step", "observation")
    period = term.periods.noun.replace("step", "period")
    if options.lags:
        text = f"{name}: lags {options.lags[0]} to {options.lags[-1]}, in {noun}s"
    else:
        text = f"{name}: {fewest}{f' to {most}' * (most > fewest)} {noun}s a {period}"
    if most > fewest:
        text += f", scaled to {term.basis.length}" if options.normalize else ", not rescaled"
    text += f", {count(options.horizon, period)} earlier" * bool(options.horizon)
    text += f", seasonally adjusted by {ADJUSTMENTS[options.seasonal]}" if options.seasonal else ""
    if term.basis.smooth:
        text += f"; free weights with smoothing {row['smoothing']:.4g}"
    else:
        text += f"; degree {row['degree']} and {count(row['harmonics'], 'harmonic')}"
    text += f", chosen by {CRITERIA[options.select]}." if options.select else "."
    if row["filled"]:
        text += f" Interpolated: {count(row['filled'], f'missing {noun}')}."
    if term.source.undated:
        text += (
            f" Left out of high_freq: {count(term.source.undated, 'row')} without entity or time."
        )
    return text + " midas_weights() gives the weights."
