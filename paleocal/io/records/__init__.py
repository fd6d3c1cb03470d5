"""Coral records from databases, archives' text files and users' own tables."""

import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.io.paths import Paths, expand_paths
from paleocal.io.records.cleaning import clean
from paleocal.io.records.dataset import to_dataset
from paleocal.io.records.duplicates import mark_duplicates
from paleocal.io.records.proxies import find_proxy
from paleocal.io.records.series import LeftOut, Series
from paleocal.io.records.sources import SUFFIXES, read_file


def open_records(paths: Paths, *, proxy: str, default_error: float | None = None) -> xr.Dataset:
    """Read the coral records of one proxy."""
    wanted = find_proxy(proxy)
    found = [each for path in expand_paths(paths, SUFFIXES) for each in read_file(path, wanted)]
    found = [clean(each, wanted, default_error) if isinstance(each, Series) else each for each in found]
    records = [each for each in found if isinstance(each, Series)]
    left_out = [each for each in found if isinstance(each, LeftOut)]
    if not records:
        raise PaleocalError(f"No {wanted.name} record found. {left_out[0].what}: {left_out[0].reason}")
    for each in records:
        each.lon %= 360
    mark_duplicates(records)
    return to_dataset(records, left_out, wanted)
