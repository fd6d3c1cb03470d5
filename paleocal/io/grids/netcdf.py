"""netCDF files: opened safely under threads, and with their damage reported by name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, Self

import netCDF4
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from paleocal.errors import PaleocalError

_DAMAGE = (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError, OverflowError, MemoryError)

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


@dataclass(frozen=True)
class Source:
    """A file on disk. ``label`` names it in messages, and ``name`` is what its producer called it."""

    path: Path
    label: str
    name: str
    size: int
    modified: int

    @classmethod
    def checked(cls, path: Path, label: str | None = None, name: str | None = None) -> Self:
        """Raise unless the file is netCDF, and whole as far as its header shows."""
        label = label or str(path)
        with damage_reported(label), path.open("rb") as file:
            stamp, start = _stamp(path), file.read(4)
            if not start:
                raise PaleocalError(f"{label} is empty. Download it again.")
            if start.startswith(b"CDF") and not is_complete(file, stamp[0]):
                raise PaleocalError(f"{label} is cut short or damaged. Download it again.")
            if not start.startswith((b"CDF", b"\x89HDF")):
                raise PaleocalError(
                    f"{label} is not a netCDF file: it starts with {start!r}. Leave it out or, if a server sent "
                    "a web page in its place, download it again."
                )
        return cls(path.absolute(), label, name or path.name, *stamp)

    @contextmanager
    def open(self) -> Iterator[netCDF4.Dataset]:
        """No handle outlives the block, so tasks can be pickled and thousands of files need no descriptors."""
        # The library is not thread-safe, and xarray may be using it too: hence xarray's own lock. It has no
        # public name, so a test checks that it is still the one that xarray takes.
        with damage_reported(self.label), NETCDF4_PYTHON_LOCK:
            if _stamp(self.path) != (self.size, self.modified):
                raise PaleocalError(f"{self.label} has changed since it was opened. Open it again.")
            with netCDF4.Dataset(self.path) as file:
                file.set_auto_maskandscale(False)
                yield file


def first_bytes(path: Path) -> bytes:
    """Enough to tell a file's kind."""
    with damage_reported(str(path)), path.open("rb") as file:
        return file.read(4)


def attributes(holder: Any) -> dict[str, Any]:
    """Of a file or a variable."""
    return {name: holder.getncattr(name) for name in holder.ncattrs()}


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, int(status.st_mtime)


@contextmanager
def damage_reported(label: str) -> Iterator[None]:
    try:
        yield
    except PaleocalError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise PaleocalError(
            f"Cannot read {label}: {error.strerror}. It must stay readable, for every dask worker too."
        ) from error
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or error
        raise PaleocalError(
            f"Cannot read {label} ({reason}). It is cut short or damaged: download it again."
        ) from error


def is_complete(file: BinaryIO, size: int) -> bool:
    """Whether the header is sound, and the file's ``size`` reaches the end of the data that it declares."""
    try:
        return _ClassicHeader(file, size).end_of_data() <= size
    except (EOFError, LookupError):
        return False


class _ClassicHeader:
    def __init__(self, file: BinaryIO, size: int) -> None:
        file.seek(3)
        self._file, self._size = file, size
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[self._number(1)]

    def end_of_data(self) -> int:
        records = self._count()
        lengths = []
        for _ in self._list():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        fixed: list[tuple[int, int]] = [(0, 0)]
        repeated: list[tuple[int, int]] = []
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_BYTES[self._number(4)] * prod(length or 1 for length in shape)
            self._count()  # The declared size overflows for large variables.
            (repeated if shape[:1] == [0] else fixed).append((self._number(self._offset_bytes), size))
        stride = repeated[0][1] if len(repeated) == 1 else sum(_padded(size) for _, size in repeated)
        last_record = [(start + (records - 1) * stride, size) for start, size in repeated if records]
        return max(start + size for start, size in fixed + last_record)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(_TYPE_BYTES[self._number(4)] * self._count())

    def _list(self) -> range:
        self._number(4)
        return range(self._count())

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _number(self, length: int) -> int:
        content = self._file.read(length)
        if len(content) < length:
            raise EOFError
        return int.from_bytes(content, "big")

    def _skip(self, length: int) -> None:
        if length > self._size:
            raise EOFError
        self._file.seek(_padded(length), 1)


def _padded(length: int) -> int:
    return length + -length % 4
