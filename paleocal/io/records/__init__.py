"""Coral records from databases, archives' text files and users' own tables."""

import warnings
from numbers import Real

import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.io.paths import Paths, expand_paths
from paleocal.io.records.cleaning import clean
from paleocal.io.records.dataset import to_dataset
from paleocal.io.records.duplicates import make_names_unique, mark_duplicates
from paleocal.io.records.proxies import find_proxy
from paleocal.io.records.series import LeftOut, Series
from paleocal.io.records.sites import Sites, place
from paleocal.io.records.sources import SUFFIXES, Reader


def open_records(
    paths: Paths,
    *,
    proxy: str,
    default_error: float | None = None,
    sites: Sites = None,
    time: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> xr.Dataset:
    """Read the primary carbonate series of one coral proxy.

    Parameters
    ----------
    paths : path, glob, folder or list
        LiPD files or a database's zip, NOAA template text, PANGAEA tables, or your own tables, long or wide.
    proxy : {"d18O", "SrCa"}
        In any usual spelling.
    default_error : float, optional
        One standard deviation, for samples whose file states no analytical error. Without it their error is NaN.
    sites : (lat, lon), mapping or path, optional
        One position for all records, positions by record, or a table with the columns core, lat and lon. They replace
        the files' own.
    time, sheet, encoding, decimal, day_first : optional
        For your own tables, as in `read_table`.

    Returns
    -------
    Dataset
        ``<proxy>``, ``<proxy>_err`` and ``year`` on (record, sample), padded with NaN, and metadata on ``record``. The
        attribute ``left_out`` has a line for each series or file that gave no record, with the reason.
    """
    wanted = find_proxy(proxy)
    if default_error is not None and not (isinstance(default_error, Real) and 0 <= float(default_error) < 10):
        raise PaleocalError(f"default_error is a standard deviation in {wanted.units}, not {default_error!r}.")
    options = {"time": time, "sheet": sheet, "encoding": encoding, "decimal": decimal, "day_first": day_first}
    found = [each for path in expand_paths(paths, SUFFIXES) for each in Reader(wanted, options).read_file(path)]
    found = [clean(each, wanted, default_error) if isinstance(each, Series) else each for each in found]
    records = [each for each in found if isinstance(each, Series)]
    left_out = sorted((each for each in found if isinstance(each, LeftOut)), key=lambda each: not each.fault)
    if not records:
        reasons = "\n".join(map(str, left_out[:5])) + ("\n..." if len(left_out) > 5 else "")
        raise PaleocalError(f"Found no {wanted.name} record.\n{reasons}")
    if faults := [each for each in left_out if each.fault]:
        warnings.warn(f"{len(faults)} files or series could not be read; the first: {faults[0]}", stacklevel=2)
    make_names_unique(records)
    place(records, sites)
    mark_duplicates(records)
    return to_dataset(records, left_out, wanted)
