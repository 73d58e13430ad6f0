"""Entity estimates as draws around their groups' centres.

    b_i | c ~ t_df(m_c + R_i d, s V_i + W)

V_i is the covariance of the estimate, and d is the noise that all share: that of any common
coefficients (see ``Coupling``), and shared shocks. W is the scatter of the members' true
coefficients: "none", "diagonal" in the user's terms, or "full". A "proportional" scatter is
(s - 1) V_i, since erratic entities often differ most. One family therefore holds no differences,
exact or loose groups, and a continuum. The V_i are estimates themselves. So the tails are heavy
unless many entities say otherwise, and without W a scale s near one absorbs their error.

It is fitted by EM, as a mixture of t distributions is (McLachlan and Peel 2000, Finite Mixture
Models, chapter 7). With one normal component it is Swamy's (1970) random-coefficient model.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from grouppanel import tuning
from grouppanel._typing import Counts, Floats, Ints
from grouppanel.algebra.basis import matrix_power
from grouppanel.algebra.small_matrices import inverse_and_log_determinant
from grouppanel.estimates.entity import Estimates
from grouppanel.population.em import Components
from grouppanel.population.shape.gap import Gap, gap_test
from grouppanel.population.shape.lines import Cloud
from grouppanel.population.slots import Types, aligned

_UNKNOWN = 1e8  # times the usual variance: that of what an entity does not determine
_COMMON_DIRECTIONS = 12  # a limit on work. The others stay where the entities' own fits put them


@dataclass(frozen=True)
class Population:
    """The entities to be modelled. Arrays have them on the last axis.

    Attributes
    ----------
    estimates
        Of entities that all have some information; ``aligned`` if there are several blocks.
    members
        Where those are among the panel's entities.
    """

    estimates: Estimates
    blocks: tuple[Ints, ...]
    members: Ints

    @classmethod
    def of(cls, estimates: Estimates, blocks: tuple[Ints, ...]) -> "Population":
        """From the estimates of all entities, which it puts in canonical order."""
        members = estimates.canonical_order()
        if len(blocks) == 1:
            return cls(estimates.take(members), (np.arange(estimates.n_terms),), members)
        return cls(aligned(estimates.take(members), blocks), blocks, members)

    @cached_property
    def cov(self) -> Floats:
        """(p, p, N): V_i, made invertible, with the noise that ``common`` leaves out."""
        estimates = self.estimates
        unseen = np.eye(estimates.n_terms) - estimates.cov @ estimates.precision
        unseen = unseen @ unseen.swapaxes(1, 2) * ~estimates.complete[:, None, None]
        usual = np.median(np.einsum("nii->n", estimates.cov) / estimates.rank)
        cov = estimates.cov + _UNKNOWN * usual * unseen
        if estimates.coupling is not None:
            shares, directions = (part[..., :-_COMMON_DIRECTIONS] for part in self._directions)
            rest = estimates.coupling.response @ (directions / np.sqrt((1 - shares).clip(0.1)))
            cov += rest @ rest.swapaxes(1, 2)
        return np.ascontiguousarray(cov.transpose(1, 2, 0))

    @cached_property
    def inverse(self) -> tuple[Floats, Floats]:
        """(1, p, p, N), (1, N): V_i^-1 and log |V_i|."""
        return inverse_and_log_determinant(self.cov[None])

    @cached_property
    def clouds(self) -> list[Cloud]:
        """For each block."""
        estimates, cov = self.estimates, self.cov.transpose(2, 0, 1)
        terms, known = estimates.basis, estimates.determined()
        return [
            Cloud(estimates.params[:, j], cov[:, j][:, :, j], terms[j][:, j], np.asarray(complete))
            for j in self.blocks
            for complete in [known[:, j].all(axis=1)]
        ]

    @cached_property
    def gaps(self) -> list[Gap]:
        """For each block, with Bonferroni's correction."""
        found = map(gap_test, self.clouds)
        return [replace(gap, pvalue=min(len(self.blocks) * gap.pvalue, 1.0)) for gap in found]

    @cached_property
    def terms(self) -> Floats:
        """(p, p): in each column, the direction in which only one of the user's terms changes."""
        basis = self.estimates.basis
        directions = np.linalg.inv(basis / np.linalg.norm(basis, axis=1, keepdims=True))
        return directions / np.linalg.norm(directions, axis=0)

    @cached_property
    def common(self) -> tuple[Floats, Floats]:
        """(p, c, N), (c, c): R_i and the precision of d, in the directions that matter most."""
        estimates, coupling = self.estimates, self.estimates.coupling
        response, precision = np.zeros((estimates.n_entities, estimates.n_terms, 0)), np.zeros(0)
        if coupling is not None:
            shares, chosen = (part[..., -_COMMON_DIRECTIONS:] for part in self._directions)
            response, precision = coupling.response @ chosen, (1 - shares).clip(0)
        if shared := estimates.dependence.shared:
            # A shared shock moves each estimate by its own error; the centres take the usual move.
            roots = matrix_power(estimates.cov, 0.5)
            roots = (roots - np.median(roots, axis=0)) * estimates.complete[:, None, None]
            response = np.concatenate([response, np.sqrt(shared) * roots], axis=2)
            precision = np.append(precision, np.ones(estimates.n_terms))
        return np.ascontiguousarray(response.transpose(1, 2, 0)), np.diag(precision)

    @cached_property
    def _directions(self) -> tuple[Floats, Floats]:
        """Those of d, of unit information; before them, the ascending shares that b has of it."""
        estimates, coupling = self.estimates, self.estimates.coupling
        assert coupling is not None
        response, prior = coupling.response, np.linalg.pinv(coupling.cov, hermitian=True)
        effect = np.tensordot(response, estimates.precision @ response, axes=([0, 1], [0, 1]))
        values, vectors = np.linalg.eigh(effect + prior)
        kept = values > 1e-12 * values[-1]
        white = vectors[:, kept] / np.sqrt(values[kept])
        shares, rotation = np.linalg.eigh(white.T @ effect @ white)
        return shares, white @ rotation


class RandomCoefficients(Components):
    """One member of the family, started from the (B, blocks, N) ``labels`` of (B, N, p) ``draws``.

    ``state`` has the ``coefficients`` (by slot, then d), ``scatter``, ``scale`` and ``df``. If the
    labels are ``known``, each entity stays in its component.
    """

    def __init__(
        self,
        population: Population,
        draws: Floats,
        counts: Counts,
        labels: Ints,
        scatter: str,
        known: bool = False,
    ) -> None:
        self.types = types = Types(population.blocks, counts, labels[0])
        self.slots, self.labels, self.known = types.slots, labels, known
        self.population, self.scatter, self.rank = population, scatter, population.estimates.rank
        self.scaled = scatter in ("none", "proportional")  # by s, and without W
        self.tails = tuning.HEAVY_TAILS if scatter == "none" else tuning.LIGHT_TAILS
        self.draws = np.ascontiguousarray(draws.swapaxes(1, 2))
        self.used = self.slots.used_by(types.groups).transpose(2, 0, 1)  # (p, C, 1 or N)
        n_draws, p, _ = self.draws.shape
        self.state = {
            "scatter": np.zeros((n_draws, p, p)),
            "scale": np.ones(n_draws),
            "df": np.full(n_draws, 1 / self.tails[0]),
        }
        self.own, self.start = types.indicators(labels)
        self.precision = population.inverse[0]
        self._recentre(self.own)
        excess = np.median((self.residuals()[1] * self.own).sum(axis=1) / self.rank, axis=1)
        if not self.scaled:  # from above, since the steps are multiplicative
            terms = population.terms
            usual = np.median(np.einsum("pj,pqn,qj->jn", terms, population.inverse[0][0], terms), 1)
            usual = usual.clip(1e-3 * usual.max())
            self.state["scatter"] = (excess + 0.5)[:, None, None] * ((terms / usual) @ terms.T)
        elif not population.estimates.has_variance:  # V_i is right only up to a factor
            self.state["scale"] = excess.clip(1e-12)
        self.invert()

    def invert(self) -> None:
        """Set ``precision`` to (s V_i + W)^-1, and ``log_volume`` to log |s V_i + W| / |V_i|."""
        (precision, own), scale = self.population.inverse, self.state["scale"]
        if self.scaled:
            self.precision = precision / scale[:, None, None, None]
            self.log_volume = np.log(scale)[:, None] * self.rank
        else:
            total = self.population.cov + self.state["scatter"][..., None]
            self.precision, log_determinant = inverse_and_log_determinant(total)
            self.log_volume = log_determinant - own

    @property
    def centres(self) -> Floats:
        """(B, p, C, 1 or N)."""
        return self.state["coefficients"][:, self.used]

    @property
    def shift(self) -> Floats:
        """(B, c): d."""
        return self.state["coefficients"][:, len(self.slots.column) :]

    def residuals(self) -> tuple[Floats, Floats]:
        """(B, p, C, N), (B, C, N): u = (s V + W)^-1 e and e'u, with e = b - R d - m."""
        moved = self.draws
        if self.shift.size:
            moved = moved - np.tensordot(self.shift, self.population.common[0], (1, 1))
        errors = moved[:, :, None] - self.centres
        standardised = np.einsum("bpqn,bqcn->bpcn", self.precision, errors)
        return standardised, np.einsum("bpcn,bpcn->bcn", standardised, errors).clip(0)

    def log_densities(self) -> tuple[Floats, Floats]:
        df, scale, rank = self.state["df"][:, None], self.state["scale"], self.rank
        self.standardised, self.distances = self.residuals()
        kernel = 1 + self.distances / df[:, None]
        self.log_kernel = np.log(kernel)
        self.tail_weights = (1 + rank / df)[:, None] / kernel
        ranks = np.arange(rank.max() + 1)
        constant = gammaln((df + ranks) / 2) - gammaln(df / 2) - ranks / 2 * np.log(df / 2)
        own = constant[:, rank] - self.log_volume / 2
        mean, sd = self.tails
        priors = ((self.shift @ self.population.common[1]) * self.shift).sum(axis=1)
        priors += ((1 / df[:, 0] - mean) / sd) ** 2 + self._price_of(scale)
        return own[:, None] - (df + rank)[:, None] / 2 * self.log_kernel, -priors / 2

    @property
    def scale_df(self) -> float:
        """The weight of the prior that s is one, for the first draw."""
        held = (
            self.population.estimates.has_variance
            and self.state["scale"][0] >= tuning.SCALE_RANGE[0]
        )
        return tuning.SCALE_PRIOR_DF * bool(held)

    def update(self, posterior: Floats) -> None:
        weights = posterior * self.tail_weights
        self._update_df(posterior)
        if self.scaled:
            self._update_scale(weights)
        else:
            self._update_scatter(weights)
        self.invert()
        self._recentre(weights)

    def log_shares(self, membership: Floats) -> Floats:
        if self.known:
            return np.where(self.own > 0, 0.0, -np.inf)
        return self.types.sum_over_blocks(super().log_shares(membership)[:, :, 0])

    def membership(self, posterior: Floats) -> Floats:
        return self.types.by_group(posterior)

    def keep(self, draws: Ints) -> None:
        super().keep(draws)
        self.draws, self.precision = self.draws[draws], self.precision[draws]
        self.log_volume = self.log_volume[draws]

    def _price_of(self, scale: Floats) -> Floats:
        """In deviance: a prior near one, and below the usual range that of one more parameter."""
        if self.scatter != "none":
            return np.zeros(len(scale))
        estimates, usual = self.population.estimates, scale.clip(tuning.SCALE_RANGE[0])
        price = tuning.SCALE_PRIOR_DF * (np.log(usual) + 1 / usual - 1)
        return (price + np.log(estimates.n_entities) * (scale < usual)) * estimates.has_variance

    def _update_scale(self, weights: Floats) -> None:
        """The better of s in its usual range and, where levels or trends drift, s below it.

        Their noise is an extrapolation, so s may undo all that persistence added. Any further, and
        estimates that take few values, as in a short binary panel, would pass for groups.
        """
        estimates, size = self.population.estimates, self.rank.sum()
        squares = self.state["scale"] * np.einsum("bcn,bcn->b", weights, self.distances)
        if not estimates.has_variance or self.scatter == "proportional":
            self.state["scale"] = (squares / size).clip(1 if estimates.has_variance else 1e-12)
            return
        rho = min(estimates.autocorrelation, 0.99) * estimates.dependence.drifts
        lowest = tuning.SCALE_RANGE[0]
        usual = ((squares + tuning.SCALE_PRIOR_DF) / (size + tuning.SCALE_PRIOR_DF)).clip(
            *tuning.SCALE_RANGE
        )
        free = (squares / size).clip(lowest * (1 - rho) / (1 + rho), lowest)
        first, second = (size * np.log(s) + squares / s + self._price_of(s) for s in (usual, free))
        self.state["scale"] = np.where(second < first, free, usual)

    def _update_df(self, posterior: Floats) -> None:
        """A scoring step in 1 / df, with the squared scores as information."""
        df, ranks = self.state["df"][:, None], np.arange(self.rank.max() + 1)
        level = (1 + digamma((df + ranks) / 2) - digamma(df / 2))[:, self.rank]
        score = (self.log_kernel + self.tail_weights - level[:, None]) * (df[:, None] ** 2 / 2)
        weighted, (mean, sd) = posterior * score, self.tails
        slope = weighted.sum(axis=(1, 2)) - (1 / df[:, 0] - mean) / sd**2
        step = slope / (np.einsum("bcn,bcn->b", weighted, score) + 1 / sd**2)
        self.state["df"] = 1 / (1 / df[:, 0] + step).clip(
            1 / tuning.DF_RANGE[1], 1 / tuning.DF_RANGE[0]
        )

    def _update_scatter(self, weights: Floats) -> None:
        """Scale W by sum w u u' over its expectation, sum (V + W)^-1. They agree at the optimum."""
        n_draws, p = self.draws.shape[:2]
        flat = self.standardised.reshape(n_draws, p, -1)
        observed = (flat * weights.reshape(n_draws, 1, -1)) @ flat.swapaxes(1, 2)
        expected, scatter = self.precision.sum(axis=3), self.state["scatter"]
        if self.scatter == "diagonal":
            terms = self.population.terms
            ratio = ((observed @ terms) * terms).sum(axis=1) / ((expected @ terms) * terms).sum(
                axis=1
            )
            factor = (terms * np.sqrt(ratio.clip(1e-6))[:, None]) @ np.linalg.inv(terms)
        else:
            white = matrix_power(expected, -0.5)
            ratio = white @ observed @ white + 1e-6 * np.eye(p)
            factor = white @ matrix_power(ratio, 0.5) @ np.linalg.inv(white)
        scatter = factor @ scatter @ factor.swapaxes(1, 2)
        self.state["scatter"] = (scatter + scatter.swapaxes(1, 2)) / 2

    def _recentre(self, weights: Floats) -> None:
        """Generalised least squares for the centres and d."""
        slots, precision = self.slots, self.precision
        n_draws, p, _ = self.draws.shape
        column, group = slots.column, self.types.group_of_slot
        holds, by_slot = self.types.holds[:, :, group], self.membership(weights)[:, group]
        if holds.shape[1] == 1:
            totals = weights @ precision.reshape(len(precision), p * p, -1).swapaxes(1, 2)
            totals = totals[:, :, column[:, None] * p + column]
            system = np.einsum("bckl,ckl->bkl", totals, holds[:, 0, :, None] * holds[:, 0, None])
        else:
            pairs = (holds.transpose(1, 2, 0) * weights[0].T[:, None]) @ holds.swapaxes(0, 1)
            system = np.einsum("nkl,kln->kl", pairs, precision[0][np.ix_(column, column)])[None]
        weighted = np.einsum("bpqn,bqn->bpn", precision, self.draws)
        right = np.einsum("bkn,bkn->bk", by_slot, weighted[:, column])
        response, prior = self.population.common
        if len(prior):
            total = weights.sum(axis=1)[:, None]
            cross = np.einsum("bpqn,qcn->bpcn", precision, response)
            side = np.empty((n_draws, len(column), len(prior)))
            for j in range(p):
                side[:, column == j] = by_slot[:, column == j] @ cross[:, j].swapaxes(1, 2)
            corner = np.tensordot(cross * total[:, None], response, ([1, 3], [0, 2])) + prior
            system = np.block([[system, side], [side.swapaxes(1, 2), corner]])
            right = np.hstack([right, np.tensordot(weighted * total, response, ([1, 2], [0, 2]))])
        # The two kinds of coefficient have different units, which the solver's ridge must not feel.
        size = np.sqrt(np.einsum("bkk->bk", system)).clip(1e-150)
        size[:, : len(column)] = size[:, : len(column)].max(axis=1, keepdims=True)
        solution = slots.solve(system / size[:, :, None] / size[:, None], right / size)
        self.state["coefficients"] = solution / size
