"""Errors that are correlated between x and y. All data are synthetic."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy.optimize import brentq, minimize, minimize_scalar

import paleocal
from paleocal.estimators.core import bootstrap as resampling
from paleocal.estimators.core.base import Status
from paleocal.estimators.core.correlated_search import lowest_minimum

FITS = [("eiv", {}), *(("wlsxy", {"interval": each}) for each in ("analytic", "hac", "bootstrap"))]
every_fit = pytest.mark.parametrize(("method", "options"), FITS)


def correlated(n, seed, r=(-0.5, 0.95), equation_error=0.0, runs=(), y_err=0.4):
    """y = 1 + 0.8 x, with errors and correlations that vary by sample."""
    rng, shape = np.random.default_rng(seed), (*runs, n)
    true, first, second, third = rng.normal(size=(4, *shape))
    sx, sy = (each * 3 ** rng.uniform(-0.5, 0.5, shape) for each in (0.4, y_err))
    r = rng.uniform(*r, shape)
    y = 1 + 0.8 * (5 + 1.5 * true) + sy * (r * first + np.sqrt(1 - r**2) * second) + equation_error * third
    variables = {"x": 5 + 1.5 * true + sx * first, "y": y, "x_err": sx, "y_err": sy, "r": r}
    dims = ("run", "time")[-len(shape) :]
    return xr.Dataset({name: (dims, each) for name, each in variables.items()}, {"time": np.arange(n)})


def columns(ds):
    return (ds[name].values for name in ("x", "y", "x_err", "y_err", "r"))


def fit(ds, method, options, **more):
    return getattr(ds.calib, method)("x", "y", **options, **more)


def line(result):
    return np.array([result.intercept.item(), result.slope.item()])


def york_2004(x, y, sx, sy, r):
    """Eqs. 13a-d, in the paper's symbols: the line, its standard errors, S, and the adjusted points."""
    wx, wy, b = sx**-2, sy**-2, np.polyfit(x, y, 1)[0]
    alpha = np.sqrt(wx * wy)
    for _ in range(200):
        w = wx * wy / (wx + b**2 * wy - 2 * b * r * alpha)
        x_bar, y_bar = np.average(x, weights=w), np.average(y, weights=w)
        u, v = x - x_bar, y - y_bar
        beta = w * (u / wy + b * v / wx - (b * u + v) * r / alpha)
        b = np.sum(w * beta * v) / np.sum(w * beta * u)
    a, adjusted = y_bar - b * x_bar, x_bar + beta
    mean = np.average(adjusted, weights=w)
    b_variance = 1 / np.sum(w * (adjusted - mean) ** 2)
    errors = np.sqrt([1 / w.sum() + mean**2 * b_variance, b_variance])
    return np.array([a, b]), errors, np.sum(w * (y - a - b * x) ** 2), adjusted, y_bar + b * beta


def least_sum(x, y, sx, sy, r, slopes, q=0.0):
    b = np.asarray(slopes)[..., None]
    weight, e = 1 / (sy**2 + q + b**2 * sx**2 - 2 * b * r * sx * sy), y - b * x
    return (weight * (e - np.average(e, axis=-1, weights=weight, keepdims=True)) ** 2).sum(axis=-1)


@pytest.mark.parametrize("seed", range(3))
def test_wlsxy_equals_yorks_iteration(seed):
    ds = correlated(40, seed)
    ds["x"][3], ds["r"][7] = np.nan, np.nan
    result = ds.calib.wlsxy("x", "y", xy_correlation="r", interval="analytic")
    kept = ds.dropna("time")
    coefficients, errors, total, _, adjusted_y = york_2004(*columns(kept))
    assert (result.n.item(), result.dof.item()) == (38, 36)
    assert line(result) == approx(coefficients, rel=1e-9)
    assert [result.intercept_se.item(), result.slope_se.item()] == approx(errors, rel=1e-8)
    assert result.reduced_chi2.item() == approx(total / 36)
    assert result.response_noise_variance.item() == approx(np.var(kept.y.values - adjusted_y, ddof=1))
    assert result.xy_error_covariance.item() == approx((kept.r * kept.x_err * kept.y_err).mean().item())


def test_wlsxy_maximises_the_likelihood_of_line_and_true_points():
    x, y, sx, sy, r = columns(ds := correlated(12, 3))

    def distance(unknown):
        dx, dy = (x - unknown[2:]) / sx, (y - unknown[0] - unknown[1] * unknown[2:]) / sy
        return np.sum((dx**2 - 2 * r * dx * dy + dy**2) / (1 - r**2))

    direct = minimize(distance, np.r_[0.0, 1.0, x], jac="3-point", tol=1e-9)
    assert line(ds.calib.wlsxy("x", "y", xy_correlation="r", interval="hac")) == approx(direct.x[:2], abs=1e-6)


def test_eiv_equals_a_direct_solution_and_its_sandwich_a_numerical_one():
    x, y, sx, sy, r = data = tuple(columns(ds := correlated(60, 4, equation_error=0.5)))

    def best(q):
        return minimize_scalar(lambda b: least_sum(*data, b, q), (0.5, 1.0), tol=1e-12)

    q = brentq(lambda q: best(q).fun - 58, 0, 5)
    result = ds.calib.eiv("x", "y", xy_correlation="r")
    assert [result.slope.item(), result.equation_error.item()] == approx([best(q).x, np.sqrt(q)], rel=1e-6)
    assert result.reduced_chi2.item() > least_sum(*data, result.slope.item()) / 58 > 1

    def equations(unknown):
        a, b, q = unknown
        e, w = y - a - b * x, sy**2 + q + b**2 * sx**2 - 2 * b * r * sx * sy
        return np.array([e / w, e * x / w + e**2 * (b * sx**2 - r * sx * sy) / w**2, e**2 / w - 58 / 60])

    at = np.r_[line(result), q]
    bread = np.array([(equations(at + h) - equations(at - h)).sum(axis=1) / 2e-6 for h in 1e-6 * np.eye(3)]).T
    influence, terms = np.linalg.solve(bread, equations(at))[:2], int(result.dof.item())
    cosines = influence @ np.cos(np.pi * np.outer(np.arange(60) + 0.5, np.arange(1, terms + 1)) / 60)
    # One factor, for what the fit takes out of the residuals, scales the whole matrix.
    factor = result.covariance.values / (2 * cosines @ cosines.T / terms)
    assert factor == approx(factor[0, 0], rel=1e-5)
    assert 1 + 3 / 60 - 1e-5 <= factor[0, 0] < 1.1


@pytest.mark.parametrize(
    ("method", "options", "equation_error"), [*((*each, 0.0) for each in FITS), *((*each, 0.5) for each in FITS[:3])]
)
def test_no_correlation_gives_the_fit_for_independent_errors(method, options, equation_error):
    ds = correlated(50, 5, (0, 0), equation_error, runs=(12,))
    ds["x_err"] = ds.x_err * xr.DataArray([1] * 9 + [3, 4, 8], dims="run")
    plain, zero = fit(ds, method, options), fit(ds, method, options, xy_correlation=0)
    assert "xy_error_covariance" not in plain and (plain.status == 0).sum() >= 9
    # The plain bootstrap solves most replicates from sums, to 0.1 % of their spread.
    tolerance = 2e-3 if options.get("interval") == "bootstrap" else 1e-6
    for name in ("status", "slope", "intercept", "covariance", "dof", "reduced_chi2", "response_noise_variance"):
        xr.testing.assert_allclose(zero[name], plain[name], rtol=tolerance if name == "covariance" else 1e-6)


@every_fit
@pytest.mark.parametrize("k", [-2.0, 0.7, 10.0])
def test_a_shear_adds_to_the_slope_and_keeps_its_error(method, options, k):
    ds = correlated(80, 6, (0, 0), 0.4)
    y_err = np.hypot(ds.y_err, k * ds.x_err)
    sheared = ds.assign(y=ds.y + k * ds.x, y_err=y_err, r=k * ds.x_err / y_err)
    before, after = fit(ds, method, options, xy_correlation=0), fit(sheared, method, options, xy_correlation="r")
    assert line(after) == approx(line(before) + [0, k], rel=1e-7)
    for name in {"covariance", "dof", "reduced_chi2", "equation_error"} & set(before):
        assert after[name].values == approx(before[name].values, rel=1e-6)


@pytest.mark.parametrize("interval", ["analytic", "hac"])
def test_swapping_x_and_y_gives_the_same_line(interval):
    ds = correlated(60, 7)
    one, other = (ds.calib.wlsxy(*names, xy_correlation="r", interval=interval) for names in ("xy", "yx"))
    assert other.slope.item() == approx(1 / one.slope.item())
    assert other.slope_se.item() == approx(one.slope_se.item() / one.slope.item() ** 2)


def test_bootstrap_moves_each_residual_pair_with_its_errors_and_correlation():
    x, y, sx, sy, r = columns(ds := correlated(30, 8))
    *_, fitted_x, fitted_y = york_2004(x, y, sx, sy, r)
    state, j, replicates = resampling.generator(5), np.empty(30, np.int64), []
    for _ in range(20):
        resampling.draw_blocks(state, 4, np.empty(30, np.int64), j)
        drawn = fitted_x + (x - fitted_x)[j], fitted_y + (y - fitted_y)[j], sx[j], sy[j], r[j]
        replicates.append(york_2004(*drawn)[0])
    result = ds.calib.wlsxy("x", "y", xy_correlation="r", n_boot=20, block_length=4, seed=5)
    assert result.covariance.values == approx(np.cov(np.transpose(replicates)), rel=1e-6)
    assert (result.block_length.item(), result.dof.item()) == (4, 28)


def test_finds_the_lowest_of_several_minima():
    slopes, several = np.tan(np.linspace(-1.57, 1.57, 10001)), 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        (x, y), (sx, sy) = rng.normal(size=(2, 12)), 10 ** rng.uniform(-2, 0.5, (2, 12))
        r = np.tanh(rng.normal(0, 3, 12))
        scan = least_sum(x, y, sx, sy, r, slopes)
        several += ((scan[1:-1] < scan[:-2]) & (scan[1:-1] < scan[2:])).sum() > 1
        angle = lowest_minimum(np.array([x, y, sx, r * sy, (1 - r**2) * sy**2]))[0]
        assert least_sum(x, y, sx, sy, r, np.tan(angle)) <= scan.min() * (1 + 1e-9)
    assert several > 30


@pytest.mark.parametrize(("method", "options"), FITS[:3])
def test_the_correlation_removes_a_bias_and_restores_coverage(method, options):
    ds = correlated(300, 9, (-0.9, -0.5), 0.3 * (method == "eiv"), runs=(1000,), y_err=0.8)
    given, ignored = fit(ds, method, options, xy_correlation="r"), fit(ds, method, options)
    covered = [((each.slope_lower < 0.8) & (each.slope_upper > 0.8)).mean().item() for each in (given, ignored)]
    assert given.slope.mean().item() == approx(0.8, rel=0.005)
    assert abs(ignored.slope.mean().item() / 0.8 - 1) > 0.03
    assert 0.93 <= covered[0] <= 0.97 and covered[1] < 0.8


@every_fit
def test_an_impossible_correlation_in_lazy_data_marks_its_cell(method, options):
    ds = correlated(30, 10, runs=(3,))
    ds["r"][1:, 4], ds["y"][2, 4] = -1.01, np.nan
    result = fit(ds.chunk(run=2), method, options, xy_correlation="r").compute()
    assert result.status.values.tolist() == [Status.OK, Status.INVALID_ERROR, Status.OK]
    assert result.slope[1].isnull().all() and result.xy_error_covariance[1].isnull()


@every_fit
def test_errors_that_lie_along_the_line_give_no_number(method, options):
    ds = correlated(30, 11)
    along = ds.assign(y=1 + 2 * ds.x, y_err=2 * ds.x_err)
    result = fit(along, method, options, xy_correlation=1)
    assert result.status.item() != Status.OK and result.slope.isnull().all()


@pytest.mark.parametrize(("method", "options"), FITS[:3])
def test_a_full_correlation_across_the_line_is_the_limit_of_high_ones(method, options):
    ds = correlated(50, 12, (-1, -1))
    full, high = (fit(ds, method, options, xy_correlation=r) for r in (-1, -1 + 1e-9))
    assert line(full) == approx(line(high)) and full.slope_se.item() == approx(high.slope_se.item())


@pytest.mark.parametrize(("method", "options"), FITS[:3])
def test_pure_noise_is_screened_out_as_with_independent_errors(method, options):
    x, y = xr.DataArray(np.random.default_rng(13).normal(size=(2, 500, 100)), dims=("xy", "run", "time"))
    errors = {"x_err": 1.0, "y_err": 1.0}
    plain = fit(xr.Dataset({"x": x, "y": y}), method, options, **errors)
    result = fit(xr.Dataset({"x": x, "y": 0.8 * x + 0.6 * y}), method, options, xy_correlation=0.8, **errors)
    assert (result.status == plain.status).mean() > 0.95 and (result.status != Status.OK).mean() > 0.8


def test_refitting_by_ols_is_refused():
    with pytest.raises(paleocal.PaleocalError, match="refit.*xy_correlation"):
        correlated(20, 14).calib.wlsxy("x", "y", xy_correlation=0.5, refit="ols")
