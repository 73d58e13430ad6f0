"""The table for a paper holds the results' own numbers, in every format."""

import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from cases import CASES, every_model
from support import KEYS

import grouppanel as gp
from grouppanel.exceptions import OptionError

MODEL = CASES[0].model(common=["x2"])
NAMED = {case.name: case for case in CASES}


@pytest.fixture(scope="module")
def results():
    return gp.GroupedOLS("y ~ x1 + x2", gp.simulate.linear(30, 20, delta=0.4).data, **KEYS).fit(3)


@pytest.fixture(scope="module")
def several():
    return gp.compare({"(1)": MODEL.fit(1), "(2)": MODEL.fit(2)}).table({"x1": "Δ R&D"}, stars=True)


def numbers(frame, term, below=0):
    row = frame.iloc[list(frame.index).index(term) + below]
    return [float(cell.strip("()*")) for cell in row if cell]


def test_coefficients_sizes_and_selective_pvalues(results):
    for shown in (results, results.adjusted()):
        frame = shown.table().frame
        assert list(frame) == ["Group 1", "Group 2", "Group 3"]
        np.testing.assert_allclose(numbers(frame, "x2"), shown.group_params["x2"], atol=5e-5)
        np.testing.assert_allclose(numbers(frame, "x2", 1), shown.group_bse["x2"], atol=5e-5)
        assert numbers(frame, "Entities") == results.group_sizes.tolist()
        assert frame.loc["Selective p, against group 2"].tolist()[:2] == ["", ""]
        for a, b in ((1, 2), (2, 3)):
            cell = frame.loc[f"Selective p, against group {a}", f"Group {b}"]
            assert float(cell.lstrip("<")) == pytest.approx(
                results.selective_test(a, b).pvalue, abs=1e-3
            )
    assert "elective" not in str(results.table(selective=False))


@every_model
def test_every_model(case):
    results = case.clean
    frame = results.table(selective=False, digits=6).frame
    expected = results.tidy().query("term == 'x2'")["estimate"]
    np.testing.assert_allclose(numbers(frame, "x2"), expected, atol=1e-6)
    assert frame.loc["Observations"].iloc[0] == f"{results.nobs:,}" and len(frame) < 20


def test_each_structure_gets_the_test_that_it_has():
    blocked, paths = NAMED["blocked"].clean, NAMED["time effects"].clean
    assert blocked.table().frame.loc["Selective p, against group 1 (block2)"].iloc[1] == "<0.001"
    shown = paths.table().frame.loc["Split-sample p"].iloc[0]
    assert float(shown.lstrip("<")) == pytest.approx(paths.split_test().pvalue, abs=1e-3)
    raw = NAMED["logit"].model().fit(2, method="clusterwise", n_starts=1)
    assert "There is no selective test" in raw.table().notes[0]

    known = MODEL.fit(groups={e: "odd" if e % 2 else "even" for e in range(1, 25)})
    frame = known.table().frame
    assert list(frame) == [f"Group {g} ({name})" for g, name in known.group_labels.items()]
    assert frame.loc["p-value, against group 1"].iloc[1] == (
        f"{known.wald_test('x1[G1] = x1[G2]').pvalue:.3f}"
    )


def test_other_results_make_tables():
    effects = NAMED["logit"].clean.get_margeff()
    table = effects.table()
    np.testing.assert_allclose(numbers(table.frame, "x1"), effects.margeff["x1"], atol=5e-5)
    assert "marginal effects" in table.notes[0]
    assert list(CASES[0].clean.heterogeneity().mean_group.table().frame) == ["Mean group"]
    fits = NAMED["quantile"].model().fit(2, q=[0.25, 0.75])
    frame = fits.table(selective=False).frame["q = 0.75"]
    np.testing.assert_allclose(numbers(frame, "x1"), fits[0.75].group_params["x1"], atol=5e-5)
    published = gp.group_estimates([0, 0.1, 0.2, 5, 5.1, 5.2], se=np.ones(6), n_groups=2)
    assert published.table().frame.loc["Entities"].tolist() == ["3", "3"]


def test_the_notes_repeat_the_objections():
    def notes(delta, n):
        data = gp.simulate.linear(n, 15, slopes=[[1 - delta, 1], [1 + delta, 1]]).data
        fit = gp.GroupedOLS("y ~ x1 + x2", data, common=["x2"], **KEYS).fit(2)
        return [" ".join(shown.table(selective=False).notes) for shown in (fit, fit.adjusted())]

    assert "merely divide noise" in notes(0, 40)[0]
    refit, adjusted = notes(0.3, 400)
    assert "groups overlap" in refit and "overlap" not in adjusted and "as known" not in adjusted
    assert not {"overlap,", "merely"} & set(notes(2, 40)[0].split())


def test_a_comparison_calls_one_group_pooled(several):
    frame = several.frame
    assert list(frame) == [("(1)", "Pooled"), ("(2)", "Group 1"), ("(2)", "Group 2")]
    one, two = MODEL.fit(1), MODEL.fit(2)
    expected = [one.params["x2"], two.params["x2"], two.params["x2"]]
    np.testing.assert_allclose(numbers(frame, "x2"), expected, atol=5e-5)
    assert frame.loc["Δ R&D"].iloc[0].count("*") == (one.pvalues.iloc[0] < [0.1, 0.05, 0.01]).sum()
    assert several.notes[1].startswith("(2): ") and "as known" in several.notes[1]
    compared = pickle.loads(pickle.dumps(gp.compare([one, two])))
    row = next(line for line in str(compared).splitlines() if line.startswith("x1[pooled]"))
    assert row.split()[1:] == [f"{one.params['x1[G1]']:.4f}"] and "x1[G1]" in compared.params.index


def test_fits_that_differ_say_how():
    other = gp.GroupedQuantReg("x1 ~ x2", CASES[0].data, time_effects=True, **KEYS).fit(2, q=0.3)
    table = gp.compare([MODEL.fit(2), other]).table(selective=False)
    rows = table.frame.loc[["Outcome", "Time effects", "Quantile"]].iloc[:, [0, 2]]
    assert rows.to_numpy().tolist() == [["y", "x1"], ["No", "Yes"], ["", "0.3"]]
    assert not table.title and "Common to all groups:" not in table.frame.index


def test_html_and_csv_hold_the_frame(several):
    pytest.importorskip("lxml")
    (read,) = pd.read_html(io.StringIO(several.as_html()), keep_default_na=False, index_col=0)
    cells = read.iloc[:-1].map(lambda cell: cell.replace("\N{MINUS SIGN}", "-"))
    assert cells.to_numpy().tolist() == several.frame.to_numpy().tolist()
    assert list(read) == list(several.frame) and read.index[0] == "Δ R&D"
    assert ",".join(["Δ R&D", *several.frame.iloc[0]]) in several.as_csv()


def test_latex(several):
    text = several.as_latex("Growth at 5%", "tab:growth")
    for part in (r"\caption{Growth at 5\%}\label{tab:growth}", r"\ensuremath{\Delta} R\&D"):
        assert part in text
    assert r"\cmidrule(lr){2-2}\cmidrule(lr){3-4}" in text and text.isascii()
    labels = {"x1": r"$\beta_1$ (%)", "x2": "Pay ($) per_head ($)"}
    text = MODEL.fit(1).table(labels).as_latex()
    assert r"$\beta_1$ (\%)" in text and r"Pay (\$) per\_head (\$)" in text
    with pytest.raises(OptionError, match="needs a caption"):
        several.as_latex(label="a")


def test_word_and_the_other_files(several, tmp_path, monkeypatch):
    docx = pytest.importorskip("docx")
    for suffix in ("docx", "tex", "html", "csv", "txt"):
        several.save(tmp_path / f"a.{suffix}", caption="Growth")
        assert suffix == "docx" or "Growth" in (tmp_path / f"a.{suffix}").read_text("utf-8")
    document = docx.Document(str(tmp_path / "a.docx"))
    rows = [[cell.text.strip() for cell in row.cells] for row in document.tables[0].rows]
    cells = [[cell.replace("\N{MINUS SIGN}", "-") for cell in row[1:]] for row in rows[2:]]
    assert cells == several.frame.to_numpy().tolist() and rows[0] == ["", "(1)", "(2)", "(2)"]
    assert [p.text for p in document.paragraphs] == [
        "Growth. Dependent variable: y",
        "\n".join(several.notes),
    ]
    assert len(several.as_docx(document).tables) == 2
    with pytest.raises(OptionError, match="End it in .docx"):
        several.save(tmp_path / "a.xlsx")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match="pip install python-docx"):
        several.as_docx()


def test_what_a_model_adds_is_in_its_adjusted_table_too():
    data = gp.simulate.dynamic(30, 8).data
    formula = "y ~ x1 + [lag(y) ~ gmm(y, 2, 4, collapse=True)]"
    gmm = gp.GroupedIV(formula, data, **KEYS).fit(2, steps=2)
    for shown in (gmm, gmm.adjusted()):
        table = shown.table(selective=False)
        np.testing.assert_allclose(
            numbers(table.frame, "First-stage F"), gmm.first_stage["f"], atol=0.05
        )
        np.testing.assert_allclose(
            numbers(table.frame, "Hansen's J, p"), gmm.overid_test().pvalue, atol=5e-4
        )
        assert table.frame.loc["Estimator"].iloc[0] == "two-step GMM"
        assert "which is weak" in table.notes[0] and "See results" not in table.notes[0]
    corrected = MODEL.fit(2, bias_correction="jackknife").adjusted()
    assert "jackknife" in corrected.table(selective=False).notes[0]
    assert "Exposure" in NAMED["poisson"].clean.table(selective=False).frame.index


def test_a_block_with_one_group_is_common_and_tests_use_the_labels():
    frame = NAMED["blocked"].model().fit((1, 2)).table({"Group 1": "Low"}).frame
    assert list(frame.index[:4]) == ["x2", "", "Common to all groups:", "x1"]
    assert "Selective p, against Low (block2)" in frame.index
    assert "Entities (block1)" not in frame.index


def test_a_wide_table_is_made_to_fit(several):
    pytest.importorskip("docx")
    wide = gp.compare([MODEL.fit(4), MODEL.fit(5)]).table(selective=False, stars=True)
    assert "resizebox" in wide.as_latex() and "resizebox" not in several.as_latex()
    pages = [table.as_docx().sections[0] for table in (several, wide)]
    cell = wide.as_docx(several.as_docx()).tables[1].cell(2, 1)
    assert cell.paragraphs[0].runs[0].font.size.pt < 7
    assert [page.page_width > page.page_height for page in pages] == [False, True]


def test_the_mean_group_does_not_claim_the_refits_correction():
    corrected = MODEL.fit(2, bias_correction="jackknife")
    assert "jackknife" in corrected.table(selective=False).notes[0]
    assert "jackknife" not in corrected.heterogeneity().mean_group.table().notes[0]
