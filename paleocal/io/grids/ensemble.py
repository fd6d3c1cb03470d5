"""The spread of NCEI's ERSST ensembles: Fortran binary files of anomalies, with no header and no dates."""

import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from paleocal._files import atomic_path
from paleocal.errors import PaleocalError
from paleocal.io.archives import is_gzip
from paleocal.io.cache import derived_path
from paleocal.io.grids.grid import Grid
from paleocal.io.grids.netcdf import Source, first_bytes
from paleocal.prepare.months import month_stamps

SUFFIXES = (".dat", ".dat.gz")
VARIABLE = "ensemble_spread"

_GRID = Grid(("lat", "lon"), np.arange(-88.0, 89, 2), np.arange(0.0, 359, 2))
_RECORD = np.dtype([("before", ">i4"), ("values", ">f4", _GRID.shape), ("after", ">i4")])
_NAME = re.compile(r"(sst2d\.ano\.(\d{4})\..+)\.(\d+)\.dat(?:\.gz)?")
_MOST_MONTHS = 12 * 300


def spread_file(members: list[Path]) -> Source:
    """The members' standard deviation as netCDF. A whole ensemble is over 100 GB, so the result is cached."""
    first_year = _first_year(members)
    kept = derived_path(members, VARIABLE)
    if not kept.exists():
        spread = _spread(members)
        attrs = {"units": "degC", "long_name": f"standard deviation of {len(members)} members, parametric part only"}
        ds = xr.Dataset({VARIABLE: (("time", *_GRID.dims), spread, attrs)}, _GRID.coords())
        with atomic_path(kept) as scratch:
            ds.assign_coords(time=month_stamps(12 * first_year + np.arange(len(spread)))).to_netcdf(scratch)
    return Source.checked(kept, f"the ensemble of {members[0]}")


def _first_year(members: list[Path]) -> int:
    ensembles: dict[tuple[str, str], Path] = {}
    numbers: dict[int, Path] = {}
    for path in members:
        if not (match := _NAME.fullmatch(path.name)):
            raise PaleocalError(
                f"{path} is not named like an ensemble member, and only the name tells its first year. Keep NCEI's "
                "names, such as sst2d.ano.1854.2017.ensemble.0001.dat."
            )
        if (other := ensembles.setdefault((match[1], match[2]), path)) and len(ensembles) > 1:
            raise PaleocalError(f"{members[0]} and {other} are of different ensembles. Give the members of one.")
        if (other := numbers.setdefault(int(match[3]), path)) != path:
            raise PaleocalError(f"{other} and {path} are the same member. Keep one of them.")
    if len(members) < 2:
        raise PaleocalError(
            f"{members[0]} is one ensemble member, which has no spread. Give the members together: as a folder, a "
            "glob, or {'path': [...]}."
        )
    return int(next(iter(ensembles))[1])


def _spread(members: list[Path]) -> NDArray[np.float32]:
    """Welford's update, one record at a time. A cell that is missing in any member has no spread."""
    mean = list(_records(members[0]))
    squares = np.zeros((len(mean), *_GRID.shape), dtype=np.float32)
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
            while content := file.read(_RECORD.itemsize):
                count += 1
                record = np.frombuffer(content.ljust(_RECORD.itemsize, b"\xff"), _RECORD)[0]
                if not record["before"] == record["after"] == _RECORD.itemsize - 8 or count > _MOST_MONTHS:
                    raise PaleocalError(problem)
                values = record["values"].astype(np.float32)
                yield np.where(np.abs(values) < 100, values, np.nan)
    except (OSError, EOFError, zlib.error) as error:
        raise PaleocalError(problem) from error
    if count == 0:
        raise PaleocalError(f"{path} is empty. Download it again.")
