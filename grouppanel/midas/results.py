"""The results of a grouped mixed-frequency regression."""

from dataclasses import replace
from typing import Any

import pandas as pd

from grouppanel._typing import Ints
from grouppanel.data.columns import as_frame
from grouppanel.data.new_rows import read_new_rows
from grouppanel.exceptions import OptionError
from grouppanel.inference.homogeneity import Dispersion, wald_dispersion
from grouppanel.inference.selective.conditioning import Selection
from grouppanel.midas.new_rows import read_update
from grouppanel.midas.options import full_name
from grouppanel.midas.rolling import MidasResults
from grouppanel.midas.smooth_loss import SmoothLoss
from grouppanel.midas.term import column_labels
from grouppanel.report.document import Block
from grouppanel.results.classify import classify
from grouppanel.results.hypotheses import SelectiveTest
from grouppanel.results.linear import GroupedOLSResults
from grouppanel.results.pairwise import Comparisons


class GroupedMIDASResults(MidasResults, GroupedOLSResults):
    """The results of ``GroupedMIDAS.fit``.

    A midas term's first coefficient, ``[sum]``, is the sum of its weights; the others give their
    shape. ``selective_pvalues`` tests each midas term's coefficients jointly.
    """

    def classify(self, data: Any, *, high_freq: Any = None) -> pd.Series:
        """Assign entities to the fitted groups, each to the one under which its loss is lowest.

        Parameters
        ----------
        data : DataFrame
            Rows of the new entities, with the outcome and the low-frequency regressors.
        high_freq : DataFrame or list of DataFrame, optional
            Their high-frequency rows, unless the model's ``high_freq`` has them.

        Returns
        -------
        pandas.Series
            Each entity's group. One whose rows cannot tell the groups apart gets ``<NA>``, with
            a warning.
        """
        extras = {"midas": read_update(self._raw.data, high_freq)}
        new = read_new_rows(self._raw.data, as_frame(data), outcome=True, extras=extras)
        return classify(self._raw, new)

    def selective_test(
        self,
        a: int,
        b: int,
        term: str | None = None,
        conditioning: str = "groups",
        *,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> SelectiveTest:
        """Test that two groups have the same coefficients, allowing for how they were found.

        Parameters
        ----------
        a, b : int
            The groups.
        term : str, optional
            By default all grouped terms, jointly. ``"midas(x)"`` tests all the weights of that
            term, and ``"midas(x)[sum]"`` their sum; if it is the only one, ``"midas"`` and
            ``"midas[sum]"`` will do. ``MixedFreqOkun`` also takes ``"okun"``.
        conditioning, n_jobs, progress
            As in the other models.

        Returns
        -------
        SelectiveTest
        """
        term = None if term is None else self._tested_name(term)
        return super().selective_test(a, b, term, conditioning, n_jobs=n_jobs, progress=progress)

    def _tested_name(self, term: str) -> str:
        name = str(full_name(term, self._midas))
        flat = name.removesuffix("[sum]")  # flat weights have one column, named like their term
        return self._short(flat if flat in self._assignment.terms else name)

    @property
    def _comparisons(self) -> Comparisons:
        data, comparisons = self._raw.data, super()._comparisons
        owner = {name: label for label in self._midas for name in column_labels(data, label)}
        bundles: dict[str, list[int]] = {}
        for j, name in enumerate(comparisons.terms[: len(comparisons.terms) - self._n_dummies]):
            bundles.setdefault(self._short(owner.get(name, name)), []).append(j)
        terms = [self._short(name) for name in comparisons.terms]
        return replace(comparisons, terms=terms, bundles=bundles)

    @property
    def _n_dummies(self) -> int:
        return self._raw.panel.grouped_dummies

    def _select(self, pair: tuple[int, int], terms: Ints, conditioning: str) -> Selection:
        procedure = self._assignment.procedure
        if isinstance(self._raw.loss, SmoothLoss) and procedure and procedure.uses_raw_data:
            raise OptionError(
                "With smooth=, a selective test needs groups that depend on the entities' "
                "estimates alone. Use the default method and criterion, or degree= and harmonics=."
            )
        return super()._select(pair, terms, conditioning)

    def _dispersions(self) -> tuple[Dispersion, Dispersion | None]:
        if isinstance(self._raw.loss, SmoothLoss):  # Pesaran and Yamagata's has no penalty
            return wald_dispersion(self._estimates), None
        return super()._dispersions()

    def _title(self) -> str:
        return "Grouped MIDAS Results"

    def _block(self, title: str, rows: pd.DataFrame, alpha: float, caption: str = "") -> Block:
        return super()._block(title, self._without_modes(rows), alpha, caption)

    def _data_notes(self) -> list[str]:
        return [*self._midas_notes(), *super()._data_notes()]
