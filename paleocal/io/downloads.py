"""The public data sets: where they are, which of their files can still change, and what each must hold."""

import re
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from numbers import Integral
from pathlib import Path
from typing import overload

import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from paleocal._types import PathLike
from paleocal._version import __version__
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.io.archives import Archive
from paleocal.io.grids.netcdf import Source
from paleocal.io.paths import cache_folder, make_folder
from paleocal.io.transfer import NotOnServerError, Transfer, TransferError, last_confirmed, read_text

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
_PROVISIONAL = timedelta(days=100)  # from the start of a month or a December, while its file may be rewritten

_GROWING = ("sst.mnmean.nc", "sst.mon.mean.nc")  # PSL's files of all months

_ERSST_MONTH = re.compile(r"ersst\.(?:v\d\.)?(\d{4})(\d\d)\.nc")
_EN4_YEAR = re.compile(r"EN\..*\.(\d{4})\.zip")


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
        "cobe2": f"{SITES['psl']}/Datasets/COBE2/sst.mon.mean.nc",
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

    A file is checked before it is kept, and a broken download is resumed. Files that can still grow or change, such
    as this year's, are renewed if the server has newer ones; if it cannot be reached, they are used with a warning.
    EN4 is for non-commercial use; its terms are printed.

    Parameters
    ----------
    name : {"ersst", "cobe2", "en4", "coralhydro2k", "palau"}
        The data set. "ersst" is ERSSTv5 unless you give ``version``; "cobe2" is PSL's one file of COBE-SST2.
    period : (int, int), optional
        The first and the last year. EN4 needs it. With it, ERSST comes as NCEI's monthly files; without it, as PSL's
        one file of all months.
    version : str, optional
        For ERSST: "v3b", "v4", "v5" (the default) or its successor "v6", which has other values and the latest
        months. For EN.4.2.2, the bias correction: "g10" (the default), "l09", "c13" or "c14".
    folder : path, optional
        The cache. By default the variable ``PALEOCAL_CACHE``, or else your system's cache folder.
    refresh : bool
        Download again what the cache holds. ERSST's values from 2008 on get revised.

    Returns
    -------
    Path, or a list of them if there is a ``period``
        For `open_ersst`, `open_en4`, `open_records` or `read_table`; COBE2 for ``open_field(path, "sst")``.
    """
    wanted = look_up(name, period, version)
    targets = _targets(wanted, folder)
    if wanted.terms:
        print(wanted.terms, file=sys.stderr)
    needed = {url: path for url, path in targets.items() if refresh or not _is_usable(path) or _may_change(path)}
    failed = _download_all(wanted, needed, targets, refresh) if needed else {}
    if stale := [url for url in failed if targets[url].is_file()]:
        warnings.warn(
            f"Cannot renew {', '.join(map(file_name, stale))} ({failed[stale[0]].reason}). The copy of "
            f"{date.fromtimestamp(last_confirmed(targets[stale[0]]))} is used, which may lack the latest months.",
            stacklevel=2,
        )
    if absent := [url for url in failed if url not in stale]:
        # Only the end of a series may be missing: it is not published yet, or the version has ended.
        last_held = max((k for k, path in enumerate(targets.values()) if path.is_file()), default=-1)
        name, error = file_name(absent[0]), failed[absent[0]]
        if absent[0] in list(targets)[: last_held + 1]:
            raise error
        lack = "The server has no" if isinstance(error, NotOnServerError) else f"Cannot download ({error.reason}):"
        warnings.warn(f"{lack} {name} or later file.", stacklevel=2)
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


def _last_month(path: Path) -> date | None:
    """Of a file in a series."""
    if month := _ERSST_MONTH.fullmatch(path.name):
        return date(int(month[1]), int(month[2]), 1)
    year = _EN4_YEAR.fullmatch(path.name)
    return date(int(year[1]), 12, 1) if year else None


def _is_provisional(path: Path, on: date) -> bool:
    last = _last_month(path)
    return path.name in _GROWING if last is None else on < last + _PROVISIONAL


def _may_change(path: Path) -> bool:
    """Whether the server may have another file by now than this held one."""
    if year := _EN4_YEAR.fullmatch(path.name):
        with Archive(path) as archive:
            if len(_en4_months(archive, year[1], final=True)) < 12:
                return True
    return _is_provisional(path, date.fromtimestamp(last_confirmed(path)))


def _is_usable(path: Path) -> bool:
    """A zip may have been saved by hand, and cut short."""
    if path.suffix != ".zip" or not path.is_file():
        return path.is_file()
    try:
        with Archive(path):
            return True
    except PaleocalError:
        return False


def _download_all(
    wanted: Download, needed: dict[str, Path], targets: dict[str, Path], refresh: bool
) -> dict[str, TransferError]:
    """Returns the failures that need not end the call. If the server lacks the first file, the address is wrong."""
    first_url, first = next(iter(targets.items()))
    make_folder(first.parent)
    console, failed, outage = Console(stderr=True), {}, None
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
            renew = not refresh and _is_usable(path)
            is_new = not refresh and url != first_url and not path.is_file() and _is_provisional(path, date.today())
            if outage and (renew or is_new):
                failed[url] = outage
                continue
            may_change = renew or _is_provisional(path, date.today()) or bool(_EN4_YEAR.fullmatch(path.name))
            try:
                Transfer(session, listed.get(path.name, url), path, _check, report, renew, may_change).run(_PAUSES)
            except TransferError as error:
                is_absent = isinstance(error, NotOnServerError)
                is_past_the_end = is_absent and url != first_url and (_is_usable(path) or not path.is_file())
                if not (renew or is_new or is_past_the_end):
                    raise
                failed[url], outage = error, outage if is_absent else error
    return failed


def _check(path: Path) -> None:
    """Servers also answer with error pages, and break off without having stated a length."""
    if path.suffix not in (".nc", ".zip"):
        content = path.read_bytes().lstrip()
        if not content or content.startswith(b"<"):
            raise PaleocalError("the answer is not a table")
        return
    try:
        if path.suffix == ".nc":
            with Source.checked(path).open():
                return
        with Archive(path) as archive:
            archive.verify()
    except PaleocalError as error:
        raise PaleocalError(f"the answer is not a whole {path.suffix} file") from error
    if year := _EN4_YEAR.fullmatch(path.name):
        months = _en4_months(archive, year[1])
        expected = 12 if int(year[1]) < date.today().year - 1 else max(months, default=1)
        if lacking := set(range(1, expected + 1)) - months:
            raise PaleocalError(f"the archive lacks the analysis of {year[1]}-{min(lacking):02d}")
    elif not any(name.endswith((".lpd", ".nc")) for name in archive.names):
        raise PaleocalError("the archive holds no data files")


def _en4_months(archive: Archive, year: str, final: bool = False) -> set[int]:
    """A preliminary month has ``.p.`` in its name, and is replaced later."""
    names = (name for name in archive.names if "profiles" not in name and not (final and ".p." in name))
    return {int(match[1]) for name in names if (match := re.search(rf"{year}(\d\d)\.nc(\.gz)?$", name))}
