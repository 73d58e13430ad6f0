"""The homogeneity test to report: the scores' dispersion, backed by that of the estimates.

Large differences in a lagged outcome, a trend or a step look like persistent errors, which the
test on the scores is built to ignore. The entities' own estimates still show them.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from grouppanel._typing import Floats
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.feedback import follow_the_outcome, steps_and_trends
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.homogeneity import Dispersion
from grouppanel.inference.scores.dispersion import Blocks, ScoreDispersion, dispersion
from grouppanel.inference.scores.rows import Scores, without
from grouppanel.losses.base import Loss

# Our choices. The share of the level that goes to the estimates: usually, and beside such a term.
_USUAL_SHARE, _LARGE_SHARE = 0.02, 0.5
# The relative error in the level of the estimates' variances is this, and so much over the periods.
_LEVEL_ERROR, _ERROR_BY_PERIODS = 0.12, 2.5
_SIMULATIONS = 10  # of a short binary panel; their error adds a tenth to the statistic's variance


def homogeneity(loss: Loss, panel: Panel, wald: Dispersion) -> ScoreDispersion:
    """The clearer of the two, with a weighted Bonferroni correction."""
    panel = panel.without_row_weights()
    refit = loss.refit(panel, Layout.pooled(panel))
    scores = Scores.of(loss, panel, refit)
    found = _on_scores(scores, volatile=not loss.binary_outcome)
    periods = float(np.median(panel.segments.sizes))
    if loss.binary_outcome and len(panel.individual):
        chances = loss.mean(refit.linear)
        information = np.median(panel.segments.sum(chances * (1 - chances)))
        if np.sqrt(panel.n_entities) > information / 2:
            found = _net_of_bias(found, loss, panel, chances)

    # W / df is about chi-squared over its degrees of freedom, which dependence makes fewer.
    level = _LEVEL_ERROR**2 + (_ERROR_BY_PERIODS / periods) ** 2
    df = 1 / (1 / max(wald.df, 1) + _squared_correlation(scores) + level / 2)
    ratio, df = wald.statistic / max(wald.df, 1), max(df, 1)
    grouped = scores.panel.grouped
    hidden = follow_the_outcome(grouped, panel) | steps_and_trends(grouped, panel)
    share = _LARGE_SHARE if hidden.any() else _USUAL_SHARE
    own, other = found.pvalue / (1 - share), float(special.chdtrc(df, df * ratio)) / share
    statistic = found.statistic if own <= other else float((ratio - 1) * np.sqrt(df / 2))
    return replace(found, statistic=statistic, pvalue=min(own, other, 1.0))


def _on_scores(scores: Scores, *, volatile: bool) -> ScoreDispersion:
    panel, given = scores.panel, scores.instruments
    resid, individual, columns, moved = scores.whitened(
        scores.noise(volatile=volatile), panel.individual, panel.grouped, scores.net(panel.grouped)
    )
    columns = columns if given is None else given.grouped * scores.slope
    resid, columns, moved = without(individual, panel.segments, resid, columns, moved)
    return dispersion(panel, resid[0], columns, moved)


def _net_of_bias(
    found: ScoreDispersion, loss: Loss, panel: Panel, chances: Floats
) -> ScoreDispersion:
    """Less the statistic's mean in outcomes drawn from the pooled fit, if that is positive.

    Effects fitted to a few binary outcomes bias each entity's part, and many entities add it up.
    """
    rng, means = np.random.default_rng(0), []
    ranks = chances.round(7).argsort(kind="stable").argsort()  # free of the entities' names
    for _ in range(_SIMULATIONS):
        drawn = loss.usable(replace(panel, y=1.0 * (rng.random(panel.n_rows)[ranks] < chances)))
        try:
            refit = loss.refit(drawn, Layout.pooled(drawn))
            means.append(_on_scores(Scores.of(loss, drawn, refit), volatile=False).statistic)
        except IdentificationError:  # too few outcomes vary; the other draws decide
            continue
    if not means or np.mean(means) <= 0:
        return found
    z = float((found.statistic - np.mean(means)) / np.sqrt(1 + 1 / len(means)))
    return replace(found, statistic=z, pvalue=max(found.pvalue, float(special.ndtr(-z))))


def _squared_correlation(scores: Scores) -> float:
    """Between two entities' estimates, on average, from the scores of their own fits."""
    panel = scores.panel
    columns = np.concatenate([panel.individual, panel.grouped])
    basis = EntityBasis.of(columns * scores.slope, panel.segments, np.ones(panel.n_rows))
    own = basis.q[len(panel.individual) :] * scores.beyond(columns)
    blocks = Blocks(panel, np.ones(panel.n_rows, dtype=bool))
    v = blocks.sums(own).reshape(-1, blocks.number)
    lengths = np.linalg.norm(v, axis=1)
    v = (v / lengths.clip(1e-150)[:, None])[lengths > 1e-9 * lengths.max()]
    total, chance = ((v.T @ v) ** 2).sum() - len(v), ((v**2).sum(axis=0) ** 2).sum() - (v**4).sum()
    return max(float(total - chance), 0.0) / max(len(v), 1) ** 2
