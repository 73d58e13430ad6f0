"""What is too large is refused before it is built."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from formula_data import model

from grouppanel.exceptions import SizeLimitError

ROWS = np.arange(60_000)
LARGE = pd.DataFrame({"entity": ROWS // 3, "time": ROWS % 3, "x": np.sin(ROWS), "y": np.cos(ROWS)})


@pytest.mark.parametrize(
    ("terms", "rows", "message"),
    [
        ("x + C(entity)", 60_000, r"C\(entity\) would make 20,000 columns.*own effect.*absorb="),
        ("C(x)", 900, "900 levels in 900 rows.*continuous"),
        ("C(entity % 100):C(entity // 100)", 18_000, "6,000 columns"),
        ("C(np.rint(100 * x))", 60_000, "Each of 20,000 entities would estimate 200 .*common="),
        ("bs(x, df=10**8)", 900, "Lower df"),
        ("poly(x, 10**8)", 900, "Lower the degree"),
        ("lag(x, 1:1000000000)", 900, "fewer lags"),
        ("(" + " + ".join(f"I(x + {j})" for j in range(40)) + ")**9", 900, "5,000 terms"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_too_many_columns(terms, rows, message):
    tracemalloc.start()
    try:
        with pytest.raises(SizeLimitError, match=message):
            model(terms, LARGE.head(rows))
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_too_large_a_search():
    large = model("x", LARGE.head(9_000))
    for option, value in [("max_groups", 10**9), ("n_starts", 10**9), ("n_groups", 2_500)]:
        with pytest.raises(SizeLimitError, match=f"{option}={value:,}"):
            large.fit(**{option: value})
    with pytest.raises(SizeLimitError, match="3,000 entities and 50 groups"):
        large.fit(50, n_starts=10_000)


def test_few_entities_bound_the_search_themselves():
    assert model("x").fit(max_groups=10**9).selection.index.max() == 5
