"""Hansen's test of the instruments, and Arellano and Bond's of serial correlation, by group."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from grouppanel._typing import Bools, Floats
from grouppanel.algebra.nuisance import Nuisance
from grouppanel.data.panel import Layout, Panel
from grouppanel.exceptions import IdentificationError
from grouppanel.inference.covariance.cluster import MIN_CLUSTERS
from grouppanel.losses.gmm.loss import GMMLoss
from grouppanel.losses.gmm.steps import LinearGMM


@dataclass(frozen=True)
class Hansen:
    """``instruments`` leaves out the effects, each of which is its own."""

    statistic: float
    df: int
    pvalue: float
    instruments: int
    entities: int


@dataclass(frozen=True)
class SerialCorrelation:
    """``entities`` are those with a pair of residuals so many periods apart."""

    statistic: float
    pvalue: float
    entities: int


def hansen(panel: Panel, loss: GMMLoss) -> Hansen:
    """J = g'(sum_i g_i g_i')^-1 g for these entities by themselves, as one group.

    g sums the moments at the second step, and g_i are an entity's at the first. With no more
    entities than degrees of freedom J is their number whatever the data, so there is no test.
    """
    try:
        gmm = loss.solve(panel, Layout.pooled(panel))
    except IdentificationError:  # a common endogenous term that only the other groups determine
        return Hansen(np.nan, 0, np.nan, count_instruments(panel, loss), panel.n_entities)
    df, instruments = gmm.overidentifying, gmm.moments.size - gmm.design.nuisance.effects_rank
    statistic = gmm.second.hansen if 0 < df < panel.n_entities else np.nan
    return Hansen(
        statistic, df, float(special.chdtrc(df, statistic)), instruments, panel.n_entities
    )


def count_instruments(panel: Panel, loss: GMMLoss) -> int:
    """Of these entities as one group, without the effects and without collinear ones."""
    moments = loss.moments(panel, np.zeros(panel.n_entities, dtype=np.intp))
    return moments.size - Nuisance.of(panel).effects_rank


def serial_correlation(
    gmm: LinearGMM, steps: int, order: int, members: Bools
) -> list[SerialCorrelation]:
    """m = sum_i c_i / sqrt(V), for c_i = sum_t u_it u_i,t-order and the (G, N) ``members``.

    V = sum_i (c_i^2 - 2 c_i a_i) + Var(a), where a = sum_i a_i is what the error in the
    coefficients takes from the sum. In two steps Var(a) has Windmeijer's correction.
    """
    panel, resid = gmm.panel, gmm.resid(steps)
    segments, (earlier, paired) = panel.segments, _lagged(resid, panel, order)
    contrasts = earlier * segments.expand(members)
    products = segments.sum(contrasts * resid)
    corrected = segments.sum(gmm.corrected_response(contrasts, steps) * gmm.first_resid)
    variance = ((products - corrected) ** 2).sum(axis=1)  # in one step this is V
    if steps == 2 and not gmm.second.singular:
        direct = segments.sum(gmm.response(contrasts, 2) * resid)
        published = (products**2 - 2 * products * direct + corrected**2).sum(axis=1)
        variance = np.where(published > 0, published, variance)
    entities = (members & (segments.sum(1 * paired) > 0)).sum(axis=1)
    usable = (entities >= MIN_CLUSTERS) & (variance > 0)
    statistics = products.sum(axis=1) / np.sqrt(np.where(usable, variance, np.nan))
    return [
        SerialCorrelation(float(m), float(2 * special.ndtr(-abs(m))), int(number))
        for m, number in zip(statistics, entities, strict=True)
    ]


def _lagged(values: Floats, panel: Panel, order: int) -> tuple[Floats, Bools]:
    """(n,) each: the entity's value so many periods before, or zero; and whether there is one."""
    span = int(np.ptp(panel.period)) + 1
    order = min(order, span)
    keys = panel.segments.entity * 2 * span + panel.period
    rows = np.searchsorted(keys, keys - order)
    paired = keys[rows] == keys - order
    return values[rows] * paired, paired
