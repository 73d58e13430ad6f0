"""Grouped regressions on series of a higher frequency than the outcome's."""

from typing import Any

from grouppanel.data.columns import as_frame
from grouppanel.data.index import key_columns
from grouppanel.midas.model import MixedFrequencyModel
from grouppanel.midas.options import full_name
from grouppanel.midas.results.classes import GroupedMIDASResults
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import GroupedModel, shared_options


@shared_docs
class GroupedMIDAS(MixedFrequencyModel, GroupedModel[GroupedMIDASResults]):
    """A mixed-frequency panel regression whose weights differ between unknown groups.

    A term ``midas(expr, ...)`` of the formula is evaluated on ``high_freq``, and gives each day,
    week or month of a period its own weight. Its options, all by name:

    ``degree=2, harmonics=3``
        The weights are a polynomial plus that many sines and cosines.
    ``select="aic" | "aicc" | "bic"``
        Choose whichever of those is not given, from 0 to 4 or from a range that you give.
    ``smooth=True``
        Breitung and Roling's free weights with a penalty on roughness; a number fixes it.
    ``lags=n``
        The last n observations, in place of the period's own; ``range(4, 17)`` skips four.
    ``horizon=h``
        This term's window lies h periods earlier.
    ``normalize=True``
        The weights add up to the same in a quarter of 12, 13 or 14 weeks.
    ``seasonal="stl" | "robust-stl"``, ``period=``
        Remove a seasonal cycle, of one year unless ``period`` counts its observations.
    ``max_missing=0.25``
        The share of a window that may be interpolated.

    Parameters
    ----------
    {formula}
    high_freq : DataFrame or list of DataFrame
        One row for each entity and day, week or month, with the entity columns named as in
        ``data``. Without them the series is common to all entities. Give one frame for each
        frequency.
    high_freq_time : str or list of str, optional
        Its time column. By default its index, or the column named by ``time``.
    horizon : int
        The outcome is that many periods later than all the regressors.
    {roles}

    References
    ----------
    Rho, Liu and Ahn (2021). Revealing cluster structures based on mixed sampling frequencies.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.midas_panel(seed=1)
    >>> model = gp.GroupedMIDAS(
    ...     "y ~ midas(x)", sample.data, entity="entity", time="time", high_freq=sample.high_freq
    ... )
    >>> model.fit().n_groups
    2
    """

    _results_type = GroupedMIDASResults

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        freq: Any = None,
        high_freq: Any,
        high_freq_time: Any = None,
        horizon: int = 0,
        common: Any = None,
        individual: Any = None,
        intercept: str = "individual",
        time_effects: bool | str = False,
        absorb: Any = None,
        factors: str | None = None,
        factor_lags: int | None = None,
        weights: str | None = None,
        missing: str = "drop",
    ) -> None:
        frame = as_frame(data)
        entities, times = key_columns(frame, entity, time)
        keys = [column.name for column in entities], times.name
        moved = self._prepare(formula, keys, high_freq, high_freq_time, horizon)
        common, individual = self._spelt_out(common), self._spelt_out(individual)
        super().__init__(moved, frame, **shared_options(locals()))
        self.formula = formula

    def _spelt_out(self, names: Any) -> Any:
        if names is None:
            return None
        return [full_name(n, self._labels) for n in ([names] if isinstance(names, str) else names)]
