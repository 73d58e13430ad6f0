"""The homogeneity test to report: the scores' dispersion, backed by that of the estimates.

Large differences in a lagged outcome, a trend or a step look like persistent errors, which the
test on the scores is built to ignore. The entities' own estimates still show them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel._typing import Floats, Ints
from grouppanel.algebra.basis import EntityBasis
from grouppanel.checks import shared_shocks
from grouppanel.checks.finding import Answer, Finding, objection, on_a_test
from grouppanel.checks.scores.classical import Dispersion, pesaran_yamagata, wald_dispersion
from grouppanel.checks.scores.dispersion import Blocks, ScoreDispersion, dispersion
from grouppanel.checks.scores.rows import Scores, without
from grouppanel.data.feedback import follow_the_outcome, functions_of_time, steps_and_trends
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.noise.shared import without_period_means
from grouppanel.estimates.scatter import level_variance
from grouppanel.exceptions import IdentificationError
from grouppanel.fit import Fit, Results, remembered
from grouppanel.losses.base import Loss
from grouppanel.text.phrases import outcome, show_pvalue, text_of_test

_SIMULATIONS = 10  # of a short binary panel; their error adds a tenth to the statistic's variance


@dataclass(frozen=True, repr=False)
class HomogeneityTest:
    """A test that all entities have the same grouped coefficients.

    Attributes
    ----------
    name : str
    statistic, pvalue : float
        The test to report, in standard deviations. It allows for persistence, unequal variances
        and shocks that entities share. For published estimates it is the Wald test.
    allows_dependence : bool
        False if ``pvalue`` assumes independent entities, as it must with very few periods.
    delta, delta_pvalue : float
        The standardised dispersion, with its upper-tail normal p-value. For least squares it is
        Pesaran and Yamagata's, which assumes independent errors of constant variance.
    delta_adjusted, delta_adjusted_pvalue : float or None
        Pesaran and Yamagata's small-sample version; for least squares only.
    wald, wald_pvalue : float or None
        The dispersion in the estimates' own covariances, which allow for serial correlation,
        with its chi-squared p-value.
    df : int
        Of ``wald``.
    n_entities : int
        Those with enough rows to take part.
    wald_reliable : bool
        False if the periods are too few for this many entities, so that ``wald`` may over-reject.
    terms : tuple of str
        The coefficients that were tested; empty if all were.
    """

    name: str
    statistic: float
    pvalue: float
    delta: float
    delta_pvalue: float
    delta_adjusted: float | None
    delta_adjusted_pvalue: float | None
    wald: float
    wald_pvalue: float
    df: int
    n_entities: int
    wald_reliable: bool
    allows_dependence: bool = False
    terms: tuple[str, ...] = ()
    _drifts: bool = False

    def __repr__(self) -> str:
        same = "coefficients" + (f" on {listing(self.terms)}" if self.terms else "")
        heading = f"All {self.n_entities:,} entities have the same {same}: {outcome(self.pvalue)}"
        name = f"Wald statistic ({self.df:,} df)" if self.name == "Wald" else "Statistic"
        note = "The test assumes independent entities."
        if self.allows_dependence:
            note = "The test allows for persistence, unequal variances and shared shocks."
        elif self.name != "Wald":
            note = "With so few periods, the test must assume independent entities."
        if self._drifts:
            note += (
                " An entity's level or trend is its own over these periods, slow swings included."
            )
        rows = [(name, f"{self.statistic:.3f}"), ("p-value", show_pvalue(self.pvalue))]
        return text_of_test(heading, rows, note)


def homogeneity_test(self: Results, terms: str | Iterable[str] | None = None) -> HomogeneityTest:
    """Test that all entities have the same grouped coefficients. It does not use the groups.

    Parameters
    ----------
    terms : str or list of str, optional
        The grouped terms to test, by default all. Each entity keeps its own coefficients on
        the others. A categorical or mixed-frequency term stands for all its columns.

    Returns
    -------
    HomogeneityTest
        Report its ``statistic`` and ``pvalue``. Pesaran and Yamagata's Delta and a Wald test
        are there too, for comparison with other software.
    """
    if terms is None:
        return homogeneity(self._fit)
    several = np.iterable(terms) and not isinstance(terms, str)
    names = [self._full_name(term) for term in (terms if several else [terms])]
    return _of_terms(self._fit, self._fit.sample.grouped_columns("terms=", names))


def check(fit: Fit) -> Iterator[Finding | Answer]:
    """A gap outweighs this test's failure, unless shared shocks could have made the gap."""
    yield from on_a_test(fit, test := homogeneity(fit))
    rests_on_it = fit.selected and fit.verdict == "groups" and test.pvalue >= tuning.LEVEL
    if rests_on_it and shared_shocks.matter(fit):
        cause = (
            "Allowing for the shocks that entities share, the homogeneity test finds no "
            f"differences (p = {test.pvalue:.2f})."
        )
        yield objection("homogeneity", cause, pvalue=test.pvalue)


@remembered
def homogeneity(fit: Fit) -> HomogeneityTest:
    return _of_terms(fit, np.arange(len(fit.panel.grouped)))


def _of_terms(fit: Fit, terms: Ints) -> HomogeneityTest:
    """Each entity keeps its own coefficients on the other grouped terms."""
    loss, panel, own = fit.loss, fit.panel, fit.structure.estimates
    names = tuple(fit.sample.grouped[j] for j in terms.tolist()) if len(terms) < own.n_terms else ()
    if len(terms) < own.n_terms and loss.frees_terms:
        panel = loss.usable(panel.grouping_only(terms))
        own, terms = loss.estimates(panel), np.arange(len(terms))
    some = len(terms) < own.n_terms
    if not loss.raw_data:
        wald = wald_dispersion(own.of_terms(terms) if some else own, np.inf)
        return _result(wald, None, None, names)

    plain, tested = panel.without_row_weights(), loss.unpenalised(panel).grouped
    tested = panel.grouped[terms] if some else tested
    slow = bool(steps_and_trends(tested, panel).any())
    if slow:  # one step from the pooled fit cannot cross a large difference in level
        estimates = own if plain is panel else loss.estimates(plain)
    else:
        estimates = loss.null_estimates(panel, own)
    estimates = estimates.of_terms(terms) if some else estimates
    wald = wald_dispersion(estimates, panel.segments.sizes.mean())
    refit = loss.refit(plain, Layout.pooled(plain))
    scores = Scores.of(loss, plain, refit)
    robust = _on_estimates(wald, scores, estimates.autocorrelation if slow else 0.0)
    if not some:
        found = _on_scores(scores, volatile=not loss.binary_outcome)
        if loss.binary_outcome and len(panel.individual):
            found = _net_of_bias(found, loss, plain, loss.mean(refit.linear))
        hidden = slow or follow_the_outcome(tested, panel).any()
        robust = _clearer(found, robust, tuning.LARGE_SHARE if hidden else tuning.USUAL_SHARE)
    classical = pesaran_yamagata(panel) if loss.ordinary_least_squares else None
    return _result(wald, classical, robust, names, slow and estimates.dependence.drifts)


def _result(
    wald: Dispersion,
    classical: Dispersion | None,
    scores: ScoreDispersion | None,
    terms: tuple[str, ...],
    drifts: bool = False,
) -> HomogeneityTest:
    """Led by the test on the ``scores``, wherever there are rows."""
    main = classical or wald
    wald_pvalue = float(special.chdtrc(wald.df, wald.statistic))
    adjusted = main.delta_adjusted
    adjusted_pvalue = None if adjusted is None else float(special.ndtr(-adjusted))
    return HomogeneityTest(
        "Score" if scores else "Wald",
        scores.statistic if scores else wald.statistic,
        scores.pvalue if scores else wald_pvalue,
        main.delta,
        float(special.ndtr(-main.delta)),
        adjusted,
        adjusted_pvalue,
        wald.statistic,
        wald_pvalue,
        wald.df,
        main.n_entities,
        not wald.too_short,
        bool(scores and scores.across_entities),
        terms,
        drifts,
    )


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
