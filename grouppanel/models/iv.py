"""Grouped instrumental variables, for dynamic and endogenous panels."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import one_of
from grouppanel._parallel import shows_elapsed_time
from grouppanel.data.instruments import InstrumentedData
from grouppanel.data.reader import Specification
from grouppanel.data.sample import EstimationSample
from grouppanel.exceptions import WeakInstrumentWarning
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.losses.gmm import GMMLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import PanelModel, shared_options
from grouppanel.models.options import FitOptions
from grouppanel.models.screening import estimation_sample
from grouppanel.report.outlines import weak_messages
from grouppanel.results.iv import GroupedIVResults


@shared_docs
class GroupedIV(PanelModel):
    """A linear panel model with endogenous regressors and unknown groups.

    Write the endogenous terms and their instruments in brackets, as in linearmodels:
    ``"y ~ x + [lag(y) ~ lag(y, 2) + lag(y, 3)]"``. Entities are grouped by GMM k-means, and the
    groups are then fitted by two-stage least squares.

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

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.dynamic(60, 40, seed=1)
    >>> gp.GroupedIV(sample.formula, sample.data, entity="entity", time="time").fit().n_groups
    3
    """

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
        {errors}

        Returns
        -------
        GroupedIVResults
        """
        options = FitOptions.among(locals())
        fit = self._fit(options)
        results = GroupedIVResults(self, fit)
        for weak in weak_messages(results.first_stage, fit):
            warn(weak, WeakInstrumentWarning)
        return results

    def _read(self, spec: Specification, frame: pd.DataFrame) -> EstimationSample:
        data = InstrumentedData(replace(spec, extras={"transform": self.transform}), frame)
        self._loss = GMMLoss(
            data.endogenous["grouped"], data.endogenous["common"], data.differenced
        )
        return estimation_sample(data, data.fitted, self._loss)
