"""The likelihoods that can be mixed: of an entity's estimate, of its rows, and of its path."""

import copy
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from grouppanel._typing import Floats, Ints
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Panel
from grouppanel.losses.base import EntityLikelihood, Refit
from grouppanel.population.candidates import FittedModel
from grouppanel.population.of_paths import Innovations, PathModel
from grouppanel.population.slots import Types

_SCATTER_PRIOR = 1 / 2**2  # precision of a prior on the log variances that only keeps them finite
_MOST_EFFECTS = 120  # a limit on work: more stay as in the refit
_STEP = 1e-5  # of a difference


class OfEstimates:
    """A ``RandomCoefficients`` model, with its tails as fitted.

    The parameters are its coefficients, and then log s, or the logs of factors on the axes of W.
    """

    def __init__(self, fitted: FittedModel) -> None:
        self.model = model = copy.copy(fitted.model)
        coefficients, common_prior = model.state["coefficients"][0], model.population.common[1]
        n_slots, n_entities = len(model.slots.column), fitted.posterior.shape[1]
        diagonal = np.einsum("ppn->pn", model.precision[0])
        own = (
            fitted.membership[model.population.members]
            .T[model.types.group_of_slot]
            .clip(1 / n_entities)
            * diagonal[model.slots.column]
        )
        if model.scatter == "none":
            spread, spread_prior = np.log(model.state["scale"]), np.full(1, model.scale_df / 2)
        else:
            terms = model.population.terms
            if model.scatter == "full":
                terms = np.linalg.eigh(model.state["scatter"][0])[1]
            inverse = np.linalg.inv(terms)
            self.axes = terms * np.sqrt(
                np.diag(inverse @ model.state["scatter"][0] @ inverse.T).clip(0)
            )
            spread, spread_prior = np.zeros(len(terms)), np.full(len(terms), _SCATTER_PRIOR)
        self.size, self.start = len(coefficients), np.concatenate([coefficients, spread])
        self.prior = block_diag(np.zeros((n_slots, n_slots)), common_prior, np.diag(spread_prior))
        by_spread = np.full(len(spread), n_entities / 4)
        self.information = np.concatenate([own.sum(axis=1), np.ones(len(common_prior)), by_spread])

    def evaluate(self, params: Floats) -> tuple[Floats, Floats]:
        model, factors = self.model, np.exp(params[self.size :].clip(-50, 50))
        model.state = {**model.state, "coefficients": params[None, : self.size]}
        if model.scatter == "none":
            model.state["scale"] = factors
        else:
            axes = self.axes * np.sqrt(factors)
            model.state["scatter"] = (axes @ axes.T)[None]
        model.invert()
        logs = model.log_densities()[0][0]
        standardised, weights = model.standardised[0], model.tail_weights[0]
        by_centre = (standardised * weights).transpose(1, 2, 0)
        slots = np.zeros((*logs.shape, len(model.slots.column)))
        np.put_along_axis(
            slots, np.broadcast_to(model.used.transpose(1, 2, 0), by_centre.shape), by_centre, 2
        )
        common = np.einsum("cnp,pdn->cnd", by_centre, model.population.common[0])
        if model.scatter == "none":
            spread = (weights * model.distances[0] - model.rank)[:, :, None] / 2
        else:
            expected = np.einsum("pj,pqn,qj->nj", axes, model.precision[0], axes)
            spread = ((by_centre @ axes) ** 2 / weights[:, :, None] - expected) / 2
        return logs, np.concatenate([slots, common, spread], axis=2)


class OfRows:
    """The loss's own ``entity_likelihood``, for all entities.

    The coefficients are those of the refit, and then any effects, plus ``directions @ params``.
    """

    def __init__(self, panel: Panel, refit: Refit, likelihood: EntityLikelihood) -> None:
        design, self.likelihood, self.origin = refit.design, likelihood, refit.params
        self.offset: Floats | float = 0.0
        if 0 < len(refit.effects) <= _MOST_EFFECTS:
            design = Design.explicit(panel, refit.layout, "adjusted()")
            self.origin = np.concatenate([refit.params, refit.effects])
        elif design.nuisance.system is not None:
            self.offset = design.nuisance.system.net(refit.effects[:, None])[0]
        self.types = types = Types(refit.layout.blocks, refit.layout.counts, refit.layout.labels)
        weights = panel.segments.mean(panel.weights)
        self.weights = weights / weights.mean()
        determined = np.eye(len(self.origin)) - design.null @ design.null.T
        self.directions = (
            design.transform @ np.linalg.eigh(determined)[1][:, design.null.shape[1] :]
        )
        # Without the part that the individual terms absorb, which could be large.
        basis = design.basis
        columns = design.original.net_of(basis, panel.weights, basis.gram(basis.q * panel.weights))
        slots: Ints = types.slots.used_by(types.groups)
        self.columns = [
            replace(columns, slots=np.broadcast_to(own, columns.slots.shape)) for own in slots
        ]
        self.start = np.zeros(self.directions.shape[1])
        self.prior = np.zeros((len(self.start), len(self.start)))
        # The design's columns have unit length, so this is a row's mean information.
        scores = likelihood(columns.times(self.origin) + self.offset)[1]
        self.information = np.full(len(self.start), np.mean(scores**2).clip(1e-3))

    def coefficients(self, params: Floats) -> Floats:
        """In the refit's order, from the first of a mixture's parameters."""
        return self.origin + self.directions @ params[: self.directions.shape[1]]

    def common_part(self, params: Floats) -> Floats:
        """(n,): what the common terms and effects add, net of the individual terms."""
        coefficients, columns = self.coefficients(params), self.columns[0]
        coefficients[: columns.n_grouped] = 0
        return columns.times(coefficients) + self.offset

    def evaluate(self, params: Floats) -> tuple[Floats, Floats]:
        coefficients = self.coefficients(params)
        logs, slopes = [], []
        for columns in self.columns:
            value, scores = self.likelihood(columns.times(coefficients) + self.offset)
            logs.append(value)
            slopes.append(columns.entity_sums(scores) @ self.directions)
        return np.array(logs), np.array(slopes)


class OfPaths(OfRows):
    """The rows under grouped time effects. Log s and atanh(rho) follow the coefficients."""

    def __init__(self, panel: Panel, refit: Refit, model: PathModel) -> None:
        self.panel, self.df, self.scale = panel, model.df, model.scale
        self.innovations = Innovations(panel, model.rho)
        super().__init__(panel, refit, self._of_entities)
        self.columns = [SharedColumns.of(panel, c.slots, c.n_grouped) for c in self.columns]
        self.weights, size = np.ones(panel.n_entities), len(self.start)
        self.errors = np.array([np.log(model.scale), np.arctanh(model.rho)])
        self.start, self.prior = np.zeros(size + 2), np.diag([0.0] * size + [_SCATTER_PRIOR] * 2)
        self.information = np.append(self.information, [panel.n_entities, panel.n_rows / 2])

    def evaluate(self, params: Floats) -> tuple[Floats, Floats]:
        fitted = [own.times(self.coefficients(params)) + self.offset for own in self.columns]
        errors, by_errors = self.errors + params[-2:], []
        for step in _STEP * np.eye(2):
            ahead, behind = (self._at(errors + sign * step, fitted) for sign in (1, -1))
            by_errors.append((ahead - behind) / (2 * _STEP))
        self._at(errors, [])
        logs, slopes = super().evaluate(params)
        return logs, np.dstack([slopes, *by_errors])

    def _at(self, errors: Floats, fitted: list[Floats]) -> Floats:
        """Set s and rho, and give the log-likelihoods of some ``fitted`` values."""
        self.scale, rho = np.exp(errors[0].clip(-600, 600)), np.tanh(errors[1].clip(-4, 4))
        if rho != self.innovations.rho:
            self.innovations = Innovations(self.panel, rho)
        return np.array([self._of_entities(own)[0] for own in fitted])

    def _of_entities(self, fitted: Floats) -> tuple[Floats, Floats]:
        innovations, segments = self.innovations, self.panel.segments
        white, rank = innovations.of((self.panel.y - fitted)[None])[0], innovations.rank
        kernel = self.df * self.scale + segments.sum(white**2)
        logs = self.df * np.log(self.scale) - (self.df + rank) * np.log(kernel)
        scores = innovations.scores(white) * segments.expand((self.df + rank) / kernel)
        return (logs - innovations.log_determinant) / 2, scores
