"""Where a command's dask work runs, and its progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from paleocal.errors import PaleocalError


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
