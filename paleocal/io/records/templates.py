"""The text formats of two archives: NOAA's template and PANGAEA's tables. Each is a header and then a table."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from paleocal.errors import PaleocalError
from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries
from paleocal.io.records.core_tables import read_records
from paleocal.io.records.wording import number, read_stated_error, read_title
from paleocal.io.table.columns import Table, find_table
from paleocal.io.table.rows import text_sheet
from paleocal.proxies import Proxy

_CORAL = re.compile(r"coral|porites|siderastrea|montastra?ea|orbicella|diplo(ria|astrea)|pavona|isopora", re.IGNORECASE)


def is_noaa(text: str) -> bool:
    return bool(re.search(r"^#\s*(Archive|Northernmost_Latitude)\s*:", text, re.MULTILINE))


def is_pangaea(text: str) -> bool:
    return text.lstrip().startswith("/* DATA DESCRIPTION")


def read_noaa(text: str, proxy: Proxy, template: ProxySeries, **options: Any) -> Iterator[Found]:
    label, keys = template.source, {}
    for key, value in re.findall(r"^#[ \t]*(\w[\w ]*):[ \t]*(.*\S)", text, re.MULTILINE)[::-1]:
        keys[key.strip().lower().replace(" ", "_")] = value
    if "coral" not in keys.get("archive", keys.get("data_type", "")).lower():
        yield LeftOut(label, f"not a coral: its archive is {keys.get('archive', 'not given')}")
        return
    # A dating table, which has no # either, can come before this heading.
    headings = list(re.finditer(r"^#\s*Data:?[ \t]*$", text, re.MULTILINE | re.IGNORECASE))
    if not headings:
        raise PaleocalError(f"{label} has no Data section, so it is cut short. Download it again.")
    table = _table_after(text, headings[-1].end(), label)
    stated = _describe_columns(table, text, keys, proxy)
    lat, lon = _box_centre(keys)
    citation = keys.get("full_citation") or f"{keys.get('authors', '')} {keys.get('published_title', '')}".strip()
    template = replace(template, name=keys.get("collection_name", template.name), lat=lat, lon=lon, citation=citation)
    template.site, template.species = keys.get("site_name", ""), keys.get("species_name", "")
    for found in read_records(table, proxy, template, **options):
        if isinstance(found, ProxySeries):
            error = read_stated_error(stated.get(found.column, ""), "", proxy)
            found.errors = np.where(np.isnan(found.errors), error.absolute, found.errors)
            found.percent_error = error.percent
            found.notes += [error.note] if error.note else []
        yield found


def _describe_columns(table: Table, text: str, keys: dict[str, str], proxy: Proxy) -> dict[str, str]:
    """Give the columns what the ## lines say of them. Returns their stated errors."""
    lines = dict(re.findall(r"^##[ \t]*(\S+)[ \t]+(.*)", text, re.MULTILINE))
    code, stated = keys.get("missing_values", keys.get("missing_value", "")), {}
    for column in table.columns:
        column.cells = ["" if cell == code or number(cell) == number(code) else cell for cell in column.cells]
        what, material, error, units, *_ = [each.strip() for each in lines.get(column.title, "").split(",")] + [""] * 3
        column.units = units or (keys.get("time_unit", "") if column.title.lower().startswith("age") else "")
        if read_title(what, proxy) and not read_title(column.title, proxy):
            column.title = f"{proxy.name} {column.title}"
        if "water" in material.lower():
            column.title += " seawater"
        elif error and not re.search(r"\d\.\d", error):  # it names a kind of error: the column holds errors
            column.title += f" error ({error})"
        else:
            stated[column.name] = error
    return stated


def _box_centre(keys: dict[str, str]) -> tuple[float, float]:
    north, south = (number(keys.get(f"{side}ernmost_latitude")) for side in ("north", "south"))
    east, west = (number(keys.get(f"{side}ernmost_longitude")) for side in ("east", "west"))
    if not all(map(math.isfinite, (north, south, east, west))):
        return math.nan, math.nan
    return (north + south) / 2, west + ((east - west + 180) % 360 - 180) / 2


def read_pangaea(text: str, proxy: Proxy, template: ProxySeries, **options: Any) -> Iterator[Found]:
    label, end = template.source, re.search(r"^\*/", text, re.MULTILINE)
    if end is None:
        raise PaleocalError(f"{label} ends within its header, so it is cut short. Download it again.")
    header = text[: end.start()]
    if not _CORAL.search(header):
        yield LeftOut(label, "not a coral: its description names none")
        return
    events = re.findall(r"^(?:Event\(s\):)?\t(\S+).*? \* LATITUDE: (\S+) \* LONGITUDE: (\S+)", header, re.MULTILINE)
    sites = {name: (number(lat), number(lon)) for name, lat, lon in events}
    covered = re.search(r"^Coverage:\tLATITUDE: (\S+) \* LONGITUDE: (\S+)", header, re.MULTILINE)
    citation = re.search(r"^Citation:\t(.*?)[, ]*$", header, re.MULTILINE)
    template = replace(template, citation=citation[1] if citation else label)
    if len(sites) == 1:
        template.name, (template.lat, template.lon) = next(iter(sites.items()))
    elif covered:
        template.lat, template.lon = number(covered[1]), number(covered[2])
    for found in read_records(_table_after(text, end.end(), label), proxy, template, **options):
        if isinstance(found, ProxySeries) and found.name in sites:
            found.lat, found.lon = sites[found.name]
        yield found


def _table_after(text: str, start: int, label: str) -> Table:
    return find_table(text_sheet(text[start:], label, text.count("\n", 0, start) + 1))
