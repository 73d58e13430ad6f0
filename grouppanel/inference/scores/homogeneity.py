"""The homogeneity test to report: the scores' dispersion, backed by that of the estimates.

Large differences in a lagged outcome, a trend or a step look like persistent errors, which the
test on the scores is built to ignore. The entities' own estimates still show them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.data.feedback import follow_the_outcome, functions_of_time, steps_and_trends
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.estimates.noise.shared import without_period_means
from grouppanel.estimates.scatter import level_variance
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.homogeneity import Dispersion, pesaran_yamagata, wald_dispersion
from grouppanel.inference.scores.dispersion import Blocks, ScoreDispersion, dispersion
from grouppanel.inference.scores.rows import Scores, without
from grouppanel.losses.base import Loss

# Our choices. The share of the level that goes to the estimates: usually, and beside such a term.
_USUAL_SHARE, _LARGE_SHARE = 0.02, 0.5
_SIMULATIONS = 10  # of a short binary panel; their error adds a tenth to the statistic's variance


@dataclass(frozen=True)
class Homogeneity:
    """The test to report is the ``robust`` one, wherever there are rows."""

    wald: Dispersion
    classical: Dispersion | None
    robust: ScoreDispersion | None
    drifts: bool = False


def homogeneity(loss: Loss, panel: Panel, own: Estimates, terms: Ints) -> Homogeneity:
    """Of some grouped ``terms``; each entity keeps its own coefficients on the others."""
    if len(terms) < own.n_terms and loss.frees_terms:
        panel = loss.usable(panel.grouping_only(terms))
        own, terms = loss.estimates(panel), np.arange(len(terms))
    some = len(terms) < own.n_terms
    if not loss.raw_data:
        return Homogeneity(
            wald_dispersion(own.of_terms(terms) if some else own, np.inf), None, None
        )

    plain, tested = panel.without_row_weights(), loss.unpenalised(panel).grouped
    tested = panel.grouped[terms] if some else tested
    slow = bool(steps_and_trends(tested, panel).any())
    if slow:  # one step from the pooled fit cannot cross a large difference in level
        estimates = own if plain is panel else loss.estimates(plain)
    else:
        estimates = loss.null_estimates(panel, own)
    wald = wald_dispersion(
        estimates.of_terms(terms) if some else estimates, panel.segments.sizes.mean()
    )
    refit = loss.refit(plain, Layout.pooled(plain))
    scores = Scores.of(loss, plain, refit)
    robust = _on_estimates(wald, scores, estimates.autocorrelation if slow else 0.0)
    if not some:
        found = _on_scores(scores, volatile=not loss.binary_outcome)
        if loss.binary_outcome and len(panel.individual):
            found = _net_of_bias(found, loss, plain, loss.mean(refit.linear))
        hidden = slow or follow_the_outcome(tested, panel).any()
        robust = _clearer(found, robust, _LARGE_SHARE if hidden else _USUAL_SHARE)
    classical = pesaran_yamagata(panel) if loss.ordinary_least_squares else None
    return Homogeneity(wald, classical, robust, slow and estimates.dependence.drifts)


def _clearer(first: ScoreDispersion, second: ScoreDispersion, share: float) -> ScoreDispersion:
    """With a Bonferroni correction that gives the second a ``share`` of the level."""
    own, other = first.pvalue / (1 - share), second.pvalue / share
    statistic = first.statistic if own <= other else second.statistic
    return replace(first, statistic=statistic, pvalue=min(own, other, 1.0))


def _on_estimates(wald: Dispersion, scores: Scores, autocorrelation: float) -> ScoreDispersion:
    """W / df is about chi-squared over its degrees of freedom, which dependence makes fewer."""
    level = level_variance(float(np.median(scores.panel.segments.sizes)))
    df = 1 / (1 / max(wald.df, 1) + _squared_correlation(scores, autocorrelation) + level / 2)
    ratio, df = wald.statistic / max(wald.df, 1), max(df, 1)
    statistic, pvalue = (ratio - 1) * np.sqrt(df / 2), special.chdtrc(df, df * ratio)
    return ScoreDispersion(float(statistic), float(pvalue), wald.n_entities, True)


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
    if np.sqrt(panel.n_entities) <= np.median(panel.segments.sum(chances * (1 - chances))) / 2:
        return found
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


def _squared_correlation(scores: Scores, autocorrelation: float) -> float:
    """Between two entities' estimates, on average, from the scores of their own fits.

    Smooth series look alike by chance, so their ``autocorrelation`` is taken out first.
    """
    panel, segments = scores.panel, scores.panel.segments
    columns = np.concatenate([panel.individual, panel.grouped])
    basis = EntityBasis.of(columns * scores.slope, segments, np.ones(panel.n_rows))
    resid = scores.beyond(columns)
    if not resid.any():
        return 0.0
    if functions_of_time(panel.grouped, panel).all():  # what all share moves them alike
        left = without_period_means(resid, scores.slope, segments, panel.ranks())
        resid = resid if left is None else left
    if autocorrelation > 0:
        gaps = segments.gaps(panel.period)
        carried = np.where(gaps > 0, autocorrelation**gaps, 1 - np.sqrt(1 - autocorrelation**2))
        resid = resid - carried * np.where(gaps > 0, np.roll(resid, 1), resid)
    own = basis.q[len(panel.individual) :] * resid
    blocks = Blocks(panel, np.ones(panel.n_rows, dtype=bool))
    v = blocks.sums(own).reshape(-1, blocks.number)
    lengths = np.linalg.norm(v, axis=1)
    v = (v / lengths.clip(1e-150)[:, None])[lengths > 1e-9 * lengths.max()]
    total, chance = ((v.T @ v) ** 2).sum() - len(v), ((v**2).sum(axis=0) ** 2).sum() - (v**4).sum()
    return max(float(total - chance), 0.0) / max(len(v), 1) ** 2
