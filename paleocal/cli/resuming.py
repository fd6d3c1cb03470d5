"""A gridded result written to Zarr band by band, so that an interrupted run goes on where it stopped."""

import json
import shutil
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from paleocal._files import atomic_path
from paleocal.cli.running import compute_with_progress
from paleocal.errors import PaleocalError

_ROW = "<row>"


def check_store(store: Path, force: bool) -> None:
    if find_spec("zarr") is None:
        raise PaleocalError("Writing Zarr needs the zarr package. Install it: pip install zarr")
    if store.exists() and not force:
        raise PaleocalError(f"{store} exists. Choose another name, or add --force to replace it.")
    if store.exists() and not any((store / name).is_file() for name in (".zgroup", "zarr.json")):
        raise PaleocalError(f"{store} is not a Zarr store, so it is not replaced. Choose another name.")
    if not store.parent.is_dir():
        raise PaleocalError(f"Cannot write {store}. Choose a folder that exists.")


def save_zarr(fit: xr.Dataset, store: Path, dim: str, height: int, recipe: dict[str, Any], force: bool) -> None:
    """Work stays in ``<store>.partial`` until it is whole. It is resumed only for the same ``recipe``."""
    work = store.absolute().with_name(f"{store.name}.partial")
    fit = fit.chunk(dict.fromkeys(fit.dims, -1) | {dim: height}).drop_encoding()
    fit = fit.assign_coords(
        {name: each.variable.compute() for name, each in fit.coords.items() if name not in fit.indexes}
    )
    _start(fit, work, json.dumps(recipe | {"height": height}, sort_keys=True, default=str), force)
    starts = range(0, fit.sizes[dim], height)
    todo = [k for k, start in enumerate(starts) if not (work / "done" / str(start)).exists()]
    if len(todo) < len(starts):
        print(f"Resuming: {len(starts) - len(todo)} of {len(starts)} chunks are finished")
    if todo:
        rows = xr.DataArray(np.arange(fit.sizes[dim]), dims=dim).chunk({dim: height})
        bare = fit.drop_vars(list(fit.coords)).assign({_ROW: rows})
        written = bare.map_blocks(partial(_write_band, work, dim), template=rows)
        compute_with_progress(xr.Dataset({_ROW: (dim, written.data.blocks[todo])}), "Fitting")
    if store.exists():
        shutil.rmtree(work / "replaced", ignore_errors=True)
        store.rename(work / "replaced")
    (work / "fit.zarr").rename(store)
    shutil.rmtree(work)


def _start(fit: xr.Dataset, work: Path, recipe: str, force: bool) -> None:
    note = work / "recipe.json"
    if note.is_file() and (work / "fit.zarr").is_dir():
        if note.read_text(encoding="utf-8") == recipe:
            return
        if not force:
            raise PaleocalError(
                f"{work} holds an unfinished run with other inputs or options. Repeat that command to finish it, or "
                "add --force to start again."
            )
    if work.exists() and not {each.name for each in work.iterdir()} <= {"recipe.json", "fit.zarr", "done", "replaced"}:
        raise PaleocalError(f"{work} holds files that are not paleocal's. Move it, or choose another name.")
    note.unlink(missing_ok=True)
    shutil.rmtree(work, ignore_errors=True)
    (work / "done").mkdir(parents=True)
    fit.to_zarr(work / "fit.zarr", compute=False, zarr_format=2)
    with atomic_path(note) as scratch:
        scratch.write_text(recipe, encoding="utf-8")


def _write_band(work: Path, dim: str, band: xr.Dataset) -> xr.DataArray:
    rows = band[_ROW]
    start = int(rows[0])
    band.drop_vars(_ROW).to_zarr(work / "fit.zarr", region={dim: slice(start, start + rows.size)}, zarr_format=2)
    (work / "done" / str(start)).touch()
    return xr.DataArray(rows.variable)
