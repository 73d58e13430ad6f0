"""The design given the groups."""

from dataclasses import replace

import numpy as np
from support import KEYS

import grouppanel as gp
from grouppanel.algebra.design import Design
from grouppanel.results.coefficients import fit_behind


def test_a_permuted_design_is_that_of_the_renumbered_groups():
    sample = gp.simulate.linear(12, 10)
    data = sample.data.assign(x1=lambda d: d["x1"] * d["entity"])  # lengths that differ by group
    fit = fit_behind(gp.GroupedOLS(sample.formula, data, **KEYS).fit(groups=sample.groups))
    panel, layout = fit.panel, fit.layout
    ranking = np.array([2, 0, 1])  # not its own inverse
    design = Design.of(panel, layout)
    permuted = design.permuted(layout.positions(0)[ranking].ravel())
    expected = Design.of(panel, replace(layout, labels=ranking.argsort()[layout.labels]))

    assert not np.allclose(design.lengths, expected.lengths)
    np.testing.assert_allclose(permuted.lengths, expected.lengths)
    np.testing.assert_allclose(permuted.transform, expected.transform)
    np.testing.assert_allclose(permuted.coefficients(panel.y)[0], expected.coefficients(panel.y)[0])
