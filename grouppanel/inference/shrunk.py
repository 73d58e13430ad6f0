"""Each entity's best coefficients for prediction, given its own rows and everybody else's.

They start from its posterior mean in the model that fits best. For estimates b_i with noise V_i,
around centres m_g with the scatter W, that is

    sum_g P(g | b_i) (m_g + W (V_i + W)^-1 (b_i - m_g)),

which for one group is Swamy's (1970) predictor. Real panels stray from every such model: slopes
drift, errors persist, lagged outcomes bias the entities' estimates. So it is blended with the
pooled and the entity's own estimate, as far as held-out periods favour them. That is stacking
(Breiman 1996).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grouppanel._typing import Floats, Ints
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.estimation import Estimation
from grouppanel.losses.base import Loss
from grouppanel.population.posterior import Posterior

SOURCES = ("posterior mean", "pooled", "own estimate")
_FOLDS = 5  # runs of consecutive periods, since neighbours share their errors
_MAX_ROWS, _RESAMPLES = 100_000, 200  # limits on work
_BLENDS = np.array([(20 - a - b, a, b) for a in range(21) for b in range(21 - a)]) / 20


@dataclass(frozen=True)
class Shrunk:
    """Coefficients for every entity in the fit.

    Attributes
    ----------
    slopes, cov : (N, p), (N, p, p)
        The grouped coefficients, and the posterior covariance of the true ones.
    common, effects, individual : (c,), (L,), (N, k)
        The others, fitted beside them.
    weights
        Of the ``SOURCES``.
    """

    slopes: Floats
    cov: Floats
    common: Floats
    effects: Floats
    individual: Floats
    weights: Floats

    def linear(self, panel: Panel, entities: Ints) -> Floats:
        """The linear predictor for rows whose entities are these of ours."""
        own = np.hstack([self.slopes, self.individual])[entities]
        columns = np.concatenate([panel.grouped, panel.individual])
        common = self.common @ panel.common + panel.effects_part(self.effects)
        return panel.segments.dot(columns, own) + common


def shrink(fit: Estimation, model: Posterior) -> Shrunk:
    """From a fitted ``model`` of the population."""
    weights = _stacking_weights(fit, model) if fit.loss.predicts_outcome else _BLENDS[0]
    slopes = np.tensordot(weights, _sources(model, fit.structure.estimates), 1)
    return Shrunk(slopes, model.moments[1], *_rest(fit.loss, fit.panel, slopes), weights)


def _sources(model: Posterior, estimates: Estimates) -> Floats:
    """(3, N, p), in the user's units. What an entity does not determine is pooled in its own."""
    own = estimates.in_user_units(estimates.params)
    return np.array([model.moments[0], np.broadcast_to(model.pooled, own.shape), own])


def _rest(loss: Loss, panel: Panel, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """Common coefficients, effects and individual coefficients, beside (N, p) ``slopes``."""
    if not panel.has_common and not len(panel.individual):
        return np.zeros(0), np.zeros(0), np.zeros((panel.n_entities, 0))
    loss, rest = loss.holding(panel, "grouped", panel.segments.dot(panel.grouped, slopes))
    refit = loss.refit(rest, Layout.pooled(rest))
    return refit.params, refit.effects, refit.individual


@dataclass(frozen=True)
class Fold:
    """Some periods to ``test`` on, and the others. ``ids`` are the entities' places in the fit."""

    loss: Loss
    train: Panel
    test: Panel

    @cached_property
    def estimates(self) -> Estimates:
        return self.loss.estimates(self.train)

    def linear(self, slopes: Floats) -> Floats:
        """(n,): for the test rows, given the (N, p) ``slopes`` of the training entities."""
        test, entities = self.test, np.searchsorted(self.train.ids, self.test.ids)
        own = np.hstack([slopes, _rest(self.loss, self.train, slopes)[2]])[entities]
        linear = test.segments.dot(np.concatenate([test.grouped, test.individual]), own)
        return linear + (0 if test.offset is None else test.offset)

    def by_source(self, model: Posterior) -> Floats:
        """(3, n): that of each of the ``SOURCES``, with a model of this kind."""
        estimates = self.estimates
        if not estimates.has_variance or np.count_nonzero(estimates.rank) < 3:
            raise IdentificationError("The entities' noise is not measured.")
        again = model.again(self.loss, self.train, estimates, self.train.ids)
        return np.array([self.linear(slopes) for slopes in _sources(again, estimates)])


def folds(fit: Estimation) -> list[Fold]:
    """Of the entities with information, or a sample. Common coefficients stay as fitted."""
    loss, panel = fit.loss.holding(fit.panel, "common", fit.refit.common_part(fit.panel))
    panel, found = panel.numbered().take(np.sort(_taking_part(fit))), []
    fold = panel.ranks() * _FOLDS // (panel.ranks().max() + 1)
    for held_out in np.unique(fold):
        train = loss.usable(panel.where(fold != held_out))
        test = panel.where(
            (fold == held_out) & panel.segments.expand(np.isin(panel.ids, train.ids))
        )
        found += [Fold(loss, train, test)] if test.n_rows else []
    return found


def _taking_part(fit: Estimation) -> Ints:
    return fit.structure.members[:: 1 + fit.panel.n_rows // _MAX_ROWS]


def _stacking_weights(fit: Estimation, model: Posterior) -> Floats:
    """The blend with the least loss on held-out periods, averaged over resamples of entities."""
    losses = np.zeros((len(_BLENDS), fit.panel.n_entities))
    for fold in folds(fit):
        try:
            linear, test = fold.by_source(model), fold.test
        except IdentificationError:  # too few rows are left; the other folds decide
            continue
        for row, blend in zip(losses, _BLENDS, strict=True):
            row[test.ids] += test.segments.sum(fold.loss.row_losses(test, blend @ linear))
    losses = losses[:, _taking_part(fit)]
    rng = np.random.default_rng([fit.structure.settings.seed, 3_000_003])
    totals = losses @ rng.exponential(size=(losses.shape[1], _RESAMPLES))
    return _BLENDS[totals.argmin(axis=0)].mean(axis=0)
