import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import stats
from scipy.linalg import toeplitz

import paleocal
from paleocal import PaleocalError
from paleocal.estimators.core.base import Status
from validation.mudelsee_2003 import calibrated_coverage, lognormal_pairs


def calibrated(ds, **options):
    return ds.calib.pearsont("x", "y", interval="calibrated", **options)


def plain_limits(ds, degree):
    """Every block taken out and the trends fitted again, with the jackknife's expected shortfall from matrices."""
    t, values, n = ds.time.values, np.array([ds.x, ds.y]), ds.sizes["time"]

    def anomalies(keep):
        design = np.vander(t[keep] - t.mean(), degree + 1)
        return values[:, keep] - (design @ np.linalg.lstsq(design, values[:, keep].T)[0]).T

    def memory(series):
        return xr.Dataset({"v": ("time", series)}, {"time": t}).calib.persistence("v").autocorrelation.item()

    length, (x, y) = round(1.3 * n**0.5), anomalies(np.arange(n))
    r, factors = np.corrcoef(x, y)[0, 1], []
    left_out = np.arctanh([np.corrcoef(anomalies((np.arange(n) - i) % n >= length))[0, 1] for i in range(n)])
    for first, second in ((x, y), (y, x)):
        a, b = (toeplitz(memory(v) ** np.arange(n)) for v in (first, second - first * (x @ y) / (first @ first)))
        covariance = (1 - r**2) * a * b + r**2 * (a * a + b * b) / 2
        whole, block = covariance.mean(), covariance[:length, :length].mean()
        factors.append(whole / ((block - whole) * length / (n - length)))
    z, scale = np.arctanh(r), max(factors) * (n - length) / length
    half, bias = stats.t.ppf(0.975, 1.5 * (n / length - 1)) * np.sqrt(scale * left_out.var()), left_out.mean() - z
    return np.tanh([z - half - max(scale * bias, 0), z + half - min(scale * bias, 0)])


@pytest.mark.parametrize("spacing", ["even", "uneven"])
@pytest.mark.parametrize("degree, detrend", [(0, "mean"), (1, "linear")])
def test_equals_a_plain_block_jackknife(spacing, degree, detrend):
    ds = paleocal.simulate(90, x_err=1.0, autocorrelation=0.6, spacing=spacing)
    fit = calibrated(ds, detrend=detrend)
    assert [fit.r_lower.item(), fit.r_upper.item()] == approx(plain_limits(ds, degree), abs=1e-6)


@pytest.mark.parametrize("taus", [(0, 0), (2, 2), (2, 5), (5, 5)])
def test_covers_on_mudelsees_shortest_series(taus):
    assert 0.92 <= calibrated_coverage(lognormal_pairs(50, *taus, 2000)) <= 0.97


def test_other_levels_hold_too():
    fit = calibrated(paleocal.simulate(200, slope=0.0, autocorrelation=0.7, runs=2000), confidence=0.8)
    assert ((fit.r_lower < 0) & (fit.r_upper > 0)).mean() == approx(0.8, abs=0.03)


def test_is_near_the_interval_of_pearsont3(published):
    table = published("pearsont3_test_data")
    fit = calibrated(table.assign_coords(time=table.t.values), detrend="mean")
    assert [fit.r_lower.item(), fit.r_upper.item()] == approx([0.269, 0.633], abs=0.015)


def test_only_the_interval_changes_and_no_chance_enters():
    ds = paleocal.simulate(80, runs=3)
    fit, same = calibrated(ds), ["r", "p_value", "tau_x", "tau_y"]
    xr.testing.assert_equal(fit[same], ds.calib.pearsont("x", "y", n_boot=20)[same])
    xr.testing.assert_equal(fit.isel(run=2), calibrated(ds.isel(run=2), seed=5))
    assert "seed" not in fit.attrs


def test_a_perfect_correlation_and_too_few_samples():
    ds = paleocal.simulate(40)
    fit = calibrated(ds.assign(y=-2 * ds.x))
    assert [fit.r_lower.item(), fit.r_upper.item()] == approx([-1, -1])
    assert calibrated(ds.isel(time=slice(5)), min_n=3).status == Status.TOO_FEW_POINTS


@pytest.mark.parametrize(
    "options, words",
    [
        ({"interval": "nested"}, "no interval option"),
        ({"interval": "calibrated", "block_length": 4}, "Leave out block_length=4"),
        ({"ordered": False, "block_length": 4}, "form no blocks"),
        ({"ordered": "no"}, "True or False"),
    ],
)
def test_refuses_options_that_it_cannot_follow(options, words):
    with pytest.raises(PaleocalError, match=words):
        paleocal.simulate(40).calib.pearsont("x", "y", **options)


@pytest.mark.parametrize("interval", ["bca", "calibrated"])
def test_without_an_order_it_is_the_textbook_correlation_of_any_arrangement(interval):
    ds = paleocal.simulate(60, x_err=3.0)
    by_size = ds.sortby("x").assign_coords(time=ds.time)
    fit, other = (each.calib.pearsont("x", "y", interval=interval, ordered=False) for each in (ds, by_size))
    xr.testing.assert_equal(fit, other)
    assert [fit.r.item(), fit.p_value.item()] == approx(list(stats.pearsonr(ds.x, ds.y)))
    assert (fit.attrs["detrend"], fit.block_length.item(), "tau_x" in fit) == ("mean", 1, False)


def test_covers_without_an_order():
    fit = calibrated(lognormal_pairs(30, 0, 0, 2000), ordered=False)
    assert 0.93 <= ((fit.r_lower < 0.6) & (fit.r_upper > 0.6)).mean() <= 0.97
