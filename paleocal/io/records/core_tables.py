"""Records in a table, wide or long, and the table or other positions that a user gives for them."""

import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._types import Floats, PathLike
from paleocal.cf.axes import names_axis
from paleocal.errors import PaleocalError, unknown_name
from paleocal.io.paths import read_bytes
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, floating_chronology
from paleocal.io.records.wording import Title, read_title, reason_to_skip
from paleocal.io.table.columns import Column, Table, find_table, folded, is_numeric, read_numbers
from paleocal.io.table.error_columns import error_scale, following_error
from paleocal.io.table.rows import is_missing, read_sheet
from paleocal.io.table.time_column import find_times, is_time_column
from paleocal.proxies import Proxy
from paleocal.times.intervals import MOST_REPEATS, years_of_dates

_CORE_TITLE = re.compile(
    r"(core|record|coral|colony|event)( ?(id|name|code|no|nr|num(ber)?|#))?|id|name|site( ?(id|name))?"
)

Position = Sequence[float]
Sites = Position | Mapping[str, Position] | PathLike | None


def core_column(table: Table) -> Column | None:
    """The column that names each row's core. A site's name serves only where there is no better one."""
    found = [each for each in table.columns if _CORE_TITLE.fullmatch(folded(each.title))]
    return min(found, key=lambda each: ("site" in folded(each.title), folded(each.title) == "id"), default=None)


def core_names(column: Column) -> list[str]:
    return [f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in column.cells]


def positions(table: Table) -> tuple[Floats, Floats]:
    lat, lon = (
        next((each for each in table.columns if names_axis(re.split(r"[\s(\[]", each.title)[0], axis)), None)
        for axis in ("latitude", "longitude")
    )
    if lat is None or lon is None:
        return np.full(len(table.lines), np.nan), np.full(len(table.lines), np.nan)
    return _degrees(table, lat, "south"), _degrees(table, lon, "west")


def _degrees(table: Table, column: Column, negative_side: str) -> Floats:
    values, words = read_numbers(table, column).values, re.findall("[a-z]+", f"{column.title} {column.units}".lower())
    sides = {re.sub("^deg(rees?)?", "", word) for word in words}
    if not sides & {negative_side, negative_side[0]} or sides & {"n", "north", "e", "east"}:
        return values
    if np.any(values < 0):
        raise PaleocalError(
            f"{table.label}: {column.name!r} counts degrees {negative_side}, but has negative values. Take the "
            "side out of its title, or the signs out of its cells."
        )
    return -values


def read_records(table: Table, proxy: Proxy, template: ProxySeries, **options: Any) -> Iterator[Found]:
    """``template`` holds what the file says of all its records, and the name of a lone one."""
    titles = {k: title for k, column in enumerate(table.columns) if (title := _title(column, proxy))}
    if not any(title.kind != "error" for title in titles.values()):
        shown = ", ".join(repr(column.name) for column in table.columns[:12])
        yield LeftOut(table.label, f"no column is titled {proxy.name}, among {shown}")
    for index, title in titles.items():
        source = f"{table.label}, column {table.columns[index].name!r}"
        kinds = {other.kind for other in titles.values() if other.label == title.label}
        if reason := reason_to_skip(title.kind, kinds):
            yield LeftOut(source, reason)
        elif title.kind != "error":
            several = sum(other.kind == title.kind for other in titles.values()) > 1
            name = title.label if title.label and (several or not template.citation) else template.name
            whole = replace(
                template, name=name, source=source, column=table.columns[index].name, is_anomaly=title.kind == "anomaly"
            )
            try:
                yield from _by_core(table, _filled(whole, table, index, titles, options), several)
            except PaleocalError as fault:
                yield LeftOut(source, str(fault), fault=True)


def _title(column: Column, proxy: Proxy) -> Title | None:
    """The proxy may stand in the title and the core above it, or the other way round."""
    above = column.groups[0] if column.groups else ""
    if own := read_title(column.title, proxy):
        return own if own.label or column.name == column.title else own._replace(label=above)
    return read_title(f"{above} {column.title}", proxy) if not is_time_column(column) else None


def _filled(
    series: ProxySeries, table: Table, index: int, titles: dict[int, Title], options: dict[str, Any]
) -> ProxySeries:
    column, decimal = table.columns[index], options.get("decimal")
    values, errors = read_numbers(table, column, decimal)
    notes = list(series.notes)
    if errors is None and (beside := _error_column(table, index, titles)):
        factor, measure = error_scale(beside, column, values, titles[index].label)
        errors = read_numbers(table, beside, decimal).values * factor
        notes.append(f"errors from the column {beside.name!r}" + (f", read as {measure}" if measure else ""))
    units = column.units or next(iter(column.in_brackets), "")
    errors = np.full(values.shape, np.nan) if errors is None else errors
    return replace(series, year=_years(table, index, options), values=values, errors=errors, units=units, notes=notes)


def _error_column(table: Table, index: int, titles: dict[int, Title]) -> Column | None:
    own = titles[index]
    named = [k for k, title in titles.items() if title.kind == "error" and title.label in (own.label, "")]
    if named:
        return table.columns[min(named, key=lambda k: (titles[k].label != own.label, k < index, abs(k - index)))]
    return following_error(table, index)


def _years(table: Table, index: int, options: dict[str, Any]) -> NDArray[Any]:
    """Years CE, or dates. Where each core has its own time columns, they are the run of them to its left."""
    among: list[Column] = []
    for column in table.columns[index::-1]:
        if is_time_column(column):
            among.append(column)
        elif among:
            break
    repeated = among and sum(each.title == among[0].title for each in table.columns) > 1
    chosen = [table.column(options["time"])] if options.get("time") else among if repeated else None
    times = find_times(table, chosen, options.get("decimal"), options.get("day_first"))
    if times is None:
        raise PaleocalError(f"{table.label} has no column of times. Title it 'year' or 'date', or name it as time.")
    if times.values.dtype.kind == "M":
        return times.values
    if times.era is None and ("age" in folded(times.column.title) or not 1000 < np.nanmedian(times.values) < 2200):
        raise PaleocalError(
            f"{table.label} does not say whether {times.column.name!r} is in years CE or BP. Add CE or BP to its title."
        )
    if times.era and (reason := floating_chronology((times.values - times.era.origin) / times.era.step, times.era)):
        raise PaleocalError(reason)
    return times.values


def _by_core(table: Table, whole: ProxySeries, several: bool) -> Iterator[ProxySeries]:
    column, (lat, lon) = core_column(table), positions(table)
    cores = np.array(core_names(column) if column else [""] * len(table.lines), dtype=object)
    if np.unique(cores).size > cores.size / 2:  # sample numbers, not cores
        cores[:] = ""
    elif column and (blank := [k for k, core in enumerate(cores) if is_missing(core) and np.isfinite(whole.values[k])]):
        raise PaleocalError(f"{table.place(column, blank[0])} is empty. Name the core in every row.")
    for core in dict.fromkeys(cores):
        rows = cores == core
        part = replace(whole, year=whole.year[rows], values=whole.values[rows], errors=whole.errors[rows])
        part.name = f"{core} {whole.name}".strip() if several else core or whole.name
        part.notes = list(whole.notes)
        _dates_to_years(part)
        _check_repeats(table, rows, part)
        placed = rows & np.isfinite(lat + lon)
        if placed.any():
            if max(np.ptp(lat[placed]), np.ptp(lon[placed])) > 0.1:
                raise PaleocalError(f"{part.name} has several positions in {table.label}. Add a column 'core'.")
            part.lat, part.lon = float(lat[placed][0]), float(lon[placed][0])
        yield part


def _dates_to_years(series: ProxySeries) -> None:
    """Core by core, since each has its own step."""
    if series.year.dtype.kind == "M":
        known, years = ~np.isnan(series.year), np.full(series.year.shape, np.nan)
        if known.any():
            dates, index = np.unique(series.year[known], return_inverse=True)
            distinct, series.stamps = years_of_dates(xr.DataArray(dates, dims="time"))
            years[known] = distinct[index]
        series.year = years


def _check_repeats(table: Table, rows: NDArray[np.bool_], series: ProxySeries) -> None:
    """Samples of one time are averaged as replicates, which must not happen to different cores."""
    measured = np.isfinite(series.year + series.values)
    years = series.year[measured]
    repeats = len(set(zip(years, series.values[measured], strict=True))) - np.unique(years).size
    if repeats <= max(MOST_REPEATS * years.size, 2):
        return
    for column in (each for each in table.columns if not is_numeric(each)):
        labels = np.array(core_names(column), dtype=object)[rows][measured]
        if len(set(labels)) < years.size / 2 and len(set(zip(years, labels, strict=True))) == years.size:
            raise PaleocalError(
                f"{table.label} has several series for the same times, told apart by {column.name!r}. Title that "
                "column 'core' or 'month' or, to average them as replicates, delete it."
            )
    warnings.warn(
        f"{series.source}: {repeats} of {years.size} samples repeat a time, and are averaged with it. If a column "
        "holds cores or months, title it 'core' or 'month'.",
        stacklevel=2,
    )


def place(records: list[ProxySeries], sites: Sites) -> None:
    """Apply ``sites``, and then keep only positions that are on the globe."""
    if isinstance(sites, str | os.PathLike):
        listed = _read_list(sites)
    elif isinstance(sites, Mapping):
        for name in sites:
            if folded(name) not in {folded(each.name) for each in records}:
                raise unknown_name("record (a key of sites)", name, [each.name for each in records])
        listed = {folded(name): _checked(position) for name, position in sites.items()}
    else:
        listed = {} if sites is None else {folded(each.name): _checked(sites) for each in records}
    for record in records:
        record.lat, record.lon = listed.get(folded(record.name), (record.lat, record.lon))
        if not _on_globe(record.lat, record.lon):
            record.lat = record.lon = math.nan
            record.notes.append("no usable position: give sites")
        record.lon %= 360


def _on_globe(lat: float, lon: float) -> bool:
    return abs(lat) <= 90 and -180 <= lon <= 360


def _checked(position: object) -> tuple[float, float]:
    match position:
        case (Real() as lat, Real() as lon) if _on_globe(float(lat), float(lon)):
            return float(lat), float(lon)
    raise PaleocalError(f"A position is (latitude, longitude), in degrees north and east, not {position!r}.")


def _read_list(path: PathLike) -> dict[str, tuple[float, float]]:
    table = find_table(read_sheet(read_bytes(path), str(path)))
    column, (lat, lon) = core_column(table), positions(table)
    if column is None or all(map(math.isnan, lat)):
        raise PaleocalError(f"The site list {table.label} needs the columns 'core', 'lat' and 'lon'.")
    listed: dict[str, tuple[float, float]] = {}
    for name, position in zip(core_names(column), zip(lat.tolist(), lon.tolist(), strict=True), strict=True):
        if not math.isnan(sum(position)) and listed.setdefault(folded(name), _checked(position)) != position:
            raise PaleocalError(f"The site list {table.label} gives {name} two positions. Keep one.")
    return listed
