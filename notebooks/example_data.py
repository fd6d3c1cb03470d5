"""Real corals and temperatures where they are on this machine, and synthetic ones otherwise. Never downloads."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

import paleocal
from paleocal.io.downloads import cached
from paleocal.times.timeline import month_stamps


def corals_and_sst() -> tuple[xr.Dataset, xr.Dataset]:
    records, ersst = cached("coralhydro2k"), cached("ersst")
    if folder := os.environ.get("PALEOCAL_REFERENCE_DATA"):
        records = Path(folder, "corals", "CoralHydro2k1_0_1.zip")
        ersst = Path(folder, "gridded", "ersst_v5_tropics_190001-202212.nc")
    if records and ersst:
        print("Real data: CoralHydro2k (Walter et al. 2023) and ERSSTv5 (Huang et al. 2017), with 0.15 degC of noise.")
        return paleocal.open_records(records, proxy="d18O"), paleocal.open_ersst(ersst, uncertainty=0.15)
    print("SYNTHETIC data: twelve invented corals in an invented ocean.")
    return _synthetic()


def _synthetic() -> tuple[xr.Dataset, xr.Dataset]:
    months = np.arange(12 * 1950, 12 * 2010)
    ocean = paleocal.datasets.synthetic_ocean(years=60).assign_coords(time=month_stamps(months))
    sites = {
        "lat": xr.DataArray([0, 4, -4, -8] * 3, dims="record"),
        "lon": xr.DataArray(np.arange(216, 168, -4), dims="record"),
    }
    corals = ocean[["d18O", "d18O_err"]].sel(sites).drop_vars("time").rename(time="sample").transpose("record", ...)
    corals["year"] = xr.zeros_like(corals["d18O"]).drop_attrs(deep=False) + (months + 0.5) / 12
    return corals.assign_coords(record=[f"synthetic{k + 1}" for k in range(12)]), ocean[["sst", "sst_err"]].chunk(lat=5)
