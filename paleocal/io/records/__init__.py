"""Coral records from databases, archives' text files and users' own tables."""

import posixpath
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from paleocal._types import Floats
from paleocal.errors import PaleocalError
from paleocal.io.archives import Archive, ArchiveLimitError, is_gzip, is_zip, read_gzip
from paleocal.io.paths import Paths, expand_paths, read_bytes
from paleocal.io.records import templates
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, clean, make_names_unique, mark_duplicates
from paleocal.io.records.core_tables import Sites, place, read_records
from paleocal.io.records.lipd import read_lipd
from paleocal.io.records.wording import find_proxy
from paleocal.io.table.columns import find_table
from paleocal.io.table.rows import decode_leniently, is_workbook, read_sheet
from paleocal.proxies import Proxy

_SUFFIXES = (".lpd", ".zip", ".txt", ".csv", ".tsv", ".tab", ".xls", ".xlsx", ".ods")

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
    proxy : str
        Such as "d18O" or "SrCa", in any usual spelling.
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
    options = {"time": time, "sheet": sheet, "encoding": encoding, "decimal": decimal, "day_first": day_first}
    return gather_records(paths, find_proxy(proxy), default_error, sites, **options)[0]


def gather_records(
    paths: Paths, wanted: Proxy, default_error: float | None, sites: Sites, **options: Any
) -> tuple[xr.Dataset, list[LeftOut]]:
    """The records, and what gave none."""
    if default_error is not None and not (isinstance(default_error, Real) and 0 <= float(default_error) < 10):
        raise PaleocalError(f"default_error is a standard deviation in {wanted.units}, not {default_error!r}.")
    found = [each for path in expand_paths(paths, _SUFFIXES) for each in _Reader(wanted, options).read_file(path)]
    found = [clean(each, wanted, default_error) if isinstance(each, ProxySeries) else each for each in found]
    records = [each for each in found if isinstance(each, ProxySeries)]
    left_out = sorted((each for each in found if isinstance(each, LeftOut)), key=lambda each: not each.fault)
    if not records:
        reasons = "\n".join(map(str, left_out[:5])) + ("\n..." if len(left_out) > 5 else "")
        raise PaleocalError(f"Found no {wanted.name} record.\n{reasons}")
    if faults := [each for each in left_out if each.fault]:
        warnings.warn(f"{len(faults)} files or series could not be read; the first: {faults[0]}", stacklevel=3)
    make_names_unique(records)
    place(records, sites)
    mark_duplicates(records)
    return to_dataset(records, left_out, wanted), left_out


@dataclass(frozen=True)
class _Reader:
    """``options`` are ``read_table``'s, for the files that are tables."""

    proxy: Proxy
    options: dict[str, Any]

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
        text = "" if is_zip(content) or is_workbook(content, None) else decode_leniently(content, label)
        if templates.is_pangaea(text):
            yield from templates.read_pangaea(text, self.proxy, template, **self.options)
        elif templates.is_noaa(text):
            yield from templates.read_noaa(text, self.proxy, template, **self.options)
        else:
            sheet = read_sheet(content, label, self.options.get("sheet"), self.options.get("encoding"))
            yield from read_records(find_table(sheet), self.proxy, template, **self.options)

    def _read_zip(self, archive: Archive) -> Iterator[Found]:
        described = [name for name in archive.names if name.lower().endswith(".jsonld")]
        for name in described:
            beside = partial(_member_beside, archive, name)
            yield from read_lipd(archive.read(name), beside, archive.label, self.proxy)
        members = [] if described else [name for name in archive.names if name.lower().endswith(_SUFFIXES)]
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
