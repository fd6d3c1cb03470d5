"""Columns of errors: whose they are, and what turns them into one standard deviation."""

import re
from collections.abc import Container
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import xarray as xr

from paleocal._types import Floats
from paleocal.cf.uncertainty import stated_measure
from paleocal.cf.units import canonical_units, is_known_unit
from paleocal.cf.variables import numeric_variable
from paleocal.errors import keyword
from paleocal.io.table.columns import BRACKETS, Column, Table, without_units
from paleocal.proxies import PROXIES

_SPREAD = r"s[de]m?|sigmas?|σ|std?(dev|err)?"
_TIMES = r"([123](\.\d+)?|two) ?[x*×]? ?"
_SHARE = r"(68|90|95|99)(\.\d+)?"
_ERROR = rf"err(or)?s?|unc(ertainty)?|±|\+/|rsd|ci|st(d|andard)? dev(iation)?s?|({_TIMES})?({_SPREAD})|[123]s"
_BESIDE = rf"standard|analytical|abs(olute)?|of|the|mean|%|{_SHARE}"
_ERROR_TITLE = re.compile(rf"(({_BESIDE}) ?)*({_ERROR})( ?({_ERROR}|{_BESIDE}))*")
_COUNT = re.compile(r"n|count|(number|no) of .*")
_MULTIPLE = re.compile(rf"(?<![\d.]){_TIMES}({_SPREAD}|s|standard)(?![a-z])")
_CONFIDENCE = re.compile(rf"(?<![\d.]){_SHARE}(?![\d.]) ?%?")
_USUAL_UNITS = [
    *((each.spelling, each.units) for each in PROXIES),
    (re.compile(r"\b(sst|temp)"), "degC"),
    (re.compile(r"\b(sss|salinity)"), "psu"),
]
_LONGEST_TITLE = 60


class Scale(NamedTuple):
    """``measure`` says what the column holds, and is empty where that is one standard deviation."""

    factor: Floats | float
    measure: str


def error_scale(error: Column, of: Column, values: Floats, label: str = "") -> Scale:
    """``label`` is the core's name, whose digits say nothing of the level."""
    text = _plain(f"{error.title} {error.units}")
    if not is_error_title(error.title):
        names = (re.compile(rf"(?<!\w){re.escape(each)}(?!\w)") for each in (_stem(of.title), _plain(label)) if each)
        text = next((each.sub(" ", text, 1) for each in names if each.search(text)), text)
    count, steps = 1.0, []
    if multiple := _MULTIPLE.search(text) or re.search(r"\bk ?= ?([123])\b", text):
        count = float(multiple[1].replace("two", "2"))
        steps = [f"{count:g} standard deviations"] if count != 1 else []
    elif (stated := _CONFIDENCE.search(text)) or re.search(r"\bci\b", text):
        share = float(stated[0].rstrip(" %")) if stated else 95.0
        count, steps = round(NormalDist().inv_cdf(0.5 + share / 200), 2), [f"half of a {share:g} % interval"]
    # Beside per mil, a percent sign is a mistyped one; beside percent, it is the same unit.
    if re.search(r"rsd|per ?cent|%(?![o0])", _CONFIDENCE.sub("", text)) and not _qualifiers_or_units(of) & {
        "%",
        "permil",
    }:
        return Scale(np.abs(values) / count / 100, " in ".join([*steps, "percent of the value"]))
    return Scale(1 / count, steps[0] if steps else "")


def is_error_title(title: str) -> bool:
    """Whether it names an error and nothing else."""
    text = _plain(re.sub(r"[()\[\],]", " ", title))
    return len(text) < _LONGEST_TITLE and any(_ERROR_TITLE.fullmatch(each) for each in (text, _stem(title)))


def named_errors(table: Table, column: Column) -> list[Column]:
    """Those titled like ``SST error (°C)`` or ``sd_SST``, unless they would suit a namesake as well."""
    stem = _stem(column.name)
    others = [(each, _stem(each.name)) for each in table.columns if each is not column]
    namesakes = [each for each, name in others if name == stem]
    rests = [(each, name, name.removeprefix(f"{stem} ").removesuffix(f" {stem}")) for each, name in others]
    found = [each for each, name, rest in rests if rest != name and is_error_title(rest) and _suits(each, column)]
    return [each for each in found if not any(_is_as_near(each, other, column) for other in namesakes)]


def _is_as_near(error: Column, other: Column, column: Column) -> bool:
    """Letter case alone tells D47 from d47."""
    has_own, has_other = (without_units(each.name) in error.name for each in (column, other))
    return _suits(error, other) and (has_other or not has_own)


def following_error(table: Table, index: int) -> Column | None:
    """The next column but for counts, if it is titled like ``St. error``. Of two in a row, neither is clear."""
    column = table.columns[index]
    after = [each for each in table.columns[index + 1 :] if not _COUNT.fullmatch(_plain(each.title))]
    if not after or not is_error_title(after[0].title) or _COUNT.fullmatch(_plain(column.title)):
        return None
    is_first_of_two = len(after) > 1 and _stem(after[1].title) == _stem(after[0].title)
    return after[0] if _suits(after[0], column) and not is_first_of_two else None


def _suits(error: Column, column: Column) -> bool:
    """All that is in the error's brackets must be a level, or be said of the values too."""
    own = _qualifiers_or_units(column)
    strange = {
        each for each in _qualifiers(error) - own if not _ERROR_TITLE.fullmatch(f"error {each}"[:_LONGEST_TITLE])
    }
    return not strange or (not any(map(is_known_unit, own)) and all(map(is_known_unit, strange)))


def _qualifiers(column: Column) -> set[str]:
    parts = ",".join(column.unit_texts).replace("%o", "‰").split(",")
    return {canonical_units(each) if is_known_unit(each) else _plain(each) for each in parts} - {""}


def _qualifiers_or_units(column: Column) -> set[str]:
    stated = _qualifiers(column)
    usual = {units for pattern, units in _USUAL_UNITS if pattern.search(_stem(column.title))}
    return stated if any(map(is_known_unit, stated)) else stated | usual


@lru_cache(maxsize=4096)  # each title of a table is compared with every other
def _stem(title: str) -> str:
    return _plain(BRACKETS.sub(" ", title))


def _plain(text: str) -> str:
    """In lower case, with one space for each run of separators. A decimal point stays."""
    return re.sub(r"([\s_-]|(?<!\d)\.|\.(?!\d))+", " ", text.lower()).strip()


def link_errors(ds: xr.Dataset, table: Table, times: Container[Column]) -> None:
    """A column of two sigma or of percent stays as it is, and ``<name>_err`` is made from it."""
    numeric = {name for name, each in ds.data_vars.items() if each.dtype.kind == "f"}
    assumed: list[str] = []
    errors = {each.name for each in table.given_errors.values() if each}
    for index, column in enumerate(table.columns):
        if column in table.given_errors:
            assumed += _link_given(ds, column, table.given_errors[column])
            continue
        if column.name not in numeric or is_error_title(column.title) or column.name in errors:
            continue
        found, own = named_errors(table, column), f"{column.name}_err"
        if not found and own not in ds and column not in times and (beside := following_error(table, index)):
            found = [beside]
        found = [each for each in found if each.name in numeric and not _look_alike(ds[each.name], ds[column.name])]
        if len(found) == 1 and is_error_title(found[0].title):
            assumed.append(f"{found[0].name!r} is taken for the error of {column.name!r}")
        found += [each for each in table.columns if each.name == own and own in numeric and each not in found]
        for error in found:
            assumed += _standardise(ds, column, error, is_the_one=len(found) == 1 and own not in ds)
        if own in ds or len(found) == 1:
            linked = ds[column.name].attrs["ancillary_variables"] = own if own in ds else found[0].name
            if stated_measure(ds[linked].attrs, ds[column.name].attrs.get("units", "")) is None:
                ds[linked].attrs["error_measure"] = "sd"
            ds[linked].attrs["long_name"] = f"error of {column.name}"
            errors.add(linked)
    if assumed:
        table.warn(f"{'; '.join(assumed)} ({keyword('errors')}).")


def _link_given(ds: xr.Dataset, column: Column, error: Column | None) -> list[str]:
    """A column that merely bears the conventional name is renamed, or it would still be found."""
    own = f"{column.name}_err"
    if own in ds and (error is None or error.name != own):
        ds[f"{own}_unused"] = ds[own]
        del ds[own]
    if error is None:
        return []
    numeric_variable(ds, error.name)
    assumed = _standardise(ds, column, error, is_the_one=True)
    linked = ds[column.name].attrs["ancillary_variables"] = own if own in ds else error.name
    ds[linked].attrs |= {"error_measure": "sd", "long_name": f"error of {column.name}"}
    return assumed


def _look_alike(error: xr.DataArray, values: xr.DataArray) -> bool:
    """``SST SE`` can be the south-east: as large as the values, and far beyond their spread."""
    sizes, known = (each.values[np.isfinite(each.values)] for each in (error, values))
    if sizes.size < 2 or known.size < 2:
        return False
    return bool(np.median(sizes) > 0.5 * abs(np.median(known)) > 3 * known.std())


def _standardise(ds: xr.Dataset, column: Column, error: Column, is_the_one: bool) -> list[str]:
    own, (factor, measure) = f"{column.name}_err", error_scale(error, column, ds[column.name].values)
    if not measure:
        return []
    if error.name != own:
        ds[error.name].attrs["error_measure"] = measure
    if error.name != own and not is_the_one:
        return []
    units = {key: text for key, text in ds[column.name].attrs.items() if key == "units"}
    ds[own] = "time", ds[error.name].values * factor, units
    return [f"{error.name!r} is read as {measure}, and {own!r} is now one standard deviation"]
