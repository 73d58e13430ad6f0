"""Grouped quantile regression."""

from collections.abc import Mapping
from typing import Any

from grouppanel._checks import proportion
from grouppanel.losses.quantile import QuantileLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel
from grouppanel.models.options import DEFAULT_STARTS, GroupingOptions
from grouppanel.results.quantile import GroupedQuantRegResults


@shared_docs
class GroupedQuantReg(GroupedModel):
    """A panel quantile regression whose coefficients differ between unknown groups of entities.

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
    >>> sample = gp.simulate.quantile(60, 90, seed=1)
    >>> model = gp.GroupedQuantReg("y ~ x1 + x2", sample.data, entity="entity", time="time")
    >>> model.fit(q=0.5).n_groups
    3
    """

    _loss_type = QuantileLoss
    _slope_method = "spectral"

    @shared_docs
    def fit(
        self,
        n_groups: int | None = None,
        *,
        q: float = 0.5,
        method: str | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        criterion: str | None = None,
        max_groups: int = 8,
        groups: Any = None,
        refine: bool = True,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = DEFAULT_STARTS,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> GroupedQuantRegResults:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        {errors}
        q : float
            The quantile. For this model ``cov_kwds`` also takes ``density`` ("nid" or "kernel")
            and ``bandwidth`` ("hsheather" or "bofinger").

        Returns
        -------
        GroupedQuantRegResults
        """
        options = GroupingOptions(
            n_groups, method, method_kwds, criterion, max_groups, groups, refine, n_starts, seed
        )
        loss = QuantileLoss(proportion("q", q))
        return self._fit(
            GroupedQuantRegResults, loss, options, cov_type, cov_kwds, n_jobs, progress
        )
