import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import paleocal
from paleocal import PaleocalError


def test_ye_is_h_times_x_plus_the_offset(op, prior):
    state = np.concatenate([prior[name].values.reshape(40, -1).T for name in ("sst", "sss")])
    assert np.array_equal(op.pack(prior), state, equal_nan=True)
    assert op(prior).values == approx(op.H @ state + op.offset[:, None])
    assert op.columns.ocean.values[op.H.indices].all()
    assert op.columns.state_variable.values[[599, 600]].tolist() == ["sst", "sss"]


def test_nearest_weights_give_the_calibration_line(fit, sites, ocean):
    line = fit.intercept + fit.slope.sel(predictor="sst") * sites.sst + fit.slope.sel(predictor="sss") * sites.sss
    ye = fit.isel(record=[0, 1, 2, 3]).calib.forward_operator(ocean)(ocean)
    assert ye.values == approx(line.transpose("record", "time").values[:4])
    assert ye.time.equals(ocean.time) and ye.units == "permil" and "synthetic" in ye.attrs


def test_bilinear_weights_equal_scipys_interpolation(op, fit, prior):
    one = prior.isel(member=0)
    points = np.column_stack([fit.lat, fit.lon % 360])
    values = [RegularGridInterpolator((one.lat, one.lon), one[name].values)(points) for name in ("sst", "sss")]
    assert op(one).values == approx(fit.intercept.values + (fit.slope.values * np.transpose(values)).sum(axis=1))


def test_bilinear_weights_avoid_land(fit, prior):
    holed = prior.where((prior.lat != 0) | (prior.lon != 180))
    op = fit.calib.forward_operator(holed, weights="bilinear")
    assert op.H[[0]].nnz == 6
    assert op.H[[0], :600].sum() == approx(fit.slope.values[0, 0])
    assert op(holed).notnull().all()


def test_any_order_of_dimensions_and_lazily(op, prior, nothing_computed):
    lazy = prior.expand_dims(model=2).transpose("lon", "member", "model", "lat").chunk(member=7, lat=4)
    with nothing_computed():
        ye, state = op(lazy), op.pack(lazy)
    assert ye.isel(model=1).values == approx(op(prior).values)
    assert np.array_equal(state.isel(model=0), op.pack(prior), equal_nan=True)


def test_unpack_reverses_pack(op, prior):
    xr.testing.assert_equal(op.unpack(op.pack(prior)), prior)
    xr.testing.assert_equal(op.unpack(op.pack(prior).values[:, 3]), prior.isel(member=3))


def test_a_model_in_kelvin_under_other_names(op, fit, prior):
    model = prior.rename(sst="tos", sss="sos")
    model["tos"] = (model.tos + 273.15).assign_attrs(units="K")
    theirs = fit.calib.forward_operator(model, names={"sst": "tos", "sss": "sos"}, weights="bilinear")
    assert theirs(model).values == approx(op(prior).values)
    assert theirs.H @ theirs.pack(model).values + theirs.offset[:, None] == approx(op(prior).values)
    assert op(model.rename(tos="sst", sos="sss")).values == approx(op(prior).values)


def test_unstated_kelvin_is_refused(op, fit, prior):
    model = prior.assign(sst=(prior.sst + 273.15).drop_attrs())
    for call in (fit.calib.forward_operator, op):
        with pytest.raises(PaleocalError, match="kelvin"):
            call(model)


def test_a_prior_on_another_grid_is_refused(op, prior):
    with pytest.raises(PaleocalError, match="operator's grid"):
        op(prior.isel(lat=slice(None, None, -1)))


def test_the_three_choices_of_r(fit, sites, prior):
    r = {name: fit.calib.forward_operator(prior, R=name).R for name in ("proxy", "residual", "response_noise")}
    assert r["residual"] == approx(fit.residual_variance.values)
    assert r["proxy"].mean() == approx(0.06**2 + 0.08**2, rel=0.15)  # the synthetic ocean's true noise
    a, b = fit.slope.values.T
    e, w = sites.d18O - fit.intercept - a * sites.sst - b * sites.sss, 0.06**2 + (a * sites.sst_err) ** 2
    assert r["response_noise"] == approx((0.06**2 * e / (w + (b * sites.sss_err) ** 2)).var("time", ddof=1).values)


def test_a_full_r_finds_shared_noise_and_is_positive_definite(sites, prior):
    shared = xr.DataArray(np.random.default_rng(0).normal(0, 0.3, 240), dims="time") * sites.record.isin(["a", "b"])
    data = sites.assign(d18O=sites.d18O + shared.variable).where((sites.record != "c") | (sites.time.dt.year < 1990))
    fit = data.calib.eiv(["sst", "sss"], "d18O")
    R = fit.calib.forward_operator(prior, residuals_of=data).R
    correlation = R / np.sqrt(np.outer(R.diagonal(), R.diagonal()))
    assert R.diagonal() == approx(fit.calib.forward_operator(prior).R)
    assert correlation[0, 1] > 0.75 and abs(correlation[0, 2:]).max() < 0.3
    assert np.linalg.eigvalsh(R).min() > 0


def test_failed_and_distant_sites_are_listed_not_exported(sites, prior):
    data = sites.where(sites.record != "b").assign_coords(lat=sites.lat.where(sites.record != "d", 40.0))
    op = data.calib.eiv(["sst", "sss"], "d18O").calib.forward_operator(prior)
    assert op.rows.record.values.tolist() == ["a", "c", "e"]
    assert op.left_out == {"b": "no_data", "d": "2891 km from the ocean"}


def test_a_fit_of_the_climate_on_the_proxy_is_refused(sites, prior):
    with pytest.raises(PaleocalError, match="proxy as y"):
        sites.calib.eiv("d18O", "sst").calib.forward_operator(prior)


def test_fits_of_every_cell_give_diagonal_blocks(ocean):
    fit = ocean.calib.ols(["sst", "sss"], "d18O", n_boot=20)
    op, wet = fit.calib.forward_operator(ocean), fit.status.values.ravel() == 0
    blocks = [np.diag(fit.slope.values[..., k].ravel())[wet] for k in range(2)]
    assert np.array_equal(op.H.toarray(), np.hstack(blocks))
    assert len(op.left_out) == (~wet).sum()


def test_one_series_and_one_method_of_a_comparison(heron, prior):
    fit = heron.calib.compare("sst", "d18O", methods=["eiv", "rma"]).sel({"method": "rma"})
    op = fit.calib.forward_operator(prior, site=(0, 180))
    assert op.H.data == approx([fit.slope.item()]) and op.attrs["method"] == "rma"
    with pytest.raises(PaleocalError, match="site="):
        fit.calib.forward_operator(prior)


def test_the_calibrations_season_is_applied_to_a_monthly_prior(ocean):
    cells = ocean[["sst", "sst_err", "d18O", "d18O_err"]].sel(lat=[0], lon=[180, 190])
    yearly = paleocal.combine(cells, season="Apr-Mar")
    fit = yearly.calib.ols("sst", "d18O", n_boot=20)
    ye = fit.calib.forward_operator(ocean)(ocean).dropna("time")
    means = ocean.sst.sel(lat=0, lon=180).values[3:-9].reshape(-1, 12).mean(axis=1)
    assert ye.time.values.tolist() == list(range(1980, 1999))
    assert ye.values[0] == approx(fit.intercept.values[0, 0] + fit.slope.values[0, 0] * means)


def test_anomalies_and_a_models_mean_bias(op, prior, sites):
    anomalies, ye = prior - prior.mean("member"), op(prior)
    expected = (ye - ye.mean("member")).values
    assert op(anomalies, baseline="anomaly").values == approx(expected)
    assert op(prior, baseline="anomaly", reference=prior).values == approx(expected)
    corrected = op(prior + 3, baseline="calibration")
    assert corrected.values == approx(expected + sites.d18O.mean("time").values[:, None], abs=0.01)


def test_draws_carry_the_coefficients_uncertainty(fit, prior):
    op, one = fit.calib.forward_operator(prior), prior.isel(member=0)
    x = np.array([1, one.sst.sel(lat=0, lon=180), one.sss.sel(lat=0, lon=180)])
    draws = op(one, draws=20000).sel(record="a")
    assert draws.var().item() == approx(x @ fit.covariance.values[0] @ x, rel=0.04)
    assert op(prior, draws="member").dims == ("record", "member")


def test_coralhydro2k_on_the_real_pop_grid(reference):
    records = paleocal.open_records(reference / "corals/CoralHydro2k1_0_1.zip", proxy="SrCa")
    sst = paleocal.open_ersst(reference / "gridded/ersst_v5_tropics_190001-202212.nc", uncertainty=0.3)
    fit = paleocal.collocate(records, sst, period=(1950, 2007)).calib.eiv("sst", "SrCa")
    model = xr.open_dataset(next(reference.glob("gridded/model/tos_Omon*")), decode_times=False).isel(time=0)
    for weights in ("nearest", "bilinear"):
        op = fit.calib.forward_operator(model, names={"sst": "tos"}, weights=weights)
        assert op.H.shape == ((fit.status == 0).sum(), 384 * 320)
        assert np.isfinite(model.tos.values.ravel()[op.H.indices]).all()
        shares = op.H / op.rows.slope.values
        assert shares.sum(axis=1) == approx(1)
        assert abs(shares @ model.lat.values.ravel() - op.rows.lat).max() < 1.5
