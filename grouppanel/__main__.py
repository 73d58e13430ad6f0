"""``python -m grouppanel``: two fits to real panels, as a check of the installation."""

from grouppanel import GroupedOLS, GroupedQuantReg, datasets


def main() -> None:
    """Print the summaries."""
    production = GroupedOLS(
        "np.log(gsp) ~ np.log(emp) + np.log(pc) + np.log(pcap) + unemp",
        datasets.munnell(),
        entity="state",
        time="year",
        common=["np.log(pc)", "np.log(pcap)", "unemp"],
        time_effects=True,
    )
    print(production.fit().summary(selective=True), end="\n\n\n")
    factors = GroupedQuantReg(
        "excess_return ~ market + smb + hml", datasets.french(), entity="portfolio", time="month"
    )
    print(factors.fit(3, q=0.5, cov_type="driscoll-kraay").summary())


if __name__ == "__main__":
    main()
