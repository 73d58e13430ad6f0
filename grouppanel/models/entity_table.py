"""Entity estimates as a plain table, for data too large to fit in one piece."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from grouppanel._caller import warn
from grouppanel._checks import one_of, proportion
from grouppanel.data.columns import as_frame
from grouppanel.exceptions import ConvergenceWarning, IdentificationError, OptionError
from grouppanel.formula.terms import caller_namespace
from grouppanel.losses.base import Loss
from grouppanel.losses.glm.counts import PoissonLoss
from grouppanel.losses.glm.logit import Logit
from grouppanel.losses.glm.loss import GLMLoss
from grouppanel.losses.glm.probit import Probit
from grouppanel.losses.quantile.loss import QuantileLoss
from grouppanel.losses.squares import SquaresLoss
from grouppanel.models._docs import shared_docs
from grouppanel.models.screening import usable_entities
from grouppanel.sample.counts import CountData
from grouppanel.sample.published import NOBS, covariance_column
from grouppanel.sample.reader import PanelData, Specification


@shared_docs
def entity_estimates(
    formula: str,
    data: Any,
    *,
    entity: Any = None,
    time: Any = None,
    freq: Any = None,
    model: str = "ols",
    q: float | None = None,
    exposure: str | None = None,
    individual: Any = None,
    intercept: str = "individual",
    weights: str | None = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """Estimate each entity by itself, as the grouped models do before grouping.

    Tables from separate parts of the data can be concatenated and given to ``group_estimates``.
    Each part must hold whole entities. The estimates do not depend on how the data are split;
    the variances do a little, since they borrow from the other entities in the part. Transforms
    that learn from the data, such as ``center(x)`` and ``C(x)``, learn from each part alone, so
    apply them beforehand. So does the calendar: ``freq`` keeps it the same in every part.

    Parameters
    ----------
    {formula}
    model : {"ols", "logit", "probit", "poisson", "quantile"}
    q : float, optional
        The quantile, by default 0.5.
    exposure : str, optional
        For a Poisson regression, a positive column to which the mean is proportional.
    individual : list of str, optional
        Terms to fit but leave out of the table.
    intercept : {"individual", "grouped"}
        "grouped" puts the intercept in the table.
    weights : str, optional
    missing : {"drop", "raise"}

    Returns
    -------
    pandas.DataFrame
        One row for each entity, with a column for each term, ``cov(a, b)`` for each pair of terms,
        and ``nobs``. What an entity's rows do not determine is NaN.
    """
    kind = one_of("model", model, ("ols", "logit", "probit", "poisson", "quantile"))
    if exposure is not None and kind != "poisson":
        raise OptionError("exposure is for model='poisson'.")
    if q is not None and kind != "quantile":
        raise OptionError("q is for model='quantile'.")
    losses: dict[str, Loss] = {
        "ols": SquaresLoss(),
        "logit": GLMLoss(Logit()),
        "probit": GLMLoss(Probit()),
        "poisson": PoissonLoss(),
        "quantile": QuantileLoss(proportion("q", 0.5 if q is None else q)),
    }
    loss = losses[kind]
    spec = Specification(
        formula,
        entity,
        time,
        individual=individual,
        intercept=one_of("intercept", intercept, ("individual", "grouped")),
        weights=weights,
        missing=missing,
        freq=freq,
        binary=loss.binary_outcome,
        linear_mean=loss.linear_mean,
        namespace=caller_namespace(formula),
        extras={"exposure": exposure},
    )
    read = (CountData if kind == "poisson" else PanelData)(spec, as_frame(data))
    if read.time_effects:
        raise OptionError("Time effects tie the entities together, so they need a grouped model.")
    panel, _ = usable_entities(read, read.panel, loss)
    estimates = loss.estimates(panel)
    if not estimates.has_variance:
        raise IdentificationError("Every entity fits its rows exactly, so there are no variances.")
    if not estimates.converged:
        warn("Some entities' estimates reached an iteration limit.", ConvergenceWarning)

    terms, known = read.names["grouped"], estimates.determined()
    params = np.where(known, estimates.in_user_units(estimates.params), np.nan)
    cov = estimates.basis @ estimates.cov @ estimates.basis.T
    columns = dict(zip(terms, params.T, strict=True))
    for j, k in combinations_with_replacement(range(len(terms)), 2):
        both = known[:, j] & known[:, k]
        columns[covariance_column(terms[j], terms[k])] = np.where(both, cov[:, j, k], np.nan)
    table = pd.DataFrame({**columns, NOBS: estimates.nobs}, panel.ids)
    return table.reindex(range(len(read.index.entities))).set_axis(read.index.entities)
