"""Linear GMM given the groups, in one step or two, and how each row moves its estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.columns import SharedColumns
from grouppanel.algebra.design import Design
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.losses.base import Refit, Sandwich
from grouppanel.losses.gmm.moments import Moments

MIN_CORRELATION = 1e-6  # numerical: a smaller canonical correlation with the instruments is zero
_ROUNDING = 1e-9  # numerical: relative to the size of the entities' moments


def undetermined(n_groups: int) -> IdentificationError:
    where = "in some group" if n_groups > 1 else "at all"
    return IdentificationError(
        f"The instruments do not determine the endogenous regressors {where}: they are "
        "too few, do not vary there, or repeat the exogenous regressors. Add instruments, "
        "or use fewer groups."
    )


@dataclass(frozen=True)
class SecondStep:
    """The regression of ones on the entities' overidentifying moments, at the first step.

    With G = [g_i'] split into the part G_1 that sets the r coefficients and the rest G_2,
    weighting by (G'G)^-1 moves the coefficients by -G_1' P 1, where P projects on G_2. This form
    inverts only G_2'G_2, and where G_2 fits the ones exactly it leaves the first step as it is.

    Attributes
    ----------
    shift : (r,)
    hansen
        J = 1'P1, the least value of the second step's objective.
    weights : (moments, r)
        The combinations of the moments that give the coefficients.
    weighted_moments : (moments,)
        (G'G)^-1 times the sum of the moments at the second step.
    singular
        Whether the entities are too few for G'G to have an inverse.
    saturated : (N,)
        The entities that P fits exactly, whatever their moments are.
    """

    shift: Floats
    hansen: float
    weights: Floats
    weighted_moments: Floats
    singular: bool
    saturated: Bools

    @classmethod
    def of(cls, moments: Floats, span: Floats) -> "SecondStep":
        """From G, and an orthonormal basis of the moments that set the coefficients."""
        own, floor = moments @ span, _ROUNDING * np.linalg.norm(moments)
        left, values, right = np.linalg.svd(moments - own @ span.T, full_matrices=False)
        rank = int((values > floor).sum())
        left, inverse = left[:, :rank], right[:rank].T / values[:rank]
        ones, fitted = left.sum(axis=0), left.T @ own
        full = rank + np.linalg.matrix_rank(own - left @ fitted, floor) == moments.shape[1]
        weights, saturated = span - inverse @ fitted, (left**2).sum(axis=1) > 1 - _ROUNDING
        return cls(-ones @ fitted, float(ones @ ones), weights, inverse @ ones, not full, saturated)


class LinearGMM:
    """b = (X'ZWZ'X)^-1 X'ZWZ'y, for the shared columns and the effects X.

    W is (Z'HZ)^-1 in the first step, and (sum_i Z_i'u_i u_i'Z_i)^-1 in the second. As in
    ``Moments``, rows are multiplied by the roots of their weights.

    Attributes
    ----------
    first_resid : (n,)
    """

    def __init__(self, panel: Panel, layout: Layout, design: Design, moments: Moments) -> None:
        self.panel, self.layout, self.design, self.moments = panel, layout, design, moments
        factor, size = design.factor(panel.weights), design.shared.size
        self._columns = np.zeros((0, panel.n_rows))
        self._to_params = np.zeros((size, 0))
        if size:
            values, vectors = np.linalg.eigh(factor.shared_gram)
            kept = slice(design.null.shape[1], None)
            orthonormal = vectors[:, kept] / np.sqrt(values[kept])
            self._columns = factor.net.times_matrix(orthonormal) * moments.root
            self._to_params = design.transform @ orthonormal

        rank = design.shared_rank
        slopes = np.hstack([moments.of(self._columns), moments.of_effects()])
        left, values, right = np.linalg.svd(slopes, full_matrices=False)
        if (values > MIN_CORRELATION).sum() < rank:
            raise undetermined(layout.counts[0])
        self._span, self._inverse = left[:, :rank], right[:rank].T / values[:rank]
        self._y = moments.net((panel.y * moments.root)[None])[0]
        self.first_resid = self._y - self._fitted(self._span.T @ moments.of(self._y[None])[:, 0])

    @property
    def overidentifying(self) -> int:
        """The instruments beyond the number of coefficients."""
        return self.moments.size - self._span.shape[1]

    @cached_property
    def second(self) -> SecondStep:
        return SecondStep.of(self.moments.of_entities(self.first_resid), self._span)

    def resid(self, steps: int) -> Floats:
        """(n,)."""
        return self.first_resid - (self._fitted(self.second.shift) if steps == 2 else 0)

    def refit(self, steps: int) -> Refit:
        resid, panel = self.resid(steps) / self.moments.root, self.panel
        scores = panel.weights * resid
        ssr = float(scores @ resid)
        return Refit.from_linear(self.design, self.layout, panel.y - resid, scores, ssr)

    def response(self, contrasts: Floats, steps: int) -> Floats:
        """(m, n): F such that errors u move ``contrasts`` X b by F u, if W is held fixed."""
        weights = self.second.weights if steps == 2 else self._span
        return self.moments.rows(weights @ self._coordinates(contrasts))

    def corrected_response(self, contrasts: Floats, steps: int) -> Floats:
        """(m, n): ``response``, plus what reaches a second step through its weights.

        That is F_2 + D F_1, with D the slope of the second step in the first. Clustered with the
        first step's residuals it gives Windmeijer's V_2 + D V_2 + V_2 D' + D V_1 D'.
        """
        direct = self.response(contrasts, steps)
        if steps == 1:
            return direct
        segments, u = self.panel.segments, self.first_resid
        v = self.moments.rows(self.second.weighted_moments[:, None])[0]
        slope = direct * segments.expand(segments.sum(v * u))
        slope += v * segments.expand(segments.sum(direct * u))
        # The weights cancel a saturated entity's direct part: in its sum already, but not by row.
        return direct * segments.expand(~self.second.saturated) + self.response(slope, 1)

    def sandwich(self, steps: int, error_variance: float = 1.0) -> Sandwich:
        """The nonrobust covariance is ``error_variance`` (X'ZWZ'X)^-1, or in two steps V_2."""
        root, segments = self.moments.root, self.panel.segments
        contrasts, u, note = self._to_params @ self._columns, self.first_resid, ""
        corrected = self.corrected_response(contrasts, steps)
        if steps == 1:
            spread = np.sqrt(error_variance) * self._coordinates(contrasts).T
        elif self.second.singular:  # V_2 may then be zero
            spread = segments.sum(corrected * u)
            note = "The second step's weights are singular: even 'nonrobust' errors are corrected."
        else:
            spread = segments.sum(self.response(contrasts, 2) * u)
        columns = SharedColumns.of_common(corrected / root, segments)
        return Sandwich(columns, root * u, np.eye(len(spread)), spread @ spread.T, note=note)

    def _fitted(self, coordinates: Floats) -> Floats:
        params, effects = np.split(self._inverse @ coordinates, [len(self._columns)])
        return params @ self._columns + self.moments.effects_times(effects)

    def _coordinates(self, contrasts: Floats) -> Floats:
        """(m, n) -> (r, m): the transpose of ``_fitted``."""
        sums = np.vstack([self._columns @ contrasts.T, self.moments.effects_sums(contrasts)])
        return np.asarray(self._inverse.T @ sums)
