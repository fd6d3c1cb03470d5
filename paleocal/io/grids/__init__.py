"""The readers of gridded netCDF: ERSST, EN4, and any other CF product or model output."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from paleocal.cf.uncertainty import linked_errors
from paleocal.cf.units import is_difference
from paleocal.cf.variables import description
from paleocal.errors import OtherProductError, PaleocalError, require_fraction
from paleocal.io.grids.contents import field_names as field_names
from paleocal.io.grids.error_fields import Uncertainty, field_with_error
from paleocal.io.grids.header import Header, check_depth, scan
from paleocal.io.grids.netcdf import Source, attributes, netcdf_sources
from paleocal.io.grids.sources import is_grid as is_grid
from paleocal.io.grids.stack import FileSeries
from paleocal.io.paths import Paths

_ERSST_VERSION = re.compile(r"(?:sst|temperature)\W{0,3}v(?:ersion)?[ .]?(\d)", re.IGNORECASE)

_EN4_RELEASE = re.compile(r"EN\.(4\.\d\.\d)\.(?:[fp]\.)?analys[ie]s\.([a-z]\d\d)")
_EN4_FIELDS = {"sss": ("salinity", "psu"), "sst": ("temperature", "degC")}


def open_field(
    paths: Paths,
    variable: str,
    *,
    name: str | None = None,
    uncertainty: Uncertainty = None,
    depth: float | None = None,
    min_coverage: float = 0.8,
) -> xr.Dataset:
    """Open one variable of a CF product or of model output as monthly means, lazily.

    Any calendar is read, and kelvin becomes degC. Means over more than a month stay as they are, at decimal years;
    a saved season's means keep their whole years.

    Parameters
    ----------
    paths : path, glob, folder or list
        netCDF files on one grid that continue one another in time.
    variable : str
        Its name in the files.
    name : str, optional
        Its name in the result; by default the same.
    uncertainty : optional
        The name of another variable of these files, or anything that `open_ersst` takes. By default the variable's
        CF ancillary variable or ``<variable>_err``, if that is stated to be a standard deviation or a variance.
    depth : float, optional
        In metres; the nearest level is read. By default the top one.
    min_coverage : float
        For daily and other short steps: the share of a month that a cell must have, or its mean is NaN. Their
        errors are averaged as if fully correlated within the month, which is an upper limit.

    Returns
    -------
    Dataset
        ``<name>`` and, if there is an error, ``<name>_err``. A regular grid is (time, lat, lon); any other keeps its
        own dimensions, with ``lat`` and ``lon`` as coordinates. Without an error, the attribute ``unlinked_errors``
        names any that the files have.

    Examples
    --------
    >>> import paleocal, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = paleocal.datasets.synthetic_ocean(folder, years=1)
    ...     open_field(f"{folder}/en4", "temperature", name="t15", depth=15, uncertainty=0.2).t15.units
    'degC'
    """
    check_depth(depth)
    name = variable if name is None else name
    if not isinstance(variable, str) or not isinstance(name, str) or not name:
        raise PaleocalError("variable and name must each be one name, such as 'tos'. Open variables one at a time.")
    require_fraction("min_coverage", min_coverage)
    series = FileSeries((scan(source, variable, depth) for source in netcdf_sources(paths)), min_coverage)
    first = series.first
    if name in ("time", "lat", "lon", *series.grid.dims):
        raise PaleocalError(f"{name!r} is the name of a coordinate. Choose another name.")
    if series.step_days is None and series.months.size == 1 and _is_called_daily(first, variable):
        warnings.warn(f"{first.source.label} holds a single day, which stands for its whole month.", stacklevel=2)
    # A file's word is needed for what an error measures, so ``<variable>_err`` alone does not do.
    attrs = first.variables[variable].attrs
    errors = [each for each in first.variables if each != variable and first.measure(each, attrs.get("units", ""))]
    if uncertainty is None:
        linked = linked_errors(variable, {each: first.variables[each].attrs for each in (variable, *errors)})
        uncertainty = linked[0] if len(linked) == 1 else None
    ds = field_with_error(series, variable, name, uncertainty)
    if uncertainty is None and errors:
        ds[name].attrs["unlinked_errors"] = " ".join(errors)
    if "standard_name" in attrs:
        ds[name].attrs["standard_name"] = str(attrs["standard_name"])
    if first.depth is not None:
        ds[name].attrs["depth"] = first.depth
    return ds


def _is_called_daily(layout: Header, variable: str) -> bool:
    return "daily" in f"{description(layout.variables[variable].attrs)} {layout.attrs.get('title', '')}".lower()


def open_ersst(paths: Paths, *, uncertainty: Uncertainty = None) -> xr.Dataset:
    """Open ERSST sea-surface temperature, lazily.

    Parameters
    ----------
    paths : path, glob, folder or list
        NCEI's monthly files, or exports from PSL, IRI or ERDDAP, all of one version and region. Months that are not
        there stay gaps, and a month given twice is an error.
    uncertainty : optional
        The error. By default the ``err`` of v3b; later versions have none. One of:

        - a number or a DataArray: one standard deviation in degC;
        - a path, glob or folder: netCDF with an error field, or NCEI's binary ensemble members, whose spread is
          computed at once and cached;
        - ``{"path": ..., "variable": ..., "kind": "sd" or "variance"}``, where a file's metadata leave the variable
          or its kind open;
        - a list of these: independent components, added in quadrature.

    Returns
    -------
    Dataset
        ``sst`` and, if there is an error, ``sst_err``: in degC on (time, lat, lon).

    Examples
    --------
    >>> import paleocal, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = paleocal.datasets.synthetic_ocean(folder, years=1)
    ...     dict(open_ersst(f"{folder}/ersst/*.nc").sst_err.sizes)
    {'time': 12, 'lat': 15, 'lon': 40}
    """
    layouts = [_scan_ersst(source) for source in netcdf_sources(paths)]
    product = _ersst_product(layouts)
    series = FileSeries(layouts)
    if uncertainty is None and any("err" in layout.variables for layout in layouts):
        uncertainty = {"variable": "err"}
    ds = field_with_error(series, "sst", "sst", uncertainty)
    prefix = "synthetic " if "synthetic" in ds.attrs else ""
    ds["sst"].attrs |= {"long_name": f"{prefix}sea-surface temperature", "standard_name": "sea_surface_temperature"}
    return ds.assign_attrs(product=product)


def _scan_ersst(source: Source) -> Header:
    layout = scan(source, "sst", is_product=True)
    grid = layout.grid
    centres = np.concatenate([grid.lat.ravel(), grid.lon.ravel()]) / 2
    if not grid.is_regular or not np.allclose(centres, centres.round(), 0, 1e-3):
        raise OtherProductError(f"{source.label} is not ERSST, whose cells are centred on even degrees.")
    if layout.units("sst") != "degC" or is_difference("sst", layout.variables["sst"].attrs):
        raise OtherProductError(f"'sst' in {source.label} is not stated to be a temperature in degC.")
    return layout


def _ersst_product(layouts: list[Header]) -> str:
    versions = {version: layout.source.label for layout in layouts if (version := _ersst_version(layout))}
    if len(versions) > 1:
        listed = " and ".join(f"{label} is {version}" for version, label in versions.items())
        raise PaleocalError(f"The files mix versions of ERSST: {listed}. Open one version at a time.")
    return f"ERSST {next(iter(versions), '(version not stated)')}"


def _ersst_version(layout: Header) -> str | None:
    """Not from the version attributes: v4's files call themselves "Version 5" there."""
    texts = layout.attrs.get("title"), layout.attrs.get("id"), layout.variables["sst"].attrs.get("dataset")
    for text in (*texts, layout.source.name):
        if match := _ERSST_VERSION.search(str(text)):
            return "v3b" if match[1] == "3" else f"v{match[1]}"
    return None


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
    if min_weight is not None:
        require_fraction("min_weight", min_weight)
    series = FileSeries(_scan_en4(source, depth) for source in netcdf_sources(paths, _OneLevel(depth)))
    ds = xr.Dataset(attrs=series.provenance() | {"product": _en4_product(series.layouts)})
    for name in ("sss", "sst") if temperature else ("sss",):
        ds.update(_en4_field(series, name, uncertainty if name == "sss" else None))
        if weights or min_weight is not None:
            weight = series.read(f"{_EN4_FIELDS[name][0]}_observation_weights")
            if min_weight:  # Weights reach just below 0, and a limit of 0 is to keep everything.
                ds[name] = ds[name].where(weight >= min_weight).assign_attrs(ds[name].attrs, min_weight=min_weight)
            if weights:
                ds[f"{name}_weight"] = weight.assign_attrs(long_name=f"observation weight of {name}", units="1")
    return ds


def _en4_field(series: FileSeries, name: str, uncertainty: Uncertainty) -> xr.Dataset:
    variable, units = _EN4_FIELDS[name]
    has_error = any(f"{variable}_uncertainty" in layout.variables for layout in series.layouts)
    if uncertainty is None and has_error:
        uncertainty = {"variable": f"{variable}_uncertainty", "kind": "sd"}
    ds = field_with_error(series, variable, name, uncertainty)
    if ds[name].attrs.get("units") != units:
        raise OtherProductError(f"{variable!r} in {series.first.source.label} does not have EN4's units.")
    if "synthetic" in ds.attrs:
        ds[name].attrs["long_name"] = f"synthetic {variable}"
    if series.first.depth is not None:
        ds[name].attrs["depth"] = series.first.depth
    return ds


def _scan_en4(source: Source, depth: float | None) -> Header:
    with source.open() as file:
        has_profiles = "N_PROF" in file.dimensions
    if has_profiles or ".profiles." in source.name:
        raise PaleocalError(
            f"{source.label} holds EN4's profiles, which are casts and not a grid. Use the objective analyses, "
            "EN.4.2.2.analyses.*.zip."
        )
    return scan(source, "salinity", depth, is_product=True)


def _en4_product(layouts: list[Header]) -> str:
    matches = ((_EN4_RELEASE.match(layout.source.name), layout.source.label) for layout in layouts)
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
