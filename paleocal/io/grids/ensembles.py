"""NCEI's binary ensemble members of ERSST, whose spread is an error."""

import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._saved import atomic_path
from paleocal.errors import PaleocalError, remedy
from paleocal.io.archives import is_gzip
from paleocal.io.grids.cell_order import SortedGrid
from paleocal.io.grids.netcdf import Source, first_bytes
from paleocal.io.paths import derived_path
from paleocal.times.timeline import month_stamps

MEMBER_SUFFIXES = (".dat", ".dat.gz")
SPREAD = "ensemble_spread"

_MEMBER_GRID = SortedGrid(("lat", "lon"), np.arange(-88.0, 89, 2), np.arange(0.0, 359, 2))
_MEMBER_RECORD = np.dtype([("before", ">i4"), ("values", ">f4", _MEMBER_GRID.shape), ("after", ">i4")])
_MEMBER_NAME = re.compile(r"(sst2d\.ano\.(\d{4})\..+)\.(\d+)\.dat(?:\.gz)?")
_MOST_MONTHS = 12 * 300


class MemberFiles(NamedTuple):
    """The members of one ensemble, and what their names have in common."""

    name: str
    first_year: int
    paths: list[Path]


def ensembles_of(paths: list[Path]) -> list[MemberFiles]:
    found: dict[tuple[str, int], dict[int, Path]] = {}
    for path in paths:
        if not (match := _MEMBER_NAME.fullmatch(path.name)):
            raise PaleocalError(
                f"{path} is not named like an ensemble member, and only the name tells its first year. Keep NCEI's "
                "names, such as sst2d.ano.1854.2017.ensemble.0001.dat."
            )
        if (other := found.setdefault((match[1], int(match[2])), {}).setdefault(int(match[3]), path)) != path:
            raise PaleocalError(f"{other} and {path} are the same member. Keep one of them.")
    ensembles = [MemberFiles(*key, list(members.values())) for key, members in found.items()]
    for each in ensembles:
        if len(each.paths) < 2:
            forms = remedy("a folder, a glob, or {'path': [...]}", "a folder or a quoted glob")
            raise PaleocalError(
                f"{each.paths[0]} is one ensemble member, which has no spread. Give the members together, as {forms}."
            )
    return ensembles


def spread_file(ensemble: MemberFiles) -> Source:
    """The members' standard deviation as netCDF. A whole ensemble is over 100 GB, so the result is cached."""
    _, first_year, members = ensemble
    kept = derived_path(members, SPREAD)
    if not kept.exists():
        spread = _spread(members)
        attrs = {"units": "degC", "long_name": f"standard deviation of {len(members)} members, parametric part only"}
        ds = xr.Dataset({SPREAD: (("time", *_MEMBER_GRID.dims), spread, attrs)}, _MEMBER_GRID.coords())
        with atomic_path(kept) as scratch:
            ds.assign_coords(time=month_stamps(12 * first_year + np.arange(len(spread)))).to_netcdf(scratch)
    return Source.checked(kept, f"the ensemble of {members[0]}")


def _spread(members: list[Path]) -> NDArray[np.float32]:
    """Welford's update, one record at a time. A cell that is missing in any member has no spread."""
    mean = list(_records(members[0]))
    squares = np.zeros((len(mean), *_MEMBER_GRID.shape), dtype=np.float32)
    for count, path in enumerate(members[1:], start=2):
        month = -1
        for month, values in enumerate(_records(path)):
            if month == len(mean):
                break
            change = values - mean[month]
            mean[month] += change / count
            squares[month] += change * (values - mean[month])
        if month != len(mean) - 1:
            raise PaleocalError(f"{path} and {members[0]} differ in length. Download the shorter one again.")
    squares /= len(members) - 1
    return np.sqrt(squares, out=squares)


def _records(path: Path) -> Iterator[NDArray[Any]]:
    problem = f"{path} is cut short, damaged or no ERSST ensemble member. Download it again."
    count = 0
    try:
        with gzip.open(path) if is_gzip(first_bytes(path)) else path.open("rb") as file:
            while content := file.read(_MEMBER_RECORD.itemsize):
                count += 1
                record = np.frombuffer(content.ljust(_MEMBER_RECORD.itemsize, b"\xff"), _MEMBER_RECORD)[0]
                if not record["before"] == record["after"] == _MEMBER_RECORD.itemsize - 8 or count > _MOST_MONTHS:
                    raise PaleocalError(problem)
                values = record["values"].astype(np.float32)
                yield np.where(np.abs(values) < 100, values, np.nan)
    except (OSError, EOFError, zlib.error) as error:
        raise PaleocalError(problem) from error
    if count == 0:
        raise PaleocalError(f"{path} is empty. Download it again.")
