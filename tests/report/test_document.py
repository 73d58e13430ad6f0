"""A summary as comma-separated values."""

import csv

from formula_data import model


def test_csv_keeps_the_notes_and_the_commas_in_names():
    results = model("lag(x, 2)").fit(1)
    summary = results.summary()
    rows = list(csv.reader(summary.as_csv().splitlines()))
    assert summary.notes
    assert rows[-len(summary.notes) :] == [[f"[{j}] {n}"] for j, n in enumerate(summary.notes, 1)]
    assert ["lag(x, 2)", f"{results.params.iloc[0]:.4f}"] in [row[:2] for row in rows]
