"""What commands put out: a progress bar for their dask work, and files, never half-written or replaced unasked."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from paleocal._saved import atomic_path
from paleocal.errors import PaleocalError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_outputs(
    paths: Iterable[Path | None], force: bool, inputs: Iterable[str | Path | None] = (), figure: Path | None = None
) -> None:
    """Call before any work, so that a long run cannot end in a refusal."""
    if figure and figure.suffix.lower() not in _PICTURES:
        raise PaleocalError(f"Cannot tell a picture format from the name {figure}. End it with .png, .pdf or .svg.")
    taken = {Path(each).resolve() for each in inputs if each is not None}
    for path in filter(None, (*paths, figure)):
        if path.resolve() in taken:
            raise PaleocalError(f"{path} is also an input or another output of this command. Choose another name.")
        taken.add(path.resolve())
        if path.is_dir():
            raise PaleocalError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and not force:
            raise PaleocalError(f"{path} exists. Choose another name, or add --force to replace it.")
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise PaleocalError(f"Cannot write {path}. Choose a folder that exists and that you may write to.")


def require_netcdf_name(path: Path | None) -> None:
    if path and path.suffix.lower() in (*_PICTURES, ".csv", ".tsv", ".txt", ".xls", ".xlsx"):
        raise PaleocalError(f"--out is written as netCDF, which {path} does not look like. End its name with .nc.")


def save_netcdf(ds: xr.Dataset, path: Path) -> None:
    with atomic_path(path) as temporary:
        ds.to_netcdf(temporary, engine="netcdf4")


def save_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the columns, without the index. Text that a spreadsheet would run as a formula gets a leading quote."""
    with atomic_path(path) as temporary:
        table.map(_as_text).rename(columns=_as_text).to_csv(temporary, index=False, encoding="utf-8")


def save_figure(figure: "Figure", path: Path) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=150)


def save_plot(fit: xr.Dataset, path: Path | None) -> None:
    if path is not None:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")  # no window, and no need of a display
        fit.calib.plot()
        save_figure(plt.gcf(), path)
        plt.close()


def say_written(paths: Iterable[Path | None]) -> None:
    if written := [str(each) for each in paths if each]:
        print(f"Wrote {', '.join(written)}")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


@contextmanager
def dask_scheduler(address: str | None, workers: int | None) -> Iterator[None]:
    """Use the scheduler at ``address``, or else ``workers`` threads here; the kernels release the GIL."""
    import dask

    if address is None:
        with dask.config.set(scheduler="threads", num_workers=workers):
            yield
        return
    if workers is not None:
        raise PaleocalError("--workers sets the threads on this machine; a scheduler has its own. Give one of the two.")
    try:
        from distributed import Client
    except ImportError:
        raise PaleocalError("--scheduler needs dask.distributed. Install it: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise PaleocalError(f"No dask scheduler answers at {address} ({error}). Start one, or check it.") from error
    with client:
        yield


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """A bar on the terminal. Yields ``update``, which takes ``advance=``, ``completed=`` or ``total=``."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda **change: bar.update(task, **change)


def compute_with_progress(ds: xr.Dataset, label: str) -> xr.Dataset:
    from dask.callbacks import Callback

    with progress(label, None) as update:

        def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
            done = len(state["finished"])
            update(completed=done, total=done + sum(len(state[each]) for each in ("ready", "waiting", "running")))

        with Callback(posttask=after_task):
            return ds.compute()
