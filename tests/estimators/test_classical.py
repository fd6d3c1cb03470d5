import numpy as np
import pytest
from pytest import approx
from scipy.stats import linregress

import paleocal


@pytest.fixture
def ds():
    return paleocal.simulate(300, slope=2.0, intercept=1.0, x_err=0.4, y_err=0.5, signal_autocorrelation=0.0)


def test_slopes_equal_their_closed_forms(ds):
    (xx, xy), (_, yy) = np.cov(ds.x, ds.y)
    order = np.argsort(ds.x.values)
    low, high = ds.isel(time=order[:100]).mean(), ds.isel(time=order[200:]).mean()
    expected = {
        "ols": xy / xx,
        "inverse_ols": yy / xy,
        "olsbc": xy / (xx - 0.4**2),
        "rma": np.sqrt(yy / xx),
        "wald_bartlett": ((high.y - low.y) / (high.x - low.x)).item(),
    }
    for method, slope in expected.items():
        fit = getattr(ds.calib, method)("x", "y", n_boot=20)
        assert fit.slope == approx(slope, rel=1e-10), method
        assert fit.intercept == approx((ds.y.mean() - slope * ds.x.mean()).item(), rel=1e-9), method


def test_deming_is_the_first_principal_axis_after_scaling(ds):
    axis = np.linalg.eigh(np.cov(ds.x / 0.4, ds.y / 0.5))[1][:, -1]
    slope = axis[1] / axis[0] * 0.5 / 0.4
    assert ds.calib.deming("x", "y").slope == approx(slope, rel=1e-10)
    bare = ds[["x", "y"]].drop_attrs()
    assert bare.calib.deming("x", "y", noise_ratio=(0.5 / 0.4) ** 2).slope == approx(slope, rel=1e-10)


def test_the_ols_bootstrap_matches_the_textbook_error_for_white_noise(ds):
    fit, textbook = ds.calib.ols("x", "y", block_length=1, n_boot=20000), linregress(ds.x, ds.y)
    assert [fit.slope_se.item(), fit.intercept_se.item()] == approx([textbook.stderr, textbook.intercept_stderr], 0.02)


def test_ols_takes_several_predictors():
    ds = paleocal.simulate(slope={"a": 1.0, "b": -2.0, "c": 0.5})
    fit = ds.calib.ols(["a", "b", "c"], "y")
    expected = np.linalg.lstsq(np.column_stack([np.ones(360), ds.a, ds.b, ds.c]), ds.y)[0]
    assert [fit.intercept.item(), *fit.slope.values] == approx(expected, rel=1e-9)


@pytest.mark.parametrize("method", ["inverse_ols", "olsbc", "rma", "deming", "wald_bartlett"])
def test_standard_errors_match_the_spread_over_runs(method):
    runs = paleocal.simulate(200, slope=2.0, x_err=0.2, y_err=0.4, signal_autocorrelation=0.0, runs=400)
    fit = getattr(runs.calib, method)("x", "y", n_boot=200)
    assert fit.slope_se.mean() == approx(fit.slope.std().item(), rel=0.11)  # 3 errors of a spread over 400 runs


def test_olsbc_gives_a_status_when_the_error_exceeds_the_variance(ds):
    fit = ds.calib.olsbc("x", "y", x_err=2.0)
    assert fit.status == 8 and fit.slope.isnull()


def test_wald_bartlett_does_not_depend_on_the_order_of_ties(ds):
    tied = ds.assign(x=ds.x.round())
    shuffled = tied.isel(time=np.random.default_rng(0).permutation(300)).assign_coords(time=ds.time)
    assert tied.calib.wald_bartlett("x", "y").slope == approx(shuffled.calib.wald_bartlett("x", "y").slope.item())
