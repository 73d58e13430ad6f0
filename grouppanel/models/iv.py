"""Grouped instrumental variables, for dynamic and endogenous panels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from grouppanel._checks import integer, one_of
from grouppanel._parallel import shows_elapsed_time
from grouppanel.exceptions import OptionError
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.inference.covariance.differenced import DifferenceGMMRules
from grouppanel.losses.gmm.difference import DifferenceGMMLoss
from grouppanel.losses.gmm.loss import GMMLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import PanelModel, shared_options
from grouppanel.models.options import FitOptions
from grouppanel.models.screening import estimation_sample
from grouppanel.models.weight_matrix import read_weight_matrix
from grouppanel.results.by_model.iv import GroupedIVResults
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.instruments import InstrumentedData
from grouppanel.sample.reader import Specification


@shared_docs
class GroupedIV(PanelModel):
    """A linear panel model with endogenous regressors and unknown groups.

    Write the endogenous terms and their instruments in brackets, as in linearmodels:
    ``"y ~ x + [lag(y) ~ lag(y, 2) + lag(y, 3)]"``. Entities are grouped by GMM k-means, and the
    groups are then fitted by two-stage least squares.

    With ``gmm(y, first, last=None, collapse=False)`` among the instruments, as in
    ``"y ~ x + [lag(y) ~ gmm(y, 2)]"``, they are fitted by Arellano and Bond's difference GMM. Each
    lag of y from ``first`` to ``last`` is then an instrument for each period or, collapsed, one for
    all periods. The grouping uses only the first few lags, collapsed.

    Parameters
    ----------
    {formula}
    transform : {"difference", "within"}
        How the entity effects are removed. "difference" differences the equation but takes the
        instruments as written, so lagged levels are valid. "within" needs instruments that are
        uncorrelated with the errors of every period.
    {roles}

    References
    ----------
    Wan, C., Sun, J. and Xu, X. Conditional selective inference for the selected groups in panel
    data, section 4.2.

    Arellano, M. and Bond, S. (1991). Some tests of specification for panel data. Review of Economic
    Studies 58.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.dynamic(60, 40, seed=1)
    >>> gp.GroupedIV(sample.formula, sample.data, entity="entity", time="time").fit().n_groups
    3
    """

    _loss: GMMLoss

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        freq: Any = None,
        transform: str = "difference",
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
        self.transform = one_of("transform", transform, ("difference", "within"))
        super().__init__(formula, data, **shared_options(locals()))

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
        steps: int = 1,
        weight_matrix: Any = "2sls",
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = DEFAULT_STARTS,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> GroupedIVResults:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        steps : {1, 2}
            2 fits the groups again, with the moments weighted by the inverse of their covariance
            across entities, and gives the errors Windmeijer's correction. The groups stay the same.
        weight_matrix : {"2sls", "identity"}, matrix or callable
            The weights of an entity's moments in its own estimate and in k-means, not in the refit.
            A matrix covers the exogenous grouped terms and then the excluded instruments. A
            function gets a frame of one entity's instruments, and returns its matrix.
        {errors}

        Returns
        -------
        GroupedIVResults
        """
        options = FitOptions.among(locals())
        if integer("steps", steps, 1) > 2:
            raise OptionError(f"steps must be 1 or 2, not {steps}.")
        loss, matrix = self._loss, read_weight_matrix(weight_matrix, self._grouping_instruments)
        fit = self._fit(options, loss if matrix is None else replace(loss, weight_matrix=matrix))
        return GroupedIVResults(self, fit)

    def _read(self, spec: Specification, frame: pd.DataFrame) -> EstimationSample:
        data = InstrumentedData(replace(spec, extras={"transform": self.transform}), frame)
        roles = data.endogenous["grouped"], data.endogenous["common"], data.differenced
        self._loss, self._grouping_instruments = GMMLoss(*roles), data.grouping_instruments
        if data.lagged_levels:
            self._loss = DifferenceGMMLoss(*roles, columns=data.instrument_columns)
            self._rules = DifferenceGMMRules()
        return estimation_sample(data, data.fitted, self._loss)
