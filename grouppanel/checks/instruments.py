"""How strong the instruments are, in each group and in single entities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from grouppanel import tuning
from grouppanel._checks import listing
from grouppanel._typing import Floats
from grouppanel.algebra.basis import whitening
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.checks.finding import Finding, Severity
from grouppanel.data.panel import Panel
from grouppanel.exceptions import WeakInstrumentWarning
from grouppanel.fit import Fit, remembered
from grouppanel.inference import moment_tests
from grouppanel.losses.gmm.loss import GMMLoss, TwoStep
from grouppanel.sample.instruments import InstrumentedData


@dataclass(frozen=True)
class Strength:
    """The first stage on some rows.

    ``f`` is Cragg and Donald's statistic, which for one endogenous regressor is the F of the
    excluded instruments; ``partial_r2`` is the smallest squared canonical correlation.
    """

    f: float
    partial_r2: float
    median_entity_f: float


def check(fit: Fit) -> Iterator[Finding]:
    """Of weak instruments, in a group or in the entities that were grouped; and of too many."""
    if not isinstance(data := fit.sample.data, InstrumentedData):
        return
    f, within = first_stage(fit)["f"], first_stage(fit)["median_entity_f"].min()
    said = partial(Finding, warning=WeakInstrumentWarning)
    if weak := [f"group {group} (F = {value:.1f})" for group, value in f[f < tuning.WEAK].items()]:
        cause = (
            f"Weak instruments in {listing(weak, 8)}: below {tuning.WEAK:g}, estimates are biased "
            "and tests unreliable."
        )
        yield said("weak instruments", Severity.CAUTION, cause, "See results.first_stage.")
    if fit.structure.estimated and within < tuning.WEAK:
        cause = (
            "The groups rest on each entity's own first stage, which is weak (median F as low as "
            f"{within:.1f}), however strong the group's: their number and members are unreliable, "
            "and so are selective tests and adjusted()."
        )
        severity = Severity.OBJECTION if fit.selected else Severity.CAUTION
        yield said("weak within entities", severity, cause, "", {"f": within})
    two_steps = isinstance(fit.estimator, TwoStep)
    if (data.lagged_levels or two_steps) and len(
        many := hansen(fit).query("instruments > entities")
    ):
        groups = (
            f"group {r.Index} ({r.instruments:,} for {r.entities:,})" for r in many.itertuples()
        )
        second = ", and the second step gains little or nothing" if two_steps else ""
        cause = (
            f"The instruments outnumber the entities in {listing(groups, 8)}: estimates lean "
            f"towards least squares, Hansen's test has no power{second}."
        )
        long = [term for term in data.lagged_levels if not term.collapse or len(term.lags) > 3]
        fewer = f"fewer lags, as in {long[0].shorter}" if long else "fewer instruments or groups"
        yield said("many instruments", Severity.CAUTION, cause, f"Use {fewer}.")


@remembered
def first_stage(fit: Fit) -> pd.DataFrame:
    assert isinstance(fit.data, InstrumentedData)
    return _by_group(fit, partial(strength, sparse=bool(fit.data.lagged_levels)))


@remembered
def hansen(fit: Fit) -> pd.DataFrame:
    return _by_group(fit, moment_tests.hansen)


def _by_group(fit: Fit, statistics: Callable[[Panel, Any], Any]) -> pd.DataFrame:
    members = (np.flatnonzero((fit.layout.labels[0] == g - 1) & fit.has_group) for g in fit.numbers)
    return pd.DataFrame([statistics(fit.panel.take(own), fit.loss) for own in members], fit.numbers)


def strength(panel: Panel, loss: GMMLoss, *, sparse: bool) -> Strength:
    """F = (df / L) r^2 / (1 - r^2), for L excluded instruments and r^2 = ``partial_r2``, pooled.

    ``sparse`` instruments are not the panel's columns as they stand, but the loss's ``moments``.
    """
    assert panel.instruments is not None
    weights, root = panel.weights, np.sqrt(panel.weights)
    nuisance = Nuisance.of(panel)
    regressors = np.concatenate([panel.grouped, panel.common])
    endogenous = np.concatenate([loss.grouped_endogenous, loss.common_endogenous])

    def orthonormal(columns: Floats, beside: Floats) -> Floats:
        net = nuisance.residuals(columns) * root
        net -= (net @ beside.T) @ beside
        transform, kept = whitening(net, np.sqrt(columns**2 @ weights))
        return transform[:, kept].T @ net

    exogenous = orthonormal(regressors[~endogenous], regressors[:0])
    targets = orthonormal(regressors[endogenous], exogenous)
    if sparse:
        moments = loss.moments(panel, np.zeros(panel.n_entities, dtype=np.intp), plain=True)
        excluded = moments.size - nuisance.effects_rank - len(exogenous)
        correlations = moments.of(targets)
    else:
        correlations = orthonormal(panel.instruments, exogenous) @ targets.T
        excluded = len(correlations)
    df = panel.n_rows - nuisance.basis.active.sum() - nuisance.effects_rank
    df -= len(exogenous) + excluded
    if df <= 0 or not 0 < len(targets) <= excluded:
        return Strength(0.0, 0.0, 0.0)
    share = float(linalg.svdvals(correlations)[-1] ** 2)
    f = share / max(1 - share, 1e-300) * df / excluded
    return Strength(float(f), share, _median_entity_f(*loss.by_entity(panel)))


def _median_entity_f(loss: GMMLoss, panel: Panel) -> float:
    """The median of (explained / L) / (SSR / df), for the worst regressor; zero without df."""
    assert panel.instruments is not None
    endogenous = np.concatenate(
        [panel.grouped[loss.grouped_endogenous], panel.common[loss.common_endogenous]]
    )
    basis, excluded = loss.entity_instruments(panel), slice(-len(panel.instruments), None)
    explained = (basis.loadings(endogenous, panel.weights)[:, excluded] ** 2).sum(axis=1)
    left = panel.segments.sum(panel.weights * basis.residuals(endogenous, panel.weights) ** 2).T
    df = (panel.segments.sizes - basis.active.sum(axis=1))[:, None]
    count = basis.active[:, excluded].sum(axis=1, keepdims=True)
    f = np.divide(explained * df, left * count, out=np.zeros_like(left), where=left * count > 0)
    return float(np.median(f, axis=0).min())
