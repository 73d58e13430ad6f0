"""Groups estimates for which there are no raw data."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from grouppanel._checks import listing
from grouppanel._parallel import shows_elapsed_time
from grouppanel.exceptions import DataError
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS
from grouppanel.grouping.structures.one_partition import OnePartition
from grouppanel.inference.covariance.registry import PublishedRules
from grouppanel.losses.published import PublishedLoss
from grouppanel.models import pipeline
from grouppanel.models._docs import shared_docs
from grouppanel.models.options import FitOptions
from grouppanel.results.by_model.published import GroupedEstimatesResults
from grouppanel.sample.estimation import EstimationSample
from grouppanel.sample.published import Published


@shows_elapsed_time
@shared_docs
def group_estimates(
    params: Any,
    *,
    se: Any = None,
    cov: Any = None,
    nobs: Any = None,
    n_groups: int | None = None,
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
) -> GroupedEstimatesResults:
    """Group entities by estimates that come with standard errors or covariances.

    The estimates are taken to be independent across entities. The default method is "kmeans".

    Parameters
    ----------
    params : Series, DataFrame or array_like
        One row for each entity and one column for each term, or a table from
        ``entity_estimates``. An entity with some missing values is grouped on the others.
    se : like ``params``, optional
        Standard errors. Columns are matched by name if the names agree, otherwise by position.
    cov : array_like, dict or DataFrame, optional
        One covariance matrix for each entity: of shape (N, p, p), by entity, or indexed by
        (entity, term).
    nobs : number or Series, optional
        The observations behind each estimate. Only ``criterion="eigengap"`` needs it.
    {grouping}
    cov_type : {"cluster", "nonrobust", "bootstrap"}
        "cluster" (also called "robust") uses the scatter of each group's estimates, and
        "nonrobust" the published precision.
    cov_kwds : dict, optional
        ``reps`` for the bootstrap.
    n_jobs : int
    progress : bool, optional
        For the bootstrap.

    Returns
    -------
    GroupedEstimatesResults

    Examples
    --------
    >>> import grouppanel as gp
    >>> estimates = [0.1, 0.2, 0.0, 2.1, 1.9, 2.0]
    >>> gp.group_estimates(estimates, se=[0.1] * 6).groups.tolist()
    [1, 1, 1, 2, 2, 2]
    """
    options = FitOptions.among(locals())
    published = Published.read(params, se, cov, nobs)
    present = ~np.isnan(published.params)
    if not present.any(axis=0).all():
        empty = np.array(published.terms)[~present.any(axis=0)]
        raise DataError(f"No entity has an estimate with a standard error for {listing(empty)}.")
    loss = PublishedLoss(published.params, published.roots(), published.nobs)
    panel, absent = loss.panel(), np.flatnonzero(~present.any(axis=1)).tolist()
    reasons = dict.fromkeys(absent, "no estimate with a standard error")
    sample = EstimationSample(
        panel, published.entities, published.terms, [], present[panel.ids], reasons
    )
    fit = pipeline.run(sample, loss, options, OnePartition, PublishedRules())
    # Table packages read the outcome's name from results.model.
    return GroupedEstimatesResults(SimpleNamespace(endog_names="estimate"), fit)
