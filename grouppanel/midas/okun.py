"""Okun's law with a weekly indicator, for regions that fall into unknown groups."""

import re
from typing import Any

from grouppanel._checks import listing
from grouppanel.exceptions import FormulaError
from grouppanel.midas.grouped import GroupedMIDAS
from grouppanel.midas.results.classes import MixedFreqOkunResults
from grouppanel.models._docs import shared_docs
from grouppanel.models.base import shared_options
from grouppanel.sample.reader import PanelData


@shared_docs
class MixedFreqOkun(GroupedMIDAS):
    """The change in unemployment on output growth and weekly claims, by group of regions.

    It is ``GroupedMIDAS`` with the defaults of Rho, Liu and Ahn's application: ``midas()`` has
    degree 1 and two harmonics, and each region has its own intercept. Its summary leads with each
    group's members, Okun coefficient and sum of weights.

    Parameters
    ----------
    {formula}
    high_freq : DataFrame or list of DataFrame
        One row for each entity and week, with the entity columns named as in ``data``.
    high_freq_time : str or list of str, optional
        Its time column. By default its index, or the column named by ``time``.
    output : str, optional
        The term whose coefficient is Okun's. By default the first that is neither a midas term,
        a category, nor made from the outcome.
    horizon : int
        The outcome is that many periods later than all the regressors.
    {roles}

    Attributes
    ----------
    output : str

    See Also
    --------
    GroupedMIDAS : The options of ``midas()``.

    References
    ----------
    Rho, Liu and Ahn (2021). Revealing cluster structures based on mixed sampling frequencies,
    section 4.

    Examples
    --------
    >>> import grouppanel as gp
    >>> sample = gp.simulate.okun(seed=1)
    >>> okun = gp.MixedFreqOkun(
    ...     sample.formula, sample.data, entity="state", time="quarter",
    ...     high_freq=sample.high_freq, high_freq_time="week_ending",
    ... ).fit()
    >>> okun.n_groups
    3
    """

    _default_basis = (1, 2)  # the paper's L and K, in section 4
    _results_type = MixedFreqOkunResults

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
        output: str | None = None,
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
        mixed = {"high_freq": high_freq, "high_freq_time": high_freq_time, "horizon": horizon}
        super().__init__(formula, data, **mixed, **shared_options(locals()))
        self.output = self._output_term(output)

    def _output_term(self, output: Any) -> str:
        data = self._sample.data
        assert data is not None
        matrix = data.matrix
        slopes = [
            name
            for name, term in zip(matrix.names, matrix.terms, strict=True)
            if name == term and term not in self._labels and name not in data.names["individual"]
        ]
        if output is None:
            outcome = _columns_in(data, data.outcome_name)
            found = [name for name in slopes if not _columns_in(data, name) & outcome]
        else:
            found = [matrix.names[j] for j in matrix.select("output=", output)]
        if not found or found[0] not in slopes:
            raise FormulaError(
                "Okun's law needs output growth as a grouped or common term, as in 'diff(u) ~ "
                "growth + midas(np.log(claims))'. Add it, name it with output=, or use "
                f"GroupedMIDAS. The terms that could serve: {listing(slopes) or 'none'}."
            )
        return found[0]


def _columns_in(data: PanelData, code: str) -> set[Any]:
    return {
        name
        for name in data.scope.used
        if re.search(rf"(?<!\w){re.escape(str(name))}(?![\w(])", code)
    }
