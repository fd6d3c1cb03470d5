"""The Met Office's EN4 objective analyses of salinity and temperature."""

import re
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import netCDF4
import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.io.grids.layout import Layout, scan
from paleocal.io.grids.levels import check_depth
from paleocal.io.grids.netcdf import Source, attributes
from paleocal.io.grids.series import Series
from paleocal.io.grids.sources import netcdf_sources
from paleocal.io.grids.uncertainty import Uncertainty, field_with_error
from paleocal.io.paths import Paths

_RELEASE = re.compile(r"EN\.(4\.\d\.\d)\.(?:[fp]\.)?analys[ie]s\.([a-z]\d\d)")
_ADVICE = "These EN4 files lack their _uncertainty variables; the Met Office's own files have them."
_FIELDS = {"sss": ("salinity", "psu"), "sst": ("temperature", "degC")}


def open_en4(
    paths: Paths,
    *,
    depth: float | None = None,
    uncertainty: Uncertainty = None,
    temperature: bool = False,
    weights: bool = False,
    min_weight: float | None = None,
) -> xr.Dataset:
    """Open one level of the EN4 objective analyses, lazily.

    EN4 is under the Non-Commercial Government Licence v2. Cite Good, Martin and Rayner (2013).

    Parameters
    ----------
    paths : path, glob, folder or list
        Monthly files, merged files, ``.nc.gz`` or the yearly zips, of one release and bias correction. The first
        opening of a packed file unpacks it, and keeps the one level in the cache.
    depth : float, optional
        In metres; the nearest level is read. By default the top one, at 5 m.
    uncertainty : optional
        The error of salinity, in place of EN4's own: anything that `open_ersst` takes.
    temperature : bool
        Also return potential temperature, as ``sst`` and ``sst_err`` in degC.
    weights : bool
        Also return the observation weights, as ``sss_weight`` and ``sst_weight``.
    min_weight : float, optional
        Make values NaN where their observation weight is below this. At a weight of 0 no observation reached the
        cell, and the value tends to a climatology.

    Returns
    -------
    Dataset
        ``sss`` and ``sss_err`` in psu, on (time, lat, lon). Their attribute ``depth`` is the level's, in metres.

    Examples
    --------
    >>> import paleocal, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = paleocal.datasets.synthetic_ocean(folder, years=1)
    ...     list(open_en4(f"{folder}/en4", temperature=True))
    ['sss', 'sss_err', 'sst', 'sst_err']
    """
    check_depth(depth)
    if min_weight is not None and not (isinstance(min_weight, Real) and 0 <= float(min_weight) <= 1):
        raise PaleocalError(f"min_weight must be a number from 0 to 1, not {min_weight!r}.")
    series = Series(_scan_en4(source, depth) for source in netcdf_sources(paths, _OneLevel(depth)))
    ds = xr.Dataset(attrs=series.provenance() | {"product": _product(series.layouts)})
    for name in ("sss", "sst") if temperature else ("sss",):
        ds.update(_field(series, name, uncertainty if name == "sss" else None))
        if weights or min_weight is not None:
            weight = series.read(f"{_FIELDS[name][0]}_observation_weights")
            if min_weight:  # Weights reach just below 0, and a limit of 0 is to keep everything.
                ds[name] = ds[name].where(weight >= min_weight).assign_attrs(ds[name].attrs, min_weight=min_weight)
            if weights:
                ds[f"{name}_weight"] = weight.assign_attrs(long_name=f"observation weight of {name}", units="1")
    return ds


def _field(series: Series, name: str, uncertainty: Uncertainty) -> xr.Dataset:
    variable, units = _FIELDS[name]
    has_error = any(f"{variable}_uncertainty" in layout.variables for layout in series.layouts)
    if uncertainty is None and has_error:
        uncertainty = {"variable": f"{variable}_uncertainty", "kind": "sd"}
    ds = field_with_error(series, variable, name, uncertainty, _ADVICE)
    if ds[name].attrs.get("units") != units:
        raise PaleocalError(
            f"{variable!r} in {series.first.source.label} does not have EN4's units. Use open_field for this file."
        )
    if "synthetic" in ds.attrs:
        ds[name].attrs["long_name"] = f"synthetic {variable}"
    if series.first.depth is not None:
        ds[name].attrs["depth"] = series.first.depth
    return ds


def _scan_en4(source: Source, depth: float | None) -> Layout:
    with source.open() as file:
        has_profiles = "N_PROF" in file.dimensions
    if has_profiles or ".profiles." in source.name:
        raise PaleocalError(
            f"{source.label} holds EN4's profiles, which are casts and not a grid. Use the objective analyses, "
            "EN.4.2.2.analyses.*.zip."
        )
    return scan(source, "salinity", depth, advice="It is not an EN4 analysis; for other products use open_field.")


def _product(layouts: list[Layout]) -> str:
    matches = ((_RELEASE.match(layout.source.name), layout.source.label) for layout in layouts)
    releases = {f"EN.{match[1]} {match[2]}": label for match, label in matches if match}
    if len(releases) > 1:
        listed = " and ".join(f"{label} is {release}" for release, label in releases.items())
        raise PaleocalError(f"The files mix releases or bias corrections: {listed}. Open one at a time.")
    return next(iter(releases), "EN4")


@dataclass(frozen=True)
class _OneLevel:
    """Copies one level of a file: 1.5 MB of a month's 63."""

    depth: float | None

    def __call__(self, source: Source, target: Path) -> None:
        levels = _scan_en4(source, self.depth).levels
        with source.open() as file, netCDF4.Dataset(target, "w") as copy:
            copy.setncatts(attributes(file))
            for name, dimension in file.dimensions.items():
                copy.createDimension(name, 1 if name in levels else dimension.size)
            for name, variable in file.variables.items():
                attrs, dims = attributes(variable), variable.dimensions
                kept = copy.createVariable(name, variable.dtype, dims, fill_value=attrs.pop("_FillValue", None))
                kept.setncatts(attrs)
                kept.set_auto_maskandscale(False)
                key = tuple(slice(levels[dim], levels[dim] + 1) if dim in levels else slice(None) for dim in dims)
                kept[...] = variable[key or ...]
