"""Groups estimates for which there are no raw data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._checks import listing, one_of
from grouppanel._parallel import check_workers, shows_elapsed_time
from grouppanel._typing import Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.data.published import Published
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import DataError
from grouppanel.grouping.procedure import Procedure
from grouppanel.inference.covariance.base import (
    DEFAULT_REPS,
    MIN_CLUSTERS,
    Covariance,
    CovarianceChoice,
    analytic_covariance,
)
from grouppanel.inference.covariance.bootstrap import bootstrap_covariance
from grouppanel.losses.base import Refit
from grouppanel.losses.published import PublishedLoss, standardise
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import warn_of_gaps
from grouppanel.models.known_groups import labels_by_number, read_groups, require_count
from grouppanel.models.options import DEFAULT_STARTS, GroupingOptions, warn_at_limit
from grouppanel.results.grouped import Assignment
from grouppanel.results.published import GroupedEstimatesResults

_NOTES = {
    "nonrobust": "Standard errors come from the published ones, and assume independent entities.",
    "cluster": (
        "Standard errors come from the scatter of each group's estimates, but are never below "
        f"those that the published ones imply, which also serve where fewer than {MIN_CLUSTERS} "
        "estimates inform a coefficient. They assume independent entities."
    ),
}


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
    max_groups: int = 8,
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
    options = GroupingOptions(
        n_groups, method, method_kwds, criterion, max_groups, groups, refine, n_starts, seed
    )
    _choice(cov_type, cov_kwds, n_jobs, progress)
    published = Published.read(params, se, cov, nobs)
    present = ~np.isnan(published.params)
    reasons = np.where(present.any(axis=1), "", "no estimate with a standard error").astype(object)
    codes, given = np.zeros(len(present), dtype=np.intp), None
    if groups is not None:
        codes, given = read_groups(groups, published.entities[reasons == ""])
        require_count(n_groups, given)
        reasons[np.flatnonzero(reasons == "")[codes < 0]] = "groups= gives it none"
    keep = reasons == ""
    empty = [
        term
        for term, known in zip(published.terms, present[keep].any(axis=0), strict=True)
        if not known
    ]
    if empty:
        raise DataError(f"No entity has an estimate with a standard error for {listing(empty)}.")

    estimates, panel = standardise(
        published.params[keep], published.roots()[keep], published.nobs[keep]
    )
    procedure = options.procedure("kmeans", None, None, estimates.n_entities)
    labels, grouping = codes[keep] if given is None else codes[codes >= 0], None
    if procedure is not None:
        grouping = procedure.run(procedure.problem(estimates, None, None))
        warn_at_limit(procedure, grouping)
        labels = grouping.problem.for_all(grouping.labels)
    refit = PublishedLoss().refit(panel, Layout.of(labels, estimates.n_terms)).renumbered()
    assignment = Assignment(
        published.entities[keep],
        refit.layout.labels[0],
        np.ones(estimates.n_entities, dtype=bool),
        published.terms,
        pd.Series(reasons[~keep], published.entities[~keep], dtype=object, name="reason"),
        procedure,
        grouping,
        estimates,
        labels_by_number(given, labels, refit.layout.labels[0]),
    )
    model = _Estimates("estimate", assignment.names, estimates, panel, refit, procedure, seed)
    results = GroupedEstimatesResults(
        model,
        assignment,
        pd.Series(refit.estimated, assignment.names),
        model.covariance(cov_type, cov_kwds, n_jobs, progress),
        nobs=estimates.n_entities,
        df_resid=refit.df_resid,
        converged=grouping is None or grouping.converged,
    )
    results._covariance_of = model.covariance
    warn_of_gaps(results, assignment.dropped)
    return results


@dataclass(frozen=True, repr=False)
class _Estimates:
    """Stands in for the model that published estimates lack."""

    endog_names: str
    exog_names: list[str]
    estimates: Estimates
    panel: Panel
    refit: Refit
    procedure: Procedure | None
    seed: int

    def covariance(
        self, cov_type: str, cov_kwds: Any, n_jobs: int, progress: bool | None
    ) -> Covariance:
        choice, loss = _choice(cov_type, cov_kwds, n_jobs, progress), PublishedLoss()
        wanted = np.arange(len(self.refit.params))
        if choice.kind != "bootstrap":
            covariance = analytic_covariance(choice, loss, self.panel, self.refit, wanted)
            return replace(covariance, notes=(_NOTES[choice.kind],), thin_groups=())
        misfit = self.panel.segments.sum(self.refit.scores**2)
        covariance = bootstrap_covariance(
            loss.refit,
            self.panel,
            self.refit,
            wanted,
            None if self.procedure is None else self._regroup,
            order=np.argsort(misfit, kind="stable"),
            assigned=np.ones(len(misfit), dtype=bool),
            reps=choice.options.get("reps", DEFAULT_REPS),
            seed=self.seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        plain = loss.sandwich(self.panel, self.refit, {}).nonrobust
        return covariance.without_zeros(plain, self.refit.design.estimable)

    def _regroup(self, drawn: Ints, panel: Panel) -> Layout:
        assert self.procedure is not None
        procedure = self.procedure.with_groups(self.refit.layout.counts[0])
        grouping = procedure.run(procedure.problem(self.estimates.take(drawn), None, None))
        return Layout.of(grouping.problem.for_all(grouping.labels), len(panel.grouped))


def _choice(cov_type: Any, cov_kwds: Any, n_jobs: Any, progress: Any) -> CovarianceChoice:
    check_workers(n_jobs, progress)
    kind = one_of("cov_type", cov_type, ("cluster", "robust", "nonrobust", "bootstrap"))
    return CovarianceChoice.of("cluster" if kind == "robust" else kind, cov_kwds, PublishedLoss())
