"""Series from FRED's CSV address, through a cache on disk."""

import hashlib
import io
import os
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np
import pandas as pd

from grouppanel._parallel import with_progress
from grouppanel._version import __version__
from grouppanel.exceptions import DownloadError

FRED = "https://fred.stlouisfed.org"
_DATE_COLUMNS = ("observation_date", "DATE")  # FRED has used both
_MISSING = ("", ".")
_BUSY = (408, 429, 500, 502, 503, 504)
_SAME_VINTAGE = 86_400  # seconds within which an interrupted refresh may resume
_LONGEST_WAIT = 120  # seconds; our choice, so that a Retry-After cannot hang the call


@dataclass(frozen=True)
class Server:
    """Where series come from, and how patiently they are asked for."""

    base_url: str
    timeout: float
    retries: int
    pause: float

    def download(self, name: str) -> bytes:
        """The whole CSV file of one series, checked."""
        url = f"{self.base_url}/graph/fredgraph.csv?id={name}"
        for attempt in range(self.retries + 1):
            wait = self.pause * 2 ** (attempt + 1)
            try:
                content = self._get(url)
                break
            except HTTPError as error:
                error.close()
                problem = f"the server answered {error.code} ({error.reason})"
                if error.code not in _BUSY:
                    raise DownloadError(f"Could not download {url}: {problem}.") from error
                asked = error.headers.get("Retry-After", "")
                wait = max(wait, int(asked)) if asked.isdecimal() else wait
            except (OSError, HTTPException) as error:
                problem = (
                    f"the connection failed ({getattr(error, 'reason', error)}). Check that you "
                    "are online, and any proxy"
                )
            if attempt == self.retries:
                tries = "1 try" if attempt == 0 else f"{attempt + 1} tries"
                raise DownloadError(f"Could not download {url} in {tries}: {problem}.")
            time.sleep(min(wait, _LONGEST_WAIT))
        try:
            parse(content, name)
        except ValueError as error:
            raise DownloadError(f"The answer from {url} is not that series: {error}.") from error
        return content

    def _get(self, url: str) -> bytes:
        headers = {"User-Agent": f"grouppanel/{__version__}", "Accept": "text/csv, */*"}
        with urlopen(Request(url, headers=headers), timeout=self.timeout) as response:
            content: bytes = response.read()
            # Without a stated length, only the last line can show that the answer was cut off.
            measured = "Content-Length" in response.headers or response.chunked
        if not measured and not content.endswith(b"\n"):
            raise ConnectionError("the answer stops in the middle of a line")
        return content


def parse(content: bytes, name: str) -> pd.Series:
    """The values by date, NaN where missing. A ``ValueError`` says what else the content is."""
    text = content.decode("utf-8-sig", errors="replace")
    header = text.partition("\n")[0].strip()
    if header not in [f"{date},{name}" for date in _DATE_COLUMNS]:
        raise ValueError(f"it begins {header[:60]!r}, not '{_DATE_COLUMNS[0]},{name}'")
    table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    written = table[name].str.strip()
    dates = pd.to_datetime(table.iloc[:, 0], format="%Y-%m-%d", errors="coerce")
    values = pd.to_numeric(written, errors="coerce").astype(float)
    unreadable = dates.isna() | dates.duplicated() | ~(np.isfinite(values) | written.isin(_MISSING))
    if unreadable.any():
        row = ",".join(map(str, table[unreadable].iloc[0]))
        raise ValueError(f"the row {row!r} is not a new date with a number")
    if values.isna().all():
        raise ValueError("it has no values")
    return pd.Series(values.to_numpy(), pd.DatetimeIndex(dates), name=name).sort_index()


def cache_folder(cache_dir: str | os.PathLike[str] | None, base_url: str) -> Path:
    """Each server has its own, so that a mirror's files never pass for FRED's."""
    if cache_dir is None:
        cache_dir = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "grouppanel"
    other = f"-{hashlib.sha256(base_url.encode()).hexdigest()[:10]}" * (base_url != FRED)
    return Path(cache_dir).expanduser() / f"fred{other}"


def fetch(
    names: Sequence[str], server: Server, folder: Path, refresh: bool, progress: bool | None
) -> dict[str, pd.Series]:
    """The series by name, each with the day of its download in ``attrs["retrieved"]``."""
    # A refresh gathers its files apart: it can then resume, and if it fails the old set is whole.
    target = folder / "refreshing" if refresh else folder
    for path in target.glob("*.csv") if refresh else ():
        if time.time() - path.stat().st_mtime > _SAME_VINTAGE:
            path.unlink()
    found = {name: _cached(target, name) for name in names}
    missing = [name for name, series in found.items() if series is None]
    for done, name in enumerate(with_progress(missing, len(missing), "downloading", progress)):
        time.sleep(server.pause if done else 0)
        try:
            content = server.download(name)
        except DownloadError as error:
            kept = len(names) - len(missing) + done
            resume = f" {kept} of {len(names)} series are kept in {target}; call again to resume."
            raise DownloadError(f"{error}{resume * bool(kept)}") from error.__cause__
        _store(target / f"{name}.csv", content)
        found[name] = _cached(target, name)
    for name in names if refresh else ():
        os.replace(target / f"{name}.csv", folder / f"{name}.csv")
    return found


def _cached(folder: Path, name: str) -> pd.Series | None:
    path = folder / f"{name}.csv"
    try:
        series = parse(path.read_bytes(), name)
    except (FileNotFoundError, ValueError):  # a damaged file is downloaded again
        return None
    series.attrs["retrieved"] = time.strftime("%Y-%m-%d", time.localtime(path.stat().st_mtime))
    return series


def _store(path: Path, content: bytes) -> None:
    """The file appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
