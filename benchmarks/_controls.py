"""Regressions on real panels: some whose entities plainly differ, and some ordinary ones."""

from functools import partial

import pandas as pd
from statsmodels.datasets import fertility

import grouppanel as gp
from benchmarks._common import DATA


def _fertility():
    wide = fertility.load_pandas().data.set_index("Country Code").loc[:, "1960":"2011"]
    long = wide.rename(columns=int).rename_axis(columns="year").stack().dropna()
    return long.rename("births").reset_index()


def _file(name):
    return partial(pd.read_csv, DATA / f"{name}.csv")


# The loader, and the entity and time columns.
PANELS = {
    "Wages": (gp.datasets.wage_panel, "person", "year"),
    "States": (gp.datasets.munnell, "state", "year"),
    "Grunfeld": (gp.datasets.grunfeld, "firm", "year"),
    "Training": (gp.datasets.jobtraining, "firm", "year"),
    "Portfolios": (gp.datasets.french, "portfolio", "month"),
    "Fertility": (_fertility, "Country Code", "year"),
    "Guns": (_file("guns"), "state", "year"),
    "GDP": (_file("phillips_sul_gdp"), "country", "year"),
    "Quarterly": (_file("state_quarterly"), "state", "quarter"),
    "CO2": (_file("wdi_co2"), "country", "year"),
    "Savings": (_file("savings"), "country", "year"),
    "Democracy": (_file("democracy"), "country", "year"),
    "Wars": (_file("civil_war"), "country", "year"),
}
_EXTRACTS = "beer chicks_and_pigs currencies electricity rats respiratory senate sleep"
PANELS |= {name: (_file(f"controls/{name}"), "id", "t") for name in _EXTRACTS.split()}

LEVELS, YEARS = {"intercept": "grouped"}, {"time_effects": True}
MEDIAN, LOGIT = {"model": gp.GroupedQuantReg}, {"model": gp.GroupedLogit}
PLAINLY_DIFFER = {
    "Men's wages, levels": ("Wages", "lwage ~ 1", LEVELS | YEARS),
    "Traffic deaths, levels": ("beer", "y ~ x", LEVELS | {"common": ["x"]}),
    "Violent crime, levels": ("Guns", "log(violent) ~ 1", LEVELS),
    "The same, medians": ("Guns", "log(violent) ~ 1", LEVELS | MEDIAN),
    "Growth of 152 countries": ("GDP", "diff(log(gdp)) ~ 1", LEVELS | YEARS),
    "Fertility trends": ("Fertility", "births ~ year", {}),
    "The states' output trends": ("States", "log(gsp) ~ year", {}),
    "Currencies on the D-mark": ("currencies", "y ~ x", {}),
    "Portfolios on the market": ("Portfolios", "excess_return ~ market", {}),
    "Electricity on a morning dummy": ("electricity", "y ~ x", {}),
}
PATHS = {"time_effects": "grouped"}
WITH_TYPES = {
    "Workdays and weekends": ("electricity", "y ~ x", {}),
    "The same, median": ("electricity", "y ~ x", MEDIAN),
    "The same, paths": ("electricity", "y ~ 1", PATHS),
    "The Senate's parties": ("senate", "y ~ x", {}),
    "The same, logit": ("senate", "y ~ x", LOGIT),
    "The same, by their paths": ("senate", "y ~ 1", PATHS),
    "Chicks and pigs": ("chicks_and_pigs", "y ~ x", {}),
    "Rats on three diets, levels": ("rats", "y ~ x", LEVELS | {"common": ["x"]}),
}
_WITH_AND_WITHOUT_YEARS = [
    ("States", "diff(unemp) ~ diff(log(gsp))"),
    ("States", "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"),
    ("States", "log(gsp) ~ log(emp)"),
    ("Grunfeld", "invest ~ value + capital"),
    ("Training", "log(employ) ~ grant"),
    ("Wages", "lwage ~ union + married"),
    ("Guns", "log(violent) ~ law"),
    ("Guns", "log(violent) ~ log(prisoners) + log(income)"),
    ("Quarterly", "diff(unemployment_rate) ~ diff(log(real_gdp))"),
    ("Quarterly", "unemployment_rate ~ log(real_gdp)"),
    ("CO2", "log(co2_pc) ~ log(gdp_pc_current) + imports_pct_gdp"),
    ("Savings", "saving ~ saving_lag + inflation + real_interest + gdp_growth"),
    ("Democracy", "democracy ~ democracy_lag + log_income_lag"),
    ("beer", "y ~ x"),
]
ORDINARY = [
    *(
        (panel, formula, years | loss)
        for panel, formula in _WITH_AND_WITHOUT_YEARS
        for years in ({}, YEARS)
        for loss in ({}, MEDIAN)
    ),
    *((name, "y ~ x", {}) for name in ("chicks_and_pigs", "rats", "senate", "sleep")),
    *((name, "y ~ x", LOGIT) for name in ("respiratory", "senate")),
    ("Wars", "war ~ war_lag + gdp_growth", LOGIT),
    ("Wages", "union ~ 1", LEVELS | LOGIT),
    ("Wages", "hours ~ exper", {"model": gp.GroupedPoisson}),
    ("Fertility", "births ~ 1", LEVELS),
    ("GDP", "log(gdp) ~ year + I(year**2)", {}),
]


def model(panel, formula, options):
    """None if the panel's file is absent."""
    (load, entity, time), options = PANELS[panel], dict(options)
    try:
        data = load()
    except FileNotFoundError:
        return None
    return options.pop("model", gp.GroupedOLS)(formula, data, entity=entity, time=time, **options)
