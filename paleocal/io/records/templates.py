"""Records in two archives' text files: the site, the citation and the errors that NOAA's and PANGAEA's headers give."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from paleocal.io.records.cleaning import Found, LeftOut, ProxySeries
from paleocal.io.records.core_tables import RecordOptions, read_records
from paleocal.io.records.wording import number, read_stated_error
from paleocal.io.table.archive_text import noaa_keys, noaa_table, pangaea_header, pangaea_table

_CORAL = re.compile(r"coral|porites|siderastrea|montastra?ea|orbicella|diplo(ria|astrea)|pavona|isopora", re.IGNORECASE)


def read_noaa(text: str, template: ProxySeries, options: RecordOptions) -> Iterator[Found]:
    label, keys = template.source, noaa_keys(text)
    if "coral" not in keys.get("archive", keys.get("data_type", "")).lower():
        yield LeftOut(label, f"not a coral: its archive is {keys.get('archive', 'not given')}")
        return
    table = noaa_table(text, label, options.table)
    lat, lon = _box_centre(keys)
    citation = keys.get("full_citation") or f"{keys.get('authors', '')} {keys.get('published_title', '')}".strip()
    template = replace(template, name=keys.get("collection_name", template.name), lat=lat, lon=lon, citation=citation)
    template.site, template.species = keys.get("site_name", ""), keys.get("species_name", "")
    for found in read_records(table, template, options, is_named=bool(citation) or "collection_name" in keys):
        if isinstance(found, ProxySeries):
            error = read_stated_error(table.column(found.column).stated_error, "", options.proxy)
            found.errors = np.where(np.isnan(found.errors), error.absolute, found.errors)
            found.percent_error = error.percent
            found.notes += [error.note] if error.note else []
        yield found


def _box_centre(keys: dict[str, str]) -> tuple[float, float]:
    north, south = (number(keys.get(f"{side}ernmost_latitude")) for side in ("north", "south"))
    east, west = (number(keys.get(f"{side}ernmost_longitude")) for side in ("east", "west"))
    if not all(map(math.isfinite, (north, south, east, west))):
        return math.nan, math.nan
    return (north + south) / 2, west + ((east - west + 180) % 360 - 180) / 2


def read_pangaea(text: str, template: ProxySeries, options: RecordOptions) -> Iterator[Found]:
    label = template.source
    header = pangaea_header(text, label)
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
    for found in read_records(pangaea_table(text, label, options.table), template, options, is_named=True):
        if isinstance(found, ProxySeries) and found.name in sites:
            found.lat, found.lon = sites[found.name]
        yield found
