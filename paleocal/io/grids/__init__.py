"""The readers of gridded data: ERSST, EN4, and any other CF product or model output."""

import xarray as xr

from paleocal.cf.variables import assumptions_of, with_assumptions
from paleocal.errors import OtherProductError, PaleocalError, require_fraction
from paleocal.io.grids.contents import field_names as field_names
from paleocal.io.grids.error_fields import Uncertainty
from paleocal.io.grids.field_reading import checked_options, own_errors, read_field
from paleocal.io.grids.file_series import FileSeries
from paleocal.io.grids.header import scan
from paleocal.io.grids.header_index import read_headers
from paleocal.io.grids.products import en4_product, ersst_product, scan_en4, scan_ersst
from paleocal.io.grids.sources import GridInputs, Wanted
from paleocal.io.grids.sources import is_grid as is_grid
from paleocal.times.bins import Period

_EN4_FIELDS = {"sss": ("salinity", "psu"), "sst": ("temperature", "degC")}


def open_field(
    paths: GridInputs,
    variable: str,
    *,
    name: str | None = None,
    uncertainty: Uncertainty = None,
    depth: float | None = None,
    min_coverage: float = 0.8,
    min_weight: float | None = None,
    period: Period = None,
    mask: bool = True,
) -> xr.Dataset:
    """Open one variable of a CF product or of model output as monthly means, lazily.

    Any calendar is read, and kelvin and degF become degC. Means over more than a month stay as they are, at decimal
    years; a saved season's means keep their whole years.

    Parameters
    ----------
    paths : path, glob, folder, Dataset, DataArray or list
        netCDF files, Zarr stores or xarray objects, decoded or not, on one grid, that continue one another in time.
    variable : str
        Its name in the files.
    name : str, optional
        Its name in the result; by default the same.
    uncertainty : optional
        The name of another variable of these files, or anything that `open_ersst` takes. By default the variable's
        CF ancillary variable, or one named such as ``<variable>_err`` or ``<variable>_uncertainty``, if that is
        stated to be a standard deviation or a variance. EN4's own are marked as analysis errors.
    depth : float, optional
        In metres; the nearest level is read. By default the top one.
    min_coverage : float
        For daily and other short steps: the share of a month that a cell must have, or its mean is NaN. Their
        errors are averaged as if fully correlated within the month, which is an upper limit.
    min_weight : float, optional
        As in `open_en4`, for a variable that has a ``<variable>_observation_weights``.
    period : (first, last), optional
        Years, or months such as ``"1950-02"``; both ends count. Only these months are returned. Files that their
        producer's names put outside them are not unpacked, and not even opened if the others have every month.
    mask : bool
        Make values NaN that are impossible for their quantity, with a warning, or outside the files' valid range.
        False keeps all finite values but the declared fill values, and sets the attribute ``quantity="other"``.

    Returns
    -------
    Dataset
        ``<name>`` and, if there is an error, ``<name>_err``. A regular grid is (time, lat, lon); any other keeps its
        own dimensions, with ``lat`` and ``lon`` as coordinates. Without an error, the attribute ``unlinked_errors``
        names any that the files have. The Dataset's attribute ``assumptions`` says how they were read.

    Examples
    --------
    >>> import paleocal, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = paleocal.datasets.synthetic_ocean(folder, years=1)
    ...     open_field(f"{folder}/en4", "temperature", name="t15", depth=15, uncertainty=0.2).t15.units
    'degC'
    """
    months = checked_options(period, mask, depth, min_weight)
    name = variable if name is None else name
    if not isinstance(variable, str) or not isinstance(name, str) or not name:
        raise PaleocalError("variable and name must each be one name, such as 'tos'. Open variables one at a time.")
    require_fraction("min_coverage", min_coverage)
    layouts = read_headers(paths, Wanted(variable, depth, months), scan, variable, depth)
    series = FileSeries(layouts, variable, min_coverage, months)
    if name in ("time", "lat", "lon", *series.grid.dims):
        raise PaleocalError(f"{name!r} is the name of a coordinate. Choose another name.")
    linked, errors = own_errors(series, variable)
    uncertainty = linked if uncertainty is None else uncertainty
    ds = read_field(series, variable, name, uncertainty, mask=mask, min_weight=min_weight, unlinked=errors)
    if "standard_name" in (attrs := series.first.variables[variable].attrs):
        ds[name].attrs["standard_name"] = str(attrs["standard_name"])
    if series.first.depth is not None:
        ds[name].attrs["depth"] = series.first.depth
    return ds


def open_ersst(
    paths: GridInputs, *, uncertainty: Uncertainty = None, period: Period = None, mask: bool = True
) -> xr.Dataset:
    """Open ERSST sea-surface temperature, lazily.

    Parameters
    ----------
    paths : path, glob, folder, Dataset, DataArray or list
        NCEI's monthly files, or exports from PSL, IRI or ERDDAP, all of one version and region. Months that are not
        there stay gaps, and a month given twice is an error.
    uncertainty : optional
        The error. By default the ``err`` of v3b; later versions have none. One of:

        - a number or a DataArray: one standard deviation in degC;
        - a path, glob, folder or Dataset: an error field or one map of it, or NCEI's binary ensemble members, whose
          spread is computed at once and cached;
        - ``{"path": ..., "variable": ..., "kind": "sd" or "variance"}``, where a file's metadata leave the variable
          or its kind open;
        - such a dict, or ``{"sd": a number or a DataArray}``, with the key ``"error_kind"``: "noise", "analysis",
          "unknown" or the noise's share of the variance. By default the error's own attribute, or else noise;
        - a list of these. Those for successive periods are joined in time, and those for the same months are
          independent components, added in quadrature. Each keeps its ``error_kind``.
    period, mask : optional
        As in `open_field`.

    Returns
    -------
    Dataset
        ``sst`` and, if there is an error, ``sst_err``: in degC on (time, lat, lon). If its kind varies, its attribute
        ``error_kind`` is "mixed", and ``sst_noise_share`` has the noise's share of its variance.

    Examples
    --------
    >>> import paleocal, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = paleocal.datasets.synthetic_ocean(folder, years=1)
    ...     dict(open_ersst(f"{folder}/ersst/*.nc").sst_err.sizes)
    {'time': 12, 'lat': 15, 'lon': 40}
    """
    months = checked_options(period, mask)
    layouts = read_headers(paths, Wanted("sst", months=months), scan_ersst)
    product = ersst_product(layouts)
    series = FileSeries(layouts, "sst", period=months)
    if uncertainty is None and any("err" in layout.variables for layout in series.layouts):
        uncertainty = {"variable": "err"}
    ds = read_field(series, "sst", "sst", uncertainty, mask=mask, unlinked=own_errors(series, "sst")[1])
    prefix = "synthetic " if "synthetic" in ds.attrs else ""
    ds["sst"].attrs |= {"long_name": f"{prefix}sea-surface temperature", "standard_name": "sea_surface_temperature"}
    return ds.assign_attrs(product=product)


def open_en4(
    paths: GridInputs,
    *,
    depth: float | None = None,
    uncertainty: Uncertainty = None,
    temperature: bool = False,
    weights: bool = False,
    min_weight: float | None = None,
    period: Period = None,
    mask: bool = True,
) -> xr.Dataset:
    """Open one level of the EN4 objective analyses, lazily.

    EN4 is under the Non-Commercial Government Licence v2. Cite Good, Martin and Rayner (2013).

    Parameters
    ----------
    paths : path, glob, folder, Dataset, DataArray or list
        Monthly files, merged files, ``.nc.gz`` or the yearly zips, of one release and bias correction. The first
        opening of a packed file unpacks it, and keeps the one level in the cache.
    depth : float, optional
        In metres; the nearest level is read. By default the top one, at 5 m.
    uncertainty : optional
        The error of salinity, in place of EN4's own: anything that `open_ersst` takes.
    temperature : bool
        Also return potential temperature, as ``sst`` and ``sst_err`` in degC.
    weights : bool
        Also return the observation weights, as ``sss_weight`` and ``sst_weight``. They are as stored, and can lie
        slightly outside 0 to 1.
    min_weight : float, optional
        Make values NaN where their observation weight is below this. At a weight of 0 no observation reached the
        cell, and the value tends to a climatology.
    period, mask : optional
        As in `open_field`.

    Returns
    -------
    Dataset
        ``sss`` and ``sss_err`` in psu, on (time, lat, lon). Their attribute ``depth`` is the level's, in metres.
        EN4's own errors have ``error_kind="analysis"``: they do not flatten a slope, and `eiv` allows for that.

    Examples
    --------
    >>> import paleocal, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = paleocal.datasets.synthetic_ocean(folder, years=1)
    ...     list(open_en4(f"{folder}/en4", temperature=True))
    ['sss', 'sss_err', 'sst', 'sst_err']
    """
    months = checked_options(period, mask, depth, min_weight)
    layouts = read_headers(paths, Wanted("salinity", depth, months, is_en4=True), scan_en4, depth)
    series = FileSeries(layouts, "salinity", period=months)
    ds = xr.Dataset(attrs=series.provenance() | {"product": en4_product(series.layouts)})
    for name in ("sss", "sst") if temperature else ("sss",):
        variable, units = _EN4_FIELDS[name]
        if series.units(variable) != units:
            raise OtherProductError(f"{variable!r} in {series.first.source.label} does not have EN4's units.")
        error = uncertainty if name == "sss" else None
        if error is None and any(f"{variable}_uncertainty" in layout.variables for layout in series.layouts):
            error = {"variable": f"{variable}_uncertainty", "kind": "sd"}
        field = read_field(
            series, variable, name, error, mask=mask, min_weight=min_weight, weights=weights, is_en4=True
        )
        if "synthetic" in ds.attrs:
            field[name].attrs["long_name"] = f"synthetic {variable}"
        if series.first.depth is not None:
            field[name].attrs["depth"] = series.first.depth
        ds = with_assumptions(ds.assign(field.data_vars), assumptions_of(field))
    return ds
