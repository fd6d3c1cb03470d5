"""Where records are, and which column names their cores: in their own table, or in a list that the user gives."""

import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from paleocal._types import Floats, PathLike
from paleocal.cf.axes import names_axis
from paleocal.errors import PaleocalError, keyword, unknown_name
from paleocal.io.paths import read_bytes
from paleocal.io.records.cleaning import ProxySeries
from paleocal.io.table.columns import Column, Table, cell_text, find_table, folded
from paleocal.io.table.numbers import read_numbers
from paleocal.io.table.rows import read_sheets
from paleocal.io.table.settings import TableOptions

_CORE_TITLE = re.compile(
    r"(core|record|coral|colony|event)( ?(id|name|code|no|nr|num(ber)?|#))?|id|name|site( ?(id|name))?"
)

SAME_PLACE = 0.1  # degrees

Position = Sequence[float]
Sites = Position | Mapping[str, Position] | PathLike | None


def core_column(table: Table) -> Column | None:
    """The column that names each row's core. A site's name serves only where there is no better one."""
    found = [each for each in table.columns if _CORE_TITLE.fullmatch(folded(each.title))]
    return min(found, key=lambda each: ("site" in folded(each.title), folded(each.title) == "id"), default=None)


def core_names(column: Column) -> list[str]:
    return [cell_text(cell) for cell in column.cells]


def positions(table: Table) -> tuple[Floats, Floats]:
    lat, lon = (
        next((each for each in table.columns if names_axis(re.split(r"[\s(\[]", each.title)[0], axis)), None)
        for axis in ("latitude", "longitude")
    )
    if lat is None or lon is None:
        return np.full(len(table.lines), np.nan), np.full(len(table.lines), np.nan)
    return _degrees(table, lat, "south"), _degrees(table, lon, "west")


def one_position(table: Table) -> tuple[float, float] | None:
    lat, lon = positions(table)
    placed = np.isfinite(lat + lon)
    is_one = placed.any() and max(np.ptp(lat[placed]), np.ptp(lon[placed])) <= SAME_PLACE
    return (float(lat[placed][0]), float(lon[placed][0])) if is_one else None


def require_one_core(table: Table, named: str | None) -> None:
    """Pairing by date would average the cores of a long table."""
    column = table.column(named) if named else core_column(table)
    if column and 1 < len(cores := set(column.filled)) <= len(table.lines) / 2:
        raise PaleocalError(
            f"{table.label} has {len(cores)} cores in {column.name!r}. Choose one by {keyword('proxy')} and "
            f"{keyword('record')}, or fit each by paleocal batch."
        )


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


def place(records: list[ProxySeries], sites: Sites, options: TableOptions) -> None:
    """Apply ``sites``, and then keep only positions that are on the globe."""
    if isinstance(sites, str | os.PathLike):
        listed = _read_list(sites, [each.name for each in records], options)
    elif isinstance(sites, Mapping):
        for name in sites:
            if folded(name) not in {folded(each.name) for each in records}:
                raise unknown_name("record (a key of sites)", name, [each.name for each in records])
        listed = {folded(name): checked_position(position) for name, position in sites.items()}
    else:
        listed = {} if sites is None else {folded(each.name): checked_position(sites) for each in records}
    for record in records:
        record.lat, record.lon = listed.get(folded(record.name), (record.lat, record.lon))
        if not _on_globe(record.lat, record.lon):
            record.lat = record.lon = math.nan
            record.notes.append(f"no usable position: give {keyword('sites')}")
        record.lon %= 360


def _on_globe(lat: float, lon: float) -> bool:
    return abs(lat) <= 90 and -180 <= lon <= 360


def checked_position(position: object) -> tuple[float, float]:
    match position:
        case (Real() as lat, Real() as lon) if _on_globe(float(lat), float(lon)):
            return float(lat), float(lon)
    raise PaleocalError(f"A position is (latitude, longitude), in degrees north and east, not {position!r}.")


def _read_list(path: PathLike, records: list[str], options: TableOptions) -> dict[str, tuple[float, float]]:
    """The column that holds most of the records' names is the one that names them, whatever its title."""
    wanted, shared = set(map(folded, records)), TableOptions(encoding=options.encoding, decimal=options.decimal)
    tables = [find_table(sheet, shared) for sheet in read_sheets(read_bytes(path), str(path), shared.encoding)]
    placed = [(table, found) for table in tables if not np.isnan(found := positions(table)).all()]
    choices = [(table, column, found) for table, found in placed for column in table.columns]
    if not choices:
        raise PaleocalError(
            f"The site list {path} needs a column of the cores' names, and the columns 'lat' and 'lon'."
        )
    table, column, (lat, lon) = max(
        choices,
        key=lambda each: (len(wanted & set(map(folded, core_names(each[1])))), each[1] is core_column(each[0])),
    )
    listed: dict[str, tuple[float, float]] = {}
    for name, position in zip(core_names(column), zip(lat.tolist(), lon.tolist(), strict=True), strict=True):
        is_used = folded(name) in wanted and not math.isnan(sum(position))
        if is_used and listed.setdefault(folded(name), checked_position(position)) != position:
            raise PaleocalError(
                f"The site list {table.label} gives {name} two positions. If they are two cores, give each its own "
                "name, here and in the records; if not, correct the wrong one."
            )
    if lacking := [each for each in records if folded(each) not in listed]:
        shown = ", ".join(map(repr, lacking[:5])) + (", ..." if len(lacking) > 5 else "")
        warnings.warn(f"The site list {table.label} has no position for {shown}. Check the names.", stacklevel=5)
    return listed
