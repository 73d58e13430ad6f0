"""Whether the entities do not differ, fall into groups, or form a continuum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.data.feedback import functions_of_time
from grouppanel.data.panel import Layout
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.settings import DEFAULT_MAX_GROUPS, DEFAULT_STARTS, Counts
from grouppanel.grouping.structures.base import Structure
from grouppanel.grouping.structures.blocks import Blocks
from grouppanel.grouping.structures.one_partition import OnePartition
from grouppanel.inference.estimation import Estimation
from grouppanel.population import of_rows as row_models
from grouppanel.population.candidates import KINDS, FittedModel, bic_with_light_tails, penalty

_SMALLEST_GROUP = 3  # our choice: by chance alone, one or two entities may be predicted perfectly
STRONG = 6.0  # a difference in BIC that Kass and Raftery call strong evidence


def verdict_of(counts: Counts, kind: str) -> str:
    return "continuum" if kind == "continuum" else "groups" if max(counts) > 1 else "none"


@dataclass(frozen=True)
class Heterogeneity:
    """Each candidate's BIC by its counts and kind, and the best one's fit to the ``members``.

    Where entity estimates are damped, ``of_rows`` is the best one's fit to the rows.
    """

    bic: Mapping[tuple[Counts, str], float]
    counts: Counts
    kind: str
    fitted: FittedModel
    members: Ints
    of_rows: row_models.RowModel | None = None

    @property
    def verdict(self) -> str:
        return verdict_of(self.counts, self.kind)

    def runner_up(self) -> tuple[str, float]:
        """The best other verdict, and by how much it lost."""
        others = {k: v for k, v in self.bic.items() if verdict_of(*k) != self.verdict}
        if not others:
            return "", np.inf
        best = min(others, key=others.__getitem__)
        return verdict_of(*best), float(others[best] - self.bic[self.counts, self.kind])

    def sd(self) -> Floats:
        """(p,): of the true coefficients across entities, in the user's units."""
        if self.of_rows is not None:
            return self.of_rows.sd
        estimates = self.fitted.model.population.estimates
        mean, cov = self.fitted.posterior_moments()
        gaps = (mean - mean.mean(axis=0)) @ estimates.basis.T
        within = np.diag(estimates.basis @ cov.mean(axis=0) @ estimates.basis.T)
        return np.sqrt((gaps**2).mean(axis=0) + within.clip(0)) * (self.verdict != "none")


def assess(fit: Estimation) -> Heterogeneity:
    """From the fit's own candidates if the default criterion chose among them, or else afresh."""
    structure = fit.structure
    if fit.panel.grouped_dummies:
        raise IdentificationError(
            "With grouped time effects no entity has estimates of its own, since its own time "
            "effects would fit every row. See time_effects, membership and selection."
        )
    if not structure.estimates.has_variance or len(structure.members) < 3:
        raise IdentificationError(
            "Differences between entities are judged against the noise of their own estimates, "
            "which needs at least three entities with more rows than coefficients."
        )
    settings = structure.settings
    if (
        structure.criterion_name != "mixture"
        or any(settings.n_groups)
        or min(settings.max_groups) < 2
    ):
        structure = _default_choice(fit)
    found = _best(structure, fit)
    if row_models.damped(fit.loss, fit.panel) and not row_models.objection(
        fit.panel, structure.estimates
    ):
        return _on_rows(found, structure, fit)
    return found


def _best(structure: Structure, fit: Estimation) -> Heterogeneity:
    rows = structure.grouping.candidates
    bic = {(counts, kind): rows[counts][kind] for counts in sorted(rows) for kind in KINDS}
    bic = {key: value for key, value in bic.items() if np.isfinite(value)}
    damped = row_models.damped(fit.loss, fit.panel)  # such estimates always have light tails
    if verdict_of(*min(bic, key=bic.__getitem__)) != "groups" and not damped:
        # Without light tails for no differences, a continuum could win by its tails alone.
        rivals = {"exact": "none"}
        # Entities that all have the same columns differ in precision only by being erratic.
        if fit.loss.raw_data and functions_of_time(fit.panel.grouped, fit.panel).all():
            rivals["continuum"] = "proportional"
        for kind, scatter in rivals.items():
            key = (1,) * len(structure.blocks), kind
            bic[key] = min(
                bic.get(key, np.inf), bic_with_light_tails(structure.population, scatter)
            )
    counts, kind = min(bic, key=bic.__getitem__)
    same = structure is fit.structure and counts == fit.layout.counts
    if verdict_of(counts, kind) == "none":
        fitted = structure.mixture(_layout(structure, counts), ["none"])
    elif kind == "continuum":
        fitted = structure.mixture(_layout(structure, counts), ["diagonal", "full"])
    else:
        fitted = fit.mixture if same else structure.mixture(_layout(structure, counts))
    return Heterogeneity(bic, counts, kind, fitted, structure.members)


def _layout(structure: Structure, counts: Counts) -> Layout:
    layout, panel = structure.grouping.layout, structure.panel
    if counts == layout.counts:
        return layout
    return structure.regroup(counts, np.arange(panel.n_entities), panel)


def _on_rows(found: Heterogeneity, structure: Structure, fit: Estimation) -> Heterogeneity:
    """Groups that show even in damped estimates stand. Otherwise the rows decide."""
    loss, panel, population = fit.loss, fit.panel, structure.population
    likelihood = loss.entity_likelihood(panel)
    assert likelihood is not None

    def groups(counts: Counts) -> row_models.RowModel:
        own = fit.selected and counts == fit.layout.counts
        start = fit.layout if own else _layout(structure, counts)
        return row_models.exact_groups(loss, panel, likelihood, start)

    if found.verdict == "groups":
        model = groups(found.counts)
        if found.kind == "loose":
            model = row_models.normal_continuum(panel, likelihood, model, diagonal=True)
        return replace(found, of_rows=model)
    models: dict[tuple[Counts, str], row_models.RowModel] = {}
    bic: dict[tuple[Counts, str], float] = {}

    def add(counts: Counts, scatter: str, model: row_models.RowModel) -> None:
        key = counts, "exact" if scatter == "none" else "continuum"
        value = model.deviance + penalty(population, counts, scatter)
        if value < bic.get(key, np.inf) and model.smallest >= _SMALLEST_GROUP:
            models[key], bic[key] = model, value

    tried = {(1,), (2,), fit.layout.counts if fit.selected else (1,)}
    for counts in sorted(tried):
        add(counts, "none", groups(counts))
    # Damped estimates can hide several groups, which would then pass for a continuum.
    while (more := (min(bic, key=bic.__getitem__)[0][0] + 1,)) not in tried:
        if more[0] > min(DEFAULT_MAX_GROUPS, len(structure.members) // _SMALLEST_GROUP):
            break
        tried.add(more)
        add(more, "none", groups(more))
    start = replace(models[(1,), "exact"], common=models[min(bic, key=bic.__getitem__)].common)
    add((1,), "diagonal", row_models.normal_continuum(panel, likelihood, start, diagonal=True))
    if len(panel.grouped) > 1 and min(bic, key=bic.__getitem__) != ((1,), "exact"):
        add((1,), "full", row_models.normal_continuum(panel, likelihood, start, diagonal=False))
    counts, kind = min(bic, key=bic.__getitem__)
    return replace(found, bic=bic, counts=counts, kind=kind, of_rows=models[counts, kind])


def _default_choice(fit: Estimation) -> Structure:
    own = fit.structure
    settings = replace(
        own.settings,
        n_groups=(None,) * len(own.blocks),
        max_groups=tuple(max(k * own.estimated, DEFAULT_MAX_GROUPS) for k in fit.layout.counts),
        method="kmeans",
        method_kwds=None,
        criterion="mixture",
        refine=True,
        n_starts=DEFAULT_STARTS,
    )
    structure = (Blocks if len(own.blocks) > 1 else OnePartition)(
        settings, own.loss, own.panel, own.blocks
    )
    structure.estimates, structure.thorough = own.estimates, False
    return structure
