"""One netCDF file: opened safely under threads, with its values unpacked and its damage reported by name."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import netCDF4
import numpy as np
from numpy.typing import NDArray
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from paleocal.errors import PaleocalError
from paleocal.io.grids.classic import is_complete
from paleocal.prepare.units import ZERO_CELSIUS

_COLDEST_KELVIN = 150.0
_DAMAGE = (OSError, RuntimeError, ValueError, LookupError, AttributeError, TypeError, OverflowError, MemoryError)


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
        with _damage_reported(label), path.open("rb") as file:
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
        # The library is not thread-safe, and xarray may be using it too: hence xarray's own lock.
        with _damage_reported(self.label), NETCDF4_PYTHON_LOCK:
            if _stamp(self.path) != (self.size, self.modified):
                raise PaleocalError(f"{self.label} has changed since it was opened. Open it again.")
            with netCDF4.Dataset(self.path) as file:
                file.set_auto_maskandscale(False)
                yield file


def first_bytes(path: Path) -> bytes:
    """Enough to tell a file's kind."""
    with _damage_reported(str(path)), path.open("rb") as file:
        return file.read(4)


def attributes(holder: Any) -> dict[str, Any]:
    """Of a file or a variable."""
    return {name: holder.getncattr(name) for name in holder.ncattrs()}


@dataclass(frozen=True)
class Packing:
    """How stored numbers become values. Valid ranges are ignored: EN4's do not apply to its decoded values."""

    missing: tuple[Any, ...]
    scale: float
    offset: float
    unsigned: bool
    dtype: str
    in_kelvin: bool = False

    @classmethod
    def of(cls, variable: Any) -> Self:
        attrs, stored = attributes(variable), np.dtype(variable.dtype)
        default: Any = netCDF4.default_fillvals[stored.str[1:]] if stored.itemsize > 1 else []
        declared = np.ravel(attrs.get("_FillValue", default)), np.ravel(attrs.get("missing_value", []))
        with np.errstate(all="ignore"):
            missing = tuple(each.astype(stored) for flags in declared for each in flags)
        # By way of text, so that a float32 0.01 is 0.01.
        scale, offset = (
            float(str(np.ravel(attrs.get(name, plain))[0])) for name, plain in (("scale_factor", 1), ("add_offset", 0))
        )
        unsigned = stored.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        return cls(missing, scale, offset, unsigned, np.result_type(stored, np.float32).name)

    def unpack(self, stored: NDArray[Any]) -> NDArray[np.float64]:
        stored = np.asarray(stored)
        with np.errstate(all="ignore"):
            values = stored.astype(f"u{stored.itemsize}" if self.unsigned else stored.dtype).astype(float)
            absent = ~np.isfinite(values)
            for flag in self.missing:
                absent |= stored == flag
            values = np.where(absent, np.nan, values * self.scale + self.offset)
        # Names do not reliably tell a temperature from an anomaly or an error, but its size does.
        return np.where(values > _COLDEST_KELVIN, values - ZERO_CELSIUS, values) if self.in_kelvin else values


def values_of(variable: Any) -> NDArray[np.float64]:
    """A whole variable, with NaN where it is missing."""
    return Packing.of(variable).unpack(variable[...])


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, int(status.st_mtime)


@contextmanager
def _damage_reported(label: str) -> Iterator[None]:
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
