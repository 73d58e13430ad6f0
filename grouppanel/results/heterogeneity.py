"""What kind of differences there are between the entities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel.exceptions import DroppedEntityWarning
from grouppanel.fit import Fit
from grouppanel.inference.covariance.base import Covariance
from grouppanel.inference.covariance.registry import allow_for_dependence
from grouppanel.population.selection import verdict_of
from grouppanel.report import heterogeneity as report
from grouppanel.report.labels import Labels
from grouppanel.report.plots import shape
from grouppanel.report.tables.columns import Source
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.text.document import Summary


class MeanGroupResults(CoefficientResults):
    """Pesaran and Smith's estimate: the plain mean of ``entity_params``, by grouped term.

    Its errors come from the scatter of those estimates, so they hold whatever the verdict.
    They allow for dependence between entities if the fit's do. An entity with no more rows than
    coefficients is left out, with a warning.
    """

    _title = "Mean Group Estimates"

    def __init__(self, model: Any, fit: Fit) -> None:
        found = fit.spread.mean_group
        note = "Standard errors come from the scatter of the entities' own estimates, and "
        fewest = int(np.nan_to_num(found.sizes, nan=np.inf).min(initial=fit.has_group.sum()))
        df: float = fewest - 1
        cov, dependent = found.cov, fit.covariance.across_entities
        if dependent:  # the mean moves with shared shocks as the groups' mean does
            slots, size = fit.layout.slots().T[: len(cov)], len(fit.refit.params)
            means = np.reshape([np.bincount(s, minlength=size) / len(s) for s in slots], (-1, size))
            added = allow_for_dependence(0 * fit.covariance.matrix, fit.covariance, fit)
            cov, df = cov + means @ added @ means.T, min(df, fit.covariance.df or df)
        note += "allow for shared shocks." if dependent else "assume independent entities."
        covariance = Covariance(cov, df, (note, *report.exact_fit_notes(fit)), kind="mean group")
        terms, self._grouped_fit = fit.slopes, fit
        table = pd.DataFrame({"term": terms, "group": None, "estimate": found.mean}, terms)
        super().__init__(
            model, replace(fit, covariance=covariance), table.astype({"group": "Int64"})
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        return report.mean_group_summary(self, self._grouped_fit, self._fit, self._title, alpha)

    @property
    def _table_source(self) -> Source:
        source = Source(self._grouped_fit, shown=self._fit, own_estimator=True, about=("fit",))
        return replace(source, alone="Mean group")


@dataclass(frozen=True, repr=False, eq=False)
class HeterogeneityResults:
    """What ``results.heterogeneity()`` returns. Print it for the verdict in words.

    Attributes
    ----------
    verdict : {"none", "groups", "continuum"}
    n_groups : int, or a tuple with blocks
        That of the verdict: one unless it is "groups".
    gap_pvalue : float
        Against the null that the true coefficients form one hump, of any shape. Groups are called
        distinct only if it is below 0.05; otherwise they merely fit best.
    table : pandas.DataFrame
        The candidates, best first: their ``verdict``, ``n_groups`` (for a continuum, the
        overlapping parts that make its shape), ``scatter`` (whether entities differ around their
        centre), ``criterion`` (a BIC; the lowest wins), and which was ``chosen``.
    mean, sd : pandas.Series
        Of each grouped coefficient over the entities, net of the noise in their estimates.
    sd_upper : pandas.Series
        The largest ``sd`` that the data allow, at 95%. A verdict of "none" means that the entities
        are alike only as far as this is small.
    mean_group : MeanGroupResults
        Has ``params``, ``bse``, ``conf_int()``, ``tidy()`` and ``summary()``.
    """

    verdict: str
    n_groups: Any
    table: pd.DataFrame
    mean: pd.Series
    sd: pd.Series
    sd_upper: pd.Series
    mean_group: MeanGroupResults
    _fit: Fit

    @property
    def gap_pvalue(self) -> float:
        return self._fit.gap_pvalue

    def plot(
        self,
        ax: Any = None,
        *,
        block: int | str | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Plot the entities' estimates, with the best groups and the best single hump.

        Several coefficients, or paths, are shown along the line with the clearest gap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        block : int or str, optional
            For ``BlockedOLS``, by name or by number from 1.
        labels : dict, optional
            What to show for a term.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return shape.plot(self._fit, self._fit.block_number(block), Labels(labels), ax)

    def summary(self) -> Summary:
        """The verdict, the spread of each coefficient, and the best candidates.

        Returns
        -------
        Summary
        """
        return report.summary(self, self._fit)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def heterogeneity(self: Any) -> HeterogeneityResults:
    """Whether the entities do not differ, fall into groups, or form a continuum.

    It compares the three by BIC, whatever number of groups this fit has, and tests for a gap. With
    grouped time effects it judges the paths, together with any grouped slopes.

    Returns
    -------
    HeterogeneityResults
        With ``verdict``, ``gap_pvalue``, ``table``, ``mean``, ``sd``, ``sd_upper``, ``mean_group``
        and ``plot()``.
    """
    fit, found = self._fit, self._fit.selection
    rows = [
        (verdict_of(counts, kind), fit.shown(counts), kind != "exact", value)
        for (counts, kind), value in sorted(found.bic.items(), key=lambda item: item[1])
    ]
    table = pd.DataFrame(rows, columns=["verdict", "n_groups", "scatter", "criterion"])
    if message := report.too_short_message(fit):
        warn(message, DroppedEntityWarning)
    return HeterogeneityResults(
        found.verdict,
        fit.shown(found.n_groups),
        table.assign(chosen=table.index == 0),
        pd.Series(fit.spread.mean, fit.slopes, name="mean"),
        pd.Series(fit.spread.sd, fit.slopes, name="sd"),
        pd.Series(fit.spread.sd_upper, fit.slopes, name="sd_upper"),
        MeanGroupResults(self.model, fit),
        fit,
    )
