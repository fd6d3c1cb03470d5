"""Downloading the public data sets into a cache: where they are, and one file's transfer.

pooch checks a download by its hash, and these files have no lasting one, as they are revised. Without a hash it would
keep a server's error page; and it retries a 404, which here marks the end of a series.
"""

import re
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import overload

import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from paleocal._saved import atomic_path
from paleocal._types import PathLike
from paleocal._version import __version__
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.io.archives import Archive
from paleocal.io.grids.netcdf import Source
from paleocal.io.paths import cache_folder, make_folder

SITES = {
    "ncei": "https://www.ncei.noaa.gov",
    "psl": "https://downloads.psl.noaa.gov",
    "metoffice": "https://www.metoffice.gov.uk",
    "lipdverse": "https://lipdverse.org",
    "github": "https://raw.githubusercontent.com",
}
_EN4_ROOT = "/hadobs/en4/"
_PALAU = "/Mattriks/MeasurementErrorModels.jl/6a2e322a260e7f2c8588a5b92c2bd074e0f61736/docs/src/assets/Palaui.csv"
_EN4_TERMS = (
    "EN4 is under the Non-Commercial Government Licence v2: non-commercial use only, with attribution to the Met "
    "Office. Cite Good, Martin and Rayner (2013), doi:10.1002/2013JC009067."
)

_PAUSES = (1.0, 4.0, 15.0)  # seconds before each further attempt
_TIMEOUT = 60
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)

Report = Callable[[int, int | None], None]


class NotOnServerError(PaleocalError):
    """The server says that it has no such file."""


@dataclass(frozen=True)
class Download:
    """Files for one subfolder of the cache. A ``series`` has a file for each month or year, in order."""

    subfolder: str
    urls: tuple[str, ...]
    series: bool = False
    terms: str = ""
    listing: str = ""


def look_up(name: str, period: Sequence[int] | None, version: str | None) -> Download:
    key = str(name).casefold()
    if key == "ersst":
        return _ersst(period, "v5" if version is None else version)
    if key == "en4":
        return _en4(period, "g10" if version is None else version)
    single = {
        "coralhydro2k": f"{SITES['lipdverse']}/CoralHydro2k/current_version/CoralHydro2k1_0_1.zip",
        "palau": SITES["github"] + _PALAU,
    }
    if key not in single:
        raise unknown_name("data set", name, ["ersst", "en4", *single])
    if period is not None or version is not None:
        raise PaleocalError(f"{name} is one file, with no choice of period or version. Leave them out.")
    return Download(key, (single[key],))


def file_name(url: str) -> str:
    return url.rpartition("/")[2]


def listed_urls(listing: str) -> dict[str, str]:
    """The addresses in EN4's download list, by file name. Only their paths are used, so they stay on its site."""
    paths = re.findall(rf"{_EN4_ROOT}[\w./-]+\.zip", listing)
    return {file_name(path): SITES["metoffice"] + path for path in paths}


def _ersst(period: Sequence[int] | None, version: str) -> Download:
    require_choice("version", version, ("v3b", "v4", "v5", "v6"))
    if period is None and version in ("v5", "v6"):
        return Download(f"ersst-{version}-psl", (f"{SITES['psl']}/Datasets/noaa.ersst.{version}/sst.mnmean.nc",))
    folder = f"/pub/data/cmb/ersst/{version}/netcdf"
    if version == "v6":
        folder = "/data/sea-surface-temperature-extended-reconstructed/v6/access"
    stem = "ersst" if version == "v3b" else f"ersst.{version}"
    years, today = _years(f"ERSST {version}", period, 1850 if version == "v6" else 1854), date.today()
    months = [(year, month) for year in years for month in range(1, 13) if (year, month) <= (today.year, today.month)]
    urls = tuple(f"{SITES['ncei']}{folder}/{stem}.{year}{month:02d}.nc" for year, month in months)
    return Download(f"ersst-{version}", urls, series=True)


def _en4(period: Sequence[int] | None, version: str) -> Download:
    require_choice("version", version, ("g10", "l09", "c13", "c14"))
    root, stem = SITES["metoffice"] + _EN4_ROOT, f"EN.4.2.2.analyses.{version}"
    urls = tuple(
        f"{root}data/en4-2-1/{'EN.4.2.2/' if year < 2021 else ''}{stem}.{year}.zip"
        for year in _years("EN4 (about 300 MB a year)", period, 1900)
    )
    return Download(f"en4-{version}", urls, True, _EN4_TERMS, f"{root}{stem}.download-list.txt")


def _years(product: str, period: Sequence[int] | None, first: int) -> range:
    last = date.today().year
    is_pair = isinstance(period, Sequence) and len(period) == 2 and all(isinstance(each, Integral) for each in period)
    if period and is_pair and first <= period[0] <= period[1] <= last:
        return range(period[0], period[1] + 1)
    given = "" if period is None else f", not {period!r}"
    raise PaleocalError(f"{product} needs a period: a first and a last year between {first} and {last}{given}.")


@overload
def fetch(
    name: str, *, period: None = None, version: str | None = None, folder: PathLike | None = None, refresh: bool = False
) -> Path: ...


@overload
def fetch(
    name: str,
    *,
    period: Sequence[int],
    version: str | None = None,
    folder: PathLike | None = None,
    refresh: bool = False,
) -> list[Path]: ...


def fetch(
    name: str,
    *,
    period: Sequence[int] | None = None,
    version: str | None = None,
    folder: PathLike | None = None,
    refresh: bool = False,
) -> Path | list[Path]:
    """Download a public data set, or find it in the cache.

    An interrupted call leaves whole files only, and the next one gets the rest. EN4 is for non-commercial use; its
    terms are printed.

    Parameters
    ----------
    name : {"ersst", "en4", "coralhydro2k", "palau"}
        The data set.
    period : (int, int), optional
        The first and the last year. EN4 needs it. With it, ERSST comes as NCEI's monthly files; without it, as PSL's
        one file of all months.
    version : str, optional
        For ERSST: "v3b", "v4", "v5" (the default) or "v6". For EN.4.2.2, the bias correction: "g10" (the default),
        "l09", "c13" or "c14".
    folder : path, optional
        The cache. By default the variable ``PALEOCAL_CACHE``, or else your system's cache folder.
    refresh : bool
        Download again what the cache holds. ERSST's values from 2008 on get revised.

    Returns
    -------
    Path, or a list of them if there is a ``period``
        For `open_ersst`, `open_en4`, `open_records` or `read_table`.
    """
    wanted = look_up(name, period, version)
    targets = _targets(wanted, folder)
    if wanted.terms:
        print(wanted.terms, file=sys.stderr)
    needed = {url: path for url, path in targets.items() if refresh or not path.is_file()}
    absent = _download_all(wanted, needed, list(targets)[0]) if needed else {}
    if absent:
        # Only the end of a series may be missing: it is not published yet, or the version has ended.
        last_held = max((k for k, path in enumerate(targets.values()) if path.is_file()), default=-1)
        if holes := [url for url in list(targets)[: last_held + 1] if url in absent]:
            raise absent[holes[0]]
        warnings.warn(f"The server has no {file_name(next(iter(absent)))} or later file.", stacklevel=2)
    held = [path for path in targets.values() if path.is_file()]
    return held if wanted.series else held[0]


def cached(
    name: str, *, period: Sequence[int] | None = None, version: str | None = None, folder: PathLike | None = None
) -> Path | list[Path] | None:
    """What `fetch` would return, if the cache holds all of it, and otherwise None. Never uses the network."""
    wanted = look_up(name, period, version)
    paths = list(_targets(wanted, folder).values())
    if not all(path.is_file() for path in paths):
        return None
    return paths if wanted.series else paths[0]


def _targets(wanted: Download, folder: PathLike | None) -> dict[str, Path]:
    root = cache_folder() if folder is None else Path(folder).expanduser()
    return {url: root / wanted.subfolder / file_name(url) for url in wanted.urls}


def _download_all(wanted: Download, needed: dict[str, Path], first_url: str) -> dict[str, NotOnServerError]:
    """Returns the files that the server lacks. If it lacks the very first, the address is wrong: that raises."""
    make_folder(next(iter(needed.values())).parent)
    console, absent = Console(stderr=True), {}
    columns = TextColumn("{task.description}", markup=False), BarColumn(), DownloadColumn(), TimeRemainingColumn()
    shown = console.is_terminal or console.is_jupyter
    with requests.Session() as session, Progress(*columns, console=console, transient=True, disable=not shown) as bar:
        session.headers["User-Agent"] = f"paleocal/{__version__}"
        listed = listed_urls(read_text(session, wanted.listing)) if wanted.listing else {}
        task = bar.add_task("", total=None)

        def report(done: int, total: int | None) -> None:
            bar.update(task, completed=done, total=total)

        for count, (url, path) in enumerate(needed.items(), start=1):
            bar.reset(task, description=f"{count} of {len(needed)}: {path.name}")
            try:
                download(session, listed.get(path.name, url), path, report)
            except NotOnServerError as error:
                if url == first_url:
                    raise
                absent[url] = error
    return absent


def download(session: requests.Session, url: str, target: Path, report: Report) -> None:
    """``report`` gets the bytes so far and their total, if the server states it."""
    pauses = list(_PAUSES)
    while (failure := _attempt(session, url, target, report)) is not None:
        status = getattr(failure.response, "status_code", None) if isinstance(failure, requests.HTTPError) else None
        if not pauses or status not in (None, *_WORTH_RETRYING):
            kind = NotOnServerError if status in (404, 410) else PaleocalError
            reason = f"the server answers {status}" if status else str(failure)
            raise kind(
                f"Cannot download {url} ({reason}). Try again later, which keeps what has arrived, or get the file "
                f"yourself and save it as {target}."
            ) from failure
        time.sleep(pauses.pop(0))


def read_text(session: requests.Session, url: str) -> str:
    """A small page, or nothing if it cannot be had."""
    try:
        response = session.get(url, timeout=_TIMEOUT)
    except requests.RequestException:
        return ""
    return response.text if response.ok else ""


def _attempt(session: requests.Session, url: str, target: Path, report: Report) -> Exception | None:
    """Returns what went wrong on the server's side. What goes wrong here is raised, as another try cannot help."""
    started = False
    try:
        with atomic_path(target) as scratch:
            started = True
            _receive(session, url, scratch, report)
            _check(scratch)
    except (requests.RequestException, PaleocalError) as error:
        if not started:
            raise
        return error
    except OSError as error:
        raise PaleocalError(f"Cannot write {target}: {error.strerror}. Free some space and try again.") from error
    return None


def _receive(session: requests.Session, url: str, path: Path, report: Report) -> None:
    with session.get(url, stream=True, timeout=_TIMEOUT) as response, path.open("wb") as file:
        response.raise_for_status()
        length = response.headers.get("Content-Length", "")
        for block in response.iter_content(2**18):
            file.write(block)
            report(file.tell(), int(length) if length.isdecimal() else None)


def _check(path: Path) -> None:
    """Servers also answer with error pages, and break off without having stated a length."""
    try:
        if path.suffix == ".nc":
            with Source.checked(path).open():
                return
        if path.suffix == ".zip":
            with Archive(path):
                return
    except PaleocalError as error:
        raise PaleocalError(f"the answer is not a whole {path.suffix} file") from error
    content = path.read_bytes().lstrip()
    if not content or content.startswith(b"<"):
        raise PaleocalError("the answer is not a table")
