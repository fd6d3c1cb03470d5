"""A synthetic cell is ocean if it ever has a value, in whichever months."""

import numpy as np
import pytest
import xarray as xr

import paleocal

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
