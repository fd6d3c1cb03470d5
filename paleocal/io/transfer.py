"""One file from a server to the disk: retried, checked, and whole or absent."""

import time
from collections.abc import Callable
from pathlib import Path

import requests

from paleocal._files import atomic_path
from paleocal.errors import PaleocalError
from paleocal.io.archives import Archive
from paleocal.io.grids.netcdf import Source

_PAUSES = (1.0, 4.0, 15.0)  # seconds before each further attempt
_TIMEOUT = 60
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)

Report = Callable[[int, int | None], None]


class NotOnServerError(PaleocalError):
    """The server says that it has no such file."""


def download(session: requests.Session, url: str, target: Path, report: Report) -> None:
    """``report`` gets the bytes so far and their total, if the server states it."""
    pauses = list(_PAUSES)
    while (failure := _attempt(session, url, target, report)) is not None:
        status = getattr(failure.response, "status_code", None) if isinstance(failure, requests.HTTPError) else None
        if not pauses or status not in (None, *_WORTH_RETRYING):
            kind = NotOnServerError if status in (404, 410) else PaleocalError
            reason = f"the server answers {status}" if status else str(failure).partition(". ")[0]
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
    label = "the answer"
    if path.suffix == ".nc":
        with Source.checked(path, label).open():
            return
    if path.suffix == ".zip":
        with Archive(path, label):
            return
    content = path.read_bytes().lstrip()
    if not content or content.startswith(b"<"):
        raise PaleocalError(f"{label} is not a table")
