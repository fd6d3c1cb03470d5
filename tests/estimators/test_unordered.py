"""Samples without an order. All data are synthetic."""

import numpy as np
import pytest
import xarray as xr

from validation.scores import score
from validation.unordered import SLOPE, CoreTops

FITS = [
    *((name, {}) for name in ("ols", "inverse_ols", "olsbc", "rma", "deming", "wald_bartlett", "eiv", "wlsxy")),
    *(("wlsxy", each) for each in ({"interval": "analytic"}, {"interval": "hac"}, {"refit": "ols"})),
    *((name, {"xy_correlation": "r"}) for name in ("eiv", "wlsxy")),
]


def fit(ds, method, **options):
    return getattr(ds.calib, method)("x", "y", dim="sample", **options)


@pytest.fixture(scope="module")
def by_species():
    """Sorted by species, each with an offset, so that neighbours' residuals are alike. Values are rounded, and tie."""
    ds = CoreTops(60, errors="unequal").simulate(2, 0.1)
    ds["y"] = (ds.y + np.repeat([-0.4, 0.4, 0.0], 20)).round(1)
    ds["x"] = ds.x.round()
    ds["r"] = "sample", np.random.default_rng(0).uniform(-0.6, 0.6, 60)
    ds["x"][0, 5], ds["y"][1, 9] = np.nan, np.nan
    return ds


@pytest.mark.parametrize(("method", "options"), FITS)
def test_no_result_depends_on_the_order_of_the_rows(by_species, method, options):
    shuffled = by_species.isel(sample=np.random.default_rng(1).permutation(60))
    one, other = (fit(each, method, ordered=False, **options) for each in (by_species, shuffled))
    assert (one.status == 0).all()
    xr.testing.assert_allclose(one, other, rtol=1e-7)
    if "block_length" in one:
        assert (one.block_length == 1).all()


def test_only_the_interval_differs_from_that_of_a_series(by_species):
    series, unordered = fit(by_species, "wlsxy"), fit(by_species, "wlsxy", ordered=False)
    assert (series.block_length > 1).all()
    xr.testing.assert_allclose(series.slope, unordered.slope, rtol=1e-7)


@pytest.mark.parametrize(("method", "options", "scatter"), [("eiv", {}, 0.2), ("wlsxy", {"interval": "hac"}, 0.0)])
@pytest.mark.parametrize("setting", [CoreTops(30), CoreTops(100, "skewed", "unequal")])
def test_the_sandwich_covers(method, options, scatter, setting):
    result = score(fit(setting.simulate(2000, scatter), method, ordered=False, **options), SLOPE)
    assert 0.93 <= result.coverage <= 0.97
    assert abs(result.bias / SLOPE) < 0.02


def test_a_large_sample_gets_whites_covariance():
    ds = CoreTops(20000, errors="rising with x").simulate(1, 0.0).isel(run=0)
    result = fit(ds, "wlsxy", x_err=0.0, y_err=0.3, interval="hac", ordered=False)
    projection = np.linalg.pinv(design := np.c_[np.ones(20000), ds.x])
    influence = projection * (ds.y.values - design @ (projection @ ds.y.values))
    assert result.covariance.values == pytest.approx(influence @ influence.T, rel=3e-3)
