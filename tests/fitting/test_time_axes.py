import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal


@pytest.fixture
def ds():
    return paleocal.simulate(120, autocorrelation=0.6, equation_error=0.05)


def results(ds):
    line, model = ds.calib.wlsxy("x", "y", n_boot=50), ds.calib.mepsm("x", "y")
    return [each.item() for each in (line.slope, line.slope_se, model.slope, ds.calib.eiv("x", "y").slope_se)]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian"])
@pytest.mark.parametrize("frequency", ["MS", "ME"])
def test_monthly_dates_of_any_calendar_equal_decimal_years(ds, calendar, frequency):
    dates = xr.date_range("1950-01-01", periods=120, freq=frequency, calendar=calendar)
    kept = np.r_[0:40, 55:120]
    dated, plain = ds.assign_coords(time=dates).isel(time=kept), ds.isel(time=kept)
    assert results(dated) == approx(results(plain), rel=1e-6)
    assert dated.calib.persistence("x").tau == approx(plain.calib.persistence("x").tau.item(), rel=1e-6)
    assert dated.calib.eiv("x", "y").attrs["period"] == "1950-01 to 1959-12"


def test_descending_shuffled_and_absent_coordinates(ds):
    shuffled = ds.isel(time=np.random.default_rng(0).permutation(120))
    for other in (ds.isel(time=slice(None, None, -1)), shuffled, ds.drop_vars("time")):
        assert results(other) == approx(results(ds), rel=1e-6)


def test_missing_values_and_dropped_samples_leave_the_same_gap(ds):
    kept = np.arange(120) % 12 < 9
    masked = ds.assign(x=ds.x.where(kept))
    assert results(masked) == approx(results(ds.isel(time=kept)), rel=1e-9)
    closed_up = ds.isel(time=kept).drop_vars("time")
    assert closed_up.calib.mepsm("x", "y").slope != approx(masked.calib.mepsm("x", "y").slope.item(), rel=1e-4)


def test_any_dimension_can_be_the_time(ds):
    assert ds.rename(time="depth").calib.eiv("x", "y", dim="depth").slope == ds.calib.eiv("x", "y").slope


def test_repeated_times_are_fitted(ds):
    assert np.isfinite(results(ds.assign_coords(time=np.arange(120) // 2))).all()
