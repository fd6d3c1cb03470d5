"""A synthetic cell is ocean if it ever has a value other than zero, in whichever months."""

import numpy as np
import pytest
import xarray as xr

import paleocal
from paleocal.assimilation.state import box_mean

YEARS = 1980 + (np.arange(120) + 0.5) / 12
SPREAD = np.linspace(0, 119, 12).round().astype(int)
MISSING = {"evenly spread months": SPREAD, "all but a year": np.r_[:12, 21:120], "none": []}


def holed(sst, months, lazy, flag=np.nan):
    field = sst[["sst"]].copy(deep=True)
    field.sst.loc[{"lat": 0, "lon": 180, "time": field.time[list(months)]}] = flag
    return field.chunk(time=7, lat=4) if lazy else field


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("months", MISSING.values(), ids=MISSING)
def test_a_cell_with_gaps_is_still_the_nearest(record, sst, months, lazy):
    field = holed(sst, months, lazy)
    own = field.sst.sel(lat=0, lon=180).values
    pairs = paleocal.collocate(record(YEARS, lat=0.3, lon=180.2), field).squeeze()
    np.testing.assert_array_equal(pairs.sst, own)

    shifted = sst[["sst"]].rename(sst="other").assign_coords(lon=sst.lon + 0.1)
    np.testing.assert_array_equal(paleocal.combine(shifted, field).sst.sel(lat=0, lon=180.1), own)

    fit = sst.sel(lat=0, lon=180).assign(d18O=("time", np.sin(YEARS))).calib.ols("sst", "d18O", n_boot=20)
    op = fit.calib.forward_operator(field)
    assert op.rows.distance_km.item() == 0
    np.testing.assert_array_equal(op.columns.ocean, sst.sst[0].notnull().values.ravel())


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("flag", [np.nan, -1000, np.inf])
def test_a_cell_that_never_has_a_value_is_land(record, sst, flag, lazy):
    pairs = paleocal.collocate(record(YEARS, lon=180.2), holed(sst, range(120), lazy, flag)).squeeze()
    np.testing.assert_array_equal(pairs.sst, sst.sst.sel(lat=0, lon=182))


def test_a_field_that_is_empty_in_evenly_spread_months(record, sst):
    field = sst.where(xr.DataArray(~np.isin(np.arange(120), SPREAD), dims="time"))
    pairs = paleocal.collocate(record(YEARS), field).squeeze()
    np.testing.assert_array_equal(pairs.sst, field.sst.sel(lat=0, lon=180))


def with_island(sst, land, units="degC", dtype="f8"):
    field = holed(sst + 273.15 * (units == "K"), range(120), False, land).astype(dtype)
    return field.assign(sst=field.sst.drop_attrs(deep=False).assign_attrs(units=units))


@pytest.mark.parametrize("route", ["memory", "dask", "reader"])
@pytest.mark.parametrize(
    "land, units, dtype",
    [(0, "degC", "f8"), (273.15, "K", "f8"), (273.15, "K", "f4"), (273.16, "K", "f4"), (0, "psu", "f4")],
)
def test_land_that_is_zero_is_land_everywhere(record, sst, land, units, dtype, route):
    read = {"memory": xr.Dataset.copy, "dask": lambda ds: ds.chunk(time=7, lat=4)}.get(
        route, lambda ds: paleocal.open_field(ds, "sst")
    )
    zero, nan = (read(with_island(sst, each, units, dtype)) for each in (land, np.nan))
    core = record(YEARS, lon=180.2)
    with pytest.warns(UserWarning, match="taken for land"):
        pairs = paleocal.collocate(core, zero)
    xr.testing.assert_equal(pairs, paleocal.collocate(core, nan))
    assert pairs.cell_lon.item() == 182

    fit = pairs.calib.ols("sst", "d18O", n_boot=20)
    for weights in ("nearest", "bilinear"):
        with pytest.warns(UserWarning, match="taken for land"):
            op = fit.calib.forward_operator(zero, weights=weights)
        assert (op.H != fit.calib.forward_operator(nan, weights=weights).H).nnz == 0

    shifted = sst[["sst"]].rename(sst="other").assign_coords(lon=sst.lon + 0.5)
    for regrid in ("nearest", "mean"):
        xr.testing.assert_equal(*(paleocal.combine(shifted, each, regrid=regrid) for each in (zero, nan)))
    xr.testing.assert_equal(*(box_mean(each.sst, (-4, 4, 176, 184)) for each in (zero, nan)))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("lazy", [False, True])
def test_a_cell_that_is_zero_at_times_is_ocean(record, sst, lazy):
    pairs = paleocal.collocate(record(YEARS, lon=180.2), holed(sst, SPREAD, lazy, 0.0))
    assert pairs.cell_lon.item() == 180


@pytest.mark.filterwarnings("error::UserWarning")
def test_zeros_that_are_data(record, sst):
    core = record(YEARS, lon=180.2)
    rain = with_island(sst, 0, "mm/day").rename(sst="rain")
    assert paleocal.collocate(core, rain).cell_lon.item() == 180
    fit = paleocal.collocate(core, sst).calib.ols("sst", "d18O", n_boot=20)
    one_map = with_island(sst, 0).isel(time=0)
    for grid in (one_map, xr.zeros_like(sst)):
        assert fit.calib.forward_operator(grid).rows.distance_km.item() < 30
    with pytest.warns(UserWarning, match="taken for land"):
        assert fit.calib.forward_operator(one_map.fillna(0).sel(lat=[0], lon=[180, 182])).rows.distance_km.item() > 100
