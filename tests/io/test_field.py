import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError


def raw(path, name):
    return xr.load_dataset(path, decode_times=False)[name]


def test_the_curvilinear_pop_grid(reference, months):
    path = next(reference.glob("gridded/model/tos_Omon*"))
    ds = paleocal.open_field(path, "tos", name="sst")
    assert months(ds) == ["2000-01"] and ds.sst.dims == ("time", "nlat", "nlon")
    assert np.array_equal(ds.sst, raw(path, "tos"), equal_nan=True)
    assert np.array_equal(ds.lat, raw(path, "lat").where(lambda lat: lat < 1e36), equal_nan=True)


@pytest.mark.parametrize(
    "name, variable, first, last",
    [
        ("model/tos_O1_2001-2002.nc", "tos", "2001-01", "2002-12"),
        ("other/ostia_monthly.nc", "surface_temperature", "2006-04", "2010-09"),
    ],
)
def test_kelvin_and_other_calendars(reference, months, name, variable, first, last):
    ds = paleocal.open_field(reference / "gridded" / name, variable)
    assert (months(ds)[0], months(ds)[-1], ds[variable].units) == (first, last, "degC")
    expected = raw(reference / "gridded" / name, variable)
    assert ds.lat.values == approx(expected[expected.dims[1]].values)
    assert np.allclose(ds[variable], expected - 273.15, atol=1e-4, equal_nan=True)


def test_oisst_with_its_error(reference, months):
    path = reference / "gridded/other/oisst_v2_19811231_2deg_with_err.nc"
    with pytest.warns(UserWarning, match="single day"):
        ds = paleocal.open_field(path, "sst", uncertainty="err")
    assert months(ds) == ["1981-12"]
    for ours, theirs in (("sst", "sst"), ("sst_err", "err")):
        assert np.allclose(ds[ours], raw(path, theirs)[:, 0], equal_nan=True)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_days_become_monthly_means(save, months, calendar):
    time = xr.date_range("2000-01-01", periods=100, calendar=calendar, use_cftime=True)
    values = 300 + np.random.default_rng(0).normal(size=(100, 2, 3))
    values[:10, 0, 0] = np.nan
    coords = {"time": time, "lat": [0.0, 1], "lon": [10.0, 11, 12]}
    daily = xr.DataArray(values, coords, name="tos", attrs={"units": "K"})
    with pytest.warns(UserWarning, match="2000-04"):
        ds = paleocal.open_field(save(daily), "tos")
    expected = daily.resample(time="MS").mean().values - 273.15
    expected[3] = expected[0, 0, 0] = np.nan
    assert months(ds) == ["2000-01", "2000-02", "2000-03", "2000-04"]
    assert ds.tos.values == approx(expected, nan_ok=True)


def test_a_month_stamped_at_its_end_is_placed_by_its_bounds(save, months):
    time = ("time", [31.0, 59], {"units": "days since 0001-01-01", "calendar": "noleap", "bounds": "time_bound"})
    ds = xr.Dataset({"SST": (("time", "lat", "lon"), np.ones((2, 2, 2)))}, {"time": time, "lat": [0, 1], "lon": [0, 1]})
    opened = paleocal.open_field(save(ds.assign(time_bound=(("time", "d2"), [[0.0, 31], [31, 59]]))), "SST")
    assert opened.time.dt.month.values.tolist() == [1, 2] and opened.time.dt.year[0] == 1


def test_an_unknown_variable_lists_those_there(written):
    with pytest.raises(PaleocalError, match="salinity"):
        paleocal.open_field(written[0] / "en4", "salt")


@pytest.mark.parametrize(
    "long_name, level, expected", [("Bias-corrected SST", 300.0, 26.85), ("SST departure from 1961-1990", 0.3, 0.3)]
)
def test_kelvin_is_shifted_only_where_it_is_a_temperature(written, save, long_name, level, expected):
    field = xr.full_like(written[1].sst, level).drop_attrs(deep=False).assign_attrs(units="K", long_name=long_name)
    assert paleocal.open_field(save(field), "sst").sst.values == approx(expected)


def test_long_steps_without_bounds_are_months_only_if_stamped_so(written, save, months):
    sst = written[1].sst
    assert months(paleocal.open_field(save(sst[::6]), "sst")) == ["1980-01", "1980-07", "1981-01", "1981-07"]
    with pytest.raises(PaleocalError, match="no time bounds"):
        paleocal.open_field(save(sst.resample(time="QS").mean(), "quarters.nc"), "sst")


def test_a_model_whose_bounds_were_dropped_is_reported(written, save):
    ends = xr.date_range("1980-02", periods=24, freq="MS", calendar="noleap", use_cftime=True)
    with pytest.warns(UserWarning, match="a month late"):
        paleocal.open_field(save(written[1].sst.assign_coords(time=("time", ends, {"bounds": "time_bound"}))), "sst")


@pytest.mark.parametrize("route", ["netCDF-4", "classic", "memory", "dask"])
@pytest.mark.parametrize("versions", [[1, 5], [5, 1], ["0005", "0001"]])
def test_era5s_versions_are_joined(save, route, versions):
    time = xr.date_range("2001-01", periods=48, freq="MS")
    truth = xr.DataArray(
        np.random.default_rng(0).normal(27, 1, (48, 2, 2)), {"time": time, "lat": [0, 1], "lon": [5, 6]}
    )
    final, preliminary = truth.where(truth.time < time[46]), truth.where(truth.time >= time[45])
    preliminary[45] += 1  # both have this month
    both = [final if int(each) == 1 else preliminary for each in versions]
    ds = (xr.concat(both, xr.DataArray(versions, dims="expver")) + 273.15).transpose("time", ...).to_dataset(name="sst")
    ds["sst"].attrs["units"] = "K"
    packed = {"sst": {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 300.0, "_FillValue": -32767}}
    if route in ("memory", "dask"):
        given = ds.chunk(time=5) if route == "dask" else ds
    else:
        given = save(ds, encoding=packed, format="NETCDF3_64BIT" if route == "classic" else "NETCDF4")
    field = paleocal.open_field(given, "sst")
    np.testing.assert_allclose(field.sst, truth, atol=6e-4)
    assert "'expver' are joined" in field.assumptions
