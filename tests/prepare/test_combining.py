import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError


@pytest.fixture
def fine(sst):
    """A 1 degree field with western longitudes and another calendar."""
    lat, lon = np.arange(-15.0, 16), np.arange(139.0, 220)
    time = xr.date_range("1980-01-01", periods=120, freq="MS", calendar="360_day", use_cftime=True)
    values = np.random.default_rng(0).uniform(34, 36, (120, lat.size, lon.size))
    sss = xr.DataArray(values, {"time": time, "lat": lat, "lon": (lon + 180) % 360 - 180})
    return xr.Dataset({"sss": sss, "sss_err": (sss - 33) / 10}).sortby("lon")


def test_the_nearest_cell_of_a_finer_grid_lazily(sst, fine, nothing_computed):
    with nothing_computed():
        ds = paleocal.combine(sst.chunk(lat=4), fine.chunk(time=1), period=(1982, 1985))
    expected = fine.sel(lat=sst.lat, lon=(sst.lon + 180) % 360 - 180).isel(time=slice(24, 72))
    assert np.array_equal(ds.sss, expected.sss) and np.array_equal(ds.sss_err, expected.sss_err)
    xr.testing.assert_equal(ds.sst.compute(), sst.sst.sel(time=slice("1982", "1985")))


def test_a_land_cell_gives_way_to_the_nearest_ocean_cell(sst, fine):
    holed = fine.where((fine.lat != 10) | (fine.lon != 170))
    found = paleocal.combine(sst, holed).sel(lat=10, lon=170)
    assert any(np.array_equal(found.sss, fine.sss.sel(lat=10, lon=lon)) for lon in (169, 171))
    assert found.sss_err.values == approx((found.sss.values - 33) / 10)


def test_an_area_mean_weights_cells_by_their_overlap(sst, fine):
    found = paleocal.combine(sst, fine, regrid="mean").sel(lat=10, lon=180)
    weights = np.outer(np.diff(np.sin(np.radians([9, 9.5, 10.5, 11]))), [0.5, 1, 0.5])
    for name in ("sss", "sss_err"):
        block = fine[name].sel(lat=[9, 10, 11], lon=[179, -180, -179]).values
        assert found[name].values == approx((block * weights).sum(axis=(1, 2)) / weights.sum())


def test_a_coarse_record_sets_the_samples_and_agrees_with_collocate(record, sst):
    core = record(1980 + np.arange(1, 119, 2) / 12)
    ds, site = (
        paleocal.combine(core.sel(record="core"), sst),
        paleocal.collocate(core, sst).isel(record=0).dropna("time"),
    )
    assert ds.d18O.values.tolist() == list(range(59)) and np.array_equal(ds.time, site.time)
    for name in ("sst", "sst_err"):
        assert ds[name].sel(lat=0, lon=180).values == approx(site[name].values)


def test_wrong_calls(record, sst):
    with pytest.raises(PaleocalError, match="sst"):
        paleocal.combine(sst, sst)
    with pytest.raises(PaleocalError):
        paleocal.combine(record(1700.5 + np.arange(20)), sst)
    with pytest.raises(PaleocalError, match="collocate"):
        paleocal.combine(xr.concat([record([1980.5], name=name) for name in "ab"], "record"), sst)


def test_a_daily_fields_errors_do_not_average_out_within_a_month():
    axes = {"time": xr.date_range("1981", periods=365), "lat": [0.0, 2], "lon": [10.0, 12]}
    sst = xr.DataArray(np.random.default_rng(0).normal(27, 1, (365, 2, 2)), axes)
    daily = xr.Dataset({"sst": sst, "sst_err": xr.full_like(sst, 0.3)})
    months = paleocal.combine(daily)
    assert months.sst.values == approx(sst.resample(time="MS").mean().values) and months.sst_err.values == approx(0.3)
    assert paleocal.combine(daily, season="annual").sst_err.values == approx(0.3 / np.sqrt(12))
