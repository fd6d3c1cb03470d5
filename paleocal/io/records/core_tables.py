"""Records in a table, wide or long: which columns hold the proxy, and which rows belong to each core."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.cf.units import is_climate_unit
from paleocal.errors import PaleocalError, keyword
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, floating_chronology, is_too_heavy
from paleocal.io.records.positions import SAME_PLACE, core_column, core_names, positions
from paleocal.io.records.vocabulary import ONLY_CORALS, Archives
from paleocal.io.records.wording import (
    Title,
    described_kind,
    is_water,
    is_yearly_mean,
    kind_in_prose,
    kind_under_plain_title,
    molar_units_in,
    read_title,
    reason_to_skip,
    treated_doubt,
)
from paleocal.io.table.columns import Column, Table, folded, names_like
from paleocal.io.table.error_columns import (
    bounds_of,
    declared_errors,
    declared_owner,
    deviations,
    error_level,
    following_error,
    has_error_cells,
    named_errors,
    numbers_with_errors,
)
from paleocal.io.table.numbers import CellError, is_numeric, read_numbers
from paleocal.io.table.rows import is_missing
from paleocal.io.table.settings import TableOptions
from paleocal.io.table.time_column import TimeAxes
from paleocal.io.table.time_values import Times
from paleocal.proxies import PROXIES, Proxy
from paleocal.times.intervals import MOST_REPEATS, years_of_dates


@dataclass(frozen=True)
class RecordOptions:
    """As in ``open_records``."""

    proxy: Proxy
    table: TableOptions = field(default_factory=TableOptions)
    columns: Sequence[str] | None = None
    core_column: str | None = None
    archives: Archives = ONLY_CORALS

    @property
    def is_for_coral_proxy(self) -> bool:
        return self.archives == ONLY_CORALS and self.proxy in PROXIES


def read_records(
    table: Table, template: ProxySeries, options: RecordOptions, is_named: bool = False
) -> Iterator[Found]:
    """``template`` holds what the file says of all its records. If it ``is_named``, a lone record bears its name."""
    proxy = options.proxy
    axes = TimeAxes(table, needed=True)
    titles = _titles(table, axes, options)
    if not any(title.kind != "error" for title in titles.values()):
        shown = ", ".join(repr(column.name) for column in table.columns[:12])
        yield LeftOut(table.label, f"no column is titled {proxy.name}, among {shown}; name it as {keyword('columns')}")
    for index, title in titles.items():
        source = f"{table.label}, column {table.columns[index].name!r}"
        is_of_any_core = title.kind in ("anomaly", "treated") and not title.label
        kinds = {other.kind for other in titles.values() if other.label == title.label or is_of_any_core}
        if not options.columns and (reason := reason_to_skip(title.kind, kinds)):
            yield LeftOut(source, reason)
        elif title.kind != "error":
            several = sum(other.kind == title.kind for other in titles.values()) > 1
            name = title.label if title.label and (several or not is_named) else template.name
            whole = replace(
                template, name=name, source=source, column=table.columns[index].name, is_anomaly=title.kind == "anomaly"
            )
            plain = next((k for k, other in titles.items() if other == ("value", "")), index)
            if title.kind == "value" and index != plain and not options.columns:
                whole.doubt(f"taken for a core of its own; if it is derived, name the others as {keyword('columns')}")
            if title.kind == "treated":
                whole.doubt(treated_doubt(table.columns[index].what, table.columns[index].detail))
            try:
                filled = _filled(whole, table, index, titles, axes)
                yield from _by_core(table, filled, several, options.core_column)
            except PaleocalError as fault:
                yield LeftOut(source, str(fault), fault=True)


def _titles(table: Table, axes: TimeAxes, options: RecordOptions) -> dict[int, Title]:
    """What each column that mentions the proxy holds, or each that the user named."""
    proxy, columns = options.proxy, table.columns
    others = [*axes.columns, *table.given_errors.values(), *(each for each in columns if declared_owner(table, each))]
    titles = {
        k: title for k, each in enumerate(columns) if each not in others and (title := _title(table, each, proxy))
    }
    bounds = {each for k in titles for each in bounds_of(table, columns[k])}
    titles = {k: title for k, title in titles.items() if columns[k] not in bounds}
    if options.columns:
        names = [each.name for each in columns]
        chosen = [names.index(each) for name in options.columns for each in names_like(name, names)[:1]]
        if not chosen:
            table.column(options.columns[0])
        errors = {k: title for k, title in titles.items() if title.kind == "error"}
        found = {k: titles.get(k) or Title("value", names[k] if len(chosen) > 1 else "") for k in chosen}
        return errors | {
            k: each if each.kind == "anomaly" else each._replace(kind="value") for k, each in found.items()
        }
    plain = [k for k, title in titles.items() if title.kind == "value"]
    cores = {titles[k].label for k in plain}
    heavy = {k for k in plain if is_too_heavy(_numbers(table, columns[k]), proxy)}
    yearly = {k for k in plain if is_yearly_mean(columns[k].what, columns[k].season, columns[k].detail)}
    finer = {titles[k].label for k in plain if k not in heavy | yearly}
    has_plain_carbonate = any(titles[k].label == "" and k not in heavy for k in plain)
    for k, title in titles.items():
        said = " ".join([*columns[k].unit_texts, columns[k].what, columns[k].material]).lower()
        if k in heavy and (has_plain_carbonate or "smow" in said or "water" in said):
            titles[k] = title._replace(kind="seawater")
        elif k in yearly and title.label in finer:
            titles[k] = title._replace(kind="annual")
        elif columns[k].what and title.kind != "value" and title.label not in cores:
            titles[k] = title._replace(label="")  # the rest of its title abbreviates what the header spells out
    return titles


def _numbers(table: Table, column: Column) -> Floats:
    """A stray word is reported later, if the column is used."""
    try:
        return read_numbers(table, column).values
    except CellError:
        return np.empty(0)


def _title(table: Table, column: Column, proxy: Proxy) -> Title | None:
    """The file's header overrules a title only where it says that the column is something else."""
    own, described = _by_title(column, proxy), described_kind(column.what, proxy)
    if own is None and described in ("value", "seawater") and proxy.spelling.search(column.what):
        own = None if is_climate_unit(column.known_units) else read_title(f"{proxy.name} {column.title}", proxy)
    if own and column.is_declared_error and (own != ("value", "") or not column.stated_error):
        own = own._replace(kind="error")
    if own and own.kind == "error" and has_error_cells(column):
        own = own._replace(kind="value")  # as "Sr/Ca ± 2σ"
    if own is None or own.kind == "error":
        return own
    if described == "other" or is_climate_unit(column.known_units):
        # Only a plain title can be the values under a wrong description, for which nothing derived may stand in.
        return own._replace(kind="other" if own == ("value", "") else "derived")
    prose = f"{own.kind}; {column.what}; {column.detail}"
    done = kind_in_prose(prose)
    if done != "value" and own == ("value", ""):
        done = kind_under_plain_title(prose, _numbers(table, column), proxy)
    kinds = "seawater" if is_water(column.material) else described or "value", done, own.kind
    kind = next((k for k in kinds if k != "value"), "value")
    return own._replace(kind=kind)


def _by_title(column: Column, proxy: Proxy) -> Title | None:
    """The proxy may stand in the title and the core above it, or the other way round."""
    above = column.groups[0] if column.groups else ""
    if own := read_title(column.title, proxy):
        if own == ("value", "") and (headed := read_title(f"{proxy.name} {above}", proxy)) and not headed.label:
            own = headed  # a heading such as Seawater
        return own if own.label or column.name == column.title else own._replace(label=above)
    return read_title(f"{above} {column.title}", proxy)


def _filled(series: ProxySeries, table: Table, index: int, titles: dict[int, Title], axes: TimeAxes) -> ProxySeries:
    column = table.columns[index]
    values, errors = numbers_with_errors(table, column)
    times = axes.of(column)
    year, notes = _years(table, times), [*series.notes, f"times from {times}"]
    errors = None if column in table.given_errors else errors
    beside = _error_columns(table, index, titles) if errors is None else ()
    names = " and ".join(repr(each.name) for each in beside)
    if len(beside) == 2 and not error_level(beside[0], column).sigmas:
        notes.append(f"the bounds {names} do not state their level, and are not used")
    elif beside:
        errors, measure = deviations(table, beside, column, values, titles[index].label)
        notes.append(f"errors from the column {names}" + (f", read as {measure}" if measure else ""))
    units = molar_units_in(*column.unit_texts, column.title, column.what) or next(iter(column.unit_texts), "")
    errors = np.full(values.shape, np.nan) if errors is None else errors
    return replace(series, year=year, values=values, errors=errors, units=units, notes=notes)


def _error_columns(table: Table, index: int, titles: dict[int, Title]) -> tuple[Column, ...]:
    """One column, or two bounds, or none."""
    own, column = titles[index], table.columns[index]
    if column in table.given_errors:
        return (given,) if (given := table.given_errors[column]) else ()
    named = [k for k, title in titles.items() if title.kind == "error" and title.label in (own.label, "")]
    named.sort(key=lambda k: (titles[k].label != own.label, k < index, abs(k - index)))
    cores = [table.columns[k] for k, title in titles.items() if title.kind != "error"]
    titled = [*(table.columns[k] for k in named), *(e for e in named_errors(table, column) if e not in cores)]
    found = [*declared_errors(table, column), *titled, following_error(table, index)]
    usable = [each for each in found if each and error_level(each, column, own.label).is_size]
    return tuple(usable[:1]) or bounds_of(table, column)


def _years(table: Table, times: Times | None) -> NDArray[Any]:
    """Years CE, or dates."""
    if times is None:
        raise PaleocalError(
            f"{table.label} has no column of times, which a record needs. Title it 'year' or 'date', or name it as "
            f"{keyword('time')}."
        )
    if times.are_dates:
        return times.values
    name = times.column.name
    if times.era is None and ("age" in folded(times.column.title) or not 1000 < np.nanmedian(times.values) < 2200):
        raise PaleocalError(
            f"{table.label} does not say whether {name!r} is in years CE or BP. Add CE or BP to its title, or give it "
            f"as in {keyword('units', {name: 'yr CE'})}."
        )
    ages = times.era and (times.values - times.era.origin) / times.era.step
    if times.era and not times.column.has_given_units and (reason := floating_chronology(np.asarray(ages), times.era)):
        raise PaleocalError(f"{reason}, or {keyword('units', {name: 'yr BP'})}")
    return times.values


def _by_core(table: Table, whole: ProxySeries, several: bool, named: str | None) -> Iterator[ProxySeries]:
    column, (lat, lon) = table.column(named) if named else core_column(table), positions(table)
    cores = np.array(core_names(column) if column else [""] * len(table.lines), dtype=object)
    if np.unique(cores).size > cores.size / 2 and not named:  # sample numbers, not cores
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
            if max(np.ptp(lat[placed]), np.ptp(lon[placed])) > SAME_PLACE:
                raise PaleocalError(
                    f"{part.name} has several positions in {table.label}. Name the column that tells the cores apart "
                    f"as {keyword('core_column')}."
                )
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
                f"{table.label} has several series for the same times, told apart by {column.name!r}. If it names "
                f"cores, give {keyword('core_column', column.name)}; if months, title it 'month'. Only if they are "
                "replicates of one core, delete it."
            )
    warnings.warn(
        f"{series.source}: {repeats} of {years.size} samples repeat a time, and are averaged with it. If a column "
        f"holds cores, name it as {keyword('core_column')}; if months, title it 'month'.",
        stacklevel=2,
    )
