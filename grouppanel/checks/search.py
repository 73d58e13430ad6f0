"""Whether the search had enough data, found its optimum, and can place the entities."""

from collections.abc import Iterator

import numpy as np

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel.checks import gaps
from grouppanel.checks.finding import Finding, Severity
from grouppanel.data.panel import Layout
from grouppanel.data.segments import evenly
from grouppanel.exceptions import SelectionWarning
from grouppanel.fit import Fit, remembered
from grouppanel.population.candidates import fitted_model
from grouppanel.population.of_estimates import Population

_SAMPLE_ROWS, _SAMPLE_ENTITIES = 100_000, 60  # enough to tell a share to a few points


def check(fit: Fit) -> Iterator[Finding]:
    structure, optimum = fit.structure, fit.grouping.details.get("optimum")
    if optimum is not None and optimum.found_once:
        cause = "The best partition was found by only one of the starts, so a better one may exist."
        yield _caution("one start", cause, "Raise n_starts, or compare seeds.")
    if structure.criterion_name:
        yield from _on_the_choice(fit)
    own = fit.selected and structure.from_entity_estimates
    if own and (wrong := misassigned_share(fit)) > tuning.MISASSIGNED:
        cause = (
            f"The entities' own estimates are too noisy to group reliably: {wrong:.0%} of them are "
            "expected in a wrong group."
        )
        numbers = {"share": wrong}
        yield Finding(
            "noisy", Severity.OBJECTION, cause, "", numbers, "groups", warning=SelectionWarning
        )


def _on_the_choice(fit: Fit) -> Iterator[Finding]:
    panel, own = fit.panel, fit.structure.from_entity_estimates
    n_entities = int(fit.grouping.informed.any(axis=0).sum())
    if 1 < n_entities < tuning.FEW_ENTITIES:
        look = "entity_params and homogeneity_test()" if own else "results.selection"
        cause = f"With {n_entities} entities the criterion cannot tell groups from a spread."
        yield _caution("few entities", cause, f"Look at {look}, or give n_groups.")
    coefficients = len(panel.individual) + (fit.structure.estimates.rank if own else 0)
    if fit.loss.raw_data and np.median(panel.segments.sizes - coefficients) <= 1:
        yield _caution(
            "few rows",
            "The typical entity has at most one row more than coefficients, so its noise is "
            "barely measured: the number of groups and selective tests are unreliable.",
        )
    if fit.at_limit:
        chosen = f"{fit.layout.counts[0]} groups, the most that were tried"
        if fit.sample.blocked:
            chosen = f"the most groups that were tried in {listing(fit.at_limit)}"
        cause = f"The criterion chose {chosen}: the coefficients may not fall into a few groups."
        yield _caution("at the limit", cause, "Raise max_groups.")
    if not fit.grouping.choice_converged:
        cause = "Some candidate reached an iteration limit, so the number of groups may be off."
        yield Finding("rough choice", Severity.REMARK, cause, about="groups")


def _caution(kind: str, cause: str, remedy: str = "") -> Finding:
    return Finding(kind, Severity.CAUTION, cause, remedy, about="groups", warning=SelectionWarning)


def _of_the_claim(fit: Fit) -> float:
    """Where groups have layers, only a wrong side of a gap counts."""
    wrong = fit.model.misassigned(fit.layout, fit.grouping.informed)
    if wrong <= tuning.MISASSIGNED:  # spares the test for gaps
        return wrong
    return fit.model.misassigned(fit.layout, fit.grouping.informed, gaps.claim(fit))


@remembered
def misassigned_share(fit: Fit) -> float:
    """In the model of the population, or of a sample if the fit did without variances."""
    if not fit.structure.skipped_variances:
        measured = fit.structure.estimates.has_variance
        return _of_the_claim(fit) if measured else 0.0
    panel, informed = fit.panel, np.flatnonzero(fit.grouping.informed[0])
    keys = panel.segments.max(fit.refit.scores), fit.layout.labels[0]
    most = max(_SAMPLE_ROWS * panel.n_entities // panel.n_rows, _SAMPLE_ENTITIES)
    chosen = evenly(informed[np.lexsort([key[informed] for key in keys])], most)
    sample, layout = panel.take(chosen), fit.layout
    loss, sample = fit.loss.holding(sample, "common", fit.refit.common_part(sample))
    estimates, layout = (
        loss.estimates(sample),
        Layout(layout.labels[:, chosen], layout.counts, layout.blocks),
    )
    model = fitted_model(Population.of(estimates, layout.blocks), layout)
    return model.misassigned(layout, layout.labels >= 0) * estimates.has_variance
