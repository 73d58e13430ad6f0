"""The ways in which the results fall short of what was asked."""

from collections.abc import Iterator, Sequence

from grouppanel._checks import count, listing
from grouppanel.checks.finding import Finding, Severity
from grouppanel.exceptions import (
    ConvergenceWarning,
    DroppedEntityWarning,
    IdentificationWarning,
    SeparationWarning,
)
from grouppanel.fit import Fit
from grouppanel.text.phrases import entity_name


def check(fit: Fit) -> Iterator[Finding]:
    params, dropped = fit.coefficients["estimate"], fit.dropped
    if len(dropped):
        parts = [
            f"{listing(map(entity_name, dropped.index[dropped == reason]), 3)} ({reason})"
            for reason in dropped.unique()
        ]
        cause = f"No group for {count(len(dropped), 'entity')}: {'; '.join(parts)}."
        remedy = "See results.dropped."
        yield Finding("dropped", Severity.REMARK, cause, remedy, warning=DroppedEntityWarning)
    for name, known in zip(fit.terms, fit.assigned, strict=True):
        if silent := int((fit.has_group & ~known).sum()):
            cause = f"No group in {name} for {count(silent, 'entity')}: its terms do not vary."
            yield Finding(f"dropped from {name}", Severity.REMARK, cause)
    if params.hasnans:
        yield undetermined(params.index[params.isna()])
    if groups := fit.separated_groups:
        which = f"{'groups' if len(groups) > 1 else 'group'} {listing(groups, 8)}"
        cause = (
            f"Some outcomes in {which} are predicted perfectly, so maximum likelihood has no "
            f"finite solution. The estimates for {which} use Firth's penalty."
        )
        yield Finding("separation", Severity.CAUTION, cause, warning=SeparationWarning)
    yield from on_the_errors(fit)
    if not fit.converged:
        cause = "NOT CONVERGED: an iteration limit was reached, so the results may be inaccurate."
        remedy = "Fewer groups or terms, or another method, may converge."
        yield Finding("convergence", Severity.STOP, cause, remedy, warning=ConvergenceWarning)


def undetermined(names: Sequence[str]) -> Finding:
    """Why some coefficients are NaN."""
    cause = (
        f"No estimate for {listing(names)}: among the members of that group the term does not "
        "vary, or is collinear with others."
    )
    remedy = "Use fewer groups, or make the term common."
    return Finding("undetermined", Severity.CAUTION, cause, remedy, warning=IdentificationWarning)


def on_the_errors(fit: Fit) -> Iterator[Finding]:
    """Reasons to distrust the standard errors."""
    covariance, causes = fit.covariance, list(fit.covariance.cautions)
    if covariance.substituted:
        names = listing(fit.coefficients.index[list(covariance.substituted)])
        causes.append(
            f"The {covariance.kind} standard error of {names} would be zero, as too few rows or "
            "entities inform it. The nonrobust one is shown; do not rely on it."
        )
    for cause in causes:
        yield Finding(cause, Severity.CAUTION, cause, warning=IdentificationWarning)
