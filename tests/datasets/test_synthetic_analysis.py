"""The synthetic ocean's analyses are what they are marked as."""

import numpy as np
import pytest
from pytest import approx

import paleocal


@pytest.fixture(scope="module")
def ocean():
    return paleocal.datasets.synthetic_ocean()


def slope_of_truth(truth, values):
    return float((truth * (values - values.mean("time"))).mean() / values.var("time").mean())


def test_salinity_has_its_stated_error_and_flattens_no_slope(ocean):
    assert ocean.sss_err.error_kind == "analysis" and "error_kind" not in ocean.sst_err.attrs
    assert float(((ocean.sss - ocean.sss_true) / ocean.sss_err).std()) == approx(1, abs=0.01)
    yearly = ocean[["sss", "sss_true"]].coarsen(time=12).mean()
    for each in (ocean, yearly):
        assert slope_of_truth(each.sss_true, each.sss) == approx(1, abs=0.01)
    assert slope_of_truth(ocean.sst_true, ocean.sst) < 0.9


def test_the_temperature_in_the_en4_files_is_an_analysis(tmp_path):
    ocean = paleocal.datasets.synthetic_ocean(tmp_path, years=3)
    en4 = paleocal.open_en4(tmp_path / "en4", temperature=True).sel(lat=ocean.lat, lon=ocean.lon).compute()
    assert float(((en4.sst - ocean.sst_true) / en4.sst_err).std()) == approx(1, abs=0.02)
    assert slope_of_truth(ocean.sst_true, en4.sst) == approx(1, abs=0.02)


def test_eiv_recovers_the_slopes_unless_it_takes_the_analysis_for_noise(ocean):
    fit = ocean.calib.eiv(["sst", "sss"], "d18O")
    assert (fit.slope / ocean.true_slope).mean(["lat", "lon"]).values == approx(1, abs=0.01)
    holds = (fit.slope_lower <= ocean.true_slope) & (ocean.true_slope <= fit.slope_upper)
    assert np.all(abs(holds.where(fit.status == 0).mean(["lat", "lon"]) - 0.95) < 0.03)
    as_noise = ocean.calib.eiv(["sst", "sss"], "d18O", x_error_kind="noise")
    assert (as_noise.slope / ocean.true_slope).sel(predictor="sss").mean() > 1.1
