"""The covariances on offer, and what some kinds of model change in them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from grouppanel._checks import count, integer, keywords, one_of
from grouppanel._parallel import check_workers
from grouppanel._registry import Registry
from grouppanel._typing import Floats
from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.bootstrap import BOOTSTRAP
from grouppanel.inference.covariance.cluster import CLUSTER, MIN_CLUSTERS
from grouppanel.inference.covariance.cr2 import CR2
from grouppanel.inference.covariance.driscoll_kraay import DRISCOLL_KRAAY
from grouppanel.inference.covariance.hac import HAC
from grouppanel.inference.covariance.independent_rows import NONROBUST, ROBUST
from grouppanel.inference.covariance.nonparametric import NONPARAMETRIC
from grouppanel.inference.estimation import Estimation
from grouppanel.losses.base import Loss
from grouppanel.sample.clusters import read_clusters
from grouppanel.sample.estimation import EstimationSample

COVARIANCES: Registry[CovarianceType] = Registry(
    "cov_type", [NONROBUST, ROBUST, CLUSTER, CR2, HAC, DRISCOLL_KRAAY, NONPARAMETRIC, BOOTSTRAP]
)


@dataclass(frozen=True)
class CovarianceRequest:
    """A checked ``cov_type``, with its ``cov_kwds`` and the options for workers."""

    kind: CovarianceType
    options: Mapping[str, Any]
    n_jobs: int
    progress: bool | None


class CovarianceRules:
    """Every kind is offered, as it is."""

    def request(
        self,
        sample: EstimationSample,
        loss: Loss,
        cov_type: Any,
        cov_kwds: Any,
        n_jobs: Any,
        progress: Any,
    ) -> CovarianceRequest:
        """Check the options, before any work is done."""
        check_workers(n_jobs, progress)
        kind = self.find(cov_type)
        extra = loss.cov_keywords if kind.analytic else {}
        allowed = (*["groups"] * bool(kind.cluster_ways), *kind.options, *extra)
        owner = f"cov_type={kind.name!r}"
        options = keywords("cov_kwds", cov_kwds, allowed, owner)
        for key, value in options.items():
            if key == "groups":
                options[key] = read_clusters(value, sample, kind.cluster_ways, owner)
            elif key in extra:
                options[key] = one_of(key, value, extra[key])
            else:
                options[key] = integer(key, value, kind.options[key])
        return CovarianceRequest(kind, options, n_jobs, progress)

    def covariance(self, request: CovarianceRequest, fit: Estimation) -> Covariance:
        """The covariance of the reported coefficients."""
        inputs = CovarianceInputs(fit, request.options, request.n_jobs, request.progress)
        return self.estimate(request.kind, inputs)

    def find(self, cov_type: Any) -> CovarianceType:
        return COVARIANCES.find(cov_type)

    def estimate(self, kind: CovarianceType, inputs: CovarianceInputs) -> Covariance:
        return kind.estimate(inputs)


def allow_for_dependence(matrix: Floats, covariance: Covariance, fit: Estimation) -> Floats:
    """Add to a ``matrix`` for independent entities what ``covariance`` has beyond the clustered."""
    if not covariance.across_entities:
        return matrix
    clustered = CLUSTER.estimate(CovarianceInputs(fit, {}, 1, False)).matrix
    scale = np.sqrt(np.diag(clustered)).clip(1e-150)
    values, vectors = np.linalg.eigh((covariance.matrix - clustered) / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(values.clip(0))
    return matrix + root @ root.T


class PublishedRules(CovarianceRules):
    """Published estimates have no periods, and one estimate is one cluster."""

    def find(self, cov_type: Any) -> CovarianceType:
        name = one_of("cov_type", cov_type, ("cluster", "robust", "nonrobust", "bootstrap"))
        return CLUSTER if name == "robust" else super().find(name)

    def estimate(self, kind: CovarianceType, inputs: CovarianceInputs) -> Covariance:
        found = kind.estimate(inputs)
        note = "Standard errors come from the published ones, and assume independent entities."
        if kind is CLUSTER:
            note = (
                "Standard errors come from the scatter of each group's estimates, but are never "
                "below those that the published ones imply, which also serve where fewer than "
                f"{MIN_CLUSTERS} estimates inform a coefficient. They assume independent entities."
            )
        return replace(found, notes=(note,), thin_groups=()) if kind.analytic else found


class TimeEffectRules(CovarianceRules):
    """Mends the errors of grouped time effects on whose noise the residuals say nothing."""

    def estimate(self, kind: CovarianceType, inputs: CovarianceInputs) -> Covariance:
        found, refit, panel = kind.estimate(inputs), inputs.fit.refit, inputs.fit.panel
        ways = inputs.options.get("groups", ()) if kind.analytic else ()
        if kind is DRISCOLL_KRAAY or any(way.hold_whole_periods(panel) for way in ways):
            effects = refit.layout.dummies(panel)
            note = "The time effects get no errors, since each period's residuals sum to zero."
            matrix = np.where(effects | effects[:, None], np.nan, found.matrix)
            left = tuple(j for j in found.substituted if not effects[j])
            return replace(found, matrix=matrix, notes=(*found.notes, note), substituted=left)
        cells = panel.period * refit.layout.counts[0] + panel.segments.expand(
            refit.layout.labels[0]
        )
        _, cell, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        alone = sizes[cell] == 1
        if kind is NONROBUST or not kind.analytic or not alone.any():
            return found
        added = inputs.of_independent_rows(alone * panel.weights * refit.objective / refit.df_resid)
        # Where this replaces a variance that was put in for a zero, it must not count twice.
        mended = [j for j in found.substituted if added[j, j] > 0.5 * found.matrix[j, j]]
        kept = ~np.isin(np.arange(len(added)), mended)
        matrix = found.matrix * (kept & kept[:, None]) + added
        found = replace(found, substituted=tuple(j for j in found.substituted if kept[j]))
        note = (
            f"The errors use the pooled variance for {count(int(alone.sum()), 'row')} that a "
            "time effect fits exactly, the group having no other member in the period."
        )
        return replace(found, matrix=matrix, notes=(*found.notes, note))
