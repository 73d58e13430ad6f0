"""The pipeline that every grouped model runs: estimates, labels, refit, covariance."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from grouppanel._checks import listing, one_of
from grouppanel._parallel import check_workers
from grouppanel._typing import Bools
from grouppanel.data.columns import as_frame
from grouppanel.data.formula import caller_namespace
from grouppanel.data.new_rows import NewRows, read_new_rows
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.reader import PanelData, Specification
from grouppanel.exceptions import (
    ConvergenceWarning,
    DataError,
    DroppedEntityWarning,
    IdentificationWarning,
    OptionError,
    _warn,
)
from grouppanel.grouping.procedure import Procedure
from grouppanel.inference.covariance.base import CovarianceChoice
from grouppanel.inference.covariance.bootstrap import Regroup
from grouppanel.losses.base import Loss
from grouppanel.models import screening
from grouppanel.models.known_groups import labels_by_number, read_groups, require_count
from grouppanel.models.options import GroupingOptions, warn_at_limit, warn_of_few_rows
from grouppanel.results.coefficients import CoefficientResults, undetermined_message
from grouppanel.results.grouped import Assignment, dropped_message
from grouppanel.results.panel import PanelResults
from grouppanel.results.rows import RawFit

Model = TypeVar("Model", bound="PanelModel")
Results = TypeVar("Results", bound=PanelResults)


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

    _loss_type: ClassVar[type[Loss]]

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        common: Any = None,
        individual: Any = None,
        intercept: str = "individual",
        time_effects: bool | str = False,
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
            binary=self._loss_type.name == "logit",
            namespace=caller_namespace(formula),
        )
        self.formula = formula
        self._load(spec, as_frame(data))

    def _load(self, spec: Specification, frame: pd.DataFrame) -> None:
        self._data, panel = self._read(spec, frame)
        self._panel, self._reasons = screening.usable_entities(self._data, panel, self._loss_type)
        self._informative = screening.check_terms(self._data, self._panel)
        self.endog_names = self._data.outcome_name
        self.exog_names = self._data.names["grouped"] + self._data.names["common"]

    @classmethod
    def from_formula(cls: type[Model], formula: str, data: Any, **options: Any) -> Model:
        """The same as calling the class, which lists the options and refuses any other.

        Returns
        -------
        The model.
        """
        return cls(formula, data, **options)

    def __repr__(self) -> str:
        size = f"{self._panel.n_entities:,} entities, {self._panel.n_rows:,} rows"
        return f"<{type(self).__name__}: {self.formula}; {size}>"

    def _read(self, spec: Specification, frame: pd.DataFrame) -> tuple[PanelData, Panel]:
        """The data, and the panel to fit. A model with its own formula syntax overrides this."""
        data = PanelData(spec, frame)
        return data, data.panel

    def _read_entities(self, data: Any) -> NewRows:
        """New entities with their outcomes, in the form that the loss takes."""
        return read_new_rows(self._data, as_frame(data), outcome=True)

    def _fitted_copy(self: Model, names: list[str]) -> Model:
        """Table packages pair ``model.exog_names`` with ``params``, which differ between fits."""
        model = copy.copy(self)
        model.exog_names = names
        return model


class GroupedModel(PanelModel):
    """A model in which each entity belongs to one group."""

    _slope_method: ClassVar[str] = "kmeans"

    def _fit(
        self,
        results_type: type[Results],
        loss: Loss,
        options: GroupingOptions,
        cov_type: str,
        cov_kwds: Mapping[str, Any] | None,
        n_jobs: int,
        progress: bool | None,
    ) -> Results:
        check_workers(n_jobs, progress)
        choice = CovarianceChoice.of(cov_type, cov_kwds, loss)
        panel = self._panel
        procedure = options.procedure(self._default_method(), loss, panel, panel.n_entities)
        if procedure is not None and panel.grouped_dummies:
            raise OptionError(
                f"{type(self).__name__} cannot find groups with time_effects='grouped': its "
                "grouping starts from each entity's own estimates, and an entity's own time "
                "effects would fit every row. Use time_effects=True, or find the groups with "
                "GroupedOLS and pass them as groups=."
            )
        if procedure is None:
            assignment, raw = self._with_known_groups(loss, options)
        else:
            assignment, raw = self._with_estimated_groups(loss, procedure)
        model = self._fitted_copy(assignment.names + self._data.names["common"])
        results = results_type(model, assignment, raw, raw.covariance(choice, n_jobs, progress))
        warn_of_gaps(results, assignment.dropped)
        return results

    def _wants_jackknife(self, bias_correction: Any) -> bool:
        if bias_correction is None:
            return False
        one_of("bias_correction", bias_correction, ("jackknife",))
        if not len(self._panel.individual):
            raise OptionError(
                "The jackknife removes the bias that entity effects cause, and this model has none."
            )
        return True

    def _default_method(self) -> str:
        only_intercept = self._data.names["grouped"] == ["Intercept"]
        return "kmeans" if only_intercept else self._slope_method

    def _with_estimated_groups(self, loss: Loss, procedure: Procedure) -> tuple[Assignment, RawFit]:
        panel = self._panel
        estimates = loss.estimates(panel)
        grouping = procedure.run(procedure.problem(estimates, loss.for_grouping(), panel))
        warn_at_limit(procedure, grouping)
        if procedure.criterion is not None:
            warn_of_few_rows(panel, estimates)
        labels = grouping.problem.for_all(grouping.labels)
        refit = loss.refit(panel, Layout.of(labels, estimates.n_terms)).renumbered()
        n_groups = grouping.chosen.n_groups
        assigned = (estimates.rank > 0) | (n_groups == 1)
        regroup = (
            Regroup(procedure.with_groups(n_groups), loss.for_grouping(), estimates)
            if n_groups > 1
            else None
        )
        raw = RawFit(self._data, loss, panel, refit, assigned, regroup, procedure.seed)
        return self._assignment(
            raw, {}, procedure=procedure, grouping=grouping, estimates=estimates
        ), raw

    def _with_known_groups(self, loss: Loss, options: GroupingOptions) -> tuple[Assignment, RawFit]:
        panel, reasons = self._panel, {}
        codes, labels = np.zeros(panel.n_entities, dtype=np.intp), None
        if options.groups is not None:
            entities = self._data.index.entities[panel.ids]
            codes, labels = read_groups(options.groups, entities, self._data)
            require_count(options.n_groups, labels)
            lost: Bools = (codes < 0) & self._informative
            if lost.any() and self._data.spec.missing.lower() == "raise":
                raise DataError(
                    f"groups has no value for {listing(entities[lost])}, and missing='raise'."
                )
            reasons = dict.fromkeys(panel.ids[lost].tolist(), "groups= gives it none")
            panel, codes = screening.keep_entities(panel, ~lost), codes[~lost]
        refit = loss.refit(panel, Layout.of(codes.clip(0), len(panel.grouped))).renumbered()
        raw = RawFit(self._data, loss, panel, refit, codes >= 0, None, options.seed)
        given = labels_by_number(labels, codes.clip(0), refit.layout.labels[0])
        return self._assignment(raw, reasons, given=given), raw

    def _assignment(self, raw: RawFit, reasons: dict[int, str], **origin: Any) -> Assignment:
        silent = dict.fromkeys(raw.panel.ids[~raw.assigned].tolist(), screening.NO_VARIATION)
        dropped = screening.dropped_series(self._data, {**self._reasons, **reasons, **silent})
        labels, terms = raw.refit.layout.labels[0], self._data.names["grouped"]
        return Assignment(raw.entities, labels, raw.assigned, terms, dropped, **origin)


def warn_of_gaps(results: CoefficientResults, dropped: pd.Series) -> None:
    """One warning for each way in which the results fall short of what was asked."""
    if len(dropped):
        _warn(dropped_message(dropped), DroppedEntityWarning)
    if results.params.hasnans:
        _warn(
            undetermined_message(results.params.index[results.params.isna()]), IdentificationWarning
        )
    for caution in results._error_cautions():
        _warn(caution, IdentificationWarning)
    if not results.converged:
        _warn(
            "An iteration limit was reached, so the results may be inaccurate. Fewer groups or "
            "terms, or another method, may converge.",
            ConvergenceWarning,
        )
