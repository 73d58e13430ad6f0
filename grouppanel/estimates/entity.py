"""Entity estimates with their precision: the input of every grouping method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.basis import matrix_power, whitening
from grouppanel.estimates.noise.model import Dependence


@dataclass(frozen=True)
class Coupling:
    """How the estimates depend on the common coefficients, which were estimated with them.

    Moving those by d moves entity i's estimate by ``-response[i] @ d`` and adds
    ``d' curvature d`` to the loss.

    Attributes
    ----------
    response : (N, p, c)
    curvature : (c, c)
        On the scale of ``Estimates.weight``. Singular if only pooling determines a coefficient.
    cov : (c, c)
        The covariance of the common coefficients.
    """

    response: Floats
    curvature: Floats
    cov: Floats


@dataclass(frozen=True)
class Estimates:
    """One estimate of the grouped coefficients for each entity.

    Everything is in working coordinates, centred on the pooled estimate and scaled so that
    ``weight`` averages to the identity. Units therefore never reach a grouping method. An entity
    that determines only some directions has singular matrices, and zero in the others.

    Attributes
    ----------
    params : (N, p)
    weight : (N, p, p)
        The metric of k-means. For least squares it is X'X, so that k-means minimises the sum of
        squares; for other losses it is the precision.
    precision, cov : (N, p, p)
        Generalised inverses of each other.
    rank : (N,)
        The number of directions that the entity determines.
    origin, basis : (p,), (p, p)
        The user's coefficients are ``origin + basis @ params``.
    error_variance
        ``weight / error_variance`` is on the scale of a precision.
    nobs : (N,)
    sort_key : (N,)
        A number free of names, units and the estimates. Random starts pick entities in its order.
    has_variance
        False if no entity has residuals to estimate a variance from, so ``cov`` is a guess.
    """

    params: Floats
    weight: Floats
    precision: Floats
    cov: Floats
    rank: Ints
    origin: Floats
    basis: Floats
    error_variance: float
    nobs: Floats
    sort_key: Floats
    coupling: Coupling | None = None
    dependence: Dependence = Dependence()
    has_variance: bool = True
    converged: bool = True

    @property
    def n_entities(self) -> int:
        return len(self.params)

    @property
    def n_terms(self) -> int:
        return self.params.shape[1]

    @property
    def autocorrelation(self) -> float:
        return self.dependence.autocorrelation

    @property
    def complete(self) -> Bools:
        """The entities that determine every grouped coefficient by themselves."""
        return self.rank == self.n_terms

    @cached_property
    def cache(self) -> dict[str, Any]:
        """For what the grouping derives from these estimates again and again."""
        return {}

    def in_user_units(self, params: Floats) -> Floats:
        """(..., p): working coordinates as coefficients."""
        return self.origin + params @ self.basis.T

    def cov_in_user_units(self, terms: Ints | list[int]) -> Floats:
        """(N, k, k): the covariance of some coefficients; NaN where ``cov`` is a guess."""
        rows = self.basis[terms]
        return rows @ self.cov @ rows.T * (1 if self.has_variance else np.nan)

    def standard_errors(self) -> Floats:
        """(N, p): in the user's units."""
        cov = self.cov_in_user_units(np.arange(self.n_terms))
        return np.sqrt(np.einsum("nii->ni", cov).clip(0))

    def in_working_units(self, coefficients: Floats) -> Floats:
        """(..., p): coefficients as working coordinates."""
        return (coefficients - self.origin) @ self._inverse_basis.T

    @cached_property
    def _inverse_basis(self) -> Floats:
        scale = np.linalg.norm(self.basis, axis=1)
        return np.linalg.inv(self.basis / scale[:, None]) / scale

    def determined(self) -> Bools:
        """(N, p): the coefficients that each entity determines by itself."""
        directions = self.basis / np.linalg.norm(self.basis, axis=1, keepdims=True)
        missed = directions - directions @ self.cov @ self.precision
        return self.complete[:, None] | (np.linalg.norm(missed, axis=2) < 1e-6)

    def canonical_order(self) -> Ints:
        """The entities with any information, in an order that their names do not affect."""
        mantissa, exponent = np.frexp(self.sort_key / (np.abs(self.sort_key).max() or 1))
        order = np.argsort(np.ldexp(mantissa.round(8), exponent).round(14), kind="stable")
        return order[self.rank[order] > 0]

    def take(self, entities: Ints) -> "Estimates":
        """The estimates of some entities, in the same coordinates."""
        coupling = self.coupling
        return replace(
            self,
            params=self.params[entities],
            weight=self.weight[entities],
            precision=self.precision[entities],
            cov=self.cov[entities],
            rank=self.rank[entities],
            nobs=self.nobs[entities],
            sort_key=self.sort_key[entities],
            coupling=coupling and replace(coupling, response=coupling.response[entities]),
        )

    def of_terms(self, terms: Ints) -> "Estimates":
        """The estimates of some coefficients, whatever each entity's others are."""
        known, rows, coupling = self.determined()[:, terms], self.basis[terms], self.coupling
        # In units of their typical errors, which keeps the roots of the covariances accurate.
        scale = known / np.linalg.norm(rows, axis=1)
        rows = scale[:, :, None] * rows
        found = assemble(
            scale[:, :, None] * np.eye(len(terms)),
            scale * self.in_user_units(self.params)[:, terms],
            rows @ self.cov @ rows.swapaxes(1, 2),
            nobs=self.nobs,
            sort_key=self.sort_key,
            coupling=coupling and replace(coupling, response=rows @ coupling.response),
        )
        return replace(found, dependence=self.dependence, has_variance=self.has_variance)


def working_basis(roots: Floats) -> Floats:
    """(p, p): the basis in which ``roots' roots`` averages to the identity.

    Of all such bases it is the one nearest to the standardised coefficients, so it changes with
    neither the units nor the order of the terms.
    """
    n_entities, _, p = roots.shape
    stacked = roots.reshape(-1, p).T / np.sqrt(n_entities)
    transform, kept = whitening(stacked, np.linalg.norm(stacked, axis=1))
    spread = np.linalg.norm(transform * kept, axis=1)
    left, _, right = np.linalg.svd(transform / np.where(spread > 0, spread, 1)[:, None])
    return transform @ (left @ right).T


def assemble(
    design: Floats,
    coordinates: Floats,
    cov: Floats,
    *,
    nobs: Floats,
    sort_key: Floats | None = None,
    error_variance: float | None = None,
    coupling: Coupling | None = None,
) -> Estimates:
    """b_i = R^+ c and V_i = R^+ ``cov`` R^+', for ``coordinates`` c ~ N(R beta_i, ``cov``).

    Parameters
    ----------
    design : (N, p, p)
        R, with a row of zeros for each coordinate that the entity does not measure.
    coordinates, cov : (N, p), (N, p, p)
    error_variance
        If given, the metric of k-means is ``design' design``, and this is the error variance
        that turns it into a precision. Otherwise the metric is the precision.
    coupling
        With ``response`` in ``coordinates``.
    """
    p = design.shape[1]
    measured = np.count_nonzero(design, axis=2) > 0
    pairs = measured[:, :, None] & measured[:, None, :]
    size = np.einsum("nii->n", cov * pairs) + ~measured.any(axis=1)
    cov = np.where(pairs, cov, size[:, None, None] * np.eye(p))
    precision_root = matrix_power(cov, -0.5) @ design
    basis = working_basis(precision_root if error_variance is None else design)
    design, precision_root = design @ basis, precision_root @ basis
    precision = precision_root.swapaxes(1, 2) @ precision_root
    weight = precision if error_variance is None else design.swapaxes(1, 2) @ design
    rank = measured.sum(axis=1)
    inverse = _pseudo_inverse(design, rank) * measured[:, None, :]

    params = (inverse @ coordinates[:, :, None])[:, :, 0]
    if coupling is not None:
        coupling = replace(coupling, response=inverse @ coupling.response)
        params = _pool_undetermined(params, weight, coupling)
    weighted = np.einsum("nij,nj->i", weight, params)
    centre = np.linalg.lstsq(weight.sum(axis=0), weighted, rcond=1e-12)[0]
    return Estimates(
        params=params - inverse @ design @ centre,
        weight=weight,
        precision=precision,
        cov=inverse @ cov @ inverse.swapaxes(1, 2),
        rank=rank,
        origin=basis @ centre,
        basis=basis,
        error_variance=1.0 if error_variance is None else error_variance,
        nobs=nobs,
        sort_key=np.einsum("nii->n", precision) if sort_key is None else sort_key,
        coupling=coupling,
    )


def _pseudo_inverse(matrices: Floats, rank: Ints) -> Floats:
    """The rank is known from the rows, so no tolerance has to guess it."""
    left, values, right = np.linalg.svd(matrices)
    kept = (np.arange(values.shape[1]) < rank[:, None]) & (values > 0)
    reciprocal = kept / np.where(kept, values, 1)
    return (right.swapaxes(1, 2) * reciprocal[:, None, :]) @ left.swapaxes(1, 2)


def _pool_undetermined(params: Floats, weight: Floats, coupling: Coupling) -> Floats:
    """Set the common coefficients that the entities' own coefficients absorb by pooling."""
    values, vectors = np.linalg.eigh(coupling.curvature)
    free = coupling.response @ vectors[:, values <= 1e-12 * values[-1]]
    if not free.shape[2]:
        return params
    p = params.shape[1]
    columns = np.concatenate([np.broadcast_to(np.eye(p), weight.shape), free], axis=2)
    weighted = weight @ columns
    gram = np.tensordot(columns, weighted, axes=([0, 1], [0, 1]))
    scale = np.sqrt(np.diag(gram).clip(1e-12 * gram.max()))
    right = np.einsum("nij,ni->j", weighted, params) / scale
    solution = np.linalg.lstsq(gram / np.outer(scale, scale), right, rcond=1e-10)[0] / scale
    return params - free @ solution[p:]
