"""Each entity's best coefficients for prediction, given its own rows and everybody else's.

They are its posterior mean in the model that fits best. Real panels stray from every such model:
slopes drift, errors persist, lagged outcomes bias the entities' estimates. So the posterior mean is
blended with the pooled and the entity's own estimate, as far as held-out periods favour them
(stacking).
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
from grouppanel.population.candidates import FittedModel, fitted_model
from grouppanel.population.of_estimates import Population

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


def shrink(fit: Estimation, fitted: FittedModel, members: Ints) -> Shrunk:
    """From the model of the estimates of the ``members`` that is ``fitted``."""
    panel = fit.panel
    weights = _stacking_weights(fit, fitted, members) if fit.loss.predicts_outcome else _BLENDS[0]
    slopes = np.tensordot(weights, _sources(fitted, members, panel.n_entities), 1)
    basis, (mean, posterior) = fitted.model.population.estimates.basis, fitted.posterior_moments()
    spread = posterior.mean(axis=0) + np.atleast_2d(np.cov(mean.T))
    cov = np.tile(spread, (panel.n_entities, 1, 1))  # for those without information
    cov[members] = posterior
    return Shrunk(slopes, basis @ cov @ basis.T, *_rest(fit.loss, panel, slopes), weights)


def _sources(fitted: FittedModel, members: Ints, n_entities: int) -> Floats:
    """(3, N, p), in the user's units. What an entity does not determine is pooled in its own."""
    estimates, mean = fitted.model.population.estimates, fitted.posterior_moments()[0]
    sources = np.zeros((len(SOURCES), n_entities, estimates.n_terms))
    sources[0] = mean.mean(axis=0)
    sources[0, members], sources[2, members] = mean, estimates.params
    return estimates.in_user_units(sources)


def _rest(loss: Loss, panel: Panel, slopes: Floats) -> tuple[Floats, Floats, Floats]:
    """Common coefficients, effects and individual coefficients, beside (N, p) ``slopes``."""
    if not panel.has_common and not len(panel.individual):
        return np.zeros(0), np.zeros(0), np.zeros((panel.n_entities, 0))
    loss, rest = loss.holding(panel, "grouped", panel.segments.dot(panel.grouped, slopes))
    refit = loss.refit(rest, Layout.pooled(rest))
    return refit.params, refit.effects, refit.individual


@dataclass(frozen=True)
class Fold:
    """Some periods to ``test`` on, and the others. ``ids`` number the entities that take part."""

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

    def by_source(self, fitted: FittedModel, labels: Ints) -> Floats:
        """(3, n): that of each of the ``SOURCES``, with a model of the kind that was ``fitted``."""
        estimates, model = self.estimates, fitted.model
        members, blocks = np.flatnonzero(estimates.rank > 0), model.population.blocks
        if not estimates.has_variance or len(members) < 3:
            raise IdentificationError("The entities' noise is not measured.")
        population, start = (
            Population.of(estimates.take(members), blocks),
            labels[:, self.train.ids],
        )
        again = fitted_model(
            population, model.types.counts, start[:, members], [model.scatter], known=model.known
        )
        return np.array([self.linear(b) for b in _sources(again, members, self.train.n_entities)])


def folds(fit: Estimation, members: Ints) -> tuple[Ints, list[Fold]]:
    """Which ``members`` take part, and their folds. Common coefficients stay as fitted."""
    chosen = np.arange(len(members))[:: 1 + fit.panel.n_rows // _MAX_ROWS]
    offset = fit.refit.common_part(fit.panel)
    loss, panel = fit.loss.holding(fit.panel, "common", offset)
    panel = panel.take(members[chosen]).numbered()
    ranks, found = panel.ranks(), []
    fold = ranks * _FOLDS // (ranks.max() + 1)
    for held_out in np.unique(fold):
        train = loss.usable(panel.where(fold != held_out))
        test = panel.where((fold == held_out) & np.isin(panel.segments.entity, train.ids))
        found += [Fold(loss, train, test)] * bool(test.n_rows)
    return chosen, found


def _stacking_weights(fit: Estimation, fitted: FittedModel, members: Ints) -> Floats:
    """The blend with the least loss on held-out periods, averaged over resamples of entities."""
    chosen, parts = folds(fit, members)
    losses = np.zeros((len(_BLENDS), len(chosen)))
    for fold in parts:
        try:
            linear, test = fold.by_source(fitted, fitted.model.labels[0][:, chosen]), fold.test
        except IdentificationError:  # too few rows are left; the other folds decide
            continue
        for row, blend in zip(losses, _BLENDS, strict=True):
            row[test.ids] += test.segments.sum(fold.loss.row_losses(test, blend @ linear))
    rng = np.random.default_rng([fit.structure.settings.seed, 3_000_003])
    totals = losses @ rng.exponential(size=(len(chosen), _RESAMPLES))
    return _BLENDS[totals.argmin(axis=0)].mean(axis=0)
