"""NOAA's ERSST, versions 3b to 6, as NCEI, PSL, IRI and ERDDAP distribute it."""

import re

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.io.grids.layout import Layout, scan
from paleocal.io.grids.meaning import is_difference
from paleocal.io.grids.netcdf import Source
from paleocal.io.grids.series import Series
from paleocal.io.grids.sources import netcdf_sources
from paleocal.io.grids.uncertainty import Uncertainty, field_with_error
from paleocal.io.paths import Paths

_VERSION = re.compile(r"(?:sst|temperature)\W{0,3}v(?:ersion)?[ .]?(\d)", re.IGNORECASE)
_OTHER_FILES = "For anomalies, other products and regridded copies, use open_field."
_ADVICE = (
    "These ERSST files have no error field; the public v4, v5 and v6 files never do. Give open_ersst an uncertainty=: "
    "a number in degC, a DataArray, a file with an error field, NCEI's ensemble members, or a list of these to add "
    "in quadrature. NCEI's v3b files have an error of their own."
)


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
    product = _product(layouts)
    series = Series(layouts)
    if uncertainty is None and any("err" in layout.variables for layout in layouts):
        uncertainty = {"variable": "err"}
    ds = field_with_error(series, "sst", "sst", uncertainty, _ADVICE)
    prefix = "synthetic " if "synthetic" in ds.attrs else ""
    ds["sst"].attrs |= {"long_name": f"{prefix}sea-surface temperature", "standard_name": "sea_surface_temperature"}
    return ds.assign_attrs(product=product)


def _scan_ersst(source: Source) -> Layout:
    layout = scan(source, "sst", advice=_OTHER_FILES)
    grid = layout.grid
    centres = np.concatenate([grid.lat.ravel(), grid.lon.ravel()]) / 2
    if not grid.is_regular or not np.allclose(centres, centres.round(), 0, 1e-3):
        raise PaleocalError(f"{source.label} is not ERSST, whose cells are centred on even degrees. {_OTHER_FILES}")
    if layout.units("sst") != "degC" or is_difference("sst", layout.variables["sst"].attrs):
        raise PaleocalError(f"'sst' in {source.label} is not stated to be a temperature in degC. {_OTHER_FILES}")
    return layout


def _product(layouts: list[Layout]) -> str:
    versions = {version: layout.source.label for layout in layouts if (version := _version(layout))}
    if len(versions) > 1:
        listed = " and ".join(f"{label} is {version}" for version, label in versions.items())
        raise PaleocalError(f"The files mix versions of ERSST: {listed}. Open one version at a time.")
    return f"ERSST {next(iter(versions), '(version not stated)')}"


def _version(layout: Layout) -> str | None:
    """Not from the version attributes: v4's files call themselves "Version 5" there."""
    texts = layout.attrs.get("title"), layout.attrs.get("id"), layout.variables["sst"].attrs.get("dataset")
    for text in (*texts, layout.source.name):
        if match := _VERSION.search(str(text)):
            return "v3b" if match[1] == "3" else f"v{match[1]}"
    return None
