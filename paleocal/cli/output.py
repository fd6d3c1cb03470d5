"""Files that the commands write: never over an existing one unasked, never half-written."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from paleocal._files import atomic_path
from paleocal.errors import PaleocalError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_outputs(paths: Iterable[Path | None], force: bool, inputs: Iterable[str | Path | None] = ()) -> None:
    """Call before any work, so that a long run cannot end in a refusal."""
    taken = {Path(each).resolve() for each in inputs if each is not None}
    for path in filter(None, paths):
        if path.resolve() in taken:
            raise PaleocalError(f"{path} is also an input or another output of this command. Choose another name.")
        taken.add(path.resolve())
        if path.is_dir():
            raise PaleocalError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and not force:
            raise PaleocalError(f"{path} exists. Choose another name, or add --force to replace it.")
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise PaleocalError(f"Cannot write {path}. Choose a folder that exists and that you may write to.")


def save_netcdf(ds: xr.Dataset, path: Path) -> None:
    with atomic_path(path) as temporary:
        ds.to_netcdf(temporary, engine="netcdf4")


def save_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the columns, without the index. Text that a spreadsheet would run as a formula gets a leading quote."""
    with atomic_path(path) as temporary:
        table.map(_as_text).rename(columns=_as_text).to_csv(temporary, index=False, encoding="utf-8")


def save_figure(figure: "Figure", path: Path) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if path.suffix.lower()[1:] not in formats:
        raise PaleocalError(f"Cannot tell a picture format from the name {path}. End it with .png, .pdf or .svg.")
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
