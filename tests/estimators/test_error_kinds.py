"""eiv for errors that are not added noise, and with an instrument. All data are synthetic but Heron Island's."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal._saved import with_predictor_dim
from paleocal.assimilation.building import error_variances
from validation import realistic
from validation.error_kinds import EQUATION_ERROR, ERROR, SLOPE, Y_ERROR, Sea, persistent
from validation.scores import score

RUNS = 500
OWN_VARIANCE = Y_ERROR**2 + EQUATION_ERROR**2


@pytest.fixture(scope="module")
def seas():
    return {share: Sea(share).simulate(RUNS) for share in (0, 0.5, 1)}


@pytest.fixture
def one(seas):
    return seas[0.5].isel(run=0)


def marked(ds, kind, name="x_err"):
    return ds.assign({name: ds[name].assign_attrs(error_kind=kind)})


def moments(ds, first, second):
    return xr.cov(ds[first], ds[second], "time", ddof=0).item()


@given(share=st.floats(0, 1))
def test_equal_errors_give_the_moment_estimate(seas, share):
    ds = seas[0.5].isel(run=0)
    n = ds.sizes["time"]
    expected = moments(ds, "x", "y") / (moments(ds, "x", "x") - share * ERROR**2 * (n - 2) / n)
    fit = ds.calib.eiv("x", "y", x_error_kind=share)
    assert fit.slope == approx(expected, rel=1e-6) and fit.slope_uncorrected == approx(np.polyfit(ds.x, ds.y, 1)[0])


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_each_kind_gives_the_truth_and_what_follows_from_it(seas, share):
    ds = marked(seas[share], share)
    fit = ds.calib.eiv("x", "y")
    found = score(fit, SLOPE)
    assert abs(found.bias) < 0.02 * SLOPE and 0.91 < found.coverage < 0.98
    assert score(ds.calib.eiv("x", "y", x_error_kind="unknown"), SLOPE).coverage > 0.93
    # Against the true state, only the coral's own scatter is left.
    assert error_variances(with_predictor_dim(fit), "proxy").mean() == approx(OWN_VARIANCE, rel=0.05)
    new = marked(Sea(share, 200).simulate(RUNS), share)
    past, proxy = fit.calib.reconstruct(new[["y", "y_err"]]), fit.calib.predict(new, scatter=True)
    assert ((past.x_lower < new.x_true) & (new.x_true < past.x_upper)).mean() == approx(0.95, abs=0.015)
    assert ((proxy.y_lower < new.y) & (new.y < proxy.y_upper)).mean() == approx(0.95, abs=0.015)


def test_an_analysis_taken_as_noise_overshoots_and_the_published_estimators_say_so(seas):
    assert seas[0].calib.eiv("x", "y").slope.mean() > 1.3 * SLOPE
    plain = seas[0].isel(run=0)
    for method in ("wlsxy", "mepsm", "wtls", "olsbc", "deming"):
        with pytest.warns(UserWarning, match="analysis error.*as published"):
            fit = getattr(marked(plain, "analysis").calib, method)("x", "y")
        assert fit.slope == getattr(plain.calib, method)("x", "y").slope and "eiv allows" in fit.calib.summary()
    both = marked(plain, "analysis").calib.compare("x", "y", methods=["eiv", "wtls"])
    assert both.slope.sel({"method": "eiv"}) == approx(np.polyfit(plain.x, plain.y, 1)[0])
    assert all(
        each in both.calib.summary() for each in ("x_error_kind = analysis", "slope_uncorrected", "as published")
    )


def test_unknown_spans_both_kinds(one):
    noise, analysis, unknown = (one.calib.eiv("x", "y", x_error_kind=each) for each in ("noise", "analysis", "unknown"))
    assert [unknown.slope_lower.item(), unknown.slope_upper.item()] == approx(
        [analysis.slope_lower.item(), noise.slope_upper.item()]
    )
    new = xr.Dataset({"x": ("point", [-1.0, 0, 1])})
    wide = unknown.calib.predict(new, x_err=0)
    for each in (fit.calib.predict(new, x_err=0) for fit in (noise, analysis)):
        assert (wide.y_upper - wide.y_lower > each.y_upper - each.y_lower).all()


def test_each_predictor_has_its_own_kind(seas):
    other = Sea(1, autocorrelation=0.5).simulate(RUNS)
    w = other.x + 0.5 * seas[0].x
    ds = seas[0].assign(
        w=w, w_err=ERROR, w2=other.z + 0.5 * seas[0].x, y=seas[0].y - 0.2 * (other.x_true + 0.5 * seas[0].x)
    )
    for fit in (
        marked(ds, "analysis").calib.eiv(["x", "w"], "y"),
        ds.calib.eiv(["x", "w"], "y", x_error_kind={"x": 0}, instrument={"w": "w2"}),
    ):
        assert fit.slope.mean("run").values == approx([SLOPE, -0.2], abs=0.008)
        assert fit.x_error_kind == "x: analysis, w: noise"
    assert np.isnan(fit.x_noise_sd.sel(predictor="x")).all()
    assert fit.x_noise_sd.sel(predictor="w").median() == approx(ERROR, abs=0.015)


def test_a_share_that_varies_in_time(seas):
    is_early = xr.DataArray(np.arange(360) < 180, dims="time")
    ds = (
        seas[1]
        .where(is_early, seas[0])
        .assign(x_err=xr.DataArray(ERROR, attrs={"error_kind": "mixed", "noise_share": "x_noise_share"}))
    )
    assert ds.assign(x_noise_share=1.0 * is_early).calib.eiv("x", "y").slope.mean() == approx(SLOPE, rel=0.02)
    with pytest.raises(PaleocalError, match="lack 'x_noise_share'"):
        ds.calib.eiv("x", "y")


def test_an_instrument_gives_the_ratio_of_covariances(seas, tmp_path):
    ds = seas[1].isel(run=0).drop_vars("x_err")
    ds["z"] = ds.z.where(np.arange(360) != 7)
    fit, kept = ds.calib.eiv("x", "y", instrument="z"), ds.dropna("time")
    slope = moments(kept, "y", "z") / moments(kept, "x", "z")
    assert (fit.n, fit.slope.item()) == (359, approx(slope))
    assert fit.x_noise_sd**2 == approx(moments(kept, "x", "x") - moments(kept, "x", "y") / slope)
    assert ds.assign(z=300 - 2 * ds.z).isel(time=slice(None, None, -1)).calib.eiv(
        "x", "y", instrument="z"
    ).slope == approx(slope)
    fit.to_netcdf(tmp_path / "fit.nc")
    again = xr.load_dataset(tmp_path / "fit.nc")
    assert all(each in again.calib.summary() for each in ("instrument = z", "x_noise_sd", "slope_uncorrected"))
    assert again.calib.predict(ds).y_se.values == approx(
        again.calib.predict(ds, x_err=fit.x_noise_sd.item()).y_se.values
    )
    assert ds.calib.validate("x", "y", instrument="z").n == 359


def test_an_instruments_intervals_hold_lazily(seas, nothing_computed):
    with nothing_computed():
        fit = seas[1].drop_vars("x_err").chunk(run=200, time=100).calib.eiv("x", "y", instrument="z")
    found = score(fit := fit.compute(), SLOPE)
    assert abs(found.bias) < 0.02 * SLOPE and 0.91 < found.coverage < 0.98
    assert error_variances(with_predictor_dim(fit), "proxy").mean() == approx(OWN_VARIANCE, rel=0.05)


def test_an_instrument_that_says_nothing_gets_a_status(seas):
    ds = seas[1].assign(unrelated=persistent(360, RUNS, 0.9, 1), copy=seas[1].x + 273.15, flat=0 * seas[1].x)
    statuses = {name: ds.calib.eiv("x", "y", instrument=name).status for name in ("unrelated", "copy", "flat")}
    assert (statuses["unrelated"] == 11).mean() > 0.97
    assert (statuses["copy"] == 4).all() and (statuses["flat"] == 3).all()
    with pytest.warns(UserWarning, match="is an analysis"):
        marked(ds.isel(run=0), "analysis").calib.eiv("x", "y", instrument="z")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"x_error_kind": "berkson"}, "'analysis'"),
        ({"x_error_kind": 1.5}, "from 0 to 1"),
        ({"x_error_kind": {"sss": "noise"}}, "no predictor"),
        ({"instrument": "x"}, "another product"),
        ({"instrument": "cobe"}, "no variable 'cobe'"),
        ({"instrument": "z", "x_err": 0.2}, "not both"),
        ({"instrument": "z", "x_error_kind": "analysis"}, "no other kind"),
        ({"instrument": "z", "bias_correction": True}, "do not go together"),
        ({"xy_correlation": 0.5, "x_error_kind": "analysis"}, "added noise"),
        ({"xy_correlation": 1.5}, "from -1 to 1"),
        ({"ordered": "no"}, "True or False"),
    ],
)
def test_contradictions_are_refused(one, options, message):
    with pytest.raises(PaleocalError, match=message):
        one.calib.eiv("x", "y", **options)


def test_a_priors_line_has_its_own_scatter_under_correlated_errors(one):
    fit = one.calib.eiv("x", "y", xy_correlation=0.5, prior=paleocal.Prior({"x": (0.2, 0.01)}))
    b = fit.slope.item()
    stated = Y_ERROR**2 + (b * ERROR) ** 2 - b * ERROR * Y_ERROR
    assert fit.reduced_chi2 == approx(((one.y - fit.intercept - b * one.x) ** 2).sum().item() / stated / 358)
    with pytest.raises(PaleocalError, match="no neighbours"):
        one.calib.ols("x", "y", ordered=False, block_length=5)


def test_the_correction_takes_out_the_bias_of_a_short_series():
    ds = realistic.Setting(1, 0.1, 0.85, 120, seasons=False).simulate(1500)
    plain, corrected = (
        ds.calib.eiv("sst", "y", bias_correction=each).slope.mean() / -0.22 - 1 for each in (False, True)
    )
    assert plain > 0.05 and abs(corrected) < 0.03


def test_the_summary_shows_what_rests_on_the_error(heron):
    lines = heron.calib.eiv("sst", "d18O").calib.summary().splitlines()
    at = next(k for k, line in enumerate(lines) if line.split()[0] == "slope")
    assert lines[at + 1].split() == ["slope_uncorrected", f"{np.polyfit(heron.sst, heron.d18O, 1)[0]:.5g}"]
    assert any("x_error_kind = noise" in line for line in lines)
    assert "slope_uncorrected" in paleocal.simulate(runs=3).calib.eiv("x", "y").calib.summary()
