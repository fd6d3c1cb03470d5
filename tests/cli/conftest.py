import numpy as np
import pandas as pd
import pytest

import paleocal

CORES = {"good": (0, 180), "=1+1": (6, 170), "[bold]far": (40, 170)}


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """A folder of synthetic files: ersst, en4, cores.csv, pseudo.nc and model.nc."""
    folder = tmp_path_factory.mktemp("inputs")
    ocean = paleocal.datasets.synthetic_ocean(folder, years=8)
    years = 1980 + (np.arange(96) + 0.5) / 12
    cores = [
        pd.DataFrame(
            {"core": name, "lat": lat, "lon": lon, "year": years, "d18O": ocean.d18O.sel(lat=min(lat, 14), lon=lon)}
        )
        for name, (lat, lon) in CORES.items()
    ]
    pd.concat(cores).to_csv(folder / "cores.csv", index=False)
    ocean[["d18O", "d18O_err"]].to_netcdf(folder / "pseudo.nc")
    model = ocean[["sst_true", "sss_true"]].rename(sst_true="tos", sss_true="sos")
    model.assign(tos=(model.tos + 273.15).assign_attrs(units="K")).to_netcdf(folder / "model.nc")
    return folder


@pytest.fixture(scope="session")
def ocean():
    return paleocal.datasets.synthetic_ocean(years=8)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
