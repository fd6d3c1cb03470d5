"""A wrong call raises; a bad cell gets a status."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import paleocal
from paleocal import PaleocalError
from paleocal.estimators.registry import methods
from paleocal.fitting.run import fit_by_name, option_names


@pytest.fixture
def ds():
    return paleocal.simulate(60)


@pytest.mark.parametrize(
    "method, options, message",
    [
        ("eiv", {"x": "X"}, "'X'.*'x'"),
        ("eiv", {"x": "y"}, "named twice"),
        ("eiv", {"x": []}, "list of such names"),
        ("eiv", {"dim": "year"}, "dimension"),
        ("eiv", {"x_err": -0.3}, "negative"),
        ("eiv", {"x_err": np.ones(60)}, "DataArray"),
        ("eiv", {"x_err": 0, "y_err": 0}, "Every error is zero"),
        ("eiv", {"x": ["x", "x_true"], "x_err": 0.3}, "mapping by name"),
        ("eiv", {"x": "x_true"}, "No error found for 'x_true'.*x_err="),
        ("eiv", {"confidence": 95}, "0.95 for 95"),
        ("eiv", {"prior": {"x": (0, 1)}}, "paleocal.Prior"),
        ("eiv", {"min_n": 1}, "min_n"),
        ("wlsxy", {"x": ["x", "x_true"]}, "one predictor"),
        ("wlsxy", {"interval": "boot"}, "bootstrap"),
        ("wlsxy", {"n_boot": 2.5}, "n_boot"),
        ("wlsxy", {"block_length": 0}, "block_length"),
        ("wlsxy", {"interval": "hac", "block_length": 4}, "belong to"),
        ("mepsm", {"ridge": 3}, "no prior"),
        ("mepsm", {"repair": "none"}, "spectral"),
        ("wtls", {"x_cov": np.eye(3)}, "60 x 60"),
        ("wtls", {"y_cov": -np.eye(60)}, "no covariance"),
        ("deming", {"noise_ratio": 0}, "positive"),
        ("pearsont", {"detrend": True}, "linear"),
    ],
)
def test_a_wrong_call_names_its_cause(ds, method, options, message):
    with pytest.raises(PaleocalError, match=message):
        getattr(ds.calib, method)(**{"x": "x", "y": "y"} | options)


def test_errors_are_found_by_ancillary_variables_before_the_suffix(ds):
    ds["sigma"], ds["quality"] = ds.x_err * 2, ds.x_err * 0
    ds.x.attrs["ancillary_variables"] = "quality sigma"
    ds.quality.attrs = {"flag_meanings": "good"}
    assert ds.calib.eiv("x", "y").x_error_variance == pytest.approx(0.36)
    del ds.x.attrs["ancillary_variables"]
    assert ds.calib.eiv("x", "y").x_error_variance == pytest.approx(0.09)


def test_an_error_array_is_matched_by_label(ds):
    error = ds.x_err * np.linspace(0.5, 1.5, 60)
    assert ds.calib.eiv("x", "y", x_err=error[::-1]).equals(ds.calib.eiv("x", "y", x_err=error))
    with pytest.raises(PaleocalError, match="does not cover"):
        ds.calib.eiv("x", "y", x_err=error[5:])


@pytest.mark.parametrize("method", ["eiv", "wtls", "mepsm"])
def test_bad_cells_get_their_status(method):
    ds = paleocal.simulate(60, slope={"a": 1.0, "b": 1.0}, runs=7)
    ds["a_err"] = ds.a_err.broadcast_like(ds.a).copy()
    ds["a"][1], ds["a"][2, 5:], ds["y"][3], ds["b"][4] = np.nan, np.nan, 1.0, 2 * ds.a[4] + 1
    ds["a_err"][5, 0], ds["y"][6, 0] = -1.0, np.inf
    fit = getattr(ds.chunk().calib, method)(["a", "b"], "y").compute()
    meanings = dict(zip(fit.status.flag_values, fit.status.flag_meanings.split(), strict=True))
    expected = ["ok", "no_data", "too_few_points", "constant_input", "collinear", "invalid_error", "ok"]
    assert [meanings[each] for each in fit.status.values] == expected
    assert fit.n.values.tolist() == [60, 0, 5, 60, 60, 60, 59]
    assert fit.slope.isnull().all("predictor").equals(fit.status != 0)


WILD = st.sampled_from([0.0, 1.0, -1.0, 2.5, 1e-300, 1e300, 1e8, np.nan, np.inf]) | st.floats(-3, 3)


@pytest.mark.parametrize("method", methods())
@settings(max_examples=15)
@given(values=arrays(float, (4, 6, 14), elements=WILD))
def test_any_numbers_give_a_finite_result_or_a_status(method, values):
    names = ["x", "y", "x_err", "y_err"]
    values[2:] = abs(values[2:])
    ds = xr.Dataset({name: (("cell", "time"), each) for name, each in zip(names, values, strict=True)}).chunk()
    n_boot = 20 if "n_boot" in option_names(method) else None
    fit = fit_by_name(ds, method, "x", "y", min_n=3, n_boot=n_boot).compute(scheduler="sync")
    name = "r" if method == "pearsont" else "slope"
    assert np.isfinite(fit[name]).equals(fit.status == 0)
    assert np.isfinite(fit[f"{name}_se"]).equals(fit.status == 0)


@pytest.mark.parametrize("method", ["eiv", "wlsxy", "wtls", "mepsm", "ols", "olsbc", "rma", "deming"])
def test_points_exactly_on_a_line_are_fitted(ds, method):
    fit = getattr(ds.assign(y=2 * ds.x + 1).calib, method)("x", "y", x_err=1e-9)
    assert [fit.intercept.item(), fit.slope.item()] == pytest.approx([1, 2])


def test_a_renamed_variable_keeps_its_own_error(heron):
    both = heron.rename(sst="logger", sst_err="logger_err").assign(sst=heron.sst, sst_err=2 * heron.sst_err)
    assert both.calib.eiv("logger", "d18O").slope.item() == heron.calib.eiv("sst", "d18O").slope.item()


def test_one_missing_error_does_not_erase_the_others(heron):
    holed = heron.assign(sst_err=heron.sst_err.where(heron.time > heron.time.min()))
    fit = holed.calib.ols("sst", "d18O", n_boot=20)
    assert fit.n == 94 and fit.x_error_variance.item() == pytest.approx((holed.sst_err**2).mean().item())


def test_the_prior_of_another_proxy_is_refused(heron):
    with pytest.raises(PaleocalError, match="mmol/mol"):
        heron.calib.eiv("sst", "d18O", prior=paleocal.priors.CORAL_SRCA)
