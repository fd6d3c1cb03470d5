import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from validation.sinoma import SINE_CASES, sine_runs


@pytest.mark.parametrize("case", SINE_CASES)
def test_the_sine_cases_give_the_slope_and_the_noise(case):
    fit = sine_runs(case, 60, seed=1).calib.sinoma("x", "y", n_boot=20).median("run")
    assert fit.slope == approx(2.1, abs=0.1)
    assert [fit.x_signal_sd.item(), fit.y_signal_sd.item()] == approx(np.array([1, 2.1]) * 0.5**0.5, rel=0.06)
    x_variance, y_variance = SINE_CASES[case][:2]
    assert fit.x_noise_sd**2 == approx(x_variance, abs=0.04)
    assert fit.y_noise_sd**2 == approx(y_variance, abs=0.04 * 2.1**2)


def test_a_negative_slope_mirrors_a_positive_one():
    ds = sine_runs("RMA", 1, seed=2).squeeze()
    rising, falling = ds.calib.sinoma("x", "y", n_boot=50), ds.assign(y=-ds.y).calib.sinoma("x", "y", n_boot=50)
    assert falling.slope == -rising.slope and falling.slope_se == rising.slope_se
    assert rising.noise_ratio == approx((rising.y_noise_sd / rising.x_noise_sd).item() ** 2)


def test_conditions_that_fail_give_a_status():
    white = paleocal.simulate(300, slope=1.0, x_err=0.5, y_err=0.5, signal_autocorrelation=0.1)
    assert white.calib.sinoma("x", "y").status == 10
    wave = np.sin(np.arange(100) / 10)
    assert xr.Dataset({"x": ("time", wave), "y": ("time", wave**3)}).calib.sinoma("x", "y").status == 9
    assert paleocal.simulate(300, slope=0.0, seed=1).calib.sinoma("x", "y").status == 6
