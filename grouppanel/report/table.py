"""A table with the groups in columns, as a paper prints it."""

from collections.abc import Mapping, Sequence

import pandas as pd

from grouppanel.report.document import Section, Summary, number


class GroupTable(Summary):
    """Coefficients with their errors in parentheses. Print it, or use ``as_latex`` or ``as_html``.

    Attributes
    ----------
    frame : pandas.DataFrame
        The cells, as text.
    """

    def __init__(
        self,
        title: str,
        rows: pd.DataFrame,
        footer: Mapping[str, Sequence[str]],
        notes: Sequence[str],
    ) -> None:
        """``rows`` are those of ``tidy()``, and ``footer`` has a cell for each leading group."""
        columns = [f"Group {g}" for g in sorted(rows["group"].dropna().unique())]
        columns += ["All"] * rows["group"].hasnans
        names, cells = [], []
        for term, own in rows.groupby("term", sort=False):
            estimates, errors = (dict.fromkeys(columns, "") for _ in range(2))
            for row in own.itertuples():
                column = "All" if pd.isna(row.group) else f"Group {row.group}"
                estimates[column] = number(row.estimate, resolution=row.std_error)
                errors[column] = f"({number(row.std_error)})"
            names += [term, ""]
            cells += [list(estimates.values()), list(errors.values())]
        cells += [[*values, *[""] * (len(columns) - len(values))] for values in footer.values()]
        self.frame = pd.DataFrame(cells, [*names, *footer], columns)
        super().__init__(title, {}, {}, [Section("", self.frame)], notes)
