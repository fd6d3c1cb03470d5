"""Any variable of any archive in a LiPD file: which columns hold it, and what the database says of them.

Nothing here judges values, since their ranges are unknown. Only the coral proxies in ``PROXIES`` have such rules.
"""

import re
from collections.abc import Iterator

import numpy as np

from paleocal.cf.units import canonical_units, molar_factor
from paleocal.errors import keyword
from paleocal.io.records import lipd
from paleocal.io.records.cleaning import Found, Holding, LeftOut, ProxySeries
from paleocal.io.records.lipd import LipdFile, LipdTable, Node, UnusableError, is_true, text
from paleocal.io.records.vocabulary import (
    CORAL,
    ONLY_CORALS,
    TEMPERATURE,
    TREE,
    Archives,
    fold,
    is_among,
    unjudged,
    variable_name,
    without_taxon,
)
from paleocal.io.records.wording import StatedError, read_stated_error
from paleocal.proxies import PROXIES, Proxy

_FLAGS = ("useInGlobalTemperatureAnalysis", "iso2kPrimaryTimeseries")
_VAGUE = ("value", "values", "data", "index", "proxy", "chronology", "composite")
_AUXILIARY = re.compile(r"uncert|error|^(depth|core|sample|segment|notes?$|eps$|rbar$|correlation)", re.IGNORECASE)
_INFERRED = re.compile(r"(inferred|reconstructed)\b", re.IGNORECASE)
_DEUTERIUM = re.compile(r"(?<![a-z])(d|δ|delta ?)(d|2h)\b|deuterium|hydrogen", re.IGNORECASE)


def read_lipd(file: LipdFile, proxy: Proxy, archives: Archives) -> Iterator[Found]:
    columns = [(table, column) for table in file.tables for column in table.columns]
    matching = [(table, column) for table, column in columns if _holds(column, proxy.name, file.archive)]
    if not is_among(file.archive, archives):
        wanted = "a coral" if archives == ONLY_CORALS else "a chosen archive"
        reason = f"not {wanted}: its archive type is {text(file.metadata, 'archiveType') or 'not given'}"
        found: list[Found] = [LeftOut(file.label, reason)]
    elif file.archive == CORAL and proxy in PROXIES:
        found = list(lipd.read_coral(file, proxy))
    else:
        found = list(_preferred(file, matching, proxy.name))
        for _, column in columns:
            if not _holds(column, proxy.name, file.archive) and (why := _near_miss(column, proxy.name, file.archive)):
                found.append(LeftOut(file.source_of(column), why))
        found = found or [LeftOut(file.label, f"no {proxy.name} series")]
    names = (text(column, "variableName") for _, column in columns if not lipd.is_time(column))
    holding = Holding(file.archive, tuple(each for each in names if not _AUXILIARY.search(each)), bool(matching))
    yield from (each._replace(holding=holding) if isinstance(each, LeftOut) else each for each in found)


def _key(name: str) -> str:
    return fold(variable_name(name))


def _holds(column: Node, variable: str, archive: str) -> bool:
    """LiPD's ``proxy`` is also set on temperatures inferred from it and on errors, so it only completes a name."""
    name, proxy = text(column, "variableName"), text(column, "proxy")
    is_open = fold(name) in _VAGUE or fold(name) in fold(proxy) or (_key(name), _key(proxy)) == ("density", "mxd")
    known_as = {_key(name), _key(without_taxon(name)), _key(proxy) if is_open else ""}
    return fold(variable) in known_as or (variable == "density" and archive == TREE and "mxd" in known_as)


def _near_miss(column: Node, variable: str, archive: str) -> str | None:
    """Why a column that a user could take for the variable is not read."""
    name = text(column, "variableName")
    if _AUXILIARY.search(name):
        return None
    if _key(text(column, "proxy")) == fold(variable):
        return f"{name} from {variable}, not {variable} itself; read it with {keyword('proxy', name)}"
    if variable != TEMPERATURE and fold(variable) in map(_key, re.split(r"[\s_.]+", name)):
        return f"{name} may not be {variable} itself; read it with {keyword('proxy', name)}"
    if (variable, _key(name), archive) == ("MXD", "density", TREE):
        return "a density that the file does not call the latewood's maximum"
    return None


def _rank(column: Node) -> tuple[bool, bool]:
    """PAGES2k names the proxy on a tree's standardised index and not on its raw widths, even where it uses neither."""
    return any(is_true(column, flag) for flag in _FLAGS), bool(text(column, "proxy"))


def _is_duplicate(column: Node) -> bool:
    return text(column, "iso2kPrimaryTimeseries").upper().startswith("DUPLICATE")


def _preferred(file: LipdFile, matching: list[tuple[LipdTable, Node]], variable: str) -> Iterator[Found]:
    best = max((_rank(column) for _, column in matching if not _is_duplicate(column)), default=(False, False))
    kept = []
    for table, column in matching:
        try:
            if _is_duplicate(column):
                raise UnusableError("marked as a duplicate in Iso2k")
            if best[0] and not _rank(column)[0]:
                raise UnusableError(f"the database uses another {variable} series of this file")
            if not best[0] and _rank(column) < best:
                raise UnusableError(f"the file names another {variable} series as the proxy")
            kept.append((_series(file, table, column, variable), column))
        except UnusableError as unusable:
            yield LeftOut(file.source_of(column), str(unusable))
    yield from lipd.named(kept, file)


def _series(file: LipdFile, table: LipdTable, column: Node, variable: str) -> ProxySeries:
    units = canonical_units(text(column, "units"))
    units = "1" if units.lower() in ("unitless", "dimensionless") else units
    series = lipd.series_of(file, table, column, _stated_error(column, variable, units))
    series.units, series.is_coral_proxy = units, False
    if not _rank(column)[0] and any(text(column, flag) for flag in _FLAGS):
        series.notes.append("the database does not use this series")
    if variable == TEMPERATURE and text(column, "proxy"):
        series.notes.append(f"its proxy is {text(column, 'proxy')}")
    name, described = text(column, "variableName"), text(column, "description")
    if _key(name) != fold(variable) == _key(without_taxon(name)):
        series.notes.append(f"read from the column {name!r}")
    if variable != TEMPERATURE and _INFERRED.match(described) and fold(variable) not in fold(described):
        series.doubt(f"the file describes it as {described[:60]!r}, so it may not be {variable} as measured")
    return series


def _stated_error(column: Node, variable: str, units: str) -> StatedError:
    """Ice cores state the errors of both isotopes in one text, and a percentage suits only a ratio."""
    statement = lipd.error_statement(column)
    error = read_stated_error(statement, text(column, "analyticalErrorUnits"), unjudged(variable, units))
    is_of_another = variable != "dD" and _DEUTERIUM.search(statement)
    if is_of_another or (np.isfinite(error.percent) and molar_factor(units, "mol/mol") is None):
        return StatedError(note=f"the stated error {statement!r} is not one clear value")
    return error
