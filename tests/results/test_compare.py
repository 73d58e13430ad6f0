"""Several fits side by side."""

import pytest
import statsmodels.formula.api as smf
from cases import CASES, PANELS

import grouppanel as gp


def test_compare():
    case = CASES[0]
    fits = {
        "three": case.clean,
        "two": case.model(case.data.astype({"entity": str}).iloc[48:], common=["x2"]).fit(2),
    }
    table = gp.compare(fits)
    assert list(table.params.index[:4]) == ["x1[G1]", "x1[G2]", "x1[G3]", "x2[G1]"]
    assert table.bse.loc["x2", "two"] == fits["two"].bse["x2"]
    assert table.groups["two"].isna().sum() == 2
    expected = gp.metrics.adjusted_rand_index(
        fits["three"].groups.loc[3:], fits["two"].groups.rename(int)
    )
    assert table.agreement.loc["two", "three"] == expected < 1
    assert f"{expected:.3f}" in str(table)
    with pytest.raises(TypeError, match="summary_col"):
        gp.compare([case.clean, smf.ols("y ~ x1", case.data).fit()])


def test_compare_takes_every_model():
    table = gp.compare([case.clean for case in CASES])
    assert table.agreement.shape == (len(PANELS), len(PANELS))
    assert table.params.shape[1] == len(CASES)
    assert all(case.model_class.__name__ in table.as_html() for case in CASES)
