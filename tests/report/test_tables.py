"""Our results in other packages' tables, and as HTML and LaTeX."""

import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
import statsmodels.formula.api as smf
from cases import CASES, every_model
from statsmodels.iolib.summary2 import summary_col
from support import KEYS

import grouppanel as gp


def by_summary_col(fits):
    return str(summary_col(fits, float_format="%.3f", stars=True))


def by_stargazer(fits):
    table = pytest.importorskip("stargazer.stargazer").Stargazer(fits)
    assert "tabular" in table.render_latex()
    return table.render_html()


def by_maketables(fits):
    return pytest.importorskip("maketables").ETable(fits, coef_fmt="b:.3f (se:.3f)").df.to_string()


every_table = pytest.mark.parametrize("tabulate", [by_summary_col, by_stargazer, by_maketables])


def assert_tabulated(tabulate, fits):
    text = tabulate(fits)
    for fit in fits:
        for name in fit.params.index:
            assert f"{fit.params[name]:.3f}" in text and f"({fit.bse[name]:.3f})" in text
    assert ("G2" in text) == any(hasattr(fit, "groups") for fit in fits)


@every_table
@every_model
def test_alone_and_beside_ols(case, tabulate):
    assert_tabulated(tabulate, [case.clean])
    assert_tabulated(tabulate, [smf.ols("y ~ x1 + x2", case.data).fit(), case.clean])


@every_table
def test_fits_with_different_groups_and_published_estimates(tabulate):
    model = CASES[0].model(common=["x2"])
    published = gp.group_estimates(
        [[0, 1], [0.1, 1.2], [3, 1], [3.3, 2]], se=np.full((4, 2), 0.1), n_groups=2
    )
    assert_tabulated(tabulate, [model.fit(2), model.fit(3), published])


def awkward_summary():
    data = gp.simulate.linear(40, 10).data
    name = "a <very> long & awkward_name with 100% of $igns, #{braces} ~^\\ and café"
    data = data.assign(entity="[A&B] <i>_" + data["entity"].astype(str) + "$").rename(
        columns={"x2": name}
    )
    return gp.GroupedOLS(f"y ~ x1 + Q({name!r})", data, **KEYS).fit(8).summary()


def test_html_holds_only_our_own_tags():
    class Tags(HTMLParser):
        def __init__(self):
            super().__init__()
            self.open, self.text = [], ""

        def handle_starttag(self, tag, attributes):
            assert tag not in ("i", "very")
            self.open += [tag] * (tag != "br")

        def handle_endtag(self, tag):
            assert self.open.pop() == tag

        def handle_data(self, data):
            self.text += data

    parser = Tags()
    parser.feed(awkward_summary()._repr_html_())
    assert not parser.open and "[A&B] <i>_1$" in parser.text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    parts = [
        awkward_summary(),
        CASES[0].clean.summary(selective=True),
        gp.compare([c.clean for c in CASES]),
        gp.compare([c.clean for c in CASES[:2]]).table({"x1": "Δλ₁ ≈ ϵ² × $a_b$ ≤ 5%"}, stars=True),
    ]
    body = "\n".join(
        part.as_latex() for part in [*parts, *(case.clean.summary() for case in CASES)]
    )
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    (tmp_path / "a.tex").write_text(
        rf"{preamble}\begin{{document}}{body}\end{{document}}", encoding="utf-8"
    )
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True
    )
    assert run.returncode == 0, run.stdout[-2000:]


def test_many_members_are_not_all_printed():
    values = np.repeat([0.0, 9.0], 5000) + np.random.default_rng(0).normal(size=10_000)
    text = str(gp.group_estimates(values, se=np.ones(10_000), n_groups=2).summary())
    assert "and 4,988 more" in text and len(text) < 3000
