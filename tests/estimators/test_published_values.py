"""Values from the papers and standards, and from an independent prototype where the papers print too few digits."""

import numpy as np
import pytest
from pytest import approx

from paleocal.priors import CORAL_D18O

BOTH = ["sst", "sss"]


def coefficients(fit, stage=""):
    return [fit[f"{stage}intercept"].item(), *fit[f"{stage}slope"].values.ravel()]


def errors(fit, stage=""):
    return [fit[f"{stage}intercept_se"].item(), *fit[f"{stage}slope_se"].values.ravel()]


def half_width(fit):
    return (fit.slope_upper - fit.slope_lower).item() / 2


def test_heron_wlsxy(heron):
    fit = heron.calib.wlsxy("d18O", "sst")
    assert coefficients(fit) == approx([25.555305, -6.500748], abs=1e-6)
    assert fit.reduced_chi2 == approx(6.361, abs=5e-4)
    assert heron.calib.wlsxy("sst", "d18O").slope * fit.slope == approx(1, abs=1e-8)


@pytest.mark.parametrize("method, slope", [("ols", -3.6611), ("inverse_ols", -8.0881), ("rma", -5.4416)])
def test_heron_classical_lines(heron, method, slope):
    assert getattr(heron.calib, method)("d18O", "sst").slope == approx(slope, abs=5e-5)


@pytest.mark.parametrize(
    "refit, length, expected", [("wlsxy", 1, 1.30), ("wlsxy", 9, 2.17), ("ols", 1, 0.76), ("ols", 9, 1.50)]
)
def test_heron_half_widths(heron, refit, length, expected):
    # The expected values come from 2,000 replicates, which fix a standard deviation to 1.6 %; allow three of those.
    fit = heron.calib.wlsxy("d18O", "sst", refit=refit, block_length=length, n_boot=40000)
    assert half_width(fit) == approx(expected, rel=0.048)


def test_heron_eiv(heron):
    assert heron.calib.eiv("sst", "d18O").slope == approx(-0.12869, abs=5e-6)


def test_pearson_york(published):
    fit = published("pearson_york").calib.wlsxy("x", "y", x_err="sx", y_err="sy", interval="analytic")
    assert coefficients(fit) == approx([5.47991022, -0.480533407], abs=1e-8)
    assert errors(fit) == approx([0.2949707, 0.0579850], abs=1e-7)
    assert fit.reduced_chi2 * 8 == approx(11.866353, abs=1e-6)


def test_iso_generalised_distance_regression(published):
    ds = published("iso28037_gdr")
    fit = ds.calib.wlsxy("x", "y", x_err="sx", y_err="sy", interval="analytic", min_n=3)
    assert coefficients(fit) == approx([0.5788, 2.1597], abs=5e-5)
    assert errors(fit) == approx([0.4764, 0.1355], abs=5e-5)
    new = fit.calib.predict(ds.isel(time=0).assign(x=3.5), x_err=0.2)
    assert [new.y.item(), new.y_se.item()] == approx([8.138, 0.484], abs=5e-4)


def test_iso_weighted_least_squares(published):
    fit = published("iso28037_wls_unequal").calib.wlsxy("x", "y", x_err="sx", y_err="sy", interval="analytic", min_n=3)
    assert coefficients(fit) == approx([0.885, 2.057], abs=5e-4)
    assert errors(fit) == approx([0.530, 0.178], abs=5e-4)


def test_iso_full_covariance(published):
    matrix = published("iso28037_ggmr_cov").to_dataarray().values
    fit = published("iso28037_ggmr").calib.wtls("x", "y", x_cov=matrix[:7, :7], y_cov=matrix[7:, 7:], min_n=3)
    assert coefficients(fit) == approx([0.3424, 1.0012], abs=5e-5)
    assert fit.reduced_chi2 * 5 == approx(1.772, abs=5e-4)


def test_pearsont3_example(published):
    ds = published("pearsont3_test_data").set_index(time="t")
    fit = ds.calib.pearsont("x", "y", detrend="mean")
    assert fit.r == approx(0.470734, abs=1e-6)
    assert [fit.tau_x.item(), fit.tau_y.item()] == approx([5.904, 3.898], rel=0.01)
    assert 0.269 < fit.r_lower < fit.r < fit.r_upper < 0.633  # PearsonT3 widens its interval by calibration


def test_palau_ols(palau):
    assert coefficients(palau.calib.ols(BOTH, "d18O")) == approx([-16.2500, -0.12747, 0.41503], rel=4e-5)


def test_palau_wtls(palau):
    fit = palau.calib.wtls(BOTH, "d18O")
    assert coefficients(fit) == approx([-24.6388, -0.16869, 0.69610], rel=4e-5)
    assert errors(fit) == approx([1.7903, 0.01354, 0.04569], rel=4e-4)
    assert fit.reduced_chi2 == approx(2.3, abs=0.05)


def test_palau_profile_likelihood(palau):
    fit = palau.calib.wtls(BOTH, "d18O", interval="profile")
    sides = [np.maximum(fit[f"{n}_upper"] - fit[n], fit[n] - fit[f"{n}_lower"]) / 2 for n in ("intercept", "slope")]
    assert sides[0] == approx(1.2, abs=0.05)
    assert sides[1].values == approx([0.014, 0.027], abs=5e-4)


def test_palau_mepsm(palau):
    fit = palau.calib.mepsm(BOTH, "d18O", prior=CORAL_D18O, return_noise=True)
    assert fit.prior_intercept == approx(-8.379, abs=5e-4)
    assert fit.prior_intercept_se == approx(37.0, abs=0.1)
    assert coefficients(fit, "first_") == approx([-21.9913, -0.18863, 0.63512], rel=4e-5)
    assert errors(fit, "first_") == approx([1.5920, 0.01112, 0.04187], rel=5e-4)
    assert coefficients(fit) == approx([-15.636, -0.24811, 0.49892], rel=4e-5)
    assert errors(fit) == approx([2.300, 0.01687, 0.06429], rel=4e-4)
    printed, printed_sd = np.array([-15.4, -0.248, 0.492]), np.array([2.2, 0.017, 0.061])
    assert np.all(abs(coefficients(fit) - printed) < 0.2 * printed_sd)
    assert fit.response_noise_variance == approx(fit.y_noise.var(ddof=1).item())
    assert fit.response_noise_variance == approx(0.0015, abs=5e-5)


def test_palau_mepsm_with_a_weak_prior(palau):
    fit = palau.calib.mepsm(BOTH, "d18O", prior=CORAL_D18O, ridge=100)
    assert coefficients(fit) == approx([-14.610, -0.312862, 0.523374], rel=4e-5)


def test_palau_mepsm_spectral(palau):
    # The length of the transform is a free choice, and moves the result by a hundredth of a standard deviation.
    fit = palau.calib.mepsm(BOTH, "d18O", prior=CORAL_D18O, repair="spectral")
    deviations = np.array([2.31, 0.0170, 0.0647])
    assert np.all(abs(coefficients(fit) - np.array([-15.90, -0.2493, 0.5076])) < 0.02 * deviations)
    assert errors(fit) == approx(deviations, rel=0.005)


def test_palau_eiv(palau):
    fit = palau.calib.eiv(BOTH, "d18O")
    assert coefficients(fit) == approx([-23.092, -0.11608, 0.60635], rel=5e-5)
    assert fit.equation_error == approx(0.0943, abs=5e-5)
