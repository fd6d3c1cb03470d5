import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve

import paleocal
from paleocal import Prior

SLOPES = {"sst": -0.22, "sss": 0.42}


def two_predictors(n=300, seed=0, **options):
    errors = np.array([[0.3], [0.2]]) * np.random.default_rng(seed).uniform(0.5, 1.5, (2, n))
    x_err = dict(zip(SLOPES, errors, strict=True))
    return paleocal.simulate(n, slope=SLOPES, intercept=1.0, x_err=x_err, seed=seed, **options)


def equations(theta, ds):
    """Each sample's term in the equations for the intercept, the slopes and q."""
    x, vx = ds[list(SLOPES)].to_dataarray().values, ds[["sst_err", "sss_err"]].to_dataarray().values ** 2
    b, n = theta[1:3], ds.sizes["time"]
    e, w = ds.y.values - theta[0] - b @ x, ds.y_err.values**2 + theta[3] + b**2 @ vx
    return np.vstack([e / w, x * e / w + b[:, None] * vx * (e / w) ** 2, e**2 / w - (n - 3) / n])


def test_solves_its_equations():
    ds = two_predictors(equation_error=0.15)
    fit = ds.calib.eiv(list(SLOPES), "y")
    solution = fsolve(lambda theta: equations(theta, ds).sum(axis=1), [1, -0.2, 0.4, 0.02], xtol=1e-12)
    assert [fit.intercept.item(), *fit.slope.values, fit.equation_error.item() ** 2] == approx(solution, rel=1e-6)


def test_covariance_is_the_cosine_sandwich_over_all_equations():
    ds, n = two_predictors(equation_error=0.15), 300
    fit = ds.calib.eiv(list(SLOPES), "y")
    theta = np.array([fit.intercept.item(), *fit.slope.values, fit.equation_error.item() ** 2])
    steps = 1e-6 * np.eye(4)
    bread = np.array([(equations(theta + h, ds) - equations(theta - h, ds)).sum(axis=1) / 2e-6 for h in steps]).T
    influence = np.linalg.solve(bread, equations(theta, ds))[:3]
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer(np.arange(1, fit.dof.item() + 1), np.arange(n) + 0.5) / n)
    projected = influence @ cosines.T
    ratio = fit.covariance.values / (projected @ projected.T / fit.dof.item())
    assert ratio == approx(np.full((3, 3), ratio[0, 0]), rel=1e-4)
    assert 1 < ratio[0, 0] < 1.03  # the small-sample factor


def test_equals_wtls_where_the_stated_errors_are_enough():
    ds = two_predictors()
    overstated = ds.assign(y_err=ds.y_err * 2)
    fit = overstated.calib.eiv(list(SLOPES), "y")
    assert fit.equation_error == 0
    assert fit.slope.values == approx(overstated.calib.wtls(list(SLOPES), "y").slope.values, rel=1e-7)


def test_equal_errors_give_the_corrected_least_squares_slope():
    ds = paleocal.simulate(500, equation_error=0.2)
    matrix = np.cov(ds.x, ds.y) * 499
    assert ds.calib.eiv("x", "y").slope == approx(matrix[0, 1] / (matrix[0, 0] - 498 * 0.3**2), rel=1e-7)


def test_exact_predictors_give_least_squares():
    ds = paleocal.simulate(100, equation_error=0.2)
    assert ds.calib.eiv("x", "y", x_err=0).slope == approx(np.polyfit(ds.x, ds.y, 1)[0], rel=1e-8)


def test_a_prior_is_combined_by_precision():
    ds = paleocal.simulate(200, equation_error=0.2)
    plain, fit = ds.calib.eiv("x", "y"), ds.calib.eiv("x", "y", prior=Prior({"x": (-0.3, 0.02)}))
    precisions = np.array([plain.slope_se.item(), 0.02]) ** -2.0
    assert fit.slope == approx(np.average([plain.slope.item(), -0.3], weights=precisions), rel=1e-3)
    assert fit.slope_se == approx(precisions.sum() ** -0.5, rel=1e-3)
    free = ds.calib.eiv("x", "y", prior=Prior({"x": (-0.3, np.inf)}))
    assert free.slope == approx(plain.slope.item(), rel=1e-6)


@pytest.mark.parametrize("stated, status", [(5.0, 8), (0.97, 6)])
def test_an_error_as_large_as_the_variance_gives_a_status(stated, status):
    ds = paleocal.simulate(200, equation_error=0.3)
    fit = ds.calib.eiv("x", "y", x_err=stated * ds.x.std().item())
    assert fit.status == status and fit.slope.isnull()
