"""Whether allowing for the grouping matters, and whether the adjusted numbers can be trusted."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel.checks.finding import Finding, Severity
from grouppanel.exceptions import ConvergenceWarning, IdentificationWarning
from grouppanel.fit import Fit
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.text.phrases import entity_name

# A limit on work: rows times groups times coefficients, where the adjustment needs the likelihood
# of the rows. It then takes about ten seconds.
_MAX_WORK = 5_000_000


def at_hand(fit: Fit) -> bool:
    """Whether there is an adjustment, and it has been made or is quick to make."""
    work = fit.panel.n_rows * sum(fit.layout.counts) * len(fit.refit.params)
    of_rows = fit.panel.grouped_dummies or fit.loss.entity_likelihood(fit.panel) is not None
    slow = work > _MAX_WORK and of_rows
    return fit.selected and ("adjustment" in vars(fit) or not slow)


def is_material(fit: Fit) -> bool:
    """Whether some interval of the refit falls short, if the adjusted numbers are right."""
    found, refit = fit.adjustment, fit.coefficients["estimate"].to_numpy()
    margin = special.ndtri(0.975) * np.sqrt(np.diag(fit.covariance.matrix).clip(0))
    bias, error = refit - found.params, np.sqrt(np.diag(found.cov)).clip(1e-150)
    coverage = special.ndtr((margin - bias) / error) - special.ndtr((-margin - bias) / error)
    return found.changed and bool((coverage < tuning.ENOUGH_COVERAGE).any())


def check(fit: Fit) -> Iterator[Finding]:
    if not at_hand(fit):
        return
    found, causes = fit.adjustment, {}
    if material := is_material(fit):
        cause = "The groups overlap, which pushes the unadjusted estimates apart."
        yield Finding("overlap", Severity.CAUTION, cause, about="refit")
    independent = found.from_rows and not fit.panel.grouped_dummies
    if independent and fit.structure.estimates.autocorrelation > tuning.INDEPENDENT_ROWS:
        causes["serial correlation"] = (
            "The outcomes are serially correlated, which the adjustment takes for differences "
            "between entities, so its groups are still too far apart."
        )
    if fit.loss.instrumented and material and not found.controlled:
        causes["partial adjustment"] = (
            "With these instruments the adjustment removes only part of the bias: the adjusted "
            "groups are still too far apart, and their intervals too narrow."
        )
    entities = np.repeat(fit.assigned.sum(axis=1), fit.layout.counts)
    if len(small := fit.numbers[found.shares * entities < MIN_CLUSTERS - 0.5]):
        causes["small groups"] = (
            f"Fewer than {MIN_CLUSTERS} entities are expected in group "
            f"{listing(map(entity_name, small))}, too few for reliable adjusted intervals."
        )
    for kind, cause in causes.items():
        yield Finding(
            kind, Severity.CAUTION, cause, about="adjusted", warning=IdentificationWarning
        )
    if not found.converged:
        cause = "NOT CONVERGED: the adjustment for the grouping reached an iteration limit."
        yield Finding(
            "rough", Severity.CAUTION, cause, about="adjusted", warning=ConvergenceWarning
        )
