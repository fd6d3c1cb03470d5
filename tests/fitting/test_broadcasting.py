"""Dimensions, chunks and laziness: a cell's result depends on its own data alone."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import paleocal
from paleocal.estimators.registry import methods
from paleocal.fitting.run import fit_by_name, option_names
from paleocal.prepare import chunks


def quick(ds, method, x="x"):
    return fit_by_name(ds, method, x, "y", n_boot=30 if "n_boot" in option_names(method) else None)


@pytest.fixture(scope="module")
def grid():
    runs = paleocal.simulate(80, equation_error=0.05, signal_autocorrelation=0.9, runs=12)
    ds = runs.coarsen(run=4).construct(run=("lat", "lon")).assign_coords(lat=[-2, 0, 2], lon=[0, 2, 4, 6])
    ds["x_err"] = ds.x_err * (1 + ds.lon / 10 + np.sin(ds.time * 7) / 3)
    ds["x"].values[0, 0] = np.nan
    ds["x"].values[1, 2, 5:20] = np.nan
    return ds[["x", "y", "x_err", "y_err"]].transpose("time", ...)


@pytest.mark.parametrize("method", methods())
def test_every_method_is_lazy_and_gives_each_cell_its_own_fit(grid, method, nothing_computed):
    with nothing_computed():
        lazy = quick(grid.chunk(time=7, lat=2, lon=3), method)
    assert all(dask.is_dask_collection(each) for each in lazy.data_vars.values())
    assert lazy.status.chunksizes == {"lat": (2, 1), "lon": (3, 1)}
    eager = quick(grid, method)
    xr.testing.assert_identical(lazy.compute(), eager)
    alone = quick(grid.isel(lat=1, lon=2).dropna("time"), method)
    xr.testing.assert_equal(alone[list(eager.data_vars)], eager.isel(lat=1, lon=2))
    assert eager.status[0, 0] == 1 and (eager.status == 0).sum() >= 10
    assert eager.drop_vars(["n", "status"]).isel(lat=0, lon=0).isnull().all().to_dataarray().all()


@given(st.integers(1, 80), st.integers(1, 3), st.integers(1, 4), st.permutations(["time", "lat", "lon"]))
def test_any_chunks_and_any_order_of_dimensions(grid, time, lat, lon, order):
    changed = quick(grid.transpose(*order).chunk(time=time, lat=lat, lon=lon), "wlsxy")
    xr.testing.assert_identical(changed.compute().transpose("lat", "lon", ...), quick(grid, "wlsxy"))


def test_a_series_against_a_grid_against_an_ensemble(grid):
    ds = grid.assign(y=grid.y.isel(lat=2, drop=True).rename(lon="member"), x=grid.x.chunk(lat=1))
    fit = ds.calib.eiv("x", "y").compute()
    assert dict(fit.slope.sizes) == {"lat": 3, "lon": 4, "member": 4}
    assert fit.slope.sel(lat=2, lon=4, member=4) == grid.sel(lat=2, lon=4).calib.eiv("x", "y").slope


def test_a_lazy_single_series_and_lazy_coordinates_stay_lazy(grid, nothing_computed):
    with_area = grid.assign_coords(area=grid.x.isel(time=0, drop=True)).chunk()
    with nothing_computed():
        fits = [each.calib.eiv("x", "y") for each in (with_area, with_area.isel(lat=1, lon=1))]
    assert fits[1].slope.compute() == fits[0].slope[1, 1].compute()


def test_a_chunked_time_axis_is_joined_within_the_memory_bound(grid, monkeypatch):
    monkeypatch.setattr(chunks, "_MOST_VALUES", 80 * 4)
    assert grid.chunk(time=1).calib.eiv("x", "y").slope.chunksizes == {"lat": (1, 1, 1), "lon": (4,)}


def test_no_cells_give_an_empty_fit(grid):
    assert dict(grid.isel(lat=slice(0)).calib.eiv("x", "y").slope.sizes) == {"lat": 0, "lon": 4}


def test_predictor_is_a_dimension_only_for_a_list(grid):
    assert grid.calib.eiv("x", "y").predictor.dims == ()
    assert grid.calib.eiv(["x"], "y").slope.dims == ("lat", "lon", "predictor")
