"""Proxy records from databases, archives' text files and users' own tables."""

import difflib
import math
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
from paleocal.errors import PaleocalError, keyword, remedy
from paleocal.io.archives import Archive, ArchiveLimitError, is_gzip, is_zip, read_gzip
from paleocal.io.paths import Paths, expand_paths, read_bytes
from paleocal.io.records import templates
from paleocal.io.records.any_variable import read_lipd
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, clean, make_names_unique, mark_duplicates
from paleocal.io.records.core_tables import RecordOptions, read_records
from paleocal.io.records.lipd import LipdFile
from paleocal.io.records.positions import Sites, place
from paleocal.io.records.vocabulary import CORAL, find_archives, find_variable, is_among
from paleocal.io.table.archive_text import TABLE_SUFFIXES, is_noaa, is_pangaea, load_table, text_of
from paleocal.io.table.rows import is_workbook
from paleocal.io.table.settings import TableOptions
from paleocal.proxies import PROXIES

RECORD_SUFFIXES = (".lpd", ".zip", *TABLE_SUFFIXES)

_METADATA = {
    "lat": {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
    "lon": {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
    "site": {"long_name": "name of the site"},
    "archive": {"long_name": "kind of archive"},
    "species": {"long_name": "coral species"},
    "resolution": {"long_name": "nominal time resolution"},
    "stamps": {"long_name": "what year marks of its interval, where dates suggest it"},
    "group": {"long_name": "CoralHydro2k group, 0 for none"},
    "is_anomaly": {"long_name": "whether the values are anomalies"},
    "citation": {"long_name": "publication to cite"},
    "published_slope": {"long_name": "published slope against temperature"},
    "published_slope_text": {"long_name": "published slope as the file words it"},
    "source": {"long_name": "file and series"},
    "duplicate_of": {"long_name": "earlier record with the same values"},
    "implausible": {"long_name": "whether the values are implausible for the proxy"},
}
_OF_OTHER_ARCHIVES = {
    "record_units": ("units", "units of the record's values, empty where not stated"),
    "seasonality": ("seasonality", "season that the record reflects, in the database's words"),
    "expected_sign": ("expected_sign", "expected sign of the slope against temperature, 0 for unknown"),
}
_TAKEN = ("year", "time", "record", "sample", "notes", *_METADATA, *_OF_OTHER_ARCHIVES)
_MOST_LISTED = 15


class NoRecordsError(PaleocalError):
    def __init__(self, message: str, left_out: Sequence[LeftOut] = ()) -> None:
        super().__init__(message)
        self.left_out = left_out


def open_records(
    paths: Paths,
    *,
    proxy: str,
    archive: str | Sequence[str] = "coral",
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
    """Read the primary series of one proxy: of corals, or of any archive in a LiPD database.

    Parameters
    ----------
    paths : path, glob, folder or list
        LiPD files or a database's zip, NOAA template text, PANGAEA tables, or your own tables, long or wide.
    proxy : str
        Such as "d18O" or "SrCa", in any usual spelling. From LiPD also any other variable, such as "ringWidth", "MXD",
        "dD", "temperature" or "calcification".
    archive : str or list of str
        For LiPD: such as "tree", "ice", "lake sediment" or "speleothem", in any version's spelling; or "all".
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
        Other archives and variables are neither converted nor judged, and also have ``record_units``, ``seasonality``
        and ``expected_sign`` on ``record``.
        ``ds.calib.inspect()`` shows how the files were understood.
    """
    table = TableOptions(time, names, sheet, encoding, decimal, day_first, century, units, errors, mask)
    columns = [columns] if isinstance(columns, str) else columns
    options = RecordOptions(find_variable(proxy), table, columns, core_column, find_archives(archive))
    return gather_records(paths, options, default_error, sites)[0]


def gather_records(
    paths: Paths, options: RecordOptions, default_error: float | None, sites: Sites
) -> tuple[xr.Dataset, list[LeftOut]]:
    """The records, and what gave none."""
    wanted, mask = options.proxy, options.table.mask
    if wanted.name in _TAKEN:
        raise PaleocalError(f"{wanted.name!r} describes records, and is no proxy. Name a measured variable.")
    limit, units = (10, wanted.units) if options.is_for_coral_proxy else (math.inf, "the records' units")
    if default_error is not None and not (isinstance(default_error, Real) and 0 <= float(default_error) < limit):
        raise PaleocalError(f"{keyword('default_error')} takes a standard deviation in {units}, not {default_error!r}.")
    found = [each for path in expand_paths(paths, RECORD_SUFFIXES) for each in _Reader(options).read_file(path)]
    found = [clean(each, wanted, default_error, mask) if isinstance(each, ProxySeries) else each for each in found]
    records = [each for each in found if isinstance(each, ProxySeries)]
    left_out = sorted((each for each in found if isinstance(each, LeftOut)), key=lambda each: not each.fault)
    if not records:
        raise NoRecordsError(_why_none(left_out, options), left_out)
    if faults := [each for each in left_out if each.fault]:
        warnings.warn(f"{len(faults)} files or series could not be read; the first: {faults[0]}", stacklevel=3)
    make_names_unique(records)
    place(records, sites, options.table)
    mark_duplicates(records)
    ds = to_dataset(records, left_out, options)
    ds[wanted.name].attrs |= {} if mask and all(each.is_coral_proxy for each in records) else {"quantity": OTHER}
    return with_assumptions(ds, _warn_of_doubts(records) + _warn_of_units(records)), left_out


def _why_none(left_out: list[LeftOut], options: RecordOptions) -> str:
    name, holdings = options.proxy.name, [each.holding for each in left_out if each.holding]
    held: dict[str, dict[str, None]] = {}
    for each in holdings:
        held.setdefault(each.archive, {}).update(dict.fromkeys(each.variables))
    lines = [f"Found no {name} record."]
    having = sorted({each.archive for each in holdings if each.has_proxy})
    if elsewhere := [each for each in having if not is_among(each, options.archives)]:
        choices = " or ".join(keyword("archive", each) for each in elsewhere)
        lines[0] += f" The files have it in other archives: give {choices}."
    elif not having:
        known = {each.lower(): each for names in (*held.values(), [one.name for one in PROXIES]) for each in names}
        close = [] if options.proxy in PROXIES else difflib.get_close_matches(name.lower(), known, n=1)
        lines[0] += f" Did you mean {known[close[0]]!r}?" if close else ""
    if held:
        lines.append(f"The files hold, as {keyword('archive')} and {keyword('proxy')}:")
        for archive, names in sorted(held.items()):
            lines.append(f"  {archive}: {', '.join(list(names)[:_MOST_LISTED])}{', ...' * (len(names) > _MOST_LISTED)}")
    # Files of other archives come last, so that they do not hide why a chosen one gave nothing.
    reasons = sorted(left_out, key=lambda each: bool(each.holding and not is_among(each.holding[0], options.archives)))
    return "\n".join([*lines, *map(str, reasons[:5]), *["..."] * (len(reasons) > 5)])


def _warn_of_units(records: list[ProxySeries]) -> list[str]:
    units = sorted({each.units or "not stated" for each in records})
    if len(units) == 1:
        return []
    line = (
        f"The records differ in their units ({', '.join(units)}), and are not converted. Errors and slopes are in each "
        "record's own, which the coordinate record_units gives: do not pool or average across them."
    )
    warnings.warn(line, stacklevel=4)
    return [line]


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
        # A table of one's own does not say what its archive is.
        is_described = is_among(CORAL, self.options.archives) and (is_pangaea(text) or is_noaa(text))
        if not (self.options.is_for_coral_proxy or (is_described and self.options.proxy in PROXIES)):
            proxies = " and ".join(each.name for each in PROXIES)
            other = remedy("Use read_table and combine", "Use paleocal fit with --y")
            yield LeftOut(label, f"not LiPD, and tables give records only of corals' {proxies}. {other}")
        elif is_pangaea(text):
            yield from templates.read_pangaea(text, template, self.options)
        elif is_noaa(text):
            yield from templates.read_noaa(text, template, self.options)
        else:
            yield from read_records(load_table(content, label, self.options.table), template, self.options)

    def _read_zip(self, archive: Archive) -> Iterator[Found]:
        described = [name for name in archive.names if name.lower().endswith(".jsonld")]
        for name in described:
            beside = partial(_member_beside, archive, name)
            file = LipdFile(archive.read(name), beside, archive.label)
            yield from read_lipd(file, self.options.proxy, self.options.archives)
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


def to_dataset(records: list[ProxySeries], left_out: list[LeftOut], options: RecordOptions) -> xr.Dataset:
    proxy, dims = options.proxy, ("record", "sample")
    error = f"{proxy.name}_err"
    long_name = proxy.long_name if all(each.is_coral_proxy for each in records) else proxy.name
    units = records[0].units if len({each.units for each in records}) == 1 else ""
    stated = {"units": units} if units else {}
    value_attrs = {"long_name": long_name, **stated, "ancillary_variables": error}
    error_attrs = {"long_name": f"analytical error of {long_name}", **stated}
    variables = {
        proxy.name: (dims, _padded([each.values for each in records]), value_attrs),
        error: (dims, _padded([each.errors for each in records]), error_attrs),
        "year": (dims, _padded([each.year for each in records]), {"long_name": "year CE", "units": "year"}),
    }
    coords = {"record": ("record", _column([each.name for each in records]), {"long_name": "core"})}
    for name, attrs in _METADATA.items():
        coords[name] = ("record", _column([getattr(each, name) for each in records]), dict(attrs))
    if not options.is_for_coral_proxy:
        coords["species"][2]["long_name"] = "species"
        for name, (held_as, text) in _OF_OTHER_ARCHIVES.items():
            coords[name] = ("record", _column([getattr(each, held_as) for each in records]), {"long_name": text})
    notes = _column(["; ".join(each.notes) for each in records])
    coords["notes"] = ("record", notes, {"long_name": "what the reader changed, assumed or missed"})
    ds = xr.Dataset(variables, coords, {"left_out": "\n".join(map(str, left_out))})
    ds["published_slope"].attrs |= {"units": f"{units}/degC"} if units else {}
    return ds


def _padded(rows: list[Floats]) -> Floats:
    table = np.full((len(rows), max(row.size for row in rows)), np.nan)
    for target, row in zip(table, rows, strict=True):
        target[: row.size] = row
    return table


def _column(values: list) -> np.ndarray:
    # Zarr has no settled format for text of fixed width.
    return np.array(values, dtype=object if isinstance(values[0], str) else None)
