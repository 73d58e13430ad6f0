"""fetch_okun, against a server on this machine that speaks FRED's format."""

import os
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import grouppanel as gp
from grouppanel.datasets import _fred
from grouppanel.exceptions import DataError, DownloadError, OptionError

DATES = {
    "UR": pd.date_range("2004-01-01", "2010-02-01", freq="MS"),
    "RQGSP": pd.date_range("2005-01-01", "2009-10-01", freq="QS"),
    "ICLAIMS": pd.date_range("2003-01-04", "2010-02-13", freq="W-SAT"),
}


def values(name):
    dates = DATES[name[2:]]
    return pd.Series(np.random.default_rng(list(name.encode())).integers(40, 90, len(dates)), dates)


def csv(name, date="observation_date", changes=None):
    cells = values(name).rename(lambda day: f"{day:%Y-%m-%d}").to_dict() | (changes or {})
    return f"{date},{name}\n" + "".join(f"{day},{value}\n" for day, value in cells.items())


class Handler(BaseHTTPRequestHandler):
    """Gives the answers in ``server.script[name]`` one by one, and then the series."""

    def do_GET(self):
        name = self.path.removeprefix("/graph/fredgraph.csv?id=")
        self.server.asked.append(name)
        script = self.server.script.get(name)
        answer = script.pop(0) if script else csv(name)
        answer(self) if callable(answer) else self.send(answer)

    def send(self, text, status=200, **headers):
        self.send_response(status)
        for key, value in {"Content_Length": len(text.encode()), **headers}.items():
            if value is not None:
                self.send_header(key.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *arguments):
        pass


def status(code, **headers):
    return lambda handler: handler.send("", code, **headers)


@pytest.fixture
def fred(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.asked, server.script, server.waits = [], {}, []
    clock = SimpleNamespace(**{**vars(time), "sleep": server.waits.append})
    monkeypatch.setattr(_fred, "time", clock)
    defaults = {"base_url": f"http://127.0.0.1:{server.server_port}/", "cache_dir": tmp_path}
    server.fetch = lambda states="CA", **more: gp.datasets.fetch_okun(states, **defaults | more)
    server.files = lambda: sorted(path.name for path in tmp_path.rglob("*") if path.is_file())
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


def test_the_frames_hold_the_series_and_fit_the_model(fred):
    quarterly, weekly = fred.fetch(None)
    assert len(fred.asked) == len(set(fred.asked)) == 153 and "DCICLAIMS" in fred.asked
    assert fred.waits == [0] + [0.6] * 152
    assert list(quarterly) == ["state", "quarter", "unemployment_rate", "real_gdp"]
    assert len(quarterly) == 51 * 20 and quarterly.attrs["retrieved"] == time.strftime("%Y-%m-%d")
    row = quarterly.query("state == 'TX' and quarter == '2006Q2'").iloc[0]
    assert row["unemployment_rate"] == pytest.approx(values("TXUR")["2006-04":"2006-06"].mean())
    assert row["real_gdp"] == values("TXRQGSP")["2006-04-01"]
    claims = weekly.query("state == 'TX'").set_index("week_ending")["claims"]
    assert claims.to_dict() == values("TXICLAIMS")["2004":].to_dict()
    results = gp.MixedFreqOkun(
        "diff(unemployment_rate) ~ diff(log(real_gdp)) + midas(log(claims))",
        quarterly,
        entity="state",
        time="quarter",
        high_freq=weekly,
        high_freq_time="week_ending",
    ).fit(1)
    assert results.nobs == 51 * 19 and len(results.nowcast()) == 51


@pytest.mark.parametrize(("date", "missing"), [("DATE", "."), ("observation_date", "")])
def test_both_formats_and_their_missing_values(fred, date, missing):
    windows = "\ufeff" + csv("CAUR", date, {"2007-05-01": missing}).replace("\n", "\r\n")
    fred.script["CAUR"] = [windows]
    fred.script["CAICLAIMS"] = [csv("CAICLAIMS", date, {"2007-05-05": missing})]
    quarterly, weekly = fred.fetch()
    assert quarterly.loc[quarterly["unemployment_rate"].isna(), "quarter"].tolist() == ["2007Q2"]
    assert weekly.loc[weekly["claims"].isna(), "week_ending"].tolist() == [
        pd.Timestamp("2007-05-05")
    ]


def test_states_and_span(fred):
    quarterly, weekly = fred.fetch(["new york", "CA", "California"], start="2006Q2", end=2008)
    assert quarterly["state"].unique().tolist() == ["CA", "NY"]
    assert quarterly["quarter"].agg(["min", "max"]).tolist() == ["2006Q2", "2008Q4"]
    days = weekly["week_ending"].agg(["min", "max"]).astype(str).tolist()
    assert days == ["2005-04-02", "2008-12-27"]
    with pytest.raises(OptionError, match="run from 2005Q1 to 2009Q4"):
        fred.fetch(start="2015Q1")


def test_the_cache_serves_later_calls_and_mends_itself(fred, tmp_path):
    first = fred.fetch()
    next(tmp_path.rglob("CAUR.csv")).write_text("observation_date,CAUR\n2004-0")
    pd.testing.assert_frame_equal(fred.fetch().quarterly, first.quarterly)
    pd.testing.assert_frame_equal(fred.fetch().weekly, first.weekly)
    assert fred.asked == ["CAUR", "CARQGSP", "CAICLAIMS", "CAUR"]


def test_it_tries_again_and_waits_as_asked(fred):
    whole = csv("CAUR")
    fred.script["CAUR"] = [
        status(503),
        status(429, Retry_After=7),
        lambda handler: handler.send(whole[:-40], Content_Length=len(whole)),
        lambda handler: handler.send(whole[:-2], Content_Length=None),
        lambda handler: None,
    ]
    quarterly, _ = fred.fetch(retries=5, pause=1)
    assert fred.waits == [0, 2, 7, 8, 16, 32, 1, 1] and len(quarterly.dropna()) == 20


def test_a_silent_server_times_out(fred):
    released = threading.Event()
    fred.script["CAUR"] = [lambda handler: released.wait(10)]
    with pytest.raises(DownloadError, match="in 1 try.*timed out"):
        fred.fetch(timeout=0.05, retries=0)
    released.set()


def test_it_resumes(fred):
    fred.script["CAICLAIMS"] = [status(500)] * 4
    with pytest.raises(DownloadError, match="4 tries.*500.*2 of 3 series.*resume"):
        fred.fetch()
    assert fred.files() == ["CARQGSP.csv", "CAUR.csv"]
    fred.asked.clear()
    fred.fetch()
    assert fred.asked == ["CAICLAIMS"]


def test_a_failed_refresh_keeps_the_old_vintage_and_resumes(fred):
    old = fred.fetch().quarterly
    fred.script = {
        "CARQGSP": [csv("CARQGSP", changes={"2005-01-01": 1})],
        "CAICLAIMS": [status(404)],
    }
    with pytest.raises(DownloadError, match="404"):
        fred.fetch(refresh=True)
    pd.testing.assert_frame_equal(fred.fetch().quarterly, old)
    fred.asked.clear()
    assert fred.fetch(refresh=True).quarterly["real_gdp"][0] == 1
    assert fred.fetch().quarterly["real_gdp"][0] == 1
    assert fred.asked == ["CAICLAIMS"] and len(fred.files()) == 3


def test_an_old_refresh_starts_again(fred, tmp_path):
    fred.script["CARQGSP"] = [status(404)]
    with pytest.raises(DownloadError):
        fred.fetch(refresh=True)
    os.utime(next(tmp_path.rglob("CAUR.csv")), (0, time.time() - 2 * 86_400))
    fred.fetch(refresh=True)
    assert fred.asked.count("CAUR") == 2


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("<!DOCTYPE html>\n<p>Sign in</p>", "begins '<!DOCTYPE html>'"),
        (csv("NYUR"), "begins 'observation_date,NYUR'"),
        (csv("CAUR", changes={"2005-01-01": "n/a"}), "2005-01-01,n/a"),
        (csv("CAUR") + "2005-01-01,3\n", "not a new date"),
        ("DATE,CAUR\n", "no values"),
        (status(404), "404"),
    ],
    ids=range(6),
)
def test_a_wrong_answer_is_named_and_never_kept(fred, answer, cause):
    fred.script["CAUR"] = [answer]
    with pytest.raises(DownloadError, match=cause):
        fred.fetch()
    assert fred.asked == ["CAUR"] and not fred.files()


def test_a_series_of_another_frequency(fred):
    fred.script["CARQGSP"] = [csv("CARQGSP", changes={"2005-02-01": 1})]
    with pytest.raises(DataError, match="CARQGSP has several values in one quarter"):
        fred.fetch()


def test_an_interrupted_write_leaves_nothing(fred, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fred.fetch()
    assert not fred.files()


def test_offline_and_another_servers_cache(fred):
    fred.fetch()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(DownloadError, match="CAUR in 4 tries.*Check that you are online"):
            fred.fetch(base_url=f"http://127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"states": "Califronia"}, "Did you mean 'California'"),
        ({"states": []}, "empty"),
        ({"states": 6}, "postal code"),
        ({"end": "soon"}, "end must be a quarter"),
        ({"base_url": "127.0.0.1"}, "must begin with"),
        ({"pause": -1}, "pause"),
    ],
)
def test_bad_options_make_no_request(fred, options, cause):
    with pytest.raises(OptionError, match=cause):
        fred.fetch(**options)
    assert not fred.asked
