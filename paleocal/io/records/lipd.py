"""LiPD: one JSON that describes headerless CSV tables. CoralHydro2k, Iso2k, PAGES2k and version 1.2 differ in keys."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.errors import PaleocalError
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries, floating_chronology, is_too_heavy
from paleocal.io.records.wording import (
    kind_in_prose,
    molar_units_in,
    number,
    read_stated_error,
    read_title,
    reason_to_skip,
)
from paleocal.io.table.decoding import decode_leniently
from paleocal.io.table.time_candidates import is_aside
from paleocal.proxies import Proxy
from paleocal.times.written import COMMON_ERA, Era, era_of

_SEAWATER = re.compile(r"18o[ _-]?sw|sea ?water", re.IGNORECASE)
_TIME_NAME = re.compile(r"(year|yr|age|time|date)s?([ _]?(ad|ce|bp))?", re.IGNORECASE)
_MAY_STATE_UNITS = ("units", "variableName", "description", "longName")

Node = dict[str, Any]


class _Unusable(Exception):
    """A series that cannot be a record, and why."""


class _LipdTable:
    def __init__(self, node: Node, read: Callable[[str], bytes], label: str) -> None:
        self.columns = children(node, "columns")
        self._node, self._read, self._label = node, read, label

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
        place = number(column.get("number"))
        if not (place.is_integer() and 1 <= place <= len(self._rows[0])):
            raise _Unusable(f"its table has no column number {text(column, 'number')!r}")
        values = np.array([number(row[int(place) - 1]) for row in self._rows])
        code = number(text(column, "missingValue") or text(self._node, "missingValue"))
        return np.where(values == code, np.nan, values)

    def years(self, column: Node) -> Floats:
        """Years CE of a column's rows: from the time column that it names, or else the first in CE, or else in BP."""
        dated = [(each, era) for each in self.columns if (era := _era(each))]
        dated = [pair for pair in dated if _TIME_NAME.fullmatch(text(pair[0], "variableName"))] or dated
        if not dated:
            raise _Unusable("its table has no time column in years CE or BP")
        wanted = text(column, "hasTimeTsid")
        dated.sort(key=lambda pair: (pair[1] != COMMON_ERA, not wanted or text(pair[0], "TSid") != wanted))
        time, era = next((pair for pair in dated if np.isfinite(self.values(pair[0])).any()), dated[0])
        ages = self.values(time)
        if reason := floating_chronology(ages, era):
            raise _Unusable(reason)
        return era.origin + era.step * ages


class _Candidate(NamedTuple):
    table: _LipdTable
    column: Node
    kind: str


def read_lipd(content: bytes, read_beside: Callable[[str], bytes], label: str, proxy: Proxy) -> Iterator[Found]:
    """The series in a LiPD file, from its JSON and a function that reads a CSV by name."""
    metadata = _parse(content, label)
    archive = text(metadata, "archiveType")
    if archive.lower() not in ("coral", "corals"):
        yield LeftOut(label, f"not a coral: its archive type is {archive or 'not given'}")
        return
    nodes = [
        t for p in children(metadata, "paleoData") for t in children(p, "measurementTable", "paleoMeasurementTable")
    ]
    tables = [_LipdTable(node, read_beside, label) for node in nodes]
    candidates = [
        _Candidate(table, column, kind_in_prose(text(column, "description")) if title.kind == "value" else title.kind)
        for table in tables
        for column in table.columns
        if (title := read_title(text(column, "variableName"), proxy)) and title.kind != "error"
    ]
    if not candidates:
        yield LeftOut(label, f"no {proxy.name} series")
    kept: list[tuple[ProxySeries, Node]] = []
    for table, column, kind in candidates:
        source = f"{label}, series {_identifier(column)}"
        try:
            if reason := reason_to_skip(kind, {each.kind for each in candidates}) or _not_primary(table, column, proxy):
                raise _Unusable(reason)
            series = _series(metadata, tables, table, column, source, proxy)
            series.is_anomaly |= kind == "anomaly"
            kept.append((series, column))
        except _Unusable as unusable:
            yield LeftOut(source, str(unusable))
    yield from _named(kept, metadata, label, proxy)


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


def _era(column: Node) -> Era | None:
    name, units = text(column, "variableName"), text(column, "units")
    if not _TIME_NAME.match(name) or is_aside(name):
        return None
    plain_year = name.lower() == "year" and units.lower() in ("", "yr", "year", "years")
    stated = era_of(units) or era_of(name)
    return stated or (COMMON_ERA if plain_year else era_of(f"{units} {text(column, 'description')}"))


def _is_seawater(table: _LipdTable, column: Node, proxy: Proxy) -> bool:
    if _SEAWATER.search(f"{text(column, 'variableNameOriginal')} {text(column, 'description')}"):
        return True
    if "smow" in text(column, "units").lower():
        return is_too_heavy(table.values(column), proxy)
    # Notes on carbonate mention seawater too, so there the values must agree.
    noted = _SEAWATER.search(f"{text(column, 'notes')} {text(column, 'QCnotes')}")
    return bool(noted) and is_too_heavy(table.values(column), proxy) and not is_true(column, "isAnomaly")


def _not_primary(table: _LipdTable, column: Node, proxy: Proxy) -> str | None:
    if proxy.is_water_isotope and _is_seawater(table, column, proxy):
        return "seawater values, not carbonate"
    flag = text(column, "iso2kPrimaryTimeseries").upper()
    if flag.startswith("DUPLICATE"):
        return "marked as a duplicate in Iso2k"
    # Iso2k is about isotopes, and marks every Sr/Ca series as not primary.
    return "not a primary series in Iso2k" if flag == "FALSE" and proxy.is_water_isotope else None


def _series(
    metadata: Node, tables: list[_LipdTable], table: _LipdTable, column: Node, source: str, proxy: Proxy
) -> ProxySeries:
    year, values = table.years(column), table.values(column)
    stated = read_stated_error(
        text(column, "analyticalError", "uncertaintyAnalytical"), text(column, "analyticalErrorUnits"), proxy
    )
    errors = _sample_errors(tables, column, year)
    lat, lon = position(metadata)
    group = number(column.get("coralHydro2kGroup"))
    return ProxySeries(
        name=text(column, "ch2kCoreCode"),
        source=source,
        year=year,
        values=values,
        errors=np.where(np.isnan(errors), stated.absolute, errors),
        units=molar_units_in(*(text(column, key) for key in _MAY_STATE_UNITS)) or text(column, "units"),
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
        notes=[stated.note] if stated.note else [],
    )


def _sample_errors(tables: list[_LipdTable], column: Node, year: Floats) -> Floats:
    """Errors from the table that ``hasUncertainty`` names, joined on time."""
    wanted, units = text(column, "hasUncertainty"), text(column, "units")
    for table in tables:
        for each in table.columns:
            if wanted and text(each, "TSid") == wanted and text(each, "units") in (units, ""):
                times, errors = table.years(each), table.values(each)
                if np.array_equal(times, year, equal_nan=True):
                    return errors
                by_time = dict(zip(times.tolist(), errors.tolist(), strict=True))
                return np.array([by_time.get(time, np.nan) for time in year.tolist()])
    return np.full(year.shape, np.nan)


def _named(kept: list[tuple[ProxySeries, Node]], metadata: Node, label: str, proxy: Proxy) -> Iterator[Found]:
    """Name the file's records, less unlabelled seawater d18O beside a carbonate series."""
    heavy = [not series.is_anomaly and is_too_heavy(series.values, proxy) for series, _ in kept]
    records = []
    for (series, column), is_heavy in zip(kept, heavy, strict=True):
        if is_heavy and not all(heavy):
            yield LeftOut(series.source, "seawater values or anomalies, by their mean, beside a carbonate series")
        else:
            records.append((series, column))
    dataset = text(metadata, "dataSetName") or re.sub(r"\.\w+$", "", re.split(r"[/\\]", label)[-1])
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
