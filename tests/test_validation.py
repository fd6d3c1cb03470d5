"""Small seeded versions of the simulations behind docs/validation.md. Margins are three simulation errors."""

import numpy as np
import pytest
from pytest import approx

from validation import fischer_2024, mudelsee_2003, mudelsee_2023, realistic
from validation.realistic import SLOPES, Setting


def margin(coverage, runs):
    return 3 * np.sqrt(coverage * (1 - coverage) / runs)


@pytest.mark.parametrize("predictors", [1, 2])
@pytest.mark.parametrize("equation_error", [0.0, 0.1])
@pytest.mark.parametrize("autocorrelation", [0.0, 0.6, 0.85])
def test_eiv_is_unbiased_and_covers(predictors, equation_error, autocorrelation):
    for name, result in realistic.scores(
        Setting(predictors, equation_error, autocorrelation, 696), "eiv", 2000
    ).items():
        assert abs(result.bias / SLOPES[name]) < 0.02
        assert 0.93 <= result.coverage <= 0.97
    for result in realistic.scores(Setting(predictors, equation_error, autocorrelation, 120), "eiv", 2000).values():
        assert result.coverage >= 0.90


def test_ols_flattens_and_the_published_estimators_overshoot():
    results = {
        each: realistic.scores(Setting(1, 0.1, 0.6, 360), each, 100)["sst"] for each in ("ols", "wlsxy", "mepsm")
    }
    assert results["ols"].bias == approx(0.22 * 0.09 / (0.57 + 0.09), abs=3 * results["ols"].bias_error)
    assert results["wlsxy"].bias < -0.1 * 0.22 and results["mepsm"].bias < -0.1 * 0.22


@pytest.mark.parametrize("table, printed", [(1, 0.946), (3, 0.936)])
def test_wlsxy_covers_as_printed(table, printed):
    result = mudelsee_2023.scores(table, "wlsxy", 100, 1500, n_boot=400)["slope"]
    assert result.coverage == approx(printed, abs=margin(printed, 1500))
    assert abs(result.bias) < 0.0015 + 3 * result.bias_error


def test_tables_6_and_7_follow_theory():
    ols, rma, wlsxy = (mudelsee_2023.scores(1, each, 1000, 500, n_boot=20)["slope"] for each in ("ols", "rma", "wlsxy"))
    assert ols.bias == approx(-2 * 0.04 / 1.04, abs=3 * ols.bias_error)
    assert rma.bias == approx(0, abs=3 * rma.bias_error)
    assert wlsxy.rmse == approx(0.018, rel=3 / np.sqrt(2 * 500))


def test_pearsont_covers_only_when_it_allows_for_persistence():
    pairs = mudelsee_2003.lognormal_pairs(500, 2, 2, 1000)
    assert mudelsee_2003.coverage(pairs, "auto", n_boot=500) > 0.90
    assert mudelsee_2003.coverage(pairs, 1, n_boot=500) < 0.85


def test_the_palau_table_is_built_from_the_real_file(reference):
    assert "| WTLS | -24.64 ± 1.79 | -0.1687 ± 0.0135 |" in fischer_2024.section(fischer_2024.read_palau())
