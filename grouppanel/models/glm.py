"""The grouped logit."""

from collections.abc import Mapping
from typing import Any

from grouppanel._parallel import shows_elapsed_time
from grouppanel.exceptions import SeparationWarning, _warn
from grouppanel.losses.glm.loss import LogitLoss
from grouppanel.losses.jackknife import JackknifeLogit
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel
from grouppanel.models.options import DEFAULT_STARTS, GroupingOptions
from grouppanel.results.glm import GroupedLogitResults, separation_message


@shared_docs
class GroupedLogit(GroupedModel):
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

    _loss_type = LogitLoss
    _slope_method = "spectral"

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
    ) -> GroupedLogitResults:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        {bias}
        {errors}

        Returns
        -------
        GroupedLogitResults
        """
        options = GroupingOptions(
            n_groups, method, method_kwds, criterion, max_groups, groups, refine, n_starts, seed
        )
        loss = JackknifeLogit() if self._wants_jackknife(bias_correction) else LogitLoss()
        results = self._fit(
            GroupedLogitResults, loss, options, cov_type, cov_kwds, n_jobs, progress
        )
        if results.separated_groups:
            _warn(separation_message(results.separated_groups), SeparationWarning)
        return results
