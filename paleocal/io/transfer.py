"""One file's way from a server into the cache: resumed, retried, checked, and skipped if the held copy is current.

pooch checks a download by its hash, and these files have no lasting one, as they are revised. Without a hash it would
keep a server's error page; and it retries a 404, which here marks the end of a series.
"""

import filecmp
import glob
import hashlib
import json
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import requests

from paleocal._saved import atomic_path
from paleocal.errors import PaleocalError

LONGEST_WAIT = 300  # seconds
_TIMEOUT = 15, 60  # to connect, and between bytes
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)
_SMALL = 2**20  # bytes that cost less to fetch than to wonder about

Report = Callable[[int, int | None], None]


class TransferError(PaleocalError):
    """The server did not deliver the file, for this ``reason``."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class NotOnServerError(TransferError):
    """The server says that it has no such file."""


class Edition(NamedTuple):
    """What a server says of one version of a file. What it does not say is None."""

    etag: str | None = None
    modified: str | None = None
    size: int | None = None

    @classmethod
    def of(cls, response: requests.Response) -> Self:
        headers = response.headers
        is_part = response.status_code == 206
        size = headers.get("Content-Range", "").rpartition("/")[2] if is_part else headers.get("Content-Length", "")
        known = size.isdecimal() and not _is_encoded(response)
        return cls(headers.get("ETag"), headers.get("Last-Modified"), int(size) if known else None)

    @property
    def validator(self) -> str | None:
        """For If-Range. A weak tag does not promise the same bytes."""
        return self.etag if self.etag and not self.etag.startswith("W/") else self.modified

    def contradicts(self, other: "Edition") -> bool:
        return any(None not in pair and pair[0] != pair[1] for pair in zip(self, other, strict=True))


def _is_encoded(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def _read_note(path: Path) -> dict[str, Any]:
    try:
        note = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) else {}


def _write_note(path: Path, note: dict[str, Any]) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(json.dumps(note), "utf-8")


def _edition_in(note: dict[str, Any]) -> Edition:
    return Edition(*(note.get(name) for name in Edition._fields))


def _note_beside(target: Path) -> Path:
    return target.with_name(f".{target.name}.json")


def _held_note(target: Path) -> dict[str, Any]:
    """Empty if the file was replaced by hand since."""
    note, stat = _read_note(_note_beside(target)), target.stat()
    return note if (note.get("size"), note.get("mtime_ns")) == (stat.st_size, stat.st_mtime_ns) else {}


def last_confirmed(target: Path) -> float:
    """When the held file was last known to be the server's, in seconds since 1970."""
    return float(_held_note(target).get("confirmed", target.stat().st_mtime))


class Piece(NamedTuple):
    """The start of a file, in a hidden folder that is named for its edition.

    Bytes are written at their own places, so two processes that fetch the same edition at once write the same.
    """

    path: Path
    edition: Edition

    @classmethod
    def all_of(cls, target: Path) -> list[Self]:
        folders = sorted(target.parent.glob(f".{glob.escape(target.name)}.*.partial"))
        return [cls(each / target.name, _edition_in(_read_note(each / "edition.json"))) for each in folders]

    @classmethod
    def begin(cls, target: Path, edition: Edition) -> Self:
        key = hashlib.sha256(repr(edition).encode()).hexdigest() if edition.validator else uuid.uuid4().hex
        folder = target.with_name(f".{target.name}.{key[:16]}.partial")
        for other in cls.all_of(target):
            if other.path.parent != folder:
                other.discard()
        folder.mkdir(exist_ok=True)
        _write_note(folder / "edition.json", edition._asdict())
        (folder / target.name).touch()
        return cls(folder / target.name, edition)

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.path.is_file() else 0

    def discard(self) -> None:
        shutil.rmtree(self.path.parent, ignore_errors=True)


class _BadAnswer(Exception):
    """Another try may get a better one."""


@dataclass
class Transfer:
    """``check`` raises PaleocalError for a file that must not be kept. ``report`` gets the bytes so far and in all.

    With ``renew``, a held file stays unless the server has another. A file that ``may_change`` gets a note beside it.
    """

    session: requests.Session
    url: str
    target: Path
    check: Callable[[Path], None]
    report: Report
    renew: bool = False
    may_change: bool = False
    _furthest: int = 0
    _may_resume: bool = True

    def run(self, pauses: Sequence[float]) -> None:
        """``pauses`` are the seconds before each further try. They start afresh whenever the file has grown."""
        left = list(pauses)
        while True:
            before = self._furthest
            try:
                return self._attempt()
            # Only another process that fetches the same file takes a piece away.
            except (requests.RequestException, _BadAnswer, FileNotFoundError) as failure:
                if self._furthest > before:
                    left = list(pauses)
                self._pause(failure, left)
            except OSError as error:
                raise PaleocalError(
                    f"Cannot write {self.target}: {error.strerror}. Free some space, or choose another folder."
                ) from error

    def _pause(self, failure: Exception, left: list[float]) -> None:
        response = failure.response if isinstance(failure, requests.HTTPError) else None
        status, asked = (None, 0.0) if response is None else (response.status_code, _asked_wait(response))
        # Someone who works offline has the file, and should not wait for it.
        is_offline = (
            self.renew and not self._furthest and isinstance(failure, requests.ConnectionError | requests.Timeout)
        )
        if left and (status in (None, *_WORTH_RETRYING) or asked) and asked <= LONGEST_WAIT and not is_offline:
            return _wait(asked, left.pop(0))
        reason = f"the server answers {status}" if status else str(failure)
        if asked > LONGEST_WAIT:
            reason += f" and asks for a pause of {asked:.0f} seconds, of which paleocal waits at most {LONGEST_WAIT}"
        raise (NotOnServerError if status in (404, 410) else TransferError)(
            f"Cannot download {self.url} ({reason}). Try again later, which keeps what has arrived, or get the file "
            f"yourself and save it as {self.target}.",
            reason,
        ) from failure

    def _attempt(self) -> None:
        pieces = Piece.all_of(self.target) if self._may_resume else []
        piece = next((each for each in pieces if each.edition.validator and each.size), None)
        with self.session.get(self.url, headers=self._headers(piece), stream=True, timeout=_TIMEOUT) as response:
            edition, start = Edition.of(response), _range_start(response)
            if piece and response.status_code in (206, 416):
                # Some servers send the range whatever If-Range says.
                if not 0 <= start <= piece.size or edition.contradicts(piece.edition) or _is_encoded(response):
                    piece.discard()
                    response.close()
                    self._may_resume = start >= 0 and not _is_encoded(response)
                    return self._attempt()
            else:
                response.raise_for_status()
                if self.renew and self._is_current(response):
                    return self._note(edition if response.status_code == 200 else _edition_in(_held_note(self.target)))
                if response.status_code != 200:
                    raise _BadAnswer(f"the server answers {response.status_code}, and not with the file")
                # A range counts the encoded bytes, and only the decoded ones are kept.
                piece, start = Piece.begin(self.target, Edition() if _is_encoded(response) else edition), 0
            try:
                self._receive(response, piece, start)
                self._keep(piece, piece.edition if start else edition)
            finally:
                if not piece.edition.validator:  # nothing could show that the rest belongs to it
                    piece.discard()

    def _headers(self, piece: Piece | None) -> dict[str, str]:
        headers: dict[str, str | None] = {"Accept-Encoding": "identity"}
        if piece:
            # For a whole piece, its last byte: a range beyond the end would not say whether it is still current.
            start = min(piece.size, (piece.edition.size or sys.maxsize) - 1)
            headers |= {"Range": f"bytes={start}-", "If-Range": piece.edition.validator}
        elif self.renew:
            held = _edition_in(_held_note(self.target))
            headers |= {"If-None-Match": held.etag} if held.etag else {"If-Modified-Since": held.modified}
        return {name: text for name, text in headers.items() if text}

    def _is_current(self, response: requests.Response) -> bool:
        """From the headers alone, also where a server ignores the conditions or the held file has no note."""
        if response.status_code == 304:
            return True
        theirs, stat = Edition.of(response), self.target.stat()
        ours = _edition_in(_held_note(self.target))._replace(size=stat.st_size)
        if theirs.contradicts(ours):
            return False
        if (theirs.etag and ours.etag) or (theirs.modified and ours.modified):
            return True
        return theirs.size == stat.st_size > _SMALL and (_seconds(theirs.modified) or 0) <= stat.st_mtime

    def _receive(self, response: requests.Response, piece: Piece, start: int) -> None:
        response.raw.enforce_content_length = False  # urllib3 would drop the last block before a break
        total = piece.edition.size
        with piece.path.open("r+b") as file:
            file.seek(start)
            for block in response.iter_content(2**16):
                file.write(block)
                if piece.edition.validator:
                    self._furthest = max(self._furthest, file.tell())
                self.report(file.tell(), total)
            if total is not None and file.tell() < total:
                raise _BadAnswer(f"it broke off after {file.tell():,} of {total:,} bytes")

    def _keep(self, piece: Piece, edition: Edition) -> None:
        try:
            self.check(piece.path)
        except PaleocalError as error:
            piece.discard()
            raise _BadAnswer(str(error)) from error
        # An equal file keeps its date, on which all that was derived from it depends.
        if not (self.renew and filecmp.cmp(piece.path, self.target, shallow=False)):
            piece.path.replace(self.target)
        self._note(edition)

    def _note(self, edition: Edition) -> None:
        for piece in Piece.all_of(self.target):
            piece.discard()
        if self.may_change:
            stat = self.target.stat()
            facts = {"size": stat.st_size, "mtime_ns": stat.st_mtime_ns, "confirmed": time.time()}
            with suppress(PaleocalError, OSError):  # a cache that is only read works without notes
                _write_note(_note_beside(self.target), edition._asdict() | facts)


def read_text(session: requests.Session, url: str) -> str:
    """A small page, or nothing if it cannot be had."""
    try:
        response = session.get(url, timeout=_TIMEOUT)
        if not response.ok and 0 < (asked := _asked_wait(response)) <= LONGEST_WAIT:
            _wait(asked)
            response = session.get(url, timeout=_TIMEOUT)
    except requests.RequestException:
        return ""
    return response.text if response.ok else ""


def _range_start(response: requests.Response) -> int:
    match = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
    return int(match[1]) if match and response.status_code == 206 else -1


def _seconds(http_date: str | None) -> float | None:
    try:
        moment = parsedate_to_datetime(http_date or "")
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _asked_wait(response: requests.Response) -> float:
    """Retry-After in seconds. A date counts from the server's own clock."""
    text = response.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d*)?", text):
        return float(text)
    then = _seconds(text)
    return max(then - (_seconds(response.headers.get("Date")) or time.time()), 0.0) if then else 0.0


def _wait(asked: float, least: float = 0.0) -> None:
    if asked:
        print(f"Waiting {asked:.0f} s, as the server asks.", file=sys.stderr)
    time.sleep(max(asked, least))
