"""What the public classes share: reading a formula, and handing it to the pipeline."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Generic, TypeVar

import pandas as pd

from grouppanel._parallel import shows_elapsed_time
from grouppanel.data.columns import as_frame
from grouppanel.fit import Fit
from grouppanel.formula.terms import caller_namespace
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.grouping.structures.base import Structure
from grouppanel.grouping.structures.one_partition import OnePartition
from grouppanel.inference.covariance.registry import CovarianceRules
from grouppanel.losses.base import Loss
from grouppanel.losses.squares import SquaresLoss
from grouppanel.models import pipeline
from grouppanel.models._docs import shared_docs
from grouppanel.models.options import FitOptions
from grouppanel.models.screening import estimation_sample, without_redundant_dummies
from grouppanel.results.grouped import GroupedResults
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import PanelData, Specification

Model = TypeVar("Model", bound="PanelModel")
Results = TypeVar("Results", bound=GroupedResults)


def shared_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Of a constructor's ``locals()``, the keyword arguments that every ``PanelModel`` takes."""
    return {name: arguments[name] for name in PanelModel.__init__.__kwdefaults__ or ()}


class PanelModel:
    """A formula on a panel, checked and ready to fit.

    Attributes
    ----------
    formula : str
    endog_names : str
        The outcome.
    exog_names : list of str
        The grouped and common terms. On ``results.model``, the names of ``results.params``.
    """

    _loss: Loss = SquaresLoss()
    _structure_type: type[Structure] = OnePartition
    _rules = CovarianceRules()

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        freq: Any = None,
        common: Any = None,
        individual: Any = None,
        intercept: str = "individual",
        time_effects: bool | str = False,
        absorb: Any = None,
        factors: str | None = None,
        factor_lags: int | None = None,
        weights: str | None = None,
        missing: str = "drop",
    ) -> None:
        spec = Specification(
            formula,
            entity,
            time,
            common,
            individual,
            intercept,
            time_effects,
            weights,
            missing,
            factors,
            factor_lags,
            absorb,
            freq=freq,
            binary=self._loss.binary_outcome,
            linear_mean=self._loss.linear_mean,
            namespace=caller_namespace(formula),
        )
        self.formula = formula
        self._sample = sample = without_redundant_dummies(
            partial(self._read, frame=as_frame(data)), spec
        )
        assert sample.data is not None
        self.endog_names = sample.data.outcome_name
        self.exog_names = [*sample.grouped, *sample.common]

    @classmethod
    def from_formula(cls: type[Model], formula: str, data: Any, **options: Any) -> Model:
        """The same as calling the class, which lists the options and refuses any other.

        Returns
        -------
        The model.
        """
        return cls(formula, data, **options)

    def __repr__(self) -> str:
        panel = self._sample.panel
        size = f"{panel.n_entities:,} entities, {panel.n_rows:,} rows"
        return f"<{type(self).__name__}: {self.formula}; {size}>"

    def _read(self, spec: Specification, frame: pd.DataFrame) -> EstimationSample:
        """A model with its own formula syntax overrides this, and may set its loss from it."""
        data = PanelData(spec, frame)
        return estimation_sample(data, data.panel, self._loss)

    def _fit(self, options: FitOptions, loss: Loss | None = None) -> Fit:
        return pipeline.run(
            self._sample, loss or self._loss, options, self._structure_type, self._rules
        )


class GroupedModel(PanelModel, Generic[Results]):
    """A model whose ``fit`` has the standard options, and no others."""

    _results_type: type[Results]

    @shows_elapsed_time
    @shared_docs
    def fit(
        self,
        n_groups: int | None = None,
        *,
        method: str | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        criterion: str | None = None,
        max_groups: int = DEFAULT_MAX_GROUPS,
        groups: Any = None,
        refine: bool = True,
        bias_correction: str | None = None,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = DEFAULT_STARTS,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Results:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        {bias}
        {errors}

        Returns
        -------
        The model's own results, such as ``GroupedOLSResults``.
        """
        options = FitOptions.among(locals())
        return self._results_type(self, self._fit(options))
