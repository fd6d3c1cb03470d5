"""Reading zip and gzip files within limits. A member's own name never decides where it is written."""

import gzip
import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from paleocal._saved import atomic_path
from paleocal.errors import PaleocalError
from paleocal.io.paths import is_hidden

MAX_BYTES_IN_MEMORY = 512 * 2**20  # one member
MAX_UNPACKED_BYTES = 8 * 2**30  # an archive with all that is nested in it
MAX_MEMBERS = 50_000  # likewise
MAX_DEPTH = 3  # a LiPD file, in a database's zip, in one more zip

_BLOCK = 2**20
_DAMAGE = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)
_REMEDY = "If you trust it, unpack it yourself and give the unpacked files."


class ArchiveLimitError(PaleocalError):
    """An archive is past one of the limits."""


@dataclass
class _Totals:
    size: int = 0
    members: int = 0


def is_zip(content: bytes) -> bool:
    """Whether a file that starts with these bytes is a zip."""
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_gzip(content: bytes) -> bool:
    """Whether a file that starts with these bytes is gzipped."""
    return content.startswith(b"\x1f\x8b")


class Archive:
    """An open zip, from a file or from bytes. Its directory is checked against the limits before anything is unpacked.

    ``names`` lists its files, sorted, without folders and hidden files. ``label`` names it in messages. A zip that
    came out of another gives that one as its ``parent``, and the two count against the limits together.
    """

    def __init__(self, source: Path | bytes, label: str | None = None, parent: "Archive | None" = None) -> None:
        self.label = label or (str(source) if isinstance(source, Path) else "The archive")
        self._depth: int = parent._depth + 1 if parent else 1
        self._totals: _Totals = parent._totals if parent else _Totals()
        if self._depth > MAX_DEPTH:
            raise ArchiveLimitError(f"{self.label} is nested more than {MAX_DEPTH} archives deep. {_REMEDY}")
        with _damage_reported(self.label):
            self._zip = zipfile.ZipFile(io.BytesIO(source) if isinstance(source, bytes) else source)
        try:
            self._count(self._zip.infolist())
        except ArchiveLimitError:
            self._zip.close()
            raise
        self.names = sorted({name for name in self._zip.namelist() if _is_content(name)})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._zip.close()

    def size(self, name: str) -> int:
        """A member's unpacked size in bytes."""
        return self._zip.getinfo(name).file_size

    def read(self, name: str) -> bytes:
        """A member's content."""
        if self.size(name) > MAX_BYTES_IN_MEMORY:
            raise _too_large(f"{name} in {self.label}", MAX_BYTES_IN_MEMORY)
        return b"".join(self._blocks(name))

    def extract(self, name: str, target: Path) -> Path:
        """Write a member to the file ``target``, whole or not at all."""
        return _write(self._blocks(name), target)

    def verify(self) -> None:
        """Unpack every member to nowhere, which raises if one fails its checksum."""
        for name in self.names:
            for _ in self._blocks(name):
                pass

    def _blocks(self, name: str) -> Iterator[bytes]:
        label = f"{name} in {self.label}"
        # zipfile unpacks other methods without a bound, whatever size the directory declares.
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise PaleocalError(f"{label} is not packed by zip's usual method, deflate. {_REMEDY}")
        with _damage_reported(label), self._zip.open(name) as stream:
            yield from _limited(stream, self.size(name), label)

    def _count(self, members: list[zipfile.ZipInfo]) -> None:
        self._totals.members += len(members)
        self._totals.size += sum(member.file_size for member in members)
        if self._totals.members > MAX_MEMBERS:
            raise ArchiveLimitError(f"{self.label} is past the limit of {MAX_MEMBERS:,} files an archive. {_REMEDY}")
        if self._totals.size > MAX_UNPACKED_BYTES:
            raise _too_large(self.label, MAX_UNPACKED_BYTES)


def read_gzip(source: Path | bytes, label: str | None = None) -> bytes:
    """The content of a gzipped file."""
    return b"".join(_gzip_blocks(source, label, MAX_BYTES_IN_MEMORY))


def extract_gzip(source: Path | bytes, target: Path, label: str | None = None) -> Path:
    """Write the content of a gzipped file to the file ``target``, whole or not at all."""
    return _write(_gzip_blocks(source, label, MAX_UNPACKED_BYTES), target)


def _gzip_blocks(source: Path | bytes, label: str | None, limit: int) -> Iterator[bytes]:
    label = label or (str(source) if isinstance(source, Path) else "The gzipped file")
    with _damage_reported(label), gzip.open(io.BytesIO(source) if isinstance(source, bytes) else source) as stream:
        yield from _limited(stream, limit, label)


def _limited(stream: IO[bytes] | gzip.GzipFile, limit: int, label: str) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        if size > limit:
            raise _too_large(label, limit)
        yield block


def _write(blocks: Iterator[bytes], target: Path) -> Path:
    try:
        with atomic_path(target) as scratch, scratch.open("wb") as file:
            file.writelines(blocks)
    except OSError as error:
        raise PaleocalError(
            f"Cannot write {target}: {error.strerror}. Free some space or use another folder."
        ) from error
    return target


def _is_content(name: str) -> bool:
    *folders, last = name.replace("\\", "/").split("/")
    return bool(last) and not is_hidden(last) and "__MACOSX" not in folders


def _too_large(label: str, limit: int) -> ArchiveLimitError:
    return ArchiveLimitError(f"{label} unpacks to more than the limit of {limit / 2**20:,.0f} MiB. {_REMEDY}")


@contextmanager
def _damage_reported(label: str) -> Iterator[None]:
    try:
        yield
    except PaleocalError:
        raise
    except _DAMAGE as error:
        raise PaleocalError(
            f"Cannot unpack {label} ({error}). It is cut short, damaged or no archive: download it again."
        ) from error
