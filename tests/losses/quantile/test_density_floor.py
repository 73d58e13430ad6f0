"""How far the floor on the nid quotient takes pooled errors from the textbook's."""

import numpy as np
import pytest
from scipy import stats
from support import lp_quantile

import grouppanel as gp


@pytest.mark.parametrize(
    ("logged", "q", "ratios"),
    [
        (["pcap", "pc", "emp"], 0.25, (1, 1)),
        (["pcap", "pc", "emp"], 0.1, (1.01, 1.53)),
        (["pc", "emp"], 0.1, (0.84, 0.95)),
    ],
)
def test_ratio_to_the_textbook_errors(logged, q, ratios):
    """docs/methods/quantile.md quotes these ratios."""
    data = gp.datasets.munnell()
    x = np.column_stack([np.ones(len(data)), np.log(data[logged]), data["unemp"]])
    z = stats.norm.ppf(q)
    h = (1.959964**2 * 1.5 * stats.norm.pdf(z) ** 2 / (2 * z**2 + 1) / len(x)) ** (1 / 3)
    low, high = (lp_quantile(x, np.log(data["gsp"]), level)[0] for level in (q - h, q + h))
    density = np.maximum(2 * h / (x @ (high - low) - 1e-8), 0)
    bread = np.linalg.inv(x.T * density @ x)
    textbook = np.sqrt(q * (1 - q) * np.diag(bread @ x.T @ x @ bread))
    formula = f"np.log(gsp) ~ {' + '.join(f'np.log({name})' for name in logged)} + unemp"
    model = gp.GroupedQuantReg(formula, data, entity="state", time="year", intercept="grouped")
    ratio = model.fit(1, q=q, cov_type="robust").bse / textbook
    assert (ratio.min(), ratio.max()) == pytest.approx(ratios, abs=0.01)
