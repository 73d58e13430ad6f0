"""Whatever names the outcome of a logit names the level that is modelled."""

import numpy as np
import pandas as pd
import pytest
from support import KEYS

import grouppanel as gp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = gp.simulate.logit(20, 30).data
DATA["voted"] = pd.Categorical.from_codes(DATA["y"], ["Yes", "No"])


def fit(outcome="voted", model=gp.GroupedLogit):
    return model(f"{outcome} ~ x1 + x2", DATA, **KEYS).fit(2)


@pytest.mark.parametrize("model", [gp.GroupedLogit, gp.GroupedProbit])
def test_every_table_and_summary(model):
    results = fit(model=model)
    views = [results, results.adjusted(), results.get_margeff(), results.heterogeneity().mean_group]
    for view in views:
        assert "voted = No" in str(view.summary())
    assert "voted = No" in str(gp.compare(views))
    for view in [*views, gp.compare(views)]:
        table = view.table(selective=False)
        for text in (table.as_text(), table.as_latex(), table.as_html(), table.as_csv()):
            assert "voted = No" in text


def test_word_and_plots():
    pytest.importorskip("docx")
    pyplot, results = pytest.importorskip("matplotlib.pyplot"), fit()
    document = results.table(selective=False).as_docx()
    assert "voted = No" in " ".join(paragraph.text for paragraph in document.paragraphs)
    ax = results.plot_coefficients()
    assert "voted = No" in ax.get_xlabel() + ax.get_ylabel()
    pyplot.close("all")


def test_labels_keep_the_level():
    results = fit()
    for labels, shown in [({"voted": "Vote"}, "Vote = No"), ({"voted = No": "Absent"}, "Absent")]:
        assert results.table(labels, selective=False).title == f"Dependent variable: {shown}"


def test_fits_of_opposite_levels_are_told_apart():
    reverse = DATA.assign(voted=DATA["voted"].astype(str))
    fits = [gp.GroupedLogit("voted ~ x1", data, **KEYS).fit(1) for data in (DATA, reverse)]
    np.testing.assert_allclose(fits[0].params, -fits[1].params)
    assert gp.compare(fits).table().frame.loc["Outcome"].tolist() == ["voted = No", "voted = Yes"]
