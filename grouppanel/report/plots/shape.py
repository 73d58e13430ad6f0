"""The entities' estimates under the best groups and the best single hump."""

from typing import Any

import numpy as np
from scipy.stats import iqr

from grouppanel._checks import listing
from grouppanel.fit import Fit
from grouppanel.report.labels import Labels
from grouppanel.report.plots.canvas import axes, colour, finish, ink, literal
from grouppanel.text.phrases import pvalue_text


def plot(fit: Fit, block: int, labels: Labels, ax: Any) -> Any:
    gap, (name, origin, unit) = fit.population.gaps[block], _axis(fit, block, labels)
    ax, values = axes(ax, height=0.85), gap.values
    # An entity that knows next to nothing would only stretch the axis.
    precise = gap.noise <= 25 * (np.median(gap.noise) + iqr(values) ** 2)
    margin = 2 * np.sqrt(np.median(gap.noise)) + 0.03 * np.ptp(values[precise])
    grid = np.linspace(values[precise].min() - margin, values[precise].max() + margin, 400)
    shown, ends = origin + unit * values, np.sort(origin + unit * grid[[0, -1]])
    edges = np.linspace(ends[0], ends[1], int(np.clip(3 * np.sqrt(len(values)), 12, 60)) + 1)
    beyond = int(((shown < ends[0]) | (shown > ends[1])).sum())
    label = f"Estimates ({beyond} noisy ones are off the axis)" if beyond else "Estimates"
    ax.hist(shown, edges, color="0.82", edgecolor="white", linewidth=0.4, label=label)
    height = len(values) * (edges[1] - edges[0]) / abs(unit)
    styles = ("Best single hump", colour(2), "--"), ("Best groups", colour(1), "-")
    for density, (label, tone, dashes) in zip(gap.densities(grid), styles, strict=False):
        ax.plot(origin + unit * grid, height * density, color=tone, linestyle=dashes, label=label)
    ax.plot(shown, 0 * shown, "|", color=ink(), alpha=0.5)
    ax.set(xlim=ends, xlabel=literal(name), ylabel="Entities")
    ax.set_title(f"{'A gap' if gap.shown else 'No gap'} is shown ({pvalue_text(gap.pvalue)})")
    return finish(ax)


def _axis(fit: Fit, block: int, labels: Labels) -> tuple[str, float, float]:
    """Its name, and the origin and unit in which it shows the gap's values."""
    population, terms = fit.population, list(fit.terms.values())[block]
    gap, own = population.gaps[block], population.blocks[block]
    if len(terms) == 1 and not fit.panel.grouped_dummies:
        unit = population.estimates.basis[own[0], own[0]] / gap.line[0]
        return labels(terms[0]), population.estimates.origin[own[0]], unit
    what = "the paths" if fit.panel.grouped_dummies else listing(map(labels, terms), 4)
    name = f"The combination of {what} with the clearest gap, in standard errors"
    return name, 0.0, 1 / np.sqrt(np.median(gap.noise))
