"""One fit of a whole grid from its files, in a process of its own so that its peak memory is its own."""

import json
import resource
import sys
import time
from pathlib import Path

import dask
import xarray as xr

import paleocal
from paleocal.fitting.run import fit_by_name


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(folder: str, method: str, workers: str, reader: str) -> None:
    options = {"repair": "spectral"} if method == "mepsm" else {}
    fit_by_name(paleocal.simulate(100), method, "x", "y", **options)  # loads the kernels
    start, paths = time.perf_counter(), sorted(Path(folder).glob("month*.nc"))
    with dask.config.set(scheduler="threads", num_workers=int(workers)):
        sst = paleocal.open_field(paths, "sst") if reader != "xarray" else xr.open_mfdataset(paths)
        sst = sst.compute().chunk(lat=3) if reader == "memory" else sst
        ds = paleocal.combine(xr.load_dataset(Path(folder) / "coral.nc"), sst)
        opened = time.perf_counter()
        fit = fit_by_name(ds, method, "sst", "d18O", **options).compute()
    result = {"open": opened - start, "fit": time.perf_counter() - opened, "peak": _peak_bytes()}
    print(json.dumps(result | {"fitted": int((fit["status"] == 0).sum()), "slope": float(fit["slope"].mean())}))


if __name__ == "__main__":
    main(*sys.argv[1:])
