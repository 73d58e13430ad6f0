"""describe_groups, against pandas."""

import numpy as np
import pandas as pd
import pytest
from support import KEYS, unbalance

import grouppanel as gp
from grouppanel.exceptions import DataError, DataWarning, OptionError

DATA = unbalance(gp.simulate.linear(24, 20).data).assign(
    region=lambda d: np.where(d["entity"] % 3, "East", "West"),
    size=lambda d: d["x1"].where((d["entity"] != 5) & (d["time"] > 3)),
    late=lambda d: d["time"] > 12,
    day=pd.Timestamp("2001-01-01"),
)
MODEL = gp.GroupedOLS("y ~ x1 + x2", DATA.sample(frac=1, random_state=0), **KEYS)


def test_entities_count_equally():
    results = MODEL.fit(3)
    with pytest.warns(DataWarning, match="size for 1 entity"):
        table = results.describe_groups(["size", "late", "region"])
    numbers = DATA[["size", "late"]].join(pd.get_dummies(DATA["region"])).astype(float)
    expected = numbers.groupby(DATA["entity"]).mean().groupby(results.groups).mean()
    assert list(table) == ["size", "late", "region[East]", "region[West]"]
    np.testing.assert_allclose(table, expected)
    by_entity = DATA.groupby("entity")["late"].mean().rename(str).iloc[::-1]
    pd.testing.assert_frame_equal(results.describe_groups(by_entity), table[["late"]])


def test_blocks_and_published_estimates():
    blocked = gp.BlockedOLS("y ~ x1 + x2", DATA, blocks=["x1", "x2"], **KEYS).fit(2, refine=False)
    means = DATA.groupby("entity")["y"].mean()
    expected = means.groupby(blocked.groups["block2"]).mean()
    np.testing.assert_allclose(blocked.describe_groups("y").loc["block2", "y"], expected)
    published = gp.group_estimates(means, se=means * 0 + 0.1, n_groups=2)
    expected = means.groupby(published.groups).mean()
    np.testing.assert_allclose(published.describe_groups(means)["y"], expected)
    with pytest.raises(OptionError, match="indexed by entity"):
        published.describe_groups("y")


def test_bad_columns():
    results = MODEL.fit(1)
    for columns, message in [
        ("regoin", "Did you mean 'region'"),
        ([], "empty"),
        ("day", "dates"),
        (DATA.sample(frac=1, random_state=0)[["y"]], "Pass their names"),
        (pd.Series([1.0], ["Ohio"]), "one row for each entity"),
    ]:
        with pytest.raises((DataError, OptionError), match=message):
            results.describe_groups(columns)
