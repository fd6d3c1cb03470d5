"""Start-up, and whole jobs on real files."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import paleocal
from benchmarks.timing import best_time, duration
from paleocal.datasets.ocean import write_ersst
from paleocal.fitting.run import fit_by_name
from paleocal.times.timeline import month_stamps
from validation.scores import table

_Row = tuple[str, float, float]


def _python(*arguments: object, repeats: int = 5, **environment: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    return best_time(
        lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | environment), repeats
    )[0]


def _import_time() -> float:
    # Timed inside the process: the difference of two whole start-ups is smaller than their scatter.
    script = "import time, xarray; start = time.perf_counter(); import paleocal; print(time.perf_counter() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5))


def _start_up(folder: Path) -> Iterator[_Row]:
    yield "`import paleocal`, beyond `import xarray`", _import_time(), 0.2
    yield "`paleocal --help`", _python("-m", "paleocal", "--help"), 1
    demo = "-m", "paleocal", "demo", "--out", folder / "demo"
    yield "`paleocal demo`, compiling", _python(*demo, repeats=1, NUMBA_CACHE_DIR=str(folder / "kernels")), 60
    axes = {
        "time": month_stamps(12 * 1854 + np.arange(2000)),
        "lat": np.arange(-88, 89, 2),
        "lon": np.arange(0, 359, 2),
    }
    month = xr.DataArray(20.0, axes, list(axes))
    write_ersst(xr.Dataset({"sst": month, "sst_err": month / 100}, attrs={"synthetic": "constant"}), folder / "ersst")
    yield (
        "`open_ersst` on 2,000 synthetic global monthly files",
        best_time(lambda: paleocal.open_ersst(folder / "ersst"), 2)[0],
        30,
    )


def _real_files(data: Path, folder: Path) -> Iterator[_Row]:
    zipped, ersst = data / "corals/CoralHydro2k1_0_1.zip", data / "gridded/ersst_v5_tropics_190001-202212.nc"
    seconds, records = best_time(lambda: [paleocal.open_records(zipped, proxy=each) for each in ("d18O", "SrCa")], 3)
    yield "`open_records` on CoralHydro2k, both proxies", seconds, 2
    batch = "batch", zipped, "--proxy", "SrCa", "--sst", ersst, "--sst-err", 0.3, "--period", 1950, 2007, "--force"
    yield "`paleocal batch` on its Sr/Ca", _python("-m", "paleocal", *batch, "--out", folder / "fits.nc", repeats=2), 15

    sst = paleocal.open_ersst(ersst, uncertainty=0.3)
    model = xr.load_dataset(next(data.glob("gridded/model/tos_Omon*")), decode_times=False)
    fits = [
        paleocal.collocate(each, sst, period=(1950, 2007)).calib.eiv("sst", y)
        for each, y in zip(records, ("d18O", "SrCa"), strict=True)
    ]
    seconds, _ = best_time(
        lambda: [each.calib.forward_operator(model, names={"sst": "tos"}, weights="bilinear") for each in fits], 3
    )
    yield "H for both proxies on CESM2's POP grid, bilinear", seconds, 2

    coral = -0.22 * sst["sst"].sel(lat=0, lon=200, drop=True) + np.random.default_rng(0).normal(
        0, 0.08, sst.sizes["time"]
    )
    grid = paleocal.combine(coral.compute().to_dataset(name="d18O").assign(d18O_err=0.08), sst, period=(1950, 2007))
    for method, options in (("wlsxy", {}), ("mepsm", {"repair": "spectral"})):
        seconds, _ = best_time(partial(xr.Dataset.compute, fit_by_name(grid, method, "sst", "d18O", **options)), 2)
        yield f"`{method}`: a pseudo-coral against real ERSST, 32°S to 32°N", seconds, 60


def section() -> str:
    data = os.environ.get("PALEOCAL_REFERENCE_DATA")
    with TemporaryDirectory() as folder:
        jobs = [*_start_up(Path(folder)), *(_real_files(Path(data), Path(folder)) if data else ())]
    rows = [
        [job, duration(seconds), f"{limit:g} s: {'met' if seconds < limit else '**missed**'}"]
        for job, seconds, limit in jobs
    ]
    return f"""\
## Start-up and everyday jobs

On two cores. The jobs on real files run when `PALEOCAL_REFERENCE_DATA` is set.

{table(["job", "time", "limit"], rows)}
"""
