"""Grouped least squares."""

from collections.abc import Mapping
from typing import Any

from grouppanel._parallel import shows_elapsed_time
from grouppanel.losses.jackknife import JackknifeSquares
from grouppanel.losses.squares import SquaresLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel
from grouppanel.models.options import DEFAULT_STARTS, GroupingOptions
from grouppanel.models.time_effects import fit_time_effects
from grouppanel.results.linear import GroupedOLSResults


@shared_docs
class GroupedOLS(GroupedModel):
    """A linear panel regression whose coefficients differ between unknown groups of entities.

    Parameters
    ----------
    {formula}
    {roles}

    References
    ----------
    Wan, Sun and Xu. Conditional selective inference for the selected groups in panel data.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.linear(60, 25, seed=1)
    >>> gp.GroupedOLS("y ~ x1 + x2", sample.data, entity="entity", time="time").fit().n_groups
    3
    """

    _loss_type = SquaresLoss

    @shows_elapsed_time
    @shared_docs
    def fit(
        self,
        n_groups: int | None = None,
        *,
        method: str | None = None,
        method_kwds: Mapping[str, Any] | None = None,
        criterion: str | None = None,
        max_groups: int = 8,
        groups: Any = None,
        refine: bool = True,
        bias_correction: str | None = None,
        cov_type: str = "cluster",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = DEFAULT_STARTS,
        seed: int = 0,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> GroupedOLSResults:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        {bias}
        {errors}

        Returns
        -------
        GroupedOLSResults
        """
        options = GroupingOptions(
            n_groups, method, method_kwds, criterion, max_groups, groups, refine, n_starts, seed
        )
        loss = JackknifeSquares() if self._wants_jackknife(bias_correction) else SquaresLoss()
        if self._panel.grouped_dummies:
            return fit_time_effects(self, loss, options, cov_type, cov_kwds, n_jobs, progress)
        return self._fit(GroupedOLSResults, loss, options, cov_type, cov_kwds, n_jobs, progress)
