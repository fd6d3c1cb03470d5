"""Columns of errors: whose they are, and what turns them into one standard deviation."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import product, starmap
from typing import NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.cf.error_levels import (
    LOWER,
    SHARE,
    SPREAD,
    TIMES,
    UPPER,
    Level,
    level_of,
    plain_words,
    without_confidence,
)
from paleocal.cf.quantities import is_missing_code
from paleocal.cf.units import canonical_units, is_known_unit, molar_factor, stated_units
from paleocal.errors import PaleocalError, keyword
from paleocal.io.table.columns import BRACKETS, Column, Table, without_units
from paleocal.io.table.numbers import CellError, Numbers, read_numbers
from paleocal.io.table.rows import readings
from paleocal.proxies import PROXIES

_ERROR = rf"err(or)?s?|unc(ertainty)?|±|\+/|ci|({TIMES})?(st(d|andard)? (dev(iation)?|error)s?|rs[de]|{SPREAD})|[123]s"
_BESIDE = rf"standard|analytical|total|combined|variance|margin|abs(olute)?|of|the|mean|e|%|{SHARE}"
_ERROR_TITLE = re.compile(rf"(({_BESIDE}) ?)*({_ERROR})( ?({_ERROR}|{_BESIDE}))*")
_BOUND_TITLE = re.compile(
    rf"(({_ERROR}|{_BESIDE}|{LOWER}|{UPPER}|bound|limit|confidence|interval|pct|2\.5|97\.5|\+|plus|minus) ?)+"
)
_COUNT = re.compile(r"n|count|(number|no) of .*")
_USUAL_UNITS = [
    *((each.spelling, each.units) for each in PROXIES),
    (re.compile(r"\b(sst|temp)"), "degC"),
    (re.compile(r"\b(sss|salinity)"), "psu"),
]
_LONGEST_TITLE = 60


class Deviations(NamedTuple):
    """``measure`` says what they are made from, and is empty where the file gives one standard deviation."""

    sizes: Floats
    measure: str


def deviations(table: Table, errors: Sequence[Column], of: Column, values: Floats, label: str = "") -> Deviations:
    """From one column of errors, or from two bounds. ``label`` is the core's name."""
    level = error_level(errors[0], of, label)
    sizes = [np.where(is_missing_code(each), np.nan, each) for each in (read_numbers(table, e).values for e in errors)]
    factor = next(filter(None, starmap(molar_factor, product(errors[0].unit_texts, of.unit_texts))), 1)
    sizes = [each * factor for each in sizes]
    if len(errors) == 2:
        width = level.interval or level.measure or "one standard deviation"
        return Deviations(level.deviation(np.abs(sizes[1] - sizes[0]) / 2), f"the bounds of {width}")
    if not level.is_size:
        raise PaleocalError(
            f"{table.label}: {errors[0].name!r} is a {'bound' if level.side else 'range'} of {of.name!r}, not the size "
            f"of its error. Name another column as {keyword('errors')}, or none."
        )
    said = " ".join(map(without_confidence, (_own_words(errors[0], of, label), errors[0].units)))
    # Beside per mil, a percent sign is a mistyped one; beside percent, it is the same unit.
    if re.search(r"rs[de]\b|per ?cent|%(?![o0])", said) and not _qualifiers_or_units(of) & {"%", "percent", "permil"}:
        measure = " in ".join(filter(None, [level.measure, "percent of the value"]))
        return Deviations(level.deviation(sizes[0]) * np.abs(values) / 100, measure)
    return Deviations(level.deviation(sizes[0]), level.measure)


def has_error_cells(column: Column) -> bool:
    return any(error is not None for cell in column.sample for _, error in readings(cell).values())


def numbers_with_errors(table: Table, column: Column) -> Numbers:
    """The errors of cells such as ``9.01 ± 0.04`` are at the level that the column's title or units state."""
    values, errors = read_numbers(table, column)
    if errors is None or not (level := level_of(column.stated_error, column.units, column.title)).measure:
        return Numbers(values, errors)
    table.warn(f"the errors in the cells of {column.name!r} are read as {level.measure}, as its heading says.")
    return Numbers(values, level.deviation(errors))


def error_level(error: Column, of: Column, label: str = "") -> Level:
    """What the header states comes before the title. Prose can mention a lower core, so it makes no bound."""
    title, described = _own_words(error, of, label), error.what if error.is_declared_error else ""
    short = level_of(error.stated_error, error.units, title)
    whole = level_of(error.stated_error, error.units, described, title, error.detail)
    return whole._replace(side=short.side, is_range=short.is_range)


def _own_words(error: Column, of: Column, label: str) -> str:
    """Its title without the names of the variable and the core, whose words say nothing of the level."""
    text = error.title.lower()
    if is_error_title(error.title):
        return text
    spelt = (r"[\s_.-]+".join(map(re.escape, each.split())) for each in (_stem(of.title), plain_words(label)) if each)
    names = (re.compile(rf"(?<![^\W_]){each}(?![^\W_])-?") for each in spelt)
    return next((each.sub(" ", text, 1) for each in names if each.search(text)), text)


def is_error_title(title: str) -> bool:
    """Whether it names an error and nothing else."""
    text = plain_words(re.sub(r"[()\[\],]", " ", title))
    return len(text) < _LONGEST_TITLE and any(_ERROR_TITLE.fullmatch(each) for each in (text, _stem(title)))


def declared_owner(table: Table, error: Column) -> Column | None:
    """Whose error the header says that a column is: by its title, or else by the same description."""
    if not error.is_declared_error:
        return None
    if named := [each for each in table.columns if _stem(error.title).startswith(f"{_stem(each.title)} ")]:
        return max(named, key=lambda each: (not each.is_declared_error, len(each.title)))
    place = table.columns.index
    alike = [each for each in table.columns if each.what and each.what == error.what and not each.is_declared_error]
    return min(alike, key=lambda each: (place(each) > place(error), abs(place(each) - place(error))), default=None)


def declared_errors(table: Table, column: Column) -> list[Column]:
    """Without its bounds."""
    own = [each for each in table.columns if declared_owner(table, each) is column]
    return [each for each in own if error_level(each, column).is_size]


def bounds_of(table: Table, column: Column) -> tuple[Column, ...]:
    """A lower and an upper bound of one level, which must have the values between them; or none."""
    index = table.columns.index(column)
    levels = {
        each: error_level(each, column)
        for k, each in enumerate(table.columns)
        if declared_owner(table, each) is column or _is_titled_as_bound(each, column, 0 < k - index <= 2)
    }
    lower, upper = ([each for each, level in levels.items() if level.side == side] for side in (-1, 1))
    pairs = (pair for pair in product(lower, upper) if levels[pair[0]].sigmas == levels[pair[1]].sigmas)
    return next((pair for pair in pairs if _lies_between(table, column, pair)), ())


def _is_titled_as_bound(bound: Column, of: Column, is_next: bool) -> bool:
    rest = _rest(_stem(bound.title), _stem(of.title))
    is_named = rest != _stem(bound.title)
    return (is_named or is_next) and len(rest) < _LONGEST_TITLE and bool(_BOUND_TITLE.fullmatch(rest))


def _lies_between(table: Table, column: Column, bounds: tuple[Column, Column]) -> bool:
    """A file may have the two the wrong way round."""
    try:
        values, first, second = (read_numbers(table, each).values for each in (column, *bounds))
    except CellError:
        return False
    known = np.isfinite(values) & np.isfinite(first) & np.isfinite(second)
    return bool(known.any() and np.mean((values - first)[known] * (values - second)[known] <= 0) > 0.9)


def named_errors(table: Table, column: Column) -> list[Column]:
    """Those titled like ``SST error (°C)`` or ``sd_SST``, unless they would suit a namesake as well."""
    stem = _stem(column.name)
    others = [(each, _stem(each.name)) for each in table.columns if each is not column]
    namesakes = [each for each, name in others if name == stem]
    rests = [
        (each, rest + " ±" * ("±" in each.in_brackets)) for each, name in others if (rest := _rest(name, stem)) != name
    ]
    found = [each for each, rest in rests if is_error_title(rest) and suits(each, column)]
    return [each for each in found if not any(_is_as_near(each, other, column) for other in namesakes)]


def _rest(title: str, stem: str) -> str:
    return title.removeprefix(f"{stem} ").removesuffix(f" {stem}")


def _is_as_near(error: Column, other: Column, column: Column) -> bool:
    """Letter case alone tells D47 from d47."""
    has_own, has_other = (without_units(each.name) in error.name for each in (column, other))
    return suits(error, other) and (has_other or not has_own)


def following_error(table: Table, index: int) -> Column | None:
    """The next column but for counts, if it is titled like ``St. error``. Of two in a row, neither is clear."""
    column = table.columns[index]
    after = [each for each in table.columns[index + 1 :] if not _COUNT.fullmatch(plain_words(each.title))]
    if not after or not _is_bare_error(table, after[0], column) or _COUNT.fullmatch(plain_words(column.title)):
        return None
    is_first_of_two = len(after) > 1 and _stem(after[1].title) == _stem(after[0].title)
    return after[0] if suits(after[0], column) and not is_first_of_two else None


def _is_bare_error(table: Table, error: Column, of: Column) -> bool:
    """It may repeat a part of the title before it, as PANGAEA's ``δ18O std dev`` does after ``P. lutea δ18O``."""
    if declared_owner(table, error) or not error_level(error, of).is_size:
        return False
    words, own = _stem(error.title).split(), _stem(of.title).split()
    shared, rest = (" ".join(each for each in words if (each in own) == is_shared) for is_shared in (True, False))
    is_anothers = bool(shared) and any(_stem(each.title) == shared for each in table.columns)
    is_described = error.is_declared_error and is_error_title(error.what)
    return is_described or is_error_title(error.title) or (not is_anothers and is_error_title(rest))


def suits(error: Column, column: Column) -> bool:
    """All that is in the error's brackets must be a level, or be said of the values too."""
    own = _qualifiers_or_units(column)
    strange = {
        each for each in _qualifiers(error) - own if not _ERROR_TITLE.fullmatch(f"error {each}"[:_LONGEST_TITLE])
    }
    return not strange or (not any(map(is_known_unit, own)) and all(map(is_known_unit, strange)))


def _qualifiers(column: Column) -> set[str]:
    parts = ",".join(column.unit_texts).replace("%o", "‰").split(",")
    stated = (each for each in parts if stated_units({"units": each}))
    return {canonical_units(each) if is_known_unit(each) else plain_words(each) for each in stated} - {""}


def _qualifiers_or_units(column: Column) -> set[str]:
    stated = _qualifiers(column)
    usual = {units for pattern, units in _USUAL_UNITS if pattern.search(_stem(column.title))}
    return stated if any(map(is_known_unit, stated)) else stated | usual


@lru_cache(maxsize=4096)  # each title of a table is compared with every other
def _stem(title: str) -> str:
    return plain_words(BRACKETS.sub(" ", title))
