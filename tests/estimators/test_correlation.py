import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import signal, stats
from scipy.optimize import minimize_scalar

import paleocal


def test_r_is_that_of_the_detrended_series():
    ds = paleocal.simulate(200)
    ds["x"] = ds.x + 0.3 * ds.time
    assert ds.calib.pearsont("x", "y").r == approx(np.corrcoef(signal.detrend(ds.x), signal.detrend(ds.y))[0, 1])
    assert ds.calib.pearsont("x", "y", detrend="mean").r == approx(np.corrcoef(ds.x, ds.y)[0, 1])


def test_without_blocks_the_interval_is_scipys_bca():
    ds = paleocal.simulate(60, x_err=1.0, distribution="lognormal", signal_autocorrelation=0.0)
    fit = ds.calib.pearsont("x", "y", detrend="mean", block_length=1, n_boot=100000)
    other = stats.bootstrap(
        (ds.x.values, ds.y.values),
        lambda x, y, axis: stats.pearsonr(x, y, axis=axis).statistic,
        paired=True,
        n_resamples=50000,
        random_state=0,
    )
    assert [fit.r_lower.item(), fit.r_upper.item()] == approx(other.confidence_interval, abs=0.006)


def test_the_spread_equals_a_plain_stationary_bootstrap():
    ds, rng = paleocal.simulate(150, x_err=1.0, autocorrelation=0.7), np.random.default_rng(0)
    index = rng.integers(150, size=(150, 20000))
    for i in range(1, 150):
        index[i] = np.where(rng.random(20000) < 1 / 12, index[i], (index[i - 1] + 1) % 150)
    plain = stats.pearsonr(ds.x.values[index], ds.y.values[index]).statistic
    fit = ds.calib.pearsont("x", "y", detrend="mean", block_length=12, n_boot=20000)
    assert fit.r_se == approx(plain.std(), rel=0.025)


def test_p_values_hold_for_unrelated_persistent_series():
    ds = paleocal.simulate(400, slope=0.0, autocorrelation=0.7, runs=1000)
    assert (ds.calib.pearsont("x", "y", n_boot=20).p_value < 0.05).mean() == approx(0.05, abs=0.02)


def test_persistence_on_uneven_time_minimises_the_sum_of_squares():
    ds = paleocal.simulate(300, x_err=0.0, spacing="uneven")
    steps, x = np.diff(ds.time), (ds.x - ds.x.mean()).values
    best = minimize_scalar(lambda tau: ((x[1:] - x[:-1] * np.exp(-steps / tau)) ** 2).sum(), bounds=(0.01, 5))
    corrected = (np.exp(-steps.mean() / best.x) * 299 + 1) / 296
    fit = ds.calib.persistence("x")
    assert fit.autocorrelation == approx(corrected, rel=1e-4)
    assert fit.tau == approx(-steps.mean() / np.log(corrected), rel=1e-3)


@pytest.mark.parametrize("spacing", ["even", "uneven"])
def test_persistence_is_nearly_unbiased_for_short_series(spacing):
    ds = paleocal.simulate(60, x_err=0.0, signal_autocorrelation=0.7, spacing=spacing, runs=2000)
    assert ds.calib.persistence("x").autocorrelation.mean() == approx(0.7, abs=0.015)


def test_persistence_at_its_limits():
    ds = xr.Dataset({"zigzag": ("time", np.arange(50) % 2), "ramp": ("time", np.arange(50.0))})
    assert ds.calib.persistence("zigzag").tau == 0
    assert ds.calib.persistence("ramp").tau == approx(50)
