import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError, Prior
from paleocal.estimators.registry import line_methods


def test_compare_holds_each_methods_own_fit(heron):
    table = heron.calib.compare("sst", "d18O", n_boot=50)
    assert table.method.values.tolist() == line_methods()
    own = heron.calib.rma("sst", "d18O", n_boot=50)
    assert table.slope_lower.sel({"method": "rma"}) == own.slope_lower
    assert table.sel({"method": "rma"}).calib.predict(heron).d18O_se.values == approx(
        own.calib.predict(heron).d18O_se.values
    )
    assert table.calib.summary().count("eiv estimates the rest") == 1


def test_compare_leaves_out_what_does_not_apply(nothing_computed):
    ds = paleocal.simulate(60, slope={"a": 1.0, "b": 1.0}, runs=2).chunk()
    with nothing_computed():
        assert ds.calib.compare(["a", "b"], "y").method.values.tolist() == ["eiv", "mepsm", "wtls", "ols"]
        without_errors = ds[["a", "y"]].calib.compare("a", "y").method.values.tolist()
    assert without_errors == ["ols", "inverse_ols", "rma", "wald_bartlett", "sinoma"]


def test_skill_equals_a_loop_over_held_out_blocks():
    ds = paleocal.simulate(100, equation_error=0.1)
    x, y = ds.x.values, ds.y.values
    predicted, training_mean, own_mean = np.empty((3, 100))
    for held in np.arange(100) // 25 == np.arange(4)[:, None]:
        predicted[held] = np.polyval(np.polyfit(x[~held], y[~held], 1), x[held])
        training_mean[held], own_mean[held] = y[~held].mean(), y[held].mean()
    error = np.mean((y - predicted) ** 2)
    expected = {
        "rmse": error**0.5,
        "r": np.corrcoef(y, predicted)[0, 1],
        "re": 1 - error / np.mean((y - training_mean) ** 2),
        "ce": 1 - error / np.mean((y - own_mean) ** 2),
    }
    padded = ds.reindex(time=np.append(ds.time, 2000 + np.arange(50))).isel(time=slice(None, None, -1))
    for data in (ds, padded):
        scores = data.calib.validate("x", "y", method="ols", folds=4)
        assert {name: scores[name].item() for name in expected} == approx(expected)


def test_skill_is_lazy_and_reports_failed_cells(nothing_computed):
    ds = paleocal.simulate(100, runs=3)
    ds["y"][1] = np.nan
    with nothing_computed():
        scores = ds.chunk(run=1).calib.validate("x", "y", x_err=0.3)
    assert scores.status.values.tolist() == [0, 1, 0]
    xr.testing.assert_allclose(scores, ds.calib.validate("x", "y"))
    assert scores.re[0] > 0.5 and scores.re[1].isnull()


@pytest.mark.parametrize("method", ["eiv", "pearsont"])
def test_the_false_discovery_rate_is_controlled(method):
    noise = {"autocorrelation": 0.5, "equation_error": 0.1, "seasonal_amplitude": 0.5}
    cells = [paleocal.simulate(240, slope=-0.1, runs=500, **noise), paleocal.simulate(240, slope=0, runs=1500, **noise)]
    options = {"n_boot": 20} if method == "pearsont" else {}
    found = getattr(xr.concat(cells, "run", data_vars="all").calib, method)("x", "y", **options).calib.significant(0.1)
    assert found[:500].mean() > 0.9
    assert 0.03 < found[500:].sum() / found.sum() < 0.11  # 0.075 is expected: the rate times the share of null cells


def test_significance_leaves_out_land_and_refuses_a_prior():
    ds = paleocal.simulate(100, runs=4)
    ds["x"][0] = np.nan
    assert ds.chunk(run=1).calib.eiv("x", "y").calib.significant().values.tolist() == [False, True, True, True]
    with pytest.raises(PaleocalError, match="prior"):
        ds.calib.eiv("x", "y", prior=Prior({"x": (-0.2, 0.01)})).calib.significant()


def test_the_summary_points_to_eiv_only_where_the_errors_fall_short(heron):
    assert "reduced chi2 is 6.4" in heron.calib.wlsxy("sst", "d18O").calib.summary()
    assert "Note" not in heron.calib.eiv("sst", "d18O").calib.summary()
    text = paleocal.simulate().calib.wlsxy("x", "y").calib.summary()
    assert "Note" not in text and "synthetic" in text and "Cite: Mudelsee (2023)" in text


def test_the_summary_counts_outcomes():
    ds = paleocal.simulate(100, runs=4)
    ds["x"][0] = np.nan
    assert "3 of 4 fitted\n  1 no_data" in ds.calib.eiv("x", "y").calib.summary()
    assert "No fit (no_data)" in ds.isel(run=0).calib.eiv("x", "y").calib.summary()


def test_masked_cells_are_no_tests():
    fit = paleocal.simulate(40, runs=200, equation_error=1.0).calib.ols("x", "y", n_boot=50)
    masked = fit.where(xr.DataArray(np.arange(200) < 10, dims="run"))
    expected = fit.isel(run=slice(10)).calib.significant()
    assert expected.any() and np.array_equal(masked.calib.significant()[:10], expected)
    assert "10 of 10 fitted" in masked.calib.summary()


def test_a_summary_keeps_estimators_apart():
    fits = paleocal.simulate(60, runs=5).calib.compare("x", "y", methods=["ols", "inverse_ols"], n_boot=20)
    assert all(f"{each:.4g}" in fits.calib.summary() for each in fits.slope.median("run").values)


def test_scores_have_a_summary(heron):
    scores = heron.calib.validate("sst", "d18O", folds=4)
    text = scores.calib.summary()
    assert "4 blocks" in text and "% interval" not in text
    for name in ("rmse", "r", "re", "ce"):
        assert [name, f"{scores[name].item():.5g}"] in [line.split() for line in text.splitlines()]


def test_the_scores_of_many_cells_have_a_summary():
    ds = paleocal.simulate(60, runs=4)
    scores = ds.assign(y=ds.y.where(ds.run > 0)).chunk(run=2).calib.validate("x", "y")
    text = scores.calib.summary()
    assert "3 of 4 fitted" in text and f"{scores.rmse.compute().median().item():.4g}" in text
