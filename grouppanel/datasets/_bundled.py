"""Real panels in long form, from the data that come with linearmodels and statsmodels."""

from importlib import import_module

import pandas as pd

# The source cuts names at eleven letters.
_STATE_NAMES = {
    "Massachuset": "Massachusetts",
    "New Hampshi": "New Hampshire",
    "North Carol": "North Carolina",
    "North Dakot": "North Dakota",
    "Pennsylvani": "Pennsylvania",
    "Rhode Islan": "Rhode Island",
    "South Carol": "South Carolina",
    "South Dakot": "South Dakota",
    "Tennesse": "Tennessee",
    "West Virgin": "West Virginia",
}


def munnell() -> pd.DataFrame:
    """Output and capital of 48 US states, 1970-1986 (Munnell 1990).

    Returns
    -------
    pandas.DataFrame
        By ``state`` and ``year``: gross state product ``gsp``, private capital ``pc``, public
        capital ``pcap`` with its parts ``hwy``, ``water`` and ``util``, employment ``emp``, the
        unemployment rate ``unemp``, and the state's ``code``.
    """
    data = _linearmodels("munnell").rename(columns=str.lower)
    data = data.rename(columns={"yr": "year", "p_cap": "pcap", "st_abb": "code"})
    data["state"] = data["state"].str.replace("_", " ").str.title().replace(_STATE_NAMES)
    return _tidy(data, "state", "year")


def french() -> pd.DataFrame:
    """Monthly returns of 30 US stock portfolios, 1949-2017, from Kenneth French's data library.

    Returns
    -------
    pandas.DataFrame
        By ``portfolio`` and ``month``, in percent: the ``excess_return`` over the risk-free rate
        ``rf``, and the factors ``market``, ``smb``, ``hml`` and ``momentum``. ``family`` says how
        the portfolio was formed: by industry, by size and value (S1V1 is small and low in value),
        or by size and momentum.
    """
    factors = {"MktRF": "market", "SMB": "smb", "HML": "hml", "Mom": "momentum", "RF": "rf"}
    wide = _linearmodels("french").rename(columns={"dates": "month", **factors})
    data = wide.melt(["month", *factors.values()], var_name="portfolio", value_name="total")
    data.insert(0, "excess_return", data.pop("total") - data["rf"])
    data[["excess_return", *factors.values()]] *= 100
    kind = data["portfolio"].str.extract(r"^S\d([VM])\d$", expand=False)
    data["family"] = kind.map({"V": "size and value", "M": "size and momentum"}).fillna("industry")
    return _tidy(data, "portfolio", "month")


def wage_panel() -> pd.DataFrame:
    """Wages of 545 young US men, 1980-1987 (Vella and Verbeek 1998).

    Returns
    -------
    pandas.DataFrame
        By ``person`` and ``year``: the log wage ``lwage``, ``exper``, ``expersq``, ``educ``,
        ``hours``, ``occupation``, and the dummies ``union``, ``married``, ``black`` and ``hisp``.
    """
    return _tidy(_linearmodels("wage_panel").rename(columns={"nr": "person"}), "person", "year")


def jobtraining() -> pd.DataFrame:
    """Training grants to 157 Michigan firms, 1987-1989 (Holzer, Block, Cheatham and Knott 1993).

    Returns
    -------
    pandas.DataFrame
        By ``firm`` and ``year``, with many missing values: ``scrap`` and ``rework`` rates,
        ``grant``, training hours per employee ``hrsemp``, ``employ``, ``sales``, ``avgsal`` and
        ``union``.
    """
    data = _linearmodels("jobtraining").rename(columns={"fcode": "firm"})
    measures = ["scrap", "rework", "grant", "hrsemp", "employ", "sales", "avgsal", "union"]
    return _tidy(data[["firm", "year", *measures]].astype({"firm": int}), "firm", "year")


def grunfeld() -> pd.DataFrame:
    """Investment of 11 US firms, 1935-1954 (Grunfeld's data, restored by Kleiber and Zeileis).

    Returns
    -------
    pandas.DataFrame
        By ``firm`` and ``year``, in 1947 dollars: ``invest``, market ``value`` and ``capital``.
    """
    data = import_module("statsmodels.datasets.grunfeld").load_pandas().data
    return _tidy(data.astype({"year": int}), "firm", "year")


def _linearmodels(name: str) -> pd.DataFrame:
    return import_module(f"linearmodels.datasets.{name}").load()


def _tidy(data: pd.DataFrame, entity: str, time: str) -> pd.DataFrame:
    return data.set_index([entity, time]).sort_index().reset_index()
