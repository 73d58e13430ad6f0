"""Whether fits at several quantiles can be read as one profile."""

from collections.abc import Sequence

from grouppanel._checks import listing
from grouppanel.checks.finding import Finding, Severity
from grouppanel.exceptions import SelectionWarning
from grouppanel.fit import Fit


def across(fits: Sequence[Fit]) -> list[Finding]:
    counts = [fit.layout.counts[0] for fit in fits]
    if len(set(counts)) > 1:
        cause = (
            f"The number of groups differs between the quantiles ({listing(counts, 9)}), so their "
            "coefficients do not form a quantile profile."
        )
        remedy = "Give n_groups, or read each quantile by itself."
        return [Finding("profile", Severity.OBJECTION, cause, remedy, warning=SelectionWarning)]
    if any(fit.given != fits[0].given for fit in fits):
        cause = "The given groups have other numbers at each quantile: see group_labels."
        return [Finding("profile", Severity.CAUTION, cause)]
    cause = "Groups are found afresh at each quantile, and noise alone moves some entities."
    return [Finding("profile", Severity.REMARK, cause)] if fits[0].selected and fits[1:] else []
