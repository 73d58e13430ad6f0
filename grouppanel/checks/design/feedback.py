"""Columns that hold the errors by construction: invalid instruments, and Nickell's bias."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel.checks.design.columns import Lags, ingredients, regressors
from grouppanel.checks.finding import Finding, Severity
from grouppanel.data.absorbed import compact, contains
from grouppanel.exceptions import IdentificationWarning
from grouppanel.fit import Fit, remembered
from grouppanel.losses.jackknife import Jackknife
from grouppanel.sample.instruments import InstrumentedData
from grouppanel.sample.specification import ROLES


class _Copy(NamedTuple):
    """A column, the variable that it is made of, and the shortest lag of that in it."""

    name: str
    source: str
    lag: int


def nickell(fit: Fit) -> Iterator[Finding]:
    """Of a lagged outcome beside entity effects, in a short panel and with no correction."""
    corrected = fit.loss.instrumented or isinstance(fit.estimator, Jackknife)
    if corrected or fit.sample.data is None or not (_is_short(fit) and _has_entity_effects(fit)):
        return
    if lagged := _lagged_outcomes(fit):
        periods = _periods(fit)
        cause = (
            f"With {periods} periods, the entity effects bias the coefficient of the lagged "
            f"outcome in {listing(lagged, 3)}, and others with it (Nickell's bias)."
        )
        remedy = "" if fit.loss.no_jackknife else "Use bias_correction='jackknife'."
        if fit.loss.ordinary_least_squares and periods < tuning.ENOUGH_FOR_JACKKNIFE:
            remedy = "Use GroupedIV, as in [lag(y) ~ gmm(y, 2, 4, collapse=True)]."
        yield Finding("Nickell", Severity.CAUTION, cause, remedy, {"periods": periods})


def invalid_instruments(fit: Fit) -> Iterator[Finding]:
    """Of instruments, and exogenous regressors, that are made of an endogenous variable."""
    if not isinstance(data := fit.sample.data, InstrumentedData):
        return
    said = partial(Finding, "invalid instruments", warning=IdentificationWarning)
    own = regressors(data, ROLES)

    def cause(copies: list[_Copy]) -> str:
        texts: dict[str, str] = {}
        for name, source, lag in copies:
            role = ", taken as exogenous," * (name in own)
            texts.setdefault(name, f"{name}{role} holds {_shifted(source, lag)}")
        moves = "moves" if len(texts) == 1 else "move"
        return f"Invalid instruments: {listing(texts.values(), 3)}, which {moves} with"

    # A differenced error holds the outcome's first lag. Leads of a regressor can be valid, where
    # it is measured with error.
    copies, reach = _copies_of_the_endogenous(fit), int(data.differenced)
    same = [c for c in copies if not c.lag or c.source == data.outcome_name and c.lag <= reach]
    if same:
        remedy = "Use other instruments, or earlier lags."
        if included := dict.fromkeys(copy.name for copy in same if copy.name in own):
            remedy = f"Put {listing(included, 3)} in the brackets, before '~'."
        elif data.differenced and same[0].source == data.outcome_name:
            remedy = "Start from the outcome's second lag."
        yield said(Severity.STOP, f"{cause(same)} the {'differenced ' * reach}error.", remedy)
    elif copies and not data.differenced and _has_entity_effects(fit):
        yield said(
            Severity.STOP if _is_short(fit) else Severity.CAUTION,
            f"{cause(copies)} the entity's mean error. With {_periods(fit)} periods, that leaves "
            "a bias like Nickell's.",
            "Use transform='difference'"
            + ", and instrument that term too" * any(copy.name in own for copy in copies)
            + ".",
        )


@remembered
def _lagged_outcomes(fit: Fit) -> list[str]:
    data = fit.data
    lags = Lags(data.panel, ingredients(data.matrix, data))
    found = lags.nearest(regressors(data, ROLES), data.panel.y, _error_variance(fit))
    return [name for name, lag in found.items() if lag > 0]


@remembered
def _copies_of_the_endogenous(fit: Fit) -> list[_Copy]:
    """Among all that the model takes for exogenous; those of the outcome first."""
    data = fit.data
    assert isinstance(data, InstrumentedData) and data.fitted.instruments is not None
    panel, columns = data.panel, regressors(data, ROLES)
    endogenous = {
        name: columns.pop(name)
        for role, flags in data.endogenous.items()
        for name in compress(data.names[role], flags)
    }
    for name, values in zip(data.instruments.names, data.fitted.instruments, strict=False):
        on_frame = np.full(len(data.frame), np.nan)
        on_frame[data.fitted.rows] = values
        columns[name] = on_frame[panel.rows]
    # A gmm() term stands here for its variable, and its first lag is added afterwards.
    columns |= {term.name: term.values(data.table)[panel.rows] for term in data.lagged_levels}
    first = {term.name: term.first for term in data.lagged_levels}

    lags = Lags(panel, ingredients(data.matrix, data) + ingredients(data.instruments, data))
    found = {data.outcome_name: lags.nearest(columns, panel.y, _error_variance(fit))}
    rest = {name: own for name, own in columns.items() if name not in found[data.outcome_name]}
    found |= {name: lags.nearest(rest, values) for name, values in endogenous.items() if rest}
    return [
        _Copy(name, source, lag + first.get(name, 0))
        for source, nearest in found.items()
        for name, lag in nearest.items()
    ]


def _error_variance(fit: Fit) -> float:
    return fit.refit.objective / fit.panel.n_rows if fit.loss.quadratic else np.inf


def _shifted(name: str, lag: int) -> str:
    if not lag:
        return f"{name} itself"
    return f"{'lag' if lag > 0 else 'lead'} {abs(lag)} of {name}"


def _periods(fit: Fit) -> int:
    return int(np.median(fit.panel.segments.sizes))


def _is_short(fit: Fit) -> bool:
    return _periods(fit) < tuning.SHORT_PANEL


def _has_entity_effects(fit: Fit) -> bool:
    """As intercepts, as absorbed effects, or as dummies."""
    data, panel = fit.data, fit.data.panel
    if panel.n_entities < 2:
        return False
    if data.intercept == "individual":
        return True
    entity = panel.segments.entity
    if any(contains(compact(factor.keys[panel.rows]), entity) for factor in data.absorbed):
        return True
    if len(panel.common) < panel.n_entities - 1:
        return False
    levels = panel.segments.max(panel.common) == panel.segments.min(panel.common)
    return bool(levels.all(axis=1).sum() >= panel.n_entities - 1)
