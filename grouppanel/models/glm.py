"""Grouped generalised linear models."""

from collections.abc import Mapping
from typing import Any

from grouppanel._parallel import shows_elapsed_time
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.losses.glm.logit import Logit
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import PanelModel
from grouppanel.models.options import FitOptions
from grouppanel.results.glm import GroupedLogitResults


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
