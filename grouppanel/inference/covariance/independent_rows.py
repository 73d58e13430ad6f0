"""The covariances that take the rows to be independent."""

from grouppanel.inference.covariance.base import Covariance, CovarianceInputs, CovarianceType


def nonrobust(inputs: CovarianceInputs) -> Covariance:
    """The model's own: s^2 (X'X)^-1 for least squares, the inverse information for a GLM."""
    note = "Standard errors assume independent errors of the kind that the model specifies."
    matrix = inputs.nonrobust / inputs.sandwich.dispersion
    return Covariance(matrix, inputs.fit.refit.df_resid, (note,))


def robust(inputs: CovarianceInputs) -> Covariance:
    """White's B' (sum_t s_t^2 x_t x_t') B, as HC1 for a linear model."""
    pieces = inputs.sandwich
    scores = pieces.scores if pieces.score_sd is None else pieces.score_sd
    note = "Standard errors allow for heteroskedasticity, but not for any correlation."
    matrix = inputs.df_factor * inputs.of_independent_rows(scores**2)
    return Covariance(matrix, inputs.fit.refit.df_resid, (note,))


NONROBUST = CovarianceType("nonrobust", nonrobust)
ROBUST = CovarianceType("robust", robust)
