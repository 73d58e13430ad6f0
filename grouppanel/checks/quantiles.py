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
        remedy = "For one, pass the groups of one quantile as groups=."
        return [Finding("profile", Severity.OBJECTION, cause, remedy, warning=SelectionWarning)]
    cause = "Groups are found afresh at each quantile, and noise alone moves some entities."
    return (
        [Finding("profile", Severity.REMARK, cause)] if fits[0].selected and len(fits) > 1 else []
    )
