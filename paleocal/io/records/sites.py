"""Positions that the user gives, for records whose files have none or a wrong one."""

import math
import os
from collections.abc import Mapping, Sequence
from numbers import Real

from paleocal.errors import PaleocalError, unknown_name
from paleocal.io.paths import PathLike, read_bytes
from paleocal.io.records.series import Series
from paleocal.io.records.tables import core_column, core_names, positions
from paleocal.io.table.columns import find_table, folded
from paleocal.io.table.rows import read_sheet

Position = Sequence[float]
Sites = Position | Mapping[str, Position] | PathLike | None


def place(records: list[Series], sites: Sites) -> None:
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
