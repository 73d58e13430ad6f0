"""Grouped generalised linear models."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from grouppanel._parallel import shows_elapsed_time
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.losses.glm.counts import PoissonLoss
from grouppanel.losses.glm.logit import Logit
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.losses.glm.probit import Probit
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel, PanelModel, shared_options
from grouppanel.models.options import FitOptions
from grouppanel.models.screening import estimation_sample
from grouppanel.results.by_model.glm import (
    GroupedLogitResults,
    GroupedPoissonResults,
    GroupedProbitResults,
)
from grouppanel.sample.counts import CountData
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.reader import Specification


@shared_docs
class GroupedLogit(PanelModel):
    """A panel logit whose coefficients differ between unknown groups of entities.

    The outcome is 0 and 1, True and False, or two labels, of which the later is modelled.
    Entities are first estimated with Firth's penalty, so none is lost to separation; the groups
    are then fitted by maximum likelihood.

    Parameters
    ----------
    {formula}
    {roles}

    References
    ----------
    Yu, L., Gu, J. and Volgushev, S. (2022). Group structure estimation for panel data: a general
    approach.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.logit(60, 60, seed=1)
    >>> gp.GroupedLogit("y ~ x1 + x2", sample.data, entity="entity", time="time").fit().n_groups
    3
    """

    _loss = GLMLoss(Logit())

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
        conditional: bool = False,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = DEFAULT_STARTS,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> GroupedLogitResults:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        {bias}
        conditional : bool
            Whether to fit the groups by Chamberlain's conditional likelihood, which is free of
            that bias if no regressor is a lagged outcome. It does not change the groups.
        {errors}

        Returns
        -------
        GroupedLogitResults
        """
        return GroupedLogitResults(self, self._fit(FitOptions.among(locals())))


@shared_docs
class GroupedProbit(GroupedModel[GroupedProbitResults]):
    """A panel probit whose coefficients differ between unknown groups of entities.

    It takes the outcomes that ``GroupedLogit`` takes, and finds the groups in the same way. No
    conditional likelihood removes the bias of order 1/T that entity effects cause, so fit a short
    panel with ``bias_correction="jackknife"``.

    Parameters
    ----------
    {formula}
    {roles}

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.probit(60, 40, seed=1)
    >>> gp.GroupedProbit("y ~ x1 + x2", sample.data, entity="entity", time="time").fit().n_groups
    3
    """

    _loss = GLMLoss(Probit())
    _results_type = GroupedProbitResults


@shared_docs
class GroupedPoisson(GroupedModel[GroupedPoissonResults]):
    """A panel Poisson regression whose coefficients differ between unknown groups of entities.

    The outcome's mean is ``exposure * exp(x'b + effects)``. The fit is by pseudo-likelihood, so the
    outcome may be any number that is not negative, with any variance. Entities, periods and
    absorbed levels in which it is always zero are left out, and reported.

    Parameters
    ----------
    {formula}
    exposure : str, optional
        A positive column, such as the population, to which the mean is proportional. Give it as
        it is, not as a log. ``predict`` and ``classify`` need it too. It is the same as
        ``offset(log(column))`` in the formula.
    {roles}

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.poisson(60, 30, seed=1)
    >>> model = gp.GroupedPoisson(
    ...     "y ~ x1 + x2", sample.data, entity="entity", time="time", exposure="exposure"
    ... )
    >>> model.fit().n_groups
    3
    """

    _loss = PoissonLoss()
    _results_type = GroupedPoissonResults

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        freq: Any = None,
        exposure: str | None = None,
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
        self.exposure = exposure
        super().__init__(formula, data, **shared_options(locals()))

    def _read(self, spec: Specification, frame: pd.DataFrame) -> EstimationSample:
        data = CountData(replace(spec, extras={"exposure": self.exposure}), frame)
        return estimation_sample(data, data.panel, self._loss)
