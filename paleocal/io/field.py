"""Any other gridded product or model output that follows the CF conventions."""

import warnings
from numbers import Real

import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.io.grids.layout import Layout, scan
from paleocal.io.grids.levels import check_depth
from paleocal.io.grids.meaning import description, stated_kind
from paleocal.io.grids.series import Series
from paleocal.io.grids.sources import netcdf_sources
from paleocal.io.grids.uncertainty import Uncertainty, field_with_error
from paleocal.io.paths import Paths

_ADVICE = "open_field takes an uncertainty=: a number, a DataArray, a variable of the same files, or another file."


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

    Any calendar is read, and kelvin becomes degC. Means over more than a month stay as they are, at decimal years.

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
        own dimensions, with ``lat`` and ``lon`` as coordinates.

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
    if not (isinstance(min_coverage, Real) and 0 <= float(min_coverage) <= 1):
        raise PaleocalError(f"min_coverage must be a number from 0 to 1, not {min_coverage!r}.")
    series = Series((scan(source, variable, depth) for source in netcdf_sources(paths)), min_coverage)
    first = series.first
    if name in ("time", "lat", "lon", *series.grid.dims):
        raise PaleocalError(f"{name!r} is the name of a coordinate. Choose another name.")
    if series.step_days is None and series.months.size == 1 and _is_called_daily(first, variable):
        warnings.warn(f"{first.source.label} holds a single day, which stands for its whole month.", stacklevel=2)
    errors = [each for each, field in first.variables.items() if each != variable and stated_kind(field.attrs)]
    if uncertainty is None:
        linked = [*str(first.variables[variable].attrs.get("ancillary_variables", "")).split(), f"{variable}_err"]
        own = [each for each in errors if each in linked]
        uncertainty = own[0] if len(own) == 1 else None
    advice = _ADVICE + (f" The files have {', '.join(map(repr, errors))}." if errors else "")
    ds = field_with_error(series, variable, name, uncertainty, advice)
    if "standard_name" in first.variables[variable].attrs:
        ds[name].attrs["standard_name"] = str(first.variables[variable].attrs["standard_name"])
    if first.depth is not None:
        ds[name].attrs["depth"] = first.depth
    return ds


def _is_called_daily(layout: Layout, variable: str) -> bool:
    return "daily" in f"{description(layout.variables[variable].attrs)} {layout.attrs.get('title', '')}".lower()
