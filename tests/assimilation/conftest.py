import numpy as np
import pytest
import xarray as xr

import paleocal

SITES = {"a": (0.4, 179.3), "b": (6.2, -170.5), "c": (-8.9, 200.2), "d": (10.0, 150.0), "e": (-3.0, 164.0)}


@pytest.fixture(scope="session")
def ocean():
    return paleocal.datasets.synthetic_ocean()


@pytest.fixture(scope="session")
def sites(ocean):
    """Five synthetic corals, each with the climate of its nearest cell."""
    lat, lon = (xr.DataArray(np.array(each), dims="record") for each in zip(*SITES.values(), strict=True))
    names = [name + part for name in ("sst", "sss", "d18O") for part in ("", "_err")]
    cells = ocean[names].sel(lat=lat, lon=lon % 360, method="nearest")
    return cells.assign_coords(lat=lat, lon=lon, record=np.array(list(SITES), dtype=object))


@pytest.fixture(scope="session")
def fit(sites):
    return sites.calib.eiv(["sst", "sss"], "d18O")


@pytest.fixture(scope="session")
def prior(ocean):
    """Forty months as the members of an ensemble."""
    fields = ocean[["sst_true", "sss_true"]].rename(sst_true="sst", sss_true="sss")
    return fields.isel(time=slice(0, 200, 5)).drop_vars("time").rename(time="member")


@pytest.fixture(scope="session")
def op(fit, prior):
    return fit.calib.forward_operator(prior, weights="bilinear")


@pytest.fixture
def observed(sites):
    """Three years, with one value missing in the second and all in the third."""
    values = sites.d18O.isel(time=[203, 215, 227]).transpose("record", "time").assign_coords(time=[2000, 2001, 2002])
    values = values.copy(deep=True)
    values[1, 1] = values[:, 2] = np.nan
    return values
