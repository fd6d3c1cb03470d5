"""From what a user typed to netCDF files on disk. Packed files are unpacked into the cache, once."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from paleocal._files import atomic_path
from paleocal.errors import PaleocalError
from paleocal.io.archives import Archive, extract_gzip, is_gzip, is_zip
from paleocal.io.cache import derived_path
from paleocal.io.grids.netcdf import Source, first_bytes
from paleocal.io.paths import Paths, expand_paths

_NETCDF = (".nc", ".nc4", ".cdf")
SUFFIXES = (*_NETCDF, ".nc.gz", ".zip")

# Writes the part of an unpacked file that is worth keeping. Its repr must say which part that is.
Trim = Callable[[Source, Path], None]


def netcdf_sources(paths: Paths, trim: Trim | None = None) -> Iterator[Source]:
    for path in expand_paths(paths, SUFFIXES):
        start = first_bytes(path)
        if is_zip(start):
            yield from _members(path, trim)
        elif is_gzip(start):
            unpack = partial(extract_gzip, path)
            yield _unpacked(path, path.name.removesuffix(".gz"), str(path), unpack, trim)
        else:
            yield Source.checked(path)


def _members(path: Path, trim: Trim | None) -> Iterator[Source]:
    with Archive(path) as archive:
        names = [name for name in archive.names if name.lower().endswith(_NETCDF)]
        if not names:
            raise PaleocalError(f"{path} holds no netCDF files. Leave it out.")
        for name in names:
            yield _unpacked(path, name, f"{name} in {path}", partial(archive.extract, name), trim)


def _unpacked(packed: Path, member: str, label: str, unpack: Callable[[Path], Path], trim: Trim | None) -> Source:
    kept, name = derived_path([packed], member, trim), PurePosixPath(member).name
    if not kept.exists():
        with atomic_path(kept) as scratch, TemporaryDirectory(dir=scratch.parent) as folder:
            whole = Source.checked(unpack(Path(folder) / "whole.nc"), label, name)
            if trim is None:
                whole.path.replace(scratch)
            else:
                trim(whole, scratch)
            # The copy is as old as the download, which is the date that says which revision it is.
            os.utime(scratch, (packed.stat().st_mtime,) * 2)
    return Source.checked(kept, label, name)
