"""LiPD: one JSON that describes headerless CSV tables. CoralHydro2k, Iso2k, PAGES2k and version 1.2 differ in keys."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.cf.error_levels import level_of
from paleocal.cf.quantities import is_missing_code
from paleocal.errors import PaleocalError
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, floating_chronology, is_too_heavy
from paleocal.io.records.vocabulary import CORAL, archive_name, fold
from paleocal.io.records.wording import (
    StatedError,
    kind_in_prose,
    kind_under_plain_title,
    molar_units_in,
    number,
    read_stated_error,
    read_title,
    reason_to_skip,
    treated_doubt,
)
from paleocal.io.table.decoding import decode_leniently
from paleocal.io.table.time_candidates import is_aside
from paleocal.proxies import Proxy
from paleocal.times.eras import COMMON_ERA, Era, UnclearUnitsError, stated_era

_SEAWATER = re.compile(r"18o[ _-]?sw|sea ?water", re.IGNORECASE)
_TIME_NAME = re.compile(r"(year|yr|age|time|date)s?([ _]?(ad|ce|bp))?", re.IGNORECASE)
_MAY_STATE_UNITS = ("units", "variableName", "description", "longName")
_TEMPERATURE = re.compile(r"t|sst|(air|surface|seasurface|water)?temp(erature)?(air|water)?")
_SIGNS = {"positive": 1, "negative": -1}
_FUTURE = 2040  # and before the year that an age of -99 BP would be

Node = dict[str, Any]


class UnusableError(Exception):
    """A series that cannot be a record, and why."""


class LipdTable:
    def __init__(self, node: Node, read: Callable[[str], bytes], label: str, is_coral: bool) -> None:
        self.columns = children(node, "columns")
        self._node, self._read, self._label, self._is_coral = node, read, label, is_coral

    @cached_property
    def _rows(self) -> list[list[str]]:
        name = text(self._node, "filename")
        label = f"{name} in {self._label}"
        try:
            rows = [row for row in csv.reader(decode_leniently(self._read(name), label).split("\n")) if row]
        except csv.Error as error:
            raise PaleocalError(f"{label} is damaged ({error}). Download it again.") from error
        if len({len(row) for row in rows}) != 1:
            raise PaleocalError(f"{label} is empty, or its rows differ in length. Download it again.")
        return rows

    def values(self, column: Node) -> Floats:
        """Of an ensemble, the median of each row's members."""
        described, width = max(place for each in self.columns for place in [0, *_places(each)]), len(self._rows[0])
        if described > width:
            raise UnusableError(
                f"its CSV has {width} columns where the metadata describe {described}, so any may be misnamed"
            )
        if not (places := _places(column)):
            raise UnusableError(f"its table has no column number {text(column, 'number')!r}")
        values = np.array([[number(row[place - 1]) for row in self._rows] for place in places]).T
        code = number(text(column, "missingValue") or text(self._node, "missingValue"))
        values[values == code] = np.nan
        if len(places) == 1:
            return values[:, 0]
        return np.asarray(np.ma.median(np.ma.masked_where(np.isnan(values), values), axis=1).filled(np.nan))

    def notes_on(self, column: Node) -> list[str]:
        sizes = {"values": len(_places(column)), "times": len(_places(self._time_of(column)[0]))}
        return [f"its {what} are the median of an ensemble of {size}" for what, size in sizes.items() if size > 1]

    def _time_of(self, column: Node) -> tuple[Node, Era]:
        """The time column that it names, or else the first in CE, or else in BP."""
        dated, unclear = [], ""
        for each in filter(is_time, self.columns):
            try:
                dated += [(each, era)] if (era := _era(each)) else []
            except UnclearUnitsError as why:
                unclear = f" ({text(each, 'variableName')}: {why})"
        dated = [pair for pair in dated if _TIME_NAME.fullmatch(text(pair[0], "variableName"))] or dated
        if not dated:
            raise UnusableError(f"its table has no time column in years CE or BP{unclear}")
        wanted = text(column, "hasTimeTsid")
        dated.sort(key=lambda pair: (pair[1] != COMMON_ERA, not wanted or text(pair[0], "TSid") != wanted))
        filled = (pair for pair in dated if len(dated) == 1 or np.isfinite(self.values(pair[0])).any())
        return next(filled, dated[0])

    def years(self, column: Node) -> Floats:
        """Years CE of a column's rows."""
        time, era = self._time_of(column)
        ages = self.values(time)
        years = era.origin + era.step * ages
        if not self._is_coral:  # a core's top at 0 BP is ordinary
            return np.where(is_missing_code(ages) & (years > _FUTURE), np.nan, years)
        if reason := floating_chronology(ages, era):
            raise UnusableError(reason)
        return years


def _places(column: Node) -> list[int]:
    """An ensemble has a column for each member."""
    stated = column.get("number")
    places = [number(each) for each in (stated if isinstance(stated, list) else [stated])]
    return [int(each) for each in places] if all(each.is_integer() and each >= 1 for each in places) else []


class LipdFile:
    """From its JSON, and a function that reads a CSV by name."""

    def __init__(self, content: bytes, read_beside: Callable[[str], bytes], label: str) -> None:
        self.metadata, self.label = _parse(content, label), label
        self.archive = archive_name(text(self.metadata, "archiveType"))
        self.tables = [
            LipdTable(node, read_beside, label, self.archive == CORAL)
            for part in children(self.metadata, "paleoData")
            for node in children(part, "measurementTable", "paleoMeasurementTable")
        ]

    def source_of(self, column: Node) -> str:
        return f"{self.label}, series {_identifier(column)}"


class _Candidate(NamedTuple):
    table: LipdTable
    column: Node
    kind: str


def read_coral(file: LipdFile, proxy: Proxy) -> Iterator[Found]:
    """The primary carbonate series in a coral's file."""
    candidates = [
        _Candidate(table, column, _kind_beside_name(table, column, proxy) if title.kind == "value" else title.kind)
        for table in file.tables
        for column in table.columns
        if (title := read_title(text(column, "variableName"), proxy)) and title.kind != "error"
    ]
    if not candidates:
        yield LeftOut(file.label, f"no {proxy.name} series")
    kept: list[tuple[ProxySeries, Node]] = []
    for table, column, kind in candidates:
        try:
            if reason := reason_to_skip(kind, {each.kind for each in candidates}) or _not_primary(table, column, proxy):
                raise UnusableError(reason)
            series = _coral_series(file, table, column, proxy)
            series.is_anomaly |= kind == "anomaly"
            if kind == "treated":
                series.doubt(treated_doubt(text(column, "description")))
            kept.append((series, column))
        except UnusableError as unusable:
            yield LeftOut(file.source_of(column), str(unusable))
    yield from _without_seawater(kept, file, proxy)


def _kind_beside_name(table: LipdTable, column: Node, proxy: Proxy) -> str:
    """PyLiPD saves ``SrCa_annual`` as ``Sr/Ca``. Then only the end of its TSid still tells."""
    start = proxy.spelling.search(identifier := _identifier(column))
    title = start and read_title(identifier[start.start() :], proxy)
    if title and not title.label and title.kind in ("annual", "seawater"):
        return title.kind
    if (kind := kind_in_prose(described := text(column, "description"))) == "value":
        return kind
    try:
        return kind_under_plain_title(described, table.values(column), proxy)
    except UnusableError:
        return kind


def _parse(content: bytes, label: str) -> Node:
    try:
        metadata = json.loads(decode_leniently(content, label), strict=False)
    except (ValueError, RecursionError) as error:
        raise PaleocalError(f"The metadata of {label} are not valid JSON ({error}). Download it again.") from error
    if not isinstance(metadata, dict) or "paleoData" not in metadata:
        raise PaleocalError(f"{label} is no LiPD file: its metadata have no paleoData. Download it again.")
    return metadata


def _identifier(column: Node) -> str:
    return text(column, "TSid", "tsid", "TSID") or f"{text(column, 'variableName')} {text(column, 'number')}"


def is_time(column: Node) -> bool:
    name = text(column, "variableName")
    return bool(_TIME_NAME.match(name)) and not is_aside(name)


def _era(column: Node) -> Era | None:
    name, units = text(column, "variableName"), text(column, "units")
    if name.lower() == "year" and stated_era(units, name) is None:
        return COMMON_ERA
    return stated_era(units, name, text(column, "description"))


def _is_seawater(table: LipdTable, column: Node, proxy: Proxy) -> bool:
    if _SEAWATER.search(f"{text(column, 'variableNameOriginal')} {text(column, 'description')}"):
        return True
    if "smow" in text(column, "units").lower():
        return is_too_heavy(table.values(column), proxy)
    # Notes on carbonate mention seawater too, so there the values must agree.
    noted = _SEAWATER.search(f"{text(column, 'notes')} {text(column, 'QCnotes')}")
    return bool(noted) and is_too_heavy(table.values(column), proxy) and not is_true(column, "isAnomaly")


def _not_primary(table: LipdTable, column: Node, proxy: Proxy) -> str | None:
    if proxy.is_water_isotope and _is_seawater(table, column, proxy):
        return "seawater values, not carbonate"
    flag = text(column, "iso2kPrimaryTimeseries").upper()
    if flag.startswith("DUPLICATE"):
        return "marked as a duplicate in Iso2k"
    # Iso2k is about isotopes, and marks every Sr/Ca series as not primary.
    return "not a primary series in Iso2k" if flag == "FALSE" and proxy.is_water_isotope else None


def _coral_series(file: LipdFile, table: LipdTable, column: Node, proxy: Proxy) -> ProxySeries:
    stated = read_stated_error(error_statement(column), text(column, "analyticalErrorUnits"), proxy)
    series = series_of(file, table, column, stated)
    series.units = molar_units_in(*(text(column, key) for key in _MAY_STATE_UNITS)) or text(column, "units")
    return series


def error_statement(column: Node) -> str:
    size, level = text(column, "analyticalError", "uncertaintyAnalytical"), text(column, "uncertaintyLevel")
    return f"{size} ({level})" if size and level else size


def series_of(file: LipdFile, table: LipdTable, column: Node, stated: StatedError) -> ProxySeries:
    metadata, year, values = file.metadata, table.years(column), table.values(column)
    errors, measure = _sample_errors(file.tables, column, year)
    lat, lon = position(metadata)
    seasonality, sign = _interpretation(column)
    group = number(column.get("coralHydro2kGroup"))
    notes = stated.note, measure and f"its column of errors is read as {measure}", *table.notes_on(column)
    return ProxySeries(
        name=text(column, "ch2kCoreCode"),
        source=file.source_of(column),
        year=year,
        values=values,
        errors=np.where(np.isnan(errors), stated.absolute, errors),
        percent_error=stated.percent,
        lat=lat,
        lon=lon,
        site=site_name(metadata),
        species=species(column),
        resolution=text(child(column, "hasResolution"), "nominal"),
        group=int(group) if 0 < group < 100 else 0,
        is_anomaly=is_true(column, "isAnomaly"),
        citation=citation(metadata),
        published_slope_text=text(child(column, "calibration"), "equationSlope"),
        notes=[each for each in notes if each],
        archive=file.archive,
        seasonality=seasonality,
        expected_sign=sign,
    )


def _interpretation(column: Node) -> tuple[str, int]:
    """The season, and the sign of the response to temperature: 0 unless the file gives one, and only one."""
    every = children(column, "interpretation", "climateInterpretation", "isotopeInterpretation")
    thermal = [each for each in every if _TEMPERATURE.fullmatch(fold(text(each, "variable", "climateVariable")))]
    signs = {_SIGNS.get(text(each, "direction", "interpDirection").lower(), 0) for each in thermal} - {0}
    seasons = (text(each, "seasonality") for each in (*thermal, *every))
    return next(filter(None, seasons), ""), signs.pop() if len(signs) == 1 else 0


def _sample_errors(tables: list[LipdTable], column: Node, year: Floats) -> tuple[Floats, str]:
    """Errors from the table that ``hasUncertainty`` names, joined on time, and what the file holds them as."""
    wanted, units = text(column, "hasUncertainty"), text(column, "units")
    for table in tables:
        for each in table.columns:
            if wanted and text(each, "TSid") == wanted and text(each, "units") in (units, ""):
                name = re.sub("(?<=[a-z])(?=[A-Z])", " ", text(each, "variableName"))
                level, times, stored = level_of(name, text(each, "description")), table.years(each), table.values(each)
                if not level.is_size:
                    continue
                errors = level.deviation(np.where(is_missing_code(stored), np.nan, stored))
                if not np.array_equal(times, year, equal_nan=True):
                    by_time = dict(zip(times.tolist(), errors.tolist(), strict=True))
                    errors = np.array([by_time.get(time, np.nan) for time in year.tolist()])
                return errors, level.measure
    return np.full(year.shape, np.nan), ""


def _without_seawater(kept: list[tuple[ProxySeries, Node]], file: LipdFile, proxy: Proxy) -> Iterator[Found]:
    """The file's records, less unlabelled seawater d18O beside a carbonate series."""
    heavy = [not series.is_anomaly and is_too_heavy(series.values, proxy) for series, _ in kept]
    records = []
    for (series, column), is_heavy in zip(kept, heavy, strict=True):
        if is_heavy and not all(heavy):
            yield LeftOut(series.source, "seawater values or anomalies, by their mean, beside a carbonate series")
        else:
            records.append((series, column))
    yield from named(records, file)


def named(records: list[tuple[ProxySeries, Node]], file: LipdFile) -> Iterator[ProxySeries]:
    dataset = text(file.metadata, "dataSetName") or re.sub(r"\.\w+$", "", re.split(r"[/\\]", file.label)[-1])
    for series, column in records:
        series.name = series.name or (dataset if len(records) == 1 else f"{dataset}_{_identifier(column)}")
        yield series


def child(node: Node, key: str) -> Node:
    found = node.get(key)
    return found if isinstance(found, dict) else {}


def children(node: Node, *keys: str) -> list[Node]:
    found = [node.get(key) for key in keys]
    listed = [each for value in found for each in (value if isinstance(value, list) else [value])]
    return [each for each in listed if isinstance(each, dict)]


def text(node: Node, *keys: str) -> str:
    """The first of these keys that has a value, as one line of text."""
    for key in keys:
        value = node.get(key)
        if isinstance(value, str | int | float):
            line = " ".join(re.sub("[\x00-\x1f\x7f\ud800-\udfff]", " ", str(value)).split())
            if line.lower() not in ("", "na", "nan", "n/a", "none", "null"):
                return line
    return ""


def is_true(node: Node, key: str) -> bool:
    return text(node, key).lower() in ("1", "1.0", "true", "yes")


def position(metadata: Node) -> tuple[float, float]:
    """Latitude and longitude. GeoJSON has them the other way round."""
    geo = child(metadata, "geo")
    coordinates = child(geo, "geometry").get("coordinates")
    if isinstance(coordinates, list) and len(coordinates) >= 2:
        return number(coordinates[1]), number(coordinates[0])
    return number(geo.get("latitude")), number(geo.get("longitude"))


def site_name(metadata: Node) -> str:
    geo = child(metadata, "geo")
    return text(geo, "siteName") or text(child(geo, "properties"), "siteName")


def species(column: Node) -> str:
    genus, name = text(column, "archiveGenus", "sensorGenus"), text(column, "archiveSpecies", "sensorSpecies")
    return name if name[:1].isupper() else f"{genus} {name}".strip()


def citation(metadata: Node) -> str:
    """The first publication, with its DOI."""
    for paper in children(metadata, "pub"):
        authors = text(paper, "author") or "; ".join(text(each, "name") for each in children(paper, "author"))
        parts = (authors, text(paper, "year", "pubYear"), text(paper, "title"), text(paper, "journal"))
        line = text(paper, "citation") or ". ".join(part.rstrip(".") for part in parts if part)
        doi = text(paper, "doi") or next((text(each, "id") for each in children(paper, "identifier")), "")
        if line or doi:
            return line if doi in line else f"{line} doi:{doi}".strip()
    return ""
