"""Synthetic fields written as ERSST and EN4 distribute theirs, pitfalls included."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from paleocal._files import atomic_path
from paleocal.errors import PaleocalError

_EN4_DEPTHS = np.array([5.0216, 15.0785, 25.1605], dtype="f4")


def write_ersst(ocean: xr.Dataset, folder: Path) -> None:
    """NCEI's v3b, the one version with an error field: hundredths of a degree, with a level axis."""
    packing = {"units": "degrees_C", "_FillValue": np.int16(-999), "scale_factor": np.float32(0.01)}
    names = {"sst": "Synthetic sea surface temperature", "sst_err": "Error standard deviation of synthetic sst"}
    fields = {name: np.nan_to_num(100 * ocean[name].values, nan=-999).round().astype("i2") for name in names}
    for step, month in enumerate(ocean["time"].values.astype("datetime64[M]")):
        days = (month.astype("datetime64[D]") - np.datetime64("1854-01-01")).astype("f4")
        with _new_file(folder / f"ersst.{_digits(month)}.nc", "ERSST V3b", ocean) as file:
            _add(file, "time", [days], {"units": "days since 1854-01-15"})
            _add(file, "zlev", np.zeros(1, "f4"), {"units": "meters"})
            _add_grid(file, ocean["lat"].values, ocean["lon"].values)
            for name, text in names.items():
                values, attrs = fields[name][step, None, None], packing | {"long_name": text}
                _add(file, name.removeprefix("sst_"), values, attrs, ("time", "zlev", "lat", "lon"))


def write_en4(ocean: xr.Dataset, folder: Path) -> None:
    """EN.4.2.2 with three levels. Each 2 degree cell fills four cells of 1 degree."""
    lat, lon = (np.add.outer(ocean[name].values, [0, 1]).ravel() for name in ("lat", "lon"))
    fine = {name: ocean[name].values.repeat(2, 1).repeat(2, 2) for name in ("sst", "sst_err", "sss", "sss_err")}
    level = np.arange(_EN4_DEPTHS.size)[:, None, None]
    for step, month in enumerate(ocean["time"].values.astype("datetime64[M]")):
        bounds = (np.array([month, month + 1]).astype("datetime64[D]") - np.datetime64("1800-01-01")).astype("f4")
        with _new_file(folder / f"EN.4.2.2.f.analysis.g10.{_digits(month)}.nc", "EN.4.2.2", ocean) as file:
            _add(file, "time", [bounds.mean()], {"units": "days since 1800-01-01 00:00:00", "bounds": "time_bnds"})
            file.createDimension("bnds", 2)
            _add(file, "time_bnds", [bounds], {}, ("time", "bnds"))
            _add(file, "depth", _EN4_DEPTHS, {"units": "metres", "positive": "down", "standard_name": "depth"})
            _add_grid(file, lat, lon)
            for name, source, units, shift, top in (
                ("temperature", "sst", "kelvin", 273.15 - 0.5 * level, 45),
                ("salinity", "sss", "1", 0.1 * level, 48),
            ):
                error = fine[f"{source}_err"][step] + 0 * level
                limits = {"valid_min": np.float32(-5), "valid_max": np.float32(top)}
                for suffix, values, attrs in (
                    ("", fine[source][step] + shift, {"units": units} | limits),
                    ("_uncertainty", error, {"units": units, "long_name": f"{name}_error_standard_deviation"}),
                    ("_observation_weights", np.clip(1 - error / np.nanmax(error), 0, 1), {}),
                ):
                    stored = np.nan_to_num(values, nan=-32768).astype("f4")[None]
                    attrs = attrs | {"_FillValue": np.float32(-32768)}
                    _add(file, name + suffix, stored, attrs, ("time", "depth", "lat", "lon"))


def _digits(month: np.datetime64) -> str:
    return str(month).replace("-", "")


@contextmanager
def _new_file(path: Path, layout: str, ocean: xr.Dataset) -> Iterator[netCDF4.Dataset]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PaleocalError(f"Cannot make the folder {path.parent}: {error.strerror}. Choose another.") from error
    if path.exists() and b"SYNTHETIC" not in _start_of(path):
        raise PaleocalError(f"{path} exists and is not synthetic. Choose another folder, to keep real data safe.")
    # Built in memory, because netCDF-3 moves all of a file's data whenever its header grows.
    file = netCDF4.Dataset(path.name, "w", format="NETCDF3_CLASSIC", memory=1)
    try:
        file.setncatts({"title": f"SYNTHETIC data in the layout of {layout}", "synthetic": ocean.attrs["synthetic"]})
        yield file
    finally:
        content: Any = file.close()
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _add_grid(file: netCDF4.Dataset, lat: Any, lon: Any) -> None:
    _add(file, "lat", lat.astype("f4"), {"units": "degrees_north"})
    _add(file, "lon", lon.astype("f4"), {"units": "degrees_east"})


def _add(file: netCDF4.Dataset, name: str, values: Any, attrs: dict[str, Any], dims: tuple[str, ...] = ()) -> None:
    """Without ``dims`` it is a coordinate. The values are stored as they are."""
    values, attrs = np.asarray(values), dict(attrs)
    if not dims:
        file.createDimension(name, values.size)
    variable = file.createVariable(name, values.dtype, dims or (name,), fill_value=attrs.pop("_FillValue", None))
    variable.setncatts(attrs)
    variable.set_auto_maskandscale(False)
    variable[:] = values
