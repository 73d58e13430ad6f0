"""Marginal effects of a generalised linear model, by group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import listing
from grouppanel.exceptions import IdentificationWarning, OptionError
from grouppanel.fit import Fit
from grouppanel.inference.margins import Effect, Margins
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.report.notes import omitted_message
from grouppanel.report.outlines import margins_summary
from grouppanel.report.tables.columns import Source
from grouppanel.results.coefficients import CoefficientResults
from grouppanel.results.rows import PanelResults
from grouppanel.sample.changes import Changes
from grouppanel.text.document import Summary


class MarginalEffects(CoefficientResults):
    """The average effect of each variable on the outcome's mean, within each group.

    ``params``, ``bse``, ``conf_int``, ``tidy`` and the tests refer to the effects. Variables with
    common coefficients have one for each group too, since groups differ in their means.
    """

    _title = "Average Marginal Effects by Group"

    def __init__(self, results: PanelResults, fit: Fit, discrete: bool) -> None:
        assert isinstance(fit.loss, GLMLoss)
        margins = Margins(fit.loss.family, fit.panel, fit.refit, fit.has_group)
        found, self._notes = _by_variable(fit, margins, discrete)
        self._names, self._of_coefficients = list(found), fit
        effects = [own[g] for g in range(len(fit.numbers)) for own in found.values()]
        robust = None
        if fit.loss.family.free_variance and results.cov_type != "nonrobust":
            robust = fit.estimator.sandwich(fit.panel, fit.refit, {})
        matrix = margins.covariance(effects, results.cov_params().to_numpy(), robust)
        rows = {f"{name}[G{g}]": (name, g) for g in fit.numbers for name in self._names}
        table = pd.DataFrame(rows.values(), list(rows), ["term", "group"]).astype(
            {"group": "Int64"}
        )
        dfs = np.repeat(list(map(fit.covariance.df_of, fit.layout.positions(0))), len(found))
        fit = replace(fit, covariance=replace(fit.covariance, matrix=matrix, dfs=dfs))
        super().__init__(results.model, fit, table.assign(estimate=[e.estimate for e in effects]))

    @property
    def margeff(self) -> pd.DataFrame:
        """The effects, group by variable."""
        return self._by_group(self.params)

    @property
    def margeff_se(self) -> pd.DataFrame:
        """Their delta-method standard errors, group by variable."""
        return self._by_group(self.bse)

    def summary(self, alpha: float = 0.05) -> Summary:
        return margins_summary(self, self._of_coefficients, self._title, self._notes, alpha)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The same as ``tidy``, under the name that statsmodels uses.

        Returns
        -------
        pandas.DataFrame
        """
        return self.tidy(alpha)

    @property
    def _table_source(self) -> Source:
        subject = "The figures are average marginal effects."
        return Source(self._of_coefficients, notes=[subject], shown=self._fit)

    def _by_group(self, values: pd.Series) -> pd.DataFrame:
        table = values.to_numpy().reshape(-1, len(self._names))
        return pd.DataFrame(table, self._fit.numbers, self._names)


def _by_variable(
    fit: Fit, margins: Margins, discrete: bool
) -> tuple[dict[str, list[Effect]], list[str]]:
    """The effects of the variables in grouped and common terms, in their order; and notes."""
    data, n_shared = fit.data, len(fit.panel.grouped) + len(fit.panel.common)
    found, places, levels, absorbed, undefined = {}, {}, [], [], []
    for change in Changes(data, fit.panel.rows, dummy=discrete) if data.matrix.names else ():
        moves = np.nan_to_num(change.difference[:n_shared], nan=1).any(axis=1)
        if not moves.any():
            continue
        if margins.absorbs(change.values, entity_effects=data.intercept == "individual"):
            absorbed.append(change.name)
            continue
        found[change.name] = margins.effects(change.to, change.base)
        places[change.name] = int(moves.argmax())
        levels += [change.name] * (change.base is not None)
        undefined += [change.name] * bool(np.isnan(change.difference).any())
    notes = [
        "A variable moves every term that contains it. Each effect is a derivative"
        + f", or for {listing(levels)} the change from the base level" * bool(levels)
        + ", averaged over the group's rows. Entities in results.dropped are not in the average."
    ]
    if data.spec.omitted:
        notes.append(omitted_message(data.spec.omitted))
    if absorbed:
        notes.append(f"No effect of {listing(absorbed)}, which the fixed effects absorb.")
    if not found:
        raise OptionError(
            " ".join(
                ["The model has no grouped or common regressor to take the effect of.", *notes[1:]]
            )
        )
    if undefined:
        notes.append(
            f"The effect of {listing(undefined)} is undefined in some rows: a term jumps or has an "
            "infinite slope there, or the change leads to an omitted dummy. Write a threshold "
            "as a factor of its own, as in x:I(x >= 18)."
        )
        warn(notes[-1], IdentificationWarning)
    return {name: found[name] for name in sorted(found, key=places.__getitem__)}, notes
