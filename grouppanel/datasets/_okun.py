"""Unemployment, output and weekly claims of the US states, as ``MixedFreqOkun`` takes them."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from grouppanel._checks import flag, integer, number_above, suggestion
from grouppanel._states import STATES, state_code
from grouppanel.datasets._fred import FRED, Server, cache_folder, fetch
from grouppanel.exceptions import DataError, OptionError

_SERIES = _UNEMPLOYMENT, _OUTPUT, _CLAIMS = "UR", "RQGSP", "ICLAIMS"  # after a state's code


class OkunData(NamedTuple):
    """The two frames of ``fetch_okun``."""

    quarterly: pd.DataFrame
    weekly: pd.DataFrame


def fetch_okun(
    states: str | Iterable[str] | None = None,
    *,
    start: Any = None,
    end: Any = None,
    cache_dir: str | os.PathLike[str] | None = None,
    refresh: bool = False,
    base_url: str = FRED,
    timeout: float = 30,
    retries: int = 3,
    pause: float = 0.6,
    progress: bool | None = None,
) -> OkunData:
    """Download the states' unemployment, output and weekly claims from FRED, and keep a copy.

    The first call makes three requests for each state, which takes a few minutes and needs no key.
    Later calls read the cache, also offline, and an interrupted call resumes where it stopped.
    This function has been tested against a local server only, and not against the live service.

    Parameters
    ----------
    states : str or list of str, optional
        Names or postal codes. By default the 50 states and the District of Columbia.
    start, end : str or pandas.Period, optional
        The first and the last quarter, such as ``"2005Q1"``. By default, all that have both
        unemployment and output. Spring 2020 outweighs every other quarter, so consider
        ``end="2019Q4"``.
    cache_dir : str or os.PathLike, optional
        By default ``grouppanel`` in ``$XDG_CACHE_HOME``, or else in ``~/.cache``. The series are
        revised, so give a folder of your project to keep the vintage that a paper used.
    refresh : bool
        Download the series again. The old files stay until all the new ones have come.
    base_url : str
        The address of FRED or of a mirror, without ``/graph/fredgraph.csv``.
    timeout : float
        Seconds that the server may stay silent.
    retries : int
        Further tries after a failed connection or a busy server, with waits that double.
    pause : float
        Seconds between requests.
    progress : bool, optional
        By default a bar appears in a terminal or notebook.

    Returns
    -------
    quarterly : pandas.DataFrame
        By ``state`` (its postal code) and ``quarter`` (text, as in ``2005Q1``).
        ``unemployment_rate`` is the mean of three seasonally adjusted months in percent, and NaN
        if one is missing (Bureau of Labor Statistics, Local Area Unemployment Statistics).
        ``real_gdp`` is in millions of chained dollars (Bureau of Economic Analysis).
        ``attrs["retrieved"]`` is the day of the oldest download.
    weekly : pandas.DataFrame
        By ``state`` and ``week_ending``: initial ``claims`` for unemployment insurance, not
        seasonally adjusted (Department of Labor). They begin a year before the first quarter, for
        lags. Without ``end`` they run to the latest week, for nowcasts.

    Raises
    ------
    DownloadError
        If a series is not in the cache and cannot be had from the server.
    """
    codes, first, last = _codes(states), _quarter("start", start), _quarter("end", end)
    if not str(base_url).startswith(("http://", "https://")):
        raise OptionError(f"base_url must begin with http:// or https://, not {base_url!r}.")
    server = Server(
        base_url.rstrip("/"),
        number_above("timeout", timeout),
        integer("retries", retries, 0),
        0 if pause == 0 else number_above("pause", pause),
    )
    series = fetch(
        [code + suffix for code in codes for suffix in _SERIES],
        server,
        cache_folder(cache_dir, server.base_url),
        flag("refresh", refresh),
        None if progress is None else flag("progress", progress),
    )

    quarterly = _stacked(
        {c: _quarters(series[c + _UNEMPLOYMENT], series[c + _OUTPUT]) for c in codes}, "quarter"
    )
    complete = quarterly.dropna()["quarter"]
    if complete.empty:
        raise DataError("No quarter has both the unemployment rate and output.")
    earliest, latest = complete.min(), complete.max()
    first, last = max(first or earliest, earliest), min(last or latest, latest)
    if first > last:
        raise OptionError(
            f"No quarter lies between start={start!r} and end={end!r}; the data run from "
            f"{earliest} to {latest}."
        )
    weekly = _stacked({c: series[c + _CLAIMS].to_frame("claims") for c in codes}, "week_ending")
    within = weekly["week_ending"].dt.to_period("Q")
    quarterly = quarterly[quarterly["quarter"].between(first, last)]
    frames = OkunData(
        quarterly.astype({"quarter": str}).reset_index(drop=True),
        weekly[(within >= first - 4) & ((within <= last) | (end is None))].reset_index(drop=True),
    )
    for frame in frames:
        frame.attrs = {"retrieved": min(one.attrs["retrieved"] for one in series.values())}
    return frames


def _codes(states: str | Iterable[str] | None) -> list[str]:
    if states is None:
        return sorted(STATES)
    codes = set()
    for state in (
        states if isinstance(states, Iterable) and not isinstance(states, str) else [states]
    ):
        code = state_code(state)
        if code is None or code not in STATES:
            names = [name for name, _ in STATES.values()]
            raise OptionError(
                f"{state!r} is not the name or postal code of a US state or of the District of "
                f"Columbia.{suggestion(state, names)}"
            )
        codes.add(code)
    if not codes:
        raise OptionError("states is empty. Leave it out to get them all.")
    return sorted(codes)


def _quarter(name: str, value: Any) -> pd.Period | None:
    """A year stands for its first quarter as the start, and for its last as the end."""
    if value is None:
        return None
    try:
        return pd.Period(value if isinstance(value, pd.Period) else str(value)).asfreq("Q", name)
    except (ValueError, AttributeError) as error:
        raise OptionError(f"{name} must be a quarter such as '2005Q1', not {value!r}.") from error


def _quarters(unemployment: pd.Series, output: pd.Series) -> pd.DataFrame:
    for series, step, unit in ((unemployment, "M", "month"), (output, "Q", "quarter")):
        if series.index.to_period(step).has_duplicates:
            raise DataError(f"{series.name} has several values in one {unit}.")
    months = unemployment.groupby(unemployment.index.to_period("Q"))
    rate = months.sum(min_count=3) / 3
    return pd.DataFrame({"unemployment_rate": rate, "real_gdp": output.to_period("Q")})


def _stacked(by_state: dict[str, pd.DataFrame], time: str) -> pd.DataFrame:
    return pd.concat(by_state).rename_axis(["state", time]).reset_index()
