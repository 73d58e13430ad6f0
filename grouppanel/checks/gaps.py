"""Which of a fit's groups have a gap between them. The other checks judge that coarser claim."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grouppanel.checks.finding import Finding, objection
from grouppanel.data.panel import Layout
from grouppanel.fit import Fit, remembered
from grouppanel.population.shape.gap import solid_splits
from grouppanel.text.phrases import pvalue_text

Sets = list[list[int]]


def sets_of(fit: Fit, layout: Layout) -> list[Sets]:
    """For each block, its groups in sets with a gap between any two."""
    population = fit.population
    blocks = zip(population.clouds, layout.labels, population.gaps, strict=True)
    return [solid_splits(cloud, labels[population.members], gap) for cloud, labels, gap in blocks]


@remembered
def solid(fit: Fit) -> list[Sets]:
    """Those of the fit's own groups."""
    return sets_of(fit, fit.layout)


@remembered
def claim(fit: Fit) -> Layout:
    """The fit's groups, with those joined that no gap separates; but never all of them."""
    if not fit.selected or not fit.has_own_noise:
        return fit.layout
    labels = fit.layout.labels.copy()
    for own, sets in zip(labels, solid(fit), strict=True):
        if len(sets) > 1:
            number = {group: j for j, groups in enumerate(sets) for group in groups}
            own[:] = np.array([number.get(group, 0) for group in range(own.max() + 1)])[own]
    return replace(fit.layout, labels=labels, counts=tuple((labels.max(axis=1) + 1).tolist()))


def missing(fit: Fit) -> Iterator[Finding]:
    """Against groups that fit best, but that no gap separates."""
    blocks = zip(fit.terms, fit.layout.counts, solid(fit), fit.population.gaps, strict=True)
    for name, n_groups, sets, gap in blocks:
        if n_groups > 1 and len(sets) == 1:
            groups = f"the groups of {name}" if fit.sample.blocked else "the groups"
            p = pvalue_text(gap.pvalue)
            cause = f"No gap between {groups} is shown ({p}), so one hump is not ruled out."
            if gap.shown:
                cause = f"A gap is shown ({p}), but {groups} do not follow it."
            yield objection(f"gap in {name}", cause, pvalue=gap.pvalue)


def explained(fit: Fit, layout: Layout) -> float:
    """The sum of squares between the groups' mean estimates."""
    population, total = fit.population, 0.0
    for cloud, labels in zip(population.clouds, layout.labels[:, population.members], strict=True):
        sums = np.eye(labels.max() + 1)[:, labels] @ (cloud.points - cloud.points.mean(axis=0))
        total += (sums**2).sum(axis=1) @ (1 / np.bincount(labels).clip(1))
    return float(total)


def named(sets: Sets) -> str:
    """'{1, 2} and {3}'."""
    names = ["{" + ", ".join(str(group + 1) for group in groups) + "}" for groups in sets]
    return f"{', '.join(names[:-1])} and {names[-1]}"
