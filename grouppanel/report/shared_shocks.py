"""What is said when shocks that the entities share bias the slopes or understate their errors."""

from typing import TYPE_CHECKING, Any

import numpy as np

from grouppanel._checks import listing
from grouppanel.data.factors import same_for_all_entities
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.shared_shocks import LEVEL, error_ratios

if TYPE_CHECKING:
    from grouppanel.fit import Fit

# Our choices. Errors too small by these factors make a 95% interval cover 88% and 81%.
_ON_AVERAGE, _AT_WORST = 1.25, 1.5
_MOST_ROWS = 200_000  # a limit on the work of a summary


def factor_bias(fit: "Fit") -> str:
    """Empty unless a factor is clearly in both the regressors and the errors."""
    if not fit.explained_by_factors:
        return ""
    national = _aggregate_terms(fit)
    move = f", and list {listing(national)} in individual=" * bool(national)
    return (
        "The entities are dependent: common factors move both the regressors and the errors. The "
        f"regressors' period means explain {fit.explained_by_factors:.0%} of what an entity's own "
        "fit leaves. That biases the slopes and can create groups, whatever the standard errors. "
        f"Refit with factors='cce'{move}."
    )


def understated_errors(fit: "Fit") -> str:
    """Empty unless the entities are dependent, and errors that allow for it are much larger."""
    if not fit.loss.raw_data:
        return ""
    try:
        # A linear model's errors cost less than the test, and most often settle the matter.
        if not fit.loss.quadratic and fit.independence_pvalue >= LEVEL:
            return ""
        ratios = error_ratios(fit, fit.covariance)
        ratios = ratios[np.isfinite(ratios)]
        material = len(ratios) and (ratios.mean() >= _ON_AVERAGE or ratios.max() >= _AT_WORST)
        if not material or fit.independence_pvalue >= LEVEL:
            return ""
    except IdentificationError:  # too small a panel to tell
        return ""
    low, high = ratios.min(), ratios.max()
    times = f"{high:.1f}" if high - low < 0.1 else f"{low:.1f} to {high:.1f}"
    offered = not fit.data.by_period and not _aggregate_terms(fit)
    remove = ", or remove the shared shocks with time_effects=True" * offered
    return (
        f"The entities are dependent: standard errors that allow for it are {times} times these. "
        f"Use cov_type='driscoll-kraay'{' where it is larger' * bool(low < 0.9)}{remove}."
    )


def groups_not_shown(results: Any, fit: "Fit") -> str:
    """For dependent entities, whose shared shocks can pass for groups in the criterion."""
    if not fit.selected or fit.panel.n_rows > _MOST_ROWS:
        return ""
    try:
        pvalue = results.homogeneity_test().pvalue if fit.heterogeneity.verdict == "groups" else 0
    except IdentificationError:
        return ""
    return (
        "But that takes the entities for independent: a test that allows for their shared shocks "
        f"finds no differences (p = {pvalue:.2f})."
    ) * (pvalue >= 0.05)


def _aggregate_terms(fit: "Fit") -> list[str]:
    """Time effects and period means would absorb these."""
    panel, names = fit.panel, [*fit.sample.grouped[: len(fit.panel.grouped)], *fit.sample.common]
    columns = np.concatenate([panel.grouped, panel.common])
    terms = dict(zip(fit.data.matrix.names, fit.data.matrix.terms, strict=True))
    found = np.flatnonzero(same_for_all_entities(columns, panel))
    return list(dict.fromkeys(terms[names[j]] for j in found if names[j] in terms))
