"""The results of Okun's law at mixed frequency."""

import pandas as pd

from grouppanel.midas.results import GroupedMIDASResults
from grouppanel.midas.term import column_labels
from grouppanel.report.document import Block
from grouppanel.results.grouped import entity_name

_OKUN = "Okun coefficient"
_MEMBERS_SHOWN = 60


class MixedFreqOkunResults(GroupedMIDASResults):
    """The results of ``MixedFreqOkun.fit``."""

    def okun_table(self) -> pd.DataFrame:
        """One row for each group, as in Table 8 of Rho, Liu and Ahn.

        Returns
        -------
        pandas.DataFrame
            With the columns ``size``, ``okun`` and ``okun_se`` for output growth, ``weight_sum``
            and ``weight_sum_se`` for the first midas term, and ``members``, a list.
        """
        total = column_labels(self._raw.data, self._weighted_terms(None)[0])[0]
        places, groups = self._places([self.model.output, total]), self.groups
        params, bse = self.params.to_numpy()[places], self.bse.to_numpy()[places]
        columns = {
            "size": self.group_sizes,
            "okun": params[:, 0],
            "okun_se": bse[:, 0],
            "weight_sum": params[:, 1],
            "weight_sum_se": bse[:, 1],
            "members": [list(groups.index[groups == group]) for group in self._numbers],
        }
        return pd.DataFrame(columns, self._numbers)

    def _tested_name(self, term: str) -> str:
        alias = str(term).lower() in ("okun", _OKUN.lower()) and term not in self._assignment.terms
        return self.model.output if alias else super()._tested_name(term)

    def _title(self) -> str:
        return "Mixed-Frequency Okun's Law"

    def _members(self, group: int) -> str:
        groups = self.groups
        names = [entity_name(label) for label in groups.index[groups == group]]
        return ", ".join(names) if len(names) <= _MEMBERS_SHOWN else super()._members(group)

    def _block(self, title: str, rows: pd.DataFrame, alpha: float, caption: str = "") -> Block:
        """The Okun coefficient and the sums of weights lead; the weights' shapes are left out."""
        titles, shapes = {self.model.output: _OKUN}, []
        for label, term in self._midas.items():
            total, *rest = column_labels(self._raw.data, label)
            shapes += rest
            frequency = {"week": "weekly ", "month": "monthly ", "day": "daily "}
            one = f"Sum of {frequency.get(term.source.clock.noun, '')}weights"
            titles[total] = one if len(self._midas) == 1 else f"Sum of {self._short(label)}"
        rank = {name: j for j, name in enumerate(titles)}
        rows = rows[~rows["term"].isin(shapes)].sort_values(
            "term", key=lambda names: names.map(rank).fillna(len(rank)), kind="stable"
        )
        named = rows.assign(term=[titles.get(name, name) for name in rows["term"]])
        return super()._block(title, named, alpha, caption)

    def _notes(self) -> list[str]:
        note = (
            f"The Okun coefficient is that of {self.model.output}. The sum of weights is the "
            "effect of one more unit in every observation of the period."
        )
        return [note, *super()._notes()]
