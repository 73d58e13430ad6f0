"""The part of the results that needs the raw data: residuals, effects and predictions."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import count, flag, integer
from grouppanel._parallel import check_workers
from grouppanel._typing import Bools, Floats, Ints
from grouppanel.data.columns import as_frame
from grouppanel.data.new_rows import NewRows, read_new_rows
from grouppanel.data.panel import Panel
from grouppanel.data.reader import INTERCEPT, PanelData
from grouppanel.exceptions import ConvergenceWarning, DataWarning, IdentificationWarning, _warn
from grouppanel.inference.covariance.base import (
    DEFAULT_REPS,
    Covariance,
    CovarianceChoice,
    analytic_covariance,
)
from grouppanel.inference.covariance.bootstrap import Regrouper, bootstrap_covariance
from grouppanel.losses.base import Loss, Refit
from grouppanel.losses.identification import determined_individual, predictable
from grouppanel.results.coefficients import CoefficientResults, Facts


@dataclass(frozen=True)
class RawFit:
    """A refit with the data behind it.

    Attributes
    ----------
    panel
        The rows that were fitted.
    assigned : (N,), or (B, N) for blocks
        False for entities whose rows are in the fit but say nothing about their group.
    regroup
        How the bootstrap groups a resample; None if the groups are known.
    """

    data: PanelData
    loss: Loss
    panel: Panel
    refit: Refit
    assigned: Bools
    regroup: Regrouper | None
    seed: int

    @property
    def reported(self) -> Ints:
        """The coefficients in ``params``: all but the common time effects."""
        return np.arange(len(self.refit.params) - self.panel.common_dummies)

    @property
    def entities(self) -> pd.Index:
        return self.data.index.entities[self.panel.ids]

    def covariance(
        self, choice: CovarianceChoice, n_jobs: int, progress: bool | None
    ) -> Covariance:
        """The covariance of the reported coefficients."""
        if choice.kind != "bootstrap":
            return analytic_covariance(choice, self.loss, self.panel, self.refit, self.reported)
        misfit = self.panel.segments.sum(self.loss.row_losses(self.panel, self.refit.linear))
        covariance = bootstrap_covariance(
            self.loss.refit,
            self.panel,
            self.refit,
            self.reported,
            self.regroup,
            order=np.argsort(misfit, kind="stable"),
            assigned=self.assigned,
            reps=choice.options.get("reps", DEFAULT_REPS),
            seed=self.seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        plain = self.loss.sandwich(self.panel, self.refit, {}).nonrobust
        wanted = self.reported
        return covariance.without_zeros(
            plain[np.ix_(wanted, wanted)], self.refit.design.estimable[wanted]
        )


class RowResults(CoefficientResults):
    """Residuals, effects and predictions of a fit to raw data."""

    _raw: RawFit

    @property
    def n_entities(self) -> int:
        """The number of entities whose rows are in the fit."""
        return self._raw.panel.n_entities

    @property
    def df_model(self) -> int:
        """The number of coefficients estimated, entity and time effects included."""
        return self.nobs - self.df_resid

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted values, effects included, on the index of the rows used and in their order."""
        return self._on_rows(self._raw.loss.mean(self._raw.refit.linear), "fitted")

    @property
    def resid(self) -> pd.Series:
        """The outcome less ``fittedvalues``."""
        raw = self._raw
        return self._on_rows(raw.panel.y - raw.loss.mean(raw.refit.linear), "resid")

    @property
    def individual_params(self) -> pd.DataFrame:
        """Each entity's coefficients on the individual terms, its intercept included.

        NaN where the entity has no group, or the data do not determine the coefficient.
        """
        raw = self._raw
        known = determined_individual(raw.refit) & np.atleast_2d(raw.assigned).min(axis=0)[:, None]
        values = np.where(known, raw.refit.individual, np.nan)
        return pd.DataFrame(values, raw.entities, raw.data.names["individual"])

    @property
    def entity_effects(self) -> pd.Series:
        """Each entity's own intercept; zero unless ``intercept="individual"``."""
        table = self.individual_params
        effects = table[INTERCEPT] if INTERCEPT in table else pd.Series(0.0, table.index)
        return effects.rename("entity_effect")

    @property
    def time_effects(self) -> pd.Series | pd.DataFrame | None:
        """The time effects, or None if the model has none.

        Common ones are a Series, and grouped ones a table of period by group. With an intercept
        they are relative to the first period.
        """
        data, refit = self._raw.data, self._raw.refit
        if not data.time_effects:
            return None
        periods = data.index.times[np.concatenate([data.base_time, data.dummy_times])]
        base, n_dummies = len(data.base_time), len(data.dummy_times)
        if data.time_effects == "common":
            values = refit.estimated[len(refit.params) - n_dummies :]
            return pd.Series(np.pad(values, (base, 0)), periods, name="time_effect")
        by_group = refit.estimated[refit.layout.positions(0)]
        paths = np.pad(by_group[:, by_group.shape[1] - n_dummies :], ((0, 0), (base, 0)))
        return pd.DataFrame(paths.T, periods, pd.RangeIndex(1, len(paths) + 1, name="group"))

    def predict(self, data: Any = None, *, linear: bool = False) -> pd.Series:
        """Predict for entities that the model has seen.

        Parameters
        ----------
        data : DataFrame, optional
            New rows with the entity column and the regressors' columns, and the time column if
            the model has lags or time effects. Lags reach back into the estimation data where
            needed. By default, the rows that were fitted.
        linear : bool
            Return the linear predictor, where a logit would return a probability.

        Returns
        -------
        pandas.Series
            On the index of ``data``. Rows that cannot be predicted are NaN, with a warning.
        """
        return self._predict(data, flag("linear", linear), None)

    def get_robustcov_results(
        self,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        maxlags: int | None = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Any:
        """The same fit with another covariance.

        Parameters
        ----------
        cov_type, cov_kwds, n_jobs, progress
            As for ``fit``.
        maxlags : int, optional
            Short for ``cov_kwds={"maxlags": ...}``, as statsmodels spells it.

        Returns
        -------
        Results of the same class.
        """
        check_workers(n_jobs, progress)
        if maxlags is not None:
            cov_kwds = {**(cov_kwds or {}), "maxlags": integer("maxlags", maxlags, 0)}
        choice = CovarianceChoice.of(cov_type, cov_kwds, self._raw.loss)
        results = copy.copy(self)
        results._covariance = self._raw.covariance(choice, n_jobs, progress)
        if not results._covariance.converged:
            _warn("The covariance reached an iteration limit.", ConvergenceWarning)
        for caution in results._error_cautions():
            _warn(caution, IdentificationWarning)
        return results

    def _predict(self, data: Any, linear: bool, extras: Mapping[str, Any] | None) -> pd.Series:
        raw = self._raw
        if data is None:
            values = raw.refit.linear
            return self._on_rows(values if linear else raw.loss.mean(values), "predicted")
        frame = as_frame(data)
        new = read_new_rows(raw.data, frame, outcome=False, extras=extras)
        values = np.full(len(frame), np.nan)
        values[new.panel.rows], lost = self._linear_predictor(new)
        lost = {**new.lost, **lost}
        if lost:
            reasons = "; ".join(f"{number:,} with {reason}" for reason, number in lost.items())
            _warn(f"No prediction for {count(sum(lost.values()), 'row')}: {reasons}.", DataWarning)
        return pd.Series(values if linear else raw.loss.mean(values), frame.index, name="predicted")

    def _linear_predictor(self, new: NewRows) -> tuple[Floats, dict[str, int]]:
        raw, panel = self._raw, new.panel
        if not panel.n_rows:
            return np.zeros(0), {}
        refit, segments = raw.refit, panel.segments
        place = np.full(len(raw.data.index.entities) + 1, -1)
        place[raw.panel.ids] = np.arange(raw.panel.n_entities)
        entity = place[new.known[panel.ids]]
        shared = refit.design.original.for_rows(panel, entity)
        values = shared.times(refit.params) + segments.dot(
            panel.individual, refit.individual[entity]
        )

        # With one group and no individual terms, nothing needs to be known about an entity.
        anonymous = max(refit.layout.counts) == 1 and not len(panel.individual)
        unseen = segments.expand((entity < 0) & (not anonymous))
        open_ended = ~predictable(refit, panel, entity, raw.assigned) & ~unseen
        lost = {
            "an entity that is not in the fit (classify() can group new ones)": int(unseen.sum()),
            "regressors whose effect the data did not determine": int(open_ended.sum()),
        }
        return np.where(unseen | open_ended, np.nan, values), {k: v for k, v in lost.items() if v}

    def _baseline(self, *, within: bool) -> float:
        """The loss with a constant alone, or with the individual terms and time effects alone."""
        raw = self._raw
        return raw.loss.baseline(raw.panel, within=within)

    def _explained(self, *, within: bool) -> float:
        baseline = self._baseline(within=within)
        return 1 - self._raw.refit.objective / baseline if baseline > 0 else np.nan

    def _on_rows(self, values: Floats, name: str) -> pd.Series:
        rows = self._raw.panel.rows
        order = rows.argsort()
        return pd.Series(values[order], self._raw.data.frame.index[rows[order]], name=name)

    def _model_facts(self) -> Facts:
        data = self._raw.data
        level = "" if data.level is None else f" = {data.level}"
        return [
            ("Dep. Variable:", data.outcome_name + level),
            ("Model:", type(self.model).__name__),
        ]

    def _effect_facts(self) -> Facts:
        data = self._raw.data
        intercept = {"individual": "entity effects", None: "none"}.get(
            data.intercept, data.intercept
        )
        return [
            ("Intercept:", str(intercept)),
            ("Time Effects:", data.time_effects or "none"),
            ("Covariance Type:", self.cov_type),
        ]

    def _size_facts(self) -> Facts:
        sizes = self._raw.panel.segments.sizes
        lengths = f"{sizes.min():,}" + (f" to {sizes.max():,}" if np.ptp(sizes) else "")
        return [
            ("No. Observations:", f"{self.nobs:,}"),
            ("No. Entities:", f"{self.n_entities:,}"),
            ("Obs. per Entity:", lengths),
            ("Df Residuals:", f"{self.df_resid:,}"),
        ]

    def _row_notes(self) -> list[str]:
        data = self._raw.data
        notes = [
            f"Left out: {count(number, 'row')} with {reason}."
            for reason, number in data.lost.items()
        ]
        own = [name for name in data.names["individual"] if name != INTERCEPT]
        if own:
            notes.append(
                f"Each entity has its own coefficient on {', '.join(own)}: see individual_params."
            )
        if data.spec.weights is not None:
            notes.append(f"Rows are weighted by {data.spec.weights}, rescaled to a mean of one.")
        return [*notes, self._raw.loss.note] if self._raw.loss.note else notes
