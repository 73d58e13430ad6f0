"""``python -m grouppanel``: two fits to real panels, as a check of the installation."""

import warnings

from grouppanel import GroupedOLS, GroupedQuantReg, datasets
from grouppanel.exceptions import DependenceWarning


def main() -> None:
    """Print the summaries."""
    okun = GroupedOLS(
        "diff(unemp) ~ I(100 * diff(np.log(gsp)))", datasets.munnell(), entity="state", time="year"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DependenceWarning)  # the summary says the same
        print(okun.fit().summary(), end="\n\n\n")
    factors = GroupedQuantReg(
        "excess_return ~ market + smb + hml", datasets.french(), entity="portfolio", time="month"
    )
    print(factors.fit(q=0.5, cov_type="driscoll-kraay").summary())


if __name__ == "__main__":
    main()
