"""What a loss provides, and what a refit returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from grouppanel._typing import Bools, Floats, Ints
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.estimates.entity import Estimates
from grouppanel.exceptions import OptionError


@dataclass(frozen=True)
class Refit:
    """The fit to the raw data, given the groups.

    Attributes
    ----------
    params : (K,)
        Grouped coefficients in the order of the layout, then common ones. Those that are not
        ``design.estimable`` hold an arbitrary solution.
    effects : (L,)
        One solution for the panel's ``effects``.
    individual : (N, k)
    linear : (n,)
        The linear predictor.
    scores : (n,)
        Minus the derivative of each row's loss with respect to ``linear``.
    objective
        The sum of squares, the deviance or the check loss.
    penalised : (N,) or None
        The entities that a GLM fitted with Firth's penalty.
    """

    params: Floats
    effects: Floats
    individual: Floats
    linear: Floats
    scores: Floats
    objective: float
    design: Design
    layout: Layout
    converged: bool = True
    penalised: Bools | None = None

    @classmethod
    def from_linear(
        cls,
        design: Design,
        layout: Layout,
        linear: Floats,
        scores: Floats,
        objective: float,
        *,
        converged: bool = True,
        penalised: Bools | None = None,
    ) -> "Refit":
        """Read the coefficients off a fitted linear predictor."""
        params, effects, coordinates = design.coefficients(linear)
        coefficients = params, effects, design.basis.coefficients(coordinates)
        return cls(*coefficients, linear, scores, objective, design, layout, converged, penalised)

    def common_part(self, panel: Panel) -> Floats:
        """(n,): what the common terms and effects add to the linear predictor of some rows."""
        return self.params[self.layout.size :] @ panel.common + panel.effects_part(self.effects)

    def shared_part(self, panel: Panel, entities: Ints) -> Floats:
        """(n,): that with the grouped terms, for rows whose entities are these of ours."""
        columns = self.design.original.for_rows(panel, entities)
        return columns.times(self.params) + panel.effects_part(self.effects)

    @property
    def df_resid(self) -> int:
        return len(self.linear) - self.design.rank

    @property
    def estimated(self) -> Floats:
        """``params``, with NaN where the data do not determine one."""
        return np.where(self.design.estimable, self.params, np.nan)

    def renumbered(self) -> "Refit":
        """With each block's groups in ascending order of their first coefficient."""
        layout, order = self.layout, np.arange(len(self.params))
        labels = layout.labels.copy()
        for block in range(len(layout.blocks)):
            positions = layout.positions(block)
            if positions.size:
                ranking = np.lexsort(self.estimated[positions].T[::-1])
                order[positions] = positions[ranking]
                labels[block] = np.argsort(ranking)[labels[block]]
        return replace(
            self,
            params=self.params[order],
            design=self.design.permuted(order),
            layout=replace(layout, labels=labels),
        )


@dataclass(frozen=True)
class Sandwich:
    """The pieces of every analytic covariance.

    Row t moves the coefficients by ``scores[t] * columns[t] @ bread``.

    Attributes
    ----------
    columns
        The shared columns, net of the individual ones and the effects.
    bread : (columns, K)
    nonrobust : (K, K)
        The covariance if the model's own error assumptions hold.
    score_sd
        The scores' standard deviation if the model fixes it; "robust" then uses that.
    note
        What the summary should say about these pieces.
    cautions
        Reasons not to trust them, each of which is also a warning.
    dispersion
        A factor in ``nonrobust`` that keeps it a yardstick for the others, but that a model which
        fixes the variance does not report.
    curvature : (n,) or None
        The weights under which the fit is least squares, to first order.
    """

    columns: SharedColumns
    scores: Floats
    bread: Floats
    nonrobust: Floats
    score_sd: Floats | None = None
    note: str = ""
    cautions: tuple[str, ...] = ()
    converged: bool = True
    dispersion: float = 1.0
    curvature: Floats | None = None

    @classmethod
    def of(cls, refit: Refit, curvature: Floats, scale: float = 1.0) -> "Sandwich":
        """The bread H^-1 and nonrobust covariance ``scale`` H^-1, with H = D' diag(curvature) D."""
        factor, transform = refit.design.factor(curvature), refit.design.transform
        bread = factor.shared_inverse() @ transform.T
        return cls(factor.net, refit.scores, bread, scale * transform @ bread, curvature=curvature)


@dataclass(frozen=True)
class Instruments:
    """One for each grouped and common column, and whether the rows are first differences."""

    grouped: Floats
    common: Floats
    differenced: bool


# From the shared part of the linear predictor to each entity's log-likelihood (N,), free of its
# individual coefficients, and the derivative by each row (n,).
EntityLikelihood = Callable[[Floats], tuple[Floats, Floats]]


class Estimator(Protocol):
    """What fits the rows given the groups: a loss, or a bias correction around one."""

    note: str

    def refit(self, panel: Panel, layout: Layout) -> Refit: ...

    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich: ...

    def baseline(self, panel: Panel, *, within: bool) -> float: ...


class Loss(ABC):
    """Turns a panel into entity estimates, and refits it given labels.

    The rest of the package asks a loss how it behaves, and never which one it is.

    Attributes
    ----------
    note
        What the summary should say about it.
    default_method
        For grouped slopes. Intercepts alone always get k-means, which is exact on a line.
    binary_outcome
        Whether the outcome is coded as zeros and ones.
    linear_mean
        Whether the fitted value is the linear predictor, as ``factors="cce"`` needs.
    quadratic
        Whether it is the loss that k-means minimises on the entity estimates.
    ordinary_least_squares
        Whether Pesaran and Yamagata's test applies.
    raw_data
        False if the rows only restate estimates whose variances are known.
    predicts_outcome
        Whether the coefficients that it seeks are those that predict new rows best.
    instrumented
        Whether some regressors may move with the errors.
    frees_terms
        Whether a grouped column can simply be made an individual one.
    linear_corrections
        Whether covariances get the degrees-of-freedom factors of linear regression.
    cluster_correction
        Whether the covariance clustered by entity gets the factor N / (N - 1).
    use_t
        Whether tests use Student's t rather than the normal distribution.
    not_shift_equivariant
        Why adding X d to the outcome does not add d to the estimate; empty if it does.
    no_jackknife
        Why the jackknife does not suit it; empty if it does.
    cov_keywords
        The keys of ``cov_kwds`` that ``sandwich`` reads, with their allowed values.
    """

    note: str = ""
    default_method: str = "kmeans"
    binary_outcome: bool = False
    linear_mean: bool = True
    quadratic: bool = False
    ordinary_least_squares: bool = False
    raw_data: bool = True
    predicts_outcome: bool = True
    instrumented: bool = False
    frees_terms: bool = True
    linear_corrections: bool = False
    cluster_correction: bool = True
    use_t: bool = True
    not_shift_equivariant: str = ""
    no_jackknife: str = ""
    cov_keywords: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    @abstractmethod
    def estimates(self, panel: Panel) -> Estimates:
        """Each entity's own estimate of the grouped coefficients."""

    def estimates_for_kmeans(self, panel: Panel) -> Estimates | None:
        """The same ``params`` and ``weight`` with any variances, if that is much quicker."""
        return None

    @abstractmethod
    def refit(self, panel: Panel, layout: Layout) -> Refit:
        """Minimise the loss given the groups."""

    @abstractmethod
    def sandwich(self, panel: Panel, refit: Refit, options: Mapping[str, Any]) -> Sandwich:
        """The pieces of the refit's covariance."""

    @abstractmethod
    def row_losses(self, panel: Panel, linear: Floats) -> Floats:
        """(n,): each row's weighted loss at a linear predictor."""

    @abstractmethod
    def entity_losses(self, panel: Panel, offset: Floats) -> Floats:
        """(N,): each entity's least loss over its individual coefficients, beside ``offset``."""

    def baseline(self, panel: Panel, *, within: bool) -> float:
        """The least loss with a constant alone, or with the effects and individual terms alone."""
        if within and (len(panel.individual) or panel.effects is not None):
            constant = np.ones((int(not len(panel.individual)), panel.n_rows))
            bare = replace(panel.without("grouped"), common=constant)
            return self.refit(bare, Layout.pooled(bare)).objective
        return float(self.row_losses(panel, np.full(panel.n_rows, self.best_constant(panel))).sum())

    def refit_effects(self, effects: Panel, layout: Layout, offset: Floats) -> Refit:
        """The fit of ``Panel.effects_only`` beside a fixed ``offset``."""
        refit = self.refit(replace(effects, y=effects.y - offset), layout)
        return replace(refit, linear=refit.linear + offset)

    def holding(self, panel: Panel, role: str, offset: Floats) -> tuple["Loss", Panel]:
        """The problem that is left once the "grouped" or "common" terms are fixed at ``offset``."""
        return self, replace(panel.without(role), y=panel.y - offset)

    def entity_likelihood(self, panel: Panel) -> "EntityLikelihood | None":
        """For a loss whose entity estimates are too far from normal to stand in for the rows."""
        return None

    def controlled_estimates(self, panel: Panel) -> Estimates | None:
        """Entity estimates beside a control function, whose coefficients follow the others."""
        return None

    def damps_estimates(self, panel: Panel) -> bool:
        """Whether a short panel's entity estimates are pulled in so far as to hide differences."""
        return False

    def conditional(self, panel: Panel) -> Estimator:
        """The estimator that conditions the entity effects away."""
        raise OptionError("conditional=True is for the logit.")

    def two_step(self) -> Estimator:
        """The estimator that weights the moments by a first step's residuals."""
        raise OptionError("steps=2 is for GroupedIV.")

    def with_many_effects(self, panel: Panel) -> Estimator:
        """The estimator to use beside entity effects, if this one has their bias of order 1/T."""
        return self

    def null_estimates(self, panel: Panel, own: Estimates) -> Estimates:
        """The estimates for a test of homogeneity. ``own`` are ``estimates`` on that panel."""
        plain = panel.without_row_weights()
        return own if plain is panel else self.estimates(plain)

    def standardised(self, panel: Panel, refit: Refit) -> tuple[Floats, Floats]:
        """(n,) each: scores of one variance in each entity, and minus their slope by ``linear``."""
        root = np.sqrt(panel.weights)
        return refit.scores / root, root

    def unpenalised(self, panel: Panel) -> Panel:
        """With only the columns that an entity's own rows should determine."""
        return panel

    def instruments(self, panel: Panel) -> Instruments | None:
        """None if the regressors are their own."""
        return None

    def usable(self, panel: Panel) -> Panel:
        """Without the entities that are ``uninformative``."""
        keep = ~np.any([np.zeros(panel.n_entities, bool), *self.uninformative(panel).values()], 0)
        return panel.take(np.flatnonzero(keep))

    def deviance_per_row(self, mean_loss: float) -> float:
        """-2 log L / n up to a constant: log(mean loss) for normal errors of unknown variance."""
        return float(np.log(max(mean_loss, 1e-300)))

    def group_penalty(self, panel: Panel) -> float | None:
        """What its paper's criterion adds to the objective for each group; None if it has none."""
        return None

    def best_constant(self, panel: Panel) -> float:
        """The linear predictor with the least loss, if it must be the same in every row."""
        return float(np.average(panel.y, weights=panel.weights))

    def uninformative(self, panel: Panel) -> dict[str, Bools]:
        """The entities that say nothing about any coefficient under this loss, by reason."""
        return {}

    def mean(self, linear: Floats) -> Floats:
        """The fitted value at a linear predictor."""
        return np.asarray(linear)
