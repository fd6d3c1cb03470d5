"""Downloading the public data sets into a cache."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from paleocal._version import __version__
from paleocal.io.cache import cache_folder, make_folder
from paleocal.io.catalogue import Download, file_name, listed_urls, look_up
from paleocal.io.paths import PathLike
from paleocal.io.transfer import NotOnServerError, download, read_text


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
