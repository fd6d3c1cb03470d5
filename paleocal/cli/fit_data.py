"""The data of ``paleocal fit``: columns of one table, or a core paired with a logger's files or with a grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from paleocal.cf.uncertainty import resolve_error
from paleocal.cf.variables import numeric_variable
from paleocal.cli import opening, transcript
from paleocal.cli.flags import INSTRUMENT, ClimateFlags, ErrorFlags, Reading, RecordFlags
from paleocal.cli.options import number_or_name
from paleocal.errors import PaleocalError, require_choice, require_fraction

# LINCAL's four layouts, of which the second is also PearsonT's.
_LAYOUTS = {2: ("x", "y"), 3: ("t", "x", "y"), 4: ("x", "y", "x_err", "y_err"), 5: ("t", "x", "y", "x_err", "y_err")}


@dataclass(frozen=True)
class Choice:
    """What the user chose to fit. ``climate`` has the path and the options of "sst" and of "sss"."""

    table: Path
    x: list[str]
    y: str | None
    x_err: list[str]
    y_err: str | None
    proxy: str | None
    record: str | None
    reading: Reading
    records: RecordFlags
    climate: dict[str, tuple[str | None, ClimateFlags]]
    errors: ErrorFlags
    xy_correlation: str | None
    is_ordered: bool

    @property
    def other_columns(self) -> dict[str, str]:
        """By the estimator's setting that takes each."""
        instrument = None if self.climate["sst"][0] else self.errors.instrument
        given = {"instrument": instrument, "xy_correlation": number_or_name(self.xy_correlation)}
        return {setting: each for setting, each in given.items() if isinstance(each, str)}


@dataclass(frozen=True)
class Pairing:
    period: tuple[int, int] | None
    season: str | None
    stamps: str
    max_distance_km: float


class FitData(NamedTuple):
    """Errors are variables, so that detrending updates them too."""

    ds: xr.Dataset
    x: list[str]
    y: str
    are_independent: bool = False  # as LINCAL takes rows without a time
    others: Mapping[str, str] = {}  # as ``Choice.other_columns``, by their names in ``ds``
    labels: Mapping[str, Any] = {}  # a record's, as coordinates for the paired data


def gather(choice: Choice, pairing: Pairing) -> FitData:
    """The variables to fit, on one axis."""
    from paleocal.io.records.positions import checked_position
    from paleocal.times.intervals import CONVENTIONS, prevailing

    choice = _with_x_as_climate(choice)
    outside = [name for name, (path, _) in choice.climate.items() if path]
    require_choice("stamps", pairing.stamps, CONVENTIONS)
    require_fraction("min_coverage", choice.reading.min_coverage)
    if choice.records.position:
        checked_position(choice.records.position)
    of_records = choice.proxy, choice.record, choice.records.column, choice.records.sites, choice.records.archive
    is_record = any(of_records) or (bool(outside) and not choice.y)
    found, position = _from_records(choice, pairing) if is_record else _from_table(choice, pairing, outside)
    series = _series_by_axis(found)
    if len(series) == 1 and not outside and not pairing.season:
        opening.open_climates(choice.climate, choice.reading, None, None, choice.errors)
        return found._replace(ds=_placed(in_window(series[0], pairing.period), position))
    if any("time" not in each.coords for each in series):
        raise PaleocalError(f"{choice.table} has no times to pair or average by. Name its column of times as --time.")
    if "xy_correlation" in choice.other_columns:
        raise PaleocalError("A column of --xy-correlation is for the rows as they stand, not for means. Give a number.")
    stamps = prevailing(str(found.ds.attrs.get("stamps", "auto")), pairing.stamps)
    months = opening.months_needed(pairing.period, pairing.season, series[0], stamps)
    series += opening.open_climates(choice.climate, choice.reading, months, None, choice.errors)
    ds = _paired(series, found.y, position, replace(pairing, stamps=stamps), choice)
    ds = ds.assign_coords(found.labels)
    others = {"instrument": INSTRUMENT} | dict(found.others)
    return FitData(ds, sorted([*found.x, *outside], key=lambda name: name == "sss"), found.y, others=others)


def _with_x_as_climate(choice: Choice) -> Choice:
    """With --sst, --x and --x-err can only mean that file's variable and its error."""
    if not choice.climate["sst"][0]:
        return choice
    names = [name for name, (path, _) in choice.climate.items() if path]
    if max(len(choice.x), len(choice.x_err)) > len(names):
        raise PaleocalError("With --sst, the predictors come from --sst and --sss. Leave --x and --x-err out.")
    climate = dict(choice.climate)
    for k, name in enumerate(names):
        path, flags = climate[name]
        variable = next((each for each in choice.x[k : k + 1] if each != name), None)
        if (variable and flags.variable not in (None, variable)) or (choice.x_err[k:] and flags.err):
            raise PaleocalError(
                f"--x and --x-err mean the same as --{name}-variable and --{name}-err. Give one of each."
            )
        climate[name] = (
            path,
            replace(flags, variable=flags.variable or variable, err=flags.err or choice.x_err[k : k + 1] or None),
        )
    return replace(choice, x=[], x_err=[], climate=climate)


def _from_records(choice: Choice, pairing: Pairing) -> tuple[FitData, tuple[float, float] | None]:

    if choice.x or not any(path for path, _ in choice.climate.values()):
        raise PaleocalError(
            "A record is fitted against --sst or --sss. For two columns of a table, give only --x and --y."
        )
    flags = replace(choice.records, column=choice.records.column or ([choice.y] if choice.y else None))
    error = number_or_name(choice.y_err)
    if isinstance(error, str):
        raise PaleocalError("For a record, --y-err is a number. Name a column of errors as --error COLUMN=ERRORS.")
    corals = opening.open_only_proxy(choice.table, choice.proxy, choice.reading, flags)
    one, y = opening.one_record(corals, choice.record, choice.table), str(next(iter(corals.data_vars)))
    opening.say_read(f"{choice.table}, {one['record'].item()}", one, [y], pairing.stamps)
    one = one.isel(sample=one["year"].notnull().values)
    ds = xr.Dataset({name: ("time", one[name].values, one[name].attrs) for name in (y, f"{y}_err")})
    ds = ds.assign_coords(time=("time", one["year"].values, one["year"].attrs))
    if error is not None:
        ds[f"{y}_err"] = xr.full_like(ds[y], error).assign_attrs(ds[f"{y}_err"].attrs)
        units = ds[y].attrs.get("units", "in the values' units")
        transcript.say_note(f"Its error is --y-err, taken as {error:g} {units}, whatever the file's units are.")
    ds = ds if ds[f"{y}_err"].notnull().any() else ds.drop_vars(f"{y}_err")
    ds.attrs = {} if one["stamps"].item() == "auto" else {"stamps": one["stamps"].item()}
    position = None if np.isnan(one["lat"]) else (one["lat"].item(), one["lon"].item())
    return FitData(ds, [], y, labels=opening.sign_labels(one)), position


def _from_table(choice: Choice, pairing: Pairing, outside: list[str]) -> tuple[FitData, tuple[float, float] | None]:
    from paleocal.io.paths import read_bytes
    from paleocal.io.records.positions import one_position, require_one_core
    from paleocal.io.table import table_as_dataset
    from paleocal.io.table.archive_text import load_table

    errors = [each for each in map(number_or_name, (*choice.x_err, choice.y_err)) if isinstance(each, str)]
    options = choice.reading.table_options(
        measured=[*choice.x, choice.y or "y", *errors, *choice.other_columns.values()]
    )
    content, label = read_bytes(choice.table), str(choice.table)
    table, x, y, are_independent = load_table(content, label, options), choice.x, choice.y, False
    titles = [each.name for each in table.columns]
    x, y = x or (["x"] if "x" in titles and not outside else []), y or ("y" if "y" in titles else None)
    if not y or not (x or outside):
        layout = _headerless_layout(titles)
        options = replace(options, names=layout, time="t" in layout and options.time is not False and "t")
        table, x, y, are_independent = load_table(content, label, options), x[:1] or ["x"], y or "y", "t" not in layout
        transcript.say_note(f"Columns read as: {' '.join(layout)}")
    ds = table_as_dataset(table)
    x, y = [opening.column_named(ds, each) for each in x], opening.column_named(ds, y)
    if choice.x_err and len(choice.x_err) != len(x):
        raise PaleocalError(
            f"There are {len(x)} --x and {len(choice.x_err)} --x-err. Give one for each, in the same order."
        )
    others = {setting: opening.column_named(ds, each) for setting, each in choice.other_columns.items()}
    result = xr.Dataset({name: numeric_variable(ds, name) for name in (*x, y, *others.values())})
    if choice.x_err and "instrument" in others and len(x) == 1:
        raise PaleocalError("--instrument takes the place of --x-err. Give one of the two.")
    given = dict(zip(x, choice.x_err, strict=False)) | {y: choice.y_err}
    for name in (*x, y):
        spec = opening.column_named(ds, number_or_name(given.get(name)))
        error = resolve_error(ds, name, spec, "--y-err" if name == y else "--x-err", required=False)
        if error is None and name == y and (spec := choice.records.default_error) is not None:
            error = resolve_error(ds, name, spec, "--default-error", required=False)
        if error is not None:
            if not set(error.dims) <= set(result[name].dims):
                raise PaleocalError(f"{spec!r} has other times than {name!r}, so it is not its error. Name another.")
            result[name] = result[name].assign_attrs(ancillary_variables=f"{name}_err")
            result[f"{name}_err"] = error.assign_attrs(source=repr(error.name or spec))
    is_paired = bool(outside or pairing.season or len(result.dims) > 1)
    result.attrs |= {name: ds.attrs[name] for name in ("assumptions",) if name in ds.attrs}
    opening.say_read(label, result, [*x, y], pairing.stamps if is_paired else None, choice.is_ordered)
    if outside or choice.records.core_column:
        require_one_core(table, choice.records.core_column)
    return FitData(result, x, y, are_independent, others), choice.records.position or (
        one_position(table) if outside else None
    )


def _headerless_layout(titles: list[str]) -> tuple[str, ...]:
    if not all(name.startswith("column_") for name in titles) or len(titles) not in _LAYOUTS:
        raise PaleocalError(
            "Name the predictor as --x, or its own file as --sst, and the response as --y. The columns are: "
            f"{', '.join(map(repr, titles))}."
        )
    return _LAYOUTS[len(titles)]


def _series_by_axis(found: FitData) -> list[xr.Dataset]:
    """The response's first. A constant error goes with its variable."""
    from paleocal.io.table import series_of

    if len(found.ds.dims) == 1:
        return [found.ds]
    first = {found.ds[name].dims: name for name in (*found.others.values(), *found.x, found.y)[::-1]}
    parts = [series_of(found.ds, name) for name in first.values()]
    return [
        each.drop_vars([n for n in each if not each[n].ndim and str(n).removesuffix("_err") not in each])
        for each in parts
    ]


def _paired(
    series: list[xr.Dataset], y: str, position: tuple[float, float] | None, pairing: Pairing, choice: Choice
) -> xr.Dataset:
    import paleocal

    shared: dict[str, Any] = {
        "period": pairing.period,
        "season": pairing.season,
        "min_coverage": choice.reading.min_coverage,
    }
    shared["error_autocorrelation"] = choice.errors.error_autocorrelation
    if all(each[name].ndim <= 1 for each in series for name in each):
        ds = paleocal.combine(*series, stamps=[pairing.stamps] + ["auto"] * (len(series) - 1), **shared)
    elif position is None:
        raise PaleocalError("To take a cell from the grid, give the core's position as --position LAT LON.")
    else:
        record = _as_record(series[0], position)
        ds = paleocal.collocate(
            record, *series[1:], stamps=pairing.stamps, max_distance_km=pairing.max_distance_km, **shared
        )
        ds = ds.isel(record=0)
        if problem := ds["problem"].item():
            raise PaleocalError(
                f"The core cannot be paired: {problem}. Check --position, --max-distance-km and --period."
            )
        for cell in (ds.sel(field=name) for name in ds["field"].values):
            if not np.isnan(cell["distance_km"]):
                lat, lon, km = (cell[name].item() for name in ("cell_lat", "cell_lon", "distance_km"))
                transcript.say_note(
                    f"{cell['field'].item()} is from the ocean cell at {lat:g}N {lon:g}E, {km:.0f} km from the core."
                )
        ds = ds.assign(distance_km=ds["distance_km"].max())  # for a report's methods
        ds = ds.drop_dims("field").drop_vars(["record", "stamps", "problem"])
    return _placed(ds.dropna("time", subset=[y]), position)


def _placed(ds: xr.Dataset, position: tuple[float, float] | None) -> xr.Dataset:
    """An operator needs the fit's position."""
    return ds if position is None else ds.assign_coords(lat=position[0], lon=position[1] % 360)


def _as_record(ds: xr.Dataset, position: tuple[float, float]) -> xr.Dataset:
    from paleocal.cf.axes import is_dated
    from paleocal.io.records.positions import checked_position
    from paleocal.times.intervals import years_of_dates

    (lat, lon), time = checked_position(position), ds["time"]
    years, stamps = years_of_dates(time) if is_dated(time) else (time.values, "auto")
    own = {name: (("record", "sample"), [each.broadcast_like(time).values], each.attrs) for name, each in ds.items()}
    coords = {"record": ["core"], "lat": ("record", [lat]), "lon": ("record", [lon]), "stamps": ("record", [stamps])}
    return xr.Dataset(own | {"year": (("record", "sample"), [years])}, coords)


def in_window(ds: xr.Dataset, window: tuple[float, float] | None) -> xr.Dataset:
    from paleocal.times.timeline import timeline

    if window is None:
        return ds
    if "time" not in ds.coords:
        raise PaleocalError("--window and --period need a column of times. Name it as --time.")
    t, units = timeline(ds, "time")
    first, last = sorted(window)
    inside = (t >= first) & (t < last + 1 if units == "year" and last % 1 == 0 else t <= last)
    if not inside.any():
        raise PaleocalError(f"No time lies in the window {window}; they run from {t.min():g} to {t.max():g}.")
    return ds.isel(time=inside)
