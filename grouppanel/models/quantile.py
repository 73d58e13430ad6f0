"""Grouped quantile regression."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from grouppanel._checks import proportion
from grouppanel._parallel import shows_elapsed_time
from grouppanel.checks import quantiles
from grouppanel.exceptions import OptionError
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.losses.quantile.loss import QuantileLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import PanelModel
from grouppanel.models.options import FitOptions
from grouppanel.results.by_model.across_quantiles import MultiQuantileResults
from grouppanel.results.by_model.quantile import GroupedQuantRegResults


@shared_docs
class GroupedQuantReg(PanelModel):
    """A panel quantile regression whose coefficients differ between unknown groups of entities.

    With every slope in ``common`` it is fixed-effects quantile regression; adding
    ``intercept="grouped"`` groups those effects.

    Parameters
    ----------
    {formula}
    {roles}

    References
    ----------
    Gu, J. and Volgushev, S. (2019). Panel data quantile regression with grouped fixed effects.
    Journal of Econometrics.

    Yu, L., Gu, J. and Volgushev, S. (2022). Group structure estimation for panel data: a general
    approach.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.quantile(60, 90, seed=1)
    >>> model = gp.GroupedQuantReg("y ~ x1 + x2", sample.data, entity="entity", time="time")
    >>> model.fit(q=0.5).n_groups
    3
    >>> model.fit(3, q=[0.25, 0.75]).transitions().shape
    (3, 3)
    """

    _loss = QuantileLoss(0.5)

    @shows_elapsed_time
    @shared_docs
    def fit(
        self,
        n_groups: int | None = None,
        *,
        q: float | Sequence[float] = 0.5,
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
    ) -> Any:
        """Find the groups, and estimate the model given them.

        Parameters
        ----------
        {grouping}
        {errors}
        q : float or list of float
            The quantile, or several, each of which gets its own groups. For this model
            ``cov_kwds`` also takes ``density`` ("nid" or "kernel") and ``bandwidth``
            ("hsheather" or "bofinger").

        Returns
        -------
        GroupedQuantRegResults or MultiQuantileResults
            The second if ``q`` is a list; ``results[0.75]`` is then the fit at that quantile.
        """
        options = FitOptions.among(locals())
        several = np.iterable(q) and not isinstance(q, str)
        fits = [
            self._fit(options, QuantileLoss(level)) for level in _quantiles(q if several else [q])
        ]
        for finding in quantiles.across(fits):
            finding.warn()
        results = [GroupedQuantRegResults(self, fit) for fit in fits]
        return MultiQuantileResults(results) if several else results[0]


def _quantiles(given: Any) -> list[float]:
    """Checked and sorted; rounded, so that those of ``np.arange`` are the ones meant."""
    levels = sorted(float(f"{proportion('q', q):.14g}") for q in given)
    if not levels or (np.diff(levels) < 1e-9).any():
        raise OptionError(f"q must hold at least one quantile, and none twice, not {given!r}.")
    return levels
