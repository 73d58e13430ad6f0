"""The coefficients and shares of the groups, with the labels integrated out.

The refit on a partition is biased outwards where groups overlap, however many entities there are
(Bryant and Williamson 1978). Here each entity enters every group's fit with its probability

    r_ig = share_g f_g(b_i) / sum_h share_h f_h(b_i),   and m_g solves sum_i r_ig psi_i(m_g) = 0

for the loss's own score psi. Since E[r_ig psi_i(m_g)] = share_g E[psi_i(m_g) | g] = 0, the bias
goes. The covariance is the sandwich of a two-step estimator (Newey and McFadden 1994, section 6).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from grouppanel._typing import Floats, Ints
from grouppanel.exceptions import IdentificationError
from grouppanel.grouping.structures.time_effects import GroupedTimeEffects
from grouppanel.inference.covariance.base import Covariance
from grouppanel.inference.covariance.registry import allow_for_dependence
from grouppanel.inference.estimation import Estimation
from grouppanel.population.candidates import FittedModel, fitted_model
from grouppanel.population.components import OfEstimates, OfPaths, OfRows
from grouppanel.population.covariates import candidate_covariates
from grouppanel.population.likelihood import MixtureEstimate, maximise
from grouppanel.population.of_estimates import Population
from grouppanel.population.slots import Types

_NEGLIGIBLE = 1e-4  # a limit on work: a smaller probability gets no copy of the entity's rows
_CERTAIN = 0.01  # entities expected in a wrong group, below which the refit is the answer


@dataclass(frozen=True)
class Adjustment:
    """The reported coefficients, and the shares by block and group, each with its covariance.

    Attributes
    ----------
    changed
        False if the labels are known or certain, so that these are the refit's coefficients.
    from_rows
        Whether the likelihood was that of the rows, and not of the entity estimates.
    membership : (N, groups of all blocks), if ``changed``
    n_covariates
        How many covariates of the entities' regressors the shares depend on.
    controlled
        Whether the probabilities come from estimates beside a control function.
    """

    params: Floats
    cov: Floats
    shares: Floats
    shares_cov: Floats
    changed: bool = False
    from_rows: bool = False
    converged: bool = True
    membership: Floats | None = None
    n_covariates: int = 0
    controlled: bool = False


def adjust(fit: Estimation, covariance: Covariance) -> Adjustment:
    """``covariance`` is that of the refit. No variance is made smaller than it is there."""
    cov = covariance.matrix
    informed = np.repeat(fit.assigned, fit.layout.counts, axis=0)
    shares, shares_influence = _means(fit.layout.indicators().T, informed)
    params = fit.refit.estimated
    plain = Adjustment(params, cov, shares, shares_influence.T @ shares_influence)
    if not fit.selected:
        return plain
    panel = fit.panel
    rows: OfRows | None = None
    controlled = None
    if isinstance(fit.structure, GroupedTimeEffects):
        paths = fit.structure.path_model(fit.layout)
        if _are_certain(fit, paths.chances):
            return plain
        rows = OfPaths(panel, fit.refit, paths)
    else:
        _require_estimates(fit)
        if (likelihood := fit.loss.entity_likelihood(panel)) is not None:
            rows = OfRows(panel, fit.refit, likelihood)
    if rows is None:
        controlled = _with_control_function(fit)
        fitted = controlled or fit.model
        assert isinstance(fitted, FittedModel)
        types, members = fitted.model.types, fitted.model.population.members
        if _are_certain(fit, fitted.membership):
            return plain
        # Instrumented regressors move with the errors, so their covariates would count twice.
        exogenous = not fit.loss.instrumented
        covariates = (
            candidate_covariates(panel, fit.structure.estimates)[members] if exogenous else None
        )
        start = fitted.membership[members].mean(axis=0)
        mixture = maximise(OfEstimates(fitted), types, start, np.ones(len(members)), covariates)
        params, direct, through, converged = _weighted_refit(fit, members, types, mixture)
    else:
        members, types = np.arange(panel.n_entities), rows.types
        mixture = maximise(rows, types, shares, rows.weights, candidate_covariates(panel))
        through = np.zeros((len(mixture.params), len(params)))
        through[: rows.directions.shape[1]] = rows.directions[: len(params)].T
        params = rows.coefficients(mixture.params)[: len(params)]
        direct, converged = np.zeros((panel.n_entities, len(params))), True

    membership = np.zeros(informed.shape)
    membership[:, members] = types.by_group(mixture.posterior[None])[0]
    shares, shares_direct = _means(membership, informed)
    held = types.holds * (informed / informed.sum(axis=1, keepdims=True)).T[members]
    shares_through = np.tensordot(
        mixture.log_posterior_slopes, mixture.posterior[:, :, None] * held, ([0, 1], [0, 1])
    )
    order, groups = _matching(fit, membership)
    matrix = _covariance(mixture, members, direct, through)[np.ix_(order, order)]
    matrix = allow_for_dependence(matrix, covariance, fit)
    matrix += np.diag(np.nan_to_num(np.diag(cov - matrix)).clip(0))
    shares_cov = _covariance(mixture, members, shares_direct, shares_through)[groups][:, groups]
    params = np.where(np.isnan(plain.params), np.nan, params[order])
    converged &= mixture.converged
    return Adjustment(
        params,
        matrix,
        shares[groups],
        shares_cov,
        True,
        rows is not None,
        converged,
        membership[groups].T,
        mixture.n_covariates,
        controlled is not None,
    )


def _with_control_function(fit: Estimation) -> FittedModel | None:
    """An entity's IV estimate is a skewed ratio, and not all that its rows say of its group."""
    estimates = fit.loss.controlled_estimates(fit.panel)
    if estimates is None or not estimates.has_variance:
        return None
    layout = fit.layout.for_columns(estimates.n_terms)
    return fitted_model(Population.of(estimates, layout.blocks), layout)


def _are_certain(fit: Estimation, membership: Floats) -> bool:
    return bool(np.abs(membership - fit.layout.indicators()).sum() < 2 * _CERTAIN)


def _require_estimates(fit: Estimation) -> None:
    if not fit.structure.estimates.has_variance:
        raise IdentificationError(
            "adjusted() needs each entity's own noise, but every entity fits its rows exactly, or "
            "q is too extreme for so few. cov_type='bootstrap' gives errors that allow for the "
            "grouping."
        )


def _means(membership: Floats, informed: Floats) -> tuple[Floats, Floats]:
    """Each group's mean over the entities that inform its block, and their influence on it."""
    weights = informed / informed.sum(axis=1, keepdims=True)
    means = (membership * weights).sum(axis=1)
    return means, ((membership - means[:, None]) * weights).T


def _weighted_refit(
    fit: Estimation, members: Ints, types: Types, mixture: MixtureEstimate
) -> tuple[Floats, Floats, Floats, bool]:
    """The coefficients, their ``direct`` and ``through`` (see ``_covariance``), and convergence."""
    panel, layout = fit.panel, fit.layout
    own = types.indicators(layout.labels[None, :, members])[0][0] > 0  # so that no group is empty
    component, member = np.nonzero(own | (mixture.posterior > _NEGLIGIBLE))
    others = np.setdiff1d(np.arange(panel.n_entities), members)  # they inform the common terms
    entity = np.concatenate([members[member], others])
    weights = np.pad(mixture.posterior[component, member], (0, len(others)), constant_values=1)
    groups = types.groups[component, member % types.groups.shape[1]].T
    copies = panel.take(entity)
    copies = replace(
        copies, weights=copies.weights * copies.segments.expand(weights.clip(_NEGLIGIBLE))
    )
    refit = fit.estimator.refit(
        copies, replace(layout, labels=np.hstack([groups, layout.labels[:, others]]))
    )
    pieces = fit.estimator.sandwich(copies, refit, {})
    influence = pieces.columns.entity_sums(pieces.scores) @ pieces.bread
    direct = np.zeros((panel.n_entities, len(refit.params)))
    np.add.at(direct, entity, influence)
    through = mixture.log_posterior_slopes[component, member].T @ influence[: len(member)]
    return refit.estimated, direct, through, refit.converged and pieces.converged


def _covariance(mixture: MixtureEstimate, members: Ints, direct: Floats, through: Floats) -> Floats:
    """The sandwich, from each entity's ``direct`` influence and the slope ``through`` the mixture.

    Along a flat direction the scores vanish too, so the inverse Hessian is a floor for the second.
    """
    indirect, n_entities = mixture.influence @ through, len(direct)
    total, prior = direct.copy(), indirect[len(members) :]
    total[members] += indirect[: len(members)]
    matrix = total.T @ total * n_entities / max(n_entities - 1, 1) + prior.T @ prior
    shortfall = np.diag(through.T @ mixture.inverse_hessian @ through - indirect.T @ indirect)
    return matrix + np.diag(shortfall.clip(0))


def _matching(fit: Estimation, membership: Floats) -> tuple[Ints, Ints]:
    """The order of the coefficients and groups in which each is the fit's group of that number."""
    layout, overlap = fit.layout, fit.layout.indicators().T @ membership.T
    order, groups, first = np.arange(len(fit.refit.params)), [], 0
    for block, k in enumerate(layout.counts):
        own = slice(first, first + k)
        match = linear_sum_assignment(overlap[own, own], maximize=True)[1]
        order[layout.positions(block)] = layout.positions(block)[match]
        groups.append(first + match)
        first += k
    return order, np.concatenate(groups)
