"""A Dataset or a Zarr store behind the interface of a netCDF file, so that one reader serves them all."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, Self
from uuid import uuid4

import cftime
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal.cf.axes import is_dated
from paleocal.cf.variables import attrs_of
from paleocal.errors import PaleocalError
from paleocal.io.grids.netcdf import damage_reported

_DATE_UNITS = "days since 1970-01-01"


class _Dimension(NamedTuple):
    size: int


class HeldVariable:
    """Dates are turned back into numbers. Other values are as xarray holds them, which its attributes describe."""

    def __init__(self, name: str, variable: xr.Variable) -> None:
        self.name, self.variable, self.encoding = name, variable, variable.encoding
        self.dimensions = tuple(map(str, variable.dims))
        self.ndim, self.size, self.dtype = variable.ndim, variable.size, variable.dtype
        self._attrs = attrs_of(variable) | {key: self.encoding[key] for key in ("climatology",) if key in self.encoding}
        self._calendar = _calendar(variable)
        if self._calendar:
            self.dtype = np.dtype(float)
            self._attrs |= {"units": _DATE_UNITS, "calendar": self._calendar}

    def ncattrs(self) -> list[str]:
        return list(self._attrs)

    def getncattr(self, name: str) -> Any:
        return self._attrs[name]

    def chunking(self) -> list[int] | None:
        stored = self.encoding.get("preferred_chunks")
        return [int(np.max(stored.get(dim, 1))) for dim in self.dimensions] if stored else None

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return self._whole if key is ... else np.asarray(self.variable[key].values)

    @cached_property
    def _whole(self) -> NDArray[Any]:
        """A coordinate, which may be lazy and is asked for more than once."""
        values = np.asarray(self.variable.values)
        if not self._calendar:
            return values
        if values.dtype.kind == "M":
            return np.asarray((values.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D"))
        return np.asarray(cftime.date2num(values, _DATE_UNITS, self._calendar), dtype=float)


def _calendar(variable: xr.Variable) -> str | None:
    """None unless it holds dates."""
    if variable.dtype.kind == "M":
        return "proleptic_gregorian"
    if variable.dtype != object or variable.ndim > 2 or not variable.size:
        return None
    first = xr.DataArray(variable[(0,) * variable.ndim].values)
    return str(first.item().calendar) if is_dated(first) and hasattr(first.item(), "calendar") else None


class HeldSource:
    """As ``Source``, and also the file that it opens. ``modified`` is None for a Dataset."""

    name = ""  # a Dataset may have been changed since a producer named its file

    def __init__(self, ds: xr.Dataset, label: str, modified: int | None = None) -> None:
        self.label, self.modified, self._attrs, self._token = label, modified, dict(ds.attrs), uuid4().hex
        self.dimensions = {str(dim): _Dimension(size) for dim, size in ds.sizes.items()}
        self.variables = {}
        for name, each in ds.variables.items():
            if name in ds.data_vars and "coordinates" not in attrs_of(each):  # as xarray would write it
                each = each.copy(deep=False)
                each.attrs["coordinates"] = " ".join(str(key) for key in ds[name].coords if key not in ds.dims)
            self.variables[str(name)] = HeldVariable(str(name), each)

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray, name: str, number: int | None = None) -> Self:
        """``name`` is for a DataArray that has none, and ``number`` its place in a list."""
        kind = type(data).__name__
        ds = data.to_dataset(name=data.name or name) if isinstance(data, xr.DataArray) else data
        return cls(ds, f"the {kind}" if number is None else f"{kind} {number} of the list")

    @classmethod
    def of_store(cls, path: Path) -> Self:
        if find_spec("zarr") is None:
            raise PaleocalError(f"{path} is a Zarr store, and zarr is not installed: pip install 'paleocal[zarr]'.")
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
                ds = xr.open_dataset(path.absolute(), engine="zarr", chunks=None, decode_cf=False, cache=False)
        except Exception as error:  # zarr and its codecs have many kinds of their own
            raise PaleocalError(
                f"Cannot read the Zarr store {path} ({error}). It is damaged, or holds no group of arrays with named "
                "dimensions: write it again with xarray's to_zarr."
            ) from error
        return cls(ds, str(path), int(path.stat().st_mtime))

    @contextmanager
    def open(self) -> Iterator[Self]:
        if self.modified is None:
            yield self
        else:
            with damage_reported(self.label):
                yield self

    def ncattrs(self) -> list[str]:
        return list(self._attrs)

    def getncattr(self, name: str) -> Any:
        return self._attrs[name]

    def __getitem__(self, name: str) -> HeldVariable:
        return self.variables[name]

    def __dask_tokenize__(self) -> str:
        return self._token
