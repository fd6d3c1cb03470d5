import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy.stats import linregress

import paleocal


@pytest.fixture
def ds():
    ds = paleocal.simulate(120, seasonal_amplitude=2.0)[["x", "x_err", "y", "y_err"]]
    return ds.assign(x=ds.x + 0.4 * (ds.time - 1900), y=ds.y.where(np.arange(120) % 7 > 0))


def test_detrend_keeps_the_level_and_adds_the_trends_error(ds):
    found, shared = ds.calib.detrend(), ds.dropna("time")
    assert found.x.isnull().equals(ds.y.isnull()) and "detrend" in found.preprocessing
    t = shared.time.values - shared.time.values.mean()
    for name in "xy":
        line = linregress(t, shared[name])
        assert found[name].dropna("time").values == approx(shared[name].values - line.slope * t)
        error = np.hypot(shared[f"{name}_err"].values, line.stderr * t)
        assert found[f"{name}_err"].sel(time=shared.time).values == approx(error)


def test_deseasonalize_removes_monthly_means_and_keeps_the_level(ds):
    found, shared = ds.calib.deseasonalize().dropna("time"), ds.dropna("time")
    month = np.floor(12 * shared.time.values).astype(int) % 12
    same = month[:, None] == month
    matrix = np.eye(month.size) - same / same.sum(axis=1)
    assert found.x.values == approx(matrix @ shared.x.values + shared.x.values.mean())
    assert found.x_err.values == approx(np.sqrt(matrix**2 @ shared.x_err.values**2))


@pytest.mark.parametrize("step", ["detrend", "deseasonalize"])
def test_lazy_equals_eager_on_a_grid_with_land(ocean, nothing_computed, step):
    ds = ocean[["sst", "sst_err"]].assign(d18O=ocean.d18O.sel(lat=0, lon=180, drop=True), d18O_err=0.06)
    with nothing_computed():
        lazy = getattr(ds.chunk(time=7, lat=4).calib, step)()
    xr.testing.assert_allclose(lazy.compute(), getattr(ds.calib, step)())
