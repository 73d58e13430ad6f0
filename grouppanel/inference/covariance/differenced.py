"""What difference GMM changes in the covariances."""

from dataclasses import replace

from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType
from grouppanel.inference.covariance.cluster import CLUSTER
from grouppanel.inference.covariance.independent_rows import ROBUST
from grouppanel.inference.covariance.registry import CovarianceRules


class DifferenceGMMRules(CovarianceRules):
    """Differenced rows are never independent, so "robust" clusters, as in Stata's xtabond."""

    def estimate(self, kind: CovarianceType, inputs: CovarianceInputs) -> Covariance:
        if kind is ROBUST:
            return replace(CLUSTER.estimate(inputs), kind=kind.name)
        return kind.estimate(inputs)
