"""Writing results so that a failure leaves neither half a file nor a lost one, and reading them back."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from paleocal.errors import PaleocalError


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with ``target``'s name, and move it into place if the block succeeds."""
    final = Path(target).expanduser()
    if final.is_dir():
        raise PaleocalError(f"{final} is a folder. Give the name of a file to write.")
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".paleocal-", dir=final.parent))
    except OSError as error:
        raise PaleocalError(
            f"Cannot write {final}: {error.strerror}. Choose a folder that exists and that you may write to."
        ) from error
    try:
        yield scratch / final.name
        (scratch / final.name).replace(final)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def load_netcdf(source: str | os.PathLike[str]) -> xr.Dataset:
    """A saved result, whole and in memory."""
    path = Path(source).expanduser()
    if not path.is_file():
        raise PaleocalError(f"There is no file {path}. Check the name; the current folder is {Path.cwd()}.")
    try:
        return xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError) as error:
        raise PaleocalError(
            f"Cannot read {path} ({getattr(error, 'strerror', None) or error}). It is cut short or is not netCDF: "
            "give the file as paleocal saved it."
        ) from error
