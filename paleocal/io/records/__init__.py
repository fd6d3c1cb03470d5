"""Coral records from databases, archives' text files and users' own tables."""

import posixpath
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path

import numpy as np
import xarray as xr

from paleocal._types import Floats
from paleocal.cf.quantities import OTHER
from paleocal.cf.variables import with_assumptions
from paleocal.errors import PaleocalError, keyword
from paleocal.io.archives import Archive, ArchiveLimitError, is_gzip, is_zip, read_gzip
from paleocal.io.paths import Paths, expand_paths, read_bytes
from paleocal.io.records import templates
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, clean, make_names_unique, mark_duplicates
from paleocal.io.records.core_tables import RecordOptions, read_records
from paleocal.io.records.lipd import read_lipd
from paleocal.io.records.positions import Sites, place
from paleocal.io.records.wording import find_proxy
from paleocal.io.table.archive_text import TABLE_SUFFIXES, is_noaa, is_pangaea, load_table, text_of
from paleocal.io.table.rows import is_workbook
from paleocal.io.table.settings import TableOptions
from paleocal.proxies import Proxy

RECORD_SUFFIXES = (".lpd", ".zip", *TABLE_SUFFIXES)

_METADATA = {
    "lat": {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
    "lon": {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
    "site": {"long_name": "name of the site"},
    "species": {"long_name": "coral species"},
    "resolution": {"long_name": "nominal time resolution"},
    "stamps": {"long_name": "what year marks of its interval, where dates settle it"},
    "group": {"long_name": "CoralHydro2k group, 0 for none"},
    "is_anomaly": {"long_name": "whether the values are anomalies"},
    "citation": {"long_name": "publication to cite"},
    "published_slope": {"long_name": "published slope against temperature"},
    "published_slope_text": {"long_name": "published slope as the file words it"},
    "source": {"long_name": "file and series"},
    "duplicate_of": {"long_name": "earlier record with the same values"},
    "implausible": {"long_name": "whether the values are implausible for the proxy"},
}


class NoRecordsError(PaleocalError):
    def __init__(self, message: str, left_out: Sequence[LeftOut] = ()) -> None:
        super().__init__(message)
        self.left_out = left_out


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
    century: int | None = None,
    names: Sequence[str] | None = None,
    units: Mapping[str, str] | None = None,
    errors: Mapping[str, str | None] | None = None,
    mask: bool = True,
    columns: str | Sequence[str] | None = None,
    core_column: str | None = None,
) -> xr.Dataset:
    """Read the primary carbonate series of one coral proxy.

    Parameters
    ----------
    paths : path, glob, folder or list
        LiPD files or a database's zip, NOAA template text, PANGAEA tables, or your own tables, long or wide.
    proxy : str
        Such as "d18O" or "SrCa", in any usual spelling.
    default_error : float, optional
        One standard deviation, for samples whose file states no analytical error. Without it their error is NaN.
    sites : (lat, lon), mapping or path, optional
        One position for all records, positions by record, or a table with the records' names, lat and lon. They
        replace the files' own.
    time, sheet, encoding, decimal, day_first, century, names, units, errors, mask : optional
        As in `read_table`. Only ``mask`` applies to LiPD.
    columns : str or list of str, optional
        A table's columns that hold the proxy, whatever their titles and descriptions say.
    core_column : str, optional
        A long table's column that names each row's core. By default it is found by its title.

    Returns
    -------
    Dataset
        ``<proxy>``, ``<proxy>_err`` and ``year`` on (record, sample), padded with NaN, and metadata on ``record``. The
        attribute ``left_out`` has a line for each series or file that gave no record, with the reason.
        ``ds.calib.inspect()`` shows how the files were understood.
    """
    table = TableOptions(time, names, sheet, encoding, decimal, day_first, century, units, errors, mask)
    options = RecordOptions(find_proxy(proxy), table, [columns] if isinstance(columns, str) else columns, core_column)
    return gather_records(paths, options, default_error, sites)[0]


def gather_records(
    paths: Paths, options: RecordOptions, default_error: float | None, sites: Sites
) -> tuple[xr.Dataset, list[LeftOut]]:
    """The records, and what gave none."""
    wanted, mask = options.proxy, options.table.mask
    if default_error is not None and not (isinstance(default_error, Real) and 0 <= float(default_error) < 10):
        raise PaleocalError(
            f"{keyword('default_error')} takes a standard deviation in {wanted.units}, not {default_error!r}."
        )
    found = [each for path in expand_paths(paths, RECORD_SUFFIXES) for each in _Reader(options).read_file(path)]
    found = [clean(each, wanted, default_error, mask) if isinstance(each, ProxySeries) else each for each in found]
    records = [each for each in found if isinstance(each, ProxySeries)]
    left_out = sorted((each for each in found if isinstance(each, LeftOut)), key=lambda each: not each.fault)
    if not records:
        reasons = "\n".join(map(str, left_out[:5])) + ("\n..." if len(left_out) > 5 else "")
        raise NoRecordsError(f"Found no {wanted.name} record.\n{reasons}", left_out)
    if faults := [each for each in left_out if each.fault]:
        warnings.warn(f"{len(faults)} files or series could not be read; the first: {faults[0]}", stacklevel=3)
    make_names_unique(records)
    place(records, sites, options.table)
    mark_duplicates(records)
    ds = to_dataset(records, left_out, wanted)
    ds[wanted.name].attrs |= {} if mask else {"quantity": OTHER}
    return with_assumptions(ds, _warn_of_doubts(records)), left_out


def _warn_of_doubts(records: list[ProxySeries]) -> list[str]:
    lines = [f"{each.name}: {'; '.join(each.doubts)}." for each in records if each.doubts]
    if lines:
        more = f" The notes of {len(lines) - 3} more records have such doubts." if len(lines) > 3 else ""
        warnings.warn(" ".join(lines[:3]) + more, stacklevel=4)
    return lines


def is_table_file(path: str) -> bool:
    """And not LiPD or a database's zip."""
    if path.lower().endswith((".lpd", ".zip")):
        return False
    if not is_zip(content := read_bytes(path)):
        return True
    with Archive(content, path) as archive:
        return is_workbook(content, archive)


@dataclass(frozen=True)
class _Reader:
    options: RecordOptions

    def read_file(self, path: Path) -> list[Found]:
        return self._guarded(partial(read_bytes, path), str(path), None)

    def _guarded(self, load: Callable[[], bytes], label: str, parent: Archive | None) -> list[Found]:
        """One bad file among many is reported, and the rest are read."""
        try:
            return list(self._read(load(), label, parent))
        except ArchiveLimitError:
            raise
        except PaleocalError as error:
            return [LeftOut("", str(error), fault=True)]

    def _read(self, content: bytes, label: str, parent: Archive | None) -> Iterator[Found]:
        if is_gzip(content):
            content = read_gzip(content, label)
        if is_zip(content) or label.lower().endswith((".lpd", ".zip")):
            with Archive(content, label, parent) as archive:
                if not is_workbook(content, archive):
                    yield from self._read_zip(archive)
                    return
        stem = re.sub(r"(\.\w+)?(\.gz)?$", "", re.split(r"[/\\]", label)[-1], count=1)
        template = ProxySeries(stem, label, np.empty(0), np.empty(0), np.empty(0))
        text = text_of(content, label, self.options.table)
        if is_pangaea(text):
            yield from templates.read_pangaea(text, template, self.options)
        elif is_noaa(text):
            yield from templates.read_noaa(text, template, self.options)
        else:
            yield from read_records(load_table(content, label, self.options.table), template, self.options)

    def _read_zip(self, archive: Archive) -> Iterator[Found]:
        described = [name for name in archive.names if name.lower().endswith(".jsonld")]
        for name in described:
            beside = partial(_member_beside, archive, name)
            yield from read_lipd(archive.read(name), beside, archive.label, self.options.proxy)
        members = [] if described else [name for name in archive.names if name.lower().endswith(RECORD_SUFFIXES)]
        for name in members:
            yield from self._guarded(partial(archive.read, name), f"{archive.label}/{name}", archive)
        if not described and not members:
            raise PaleocalError(f"{archive.label} holds neither LiPD files nor tables. Check that it is the right zip.")


def _member_beside(archive: Archive, metadata: str, table: str) -> bytes:
    name = posixpath.join(posixpath.dirname(metadata), table)
    if name not in archive.names:
        raise PaleocalError(f"{archive.label} lacks its table {table!r}. Download it again.")
    return archive.read(name)


def to_dataset(records: list[ProxySeries], left_out: list[LeftOut], proxy: Proxy) -> xr.Dataset:
    error = f"{proxy.name}_err"
    dims = ("record", "sample")
    value_attrs = {"long_name": proxy.long_name, "units": proxy.units, "ancillary_variables": error}
    error_attrs = {"long_name": f"analytical error of {proxy.long_name}", "units": proxy.units}
    variables = {
        proxy.name: (dims, _padded([each.values for each in records]), value_attrs),
        error: (dims, _padded([each.errors for each in records]), error_attrs),
        "year": (dims, _padded([each.year for each in records]), {"long_name": "year CE", "units": "year"}),
    }
    coords = {"record": ("record", _column([each.name for each in records]), {"long_name": "core"})}
    for name, attrs in _METADATA.items():
        coords[name] = ("record", _column([getattr(each, name) for each in records]), dict(attrs))
    notes = _column(["; ".join(each.notes) for each in records])
    coords["notes"] = ("record", notes, {"long_name": "what the reader changed, assumed or missed"})
    ds = xr.Dataset(variables, coords, {"left_out": "\n".join(map(str, left_out))})
    ds["published_slope"].attrs["units"] = f"{proxy.units}/degC"
    return ds


def _padded(rows: list[Floats]) -> Floats:
    table = np.full((len(rows), max(row.size for row in rows)), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: row.size] = row
    return table


def _column(values: list) -> np.ndarray:
    # Zarr has no settled format for text of fixed width.
    return np.array(values, dtype=object if isinstance(values[0], str) else None)
