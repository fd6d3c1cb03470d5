"""Synthetic proxy records with a known calibration."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from paleocal._types import Floats
from paleocal.errors import PaleocalError, require_choice, require_whole, unknown_name

_EQUATION = "equation"


def simulate(
    n: int = 360,
    *,
    slope: float | Mapping[str, float] = -0.22,
    intercept: float = 0.0,
    x_err: ArrayLike | Mapping[str, ArrayLike] = 0.3,
    y_err: ArrayLike = 0.08,
    equation_error: float = 0.0,
    autocorrelation: float | Mapping[str, float] = 0.0,
    distribution: str | Mapping[str, str] = "gaussian",
    signal_sd: float | Mapping[str, float] = 1.0,
    signal_autocorrelation: float | Mapping[str, float] = 0.8,
    seasonal_amplitude: float | Mapping[str, float] = 0.0,
    spacing: str = "even",
    runs: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Make synthetic monthly predictors and a proxy ``y`` with known slopes and errors.

    Wherever a mapping is allowed, its keys are variables' names, and one value stands for all of them.

    Parameters
    ----------
    n : int
        Samples in a series.
    slope : float or mapping
        The true slope of one predictor called ``x``, or predictor names with their slopes.
    intercept : float
        The true intercept. The predictors' signals have zero mean.
    x_err, y_err : float or array of length n
        Standard deviations of the noise, which are also the stated errors. ``x_err`` may be a mapping.
    equation_error : float
        Standard deviation of extra scatter in ``y`` that no stated error accounts for.
    autocorrelation : float or mapping
        AR(1) coefficient of the noise over one month. ``"equation"`` is the key for the equation error, and
        variables left out of a mapping are white.
    distribution : {"gaussian", "lognormal"} or mapping
        Of the noise's innovations, scaled to zero mean and unit variance. The lognormal has shape 1.
    signal_sd, signal_autocorrelation, seasonal_amplitude : float or mapping
        Each true predictor is an independent Gaussian AR(1) series plus an annual sine, each a radian later.
    spacing : {"even", "uneven"}
        Uneven steps follow a gamma distribution of shape 3, scaled to a mean of one month.
    runs : int, optional
        Independent realisations on a ``run`` dimension. They share one time axis.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Dataset
        Each variable with ``<name>_err`` and the noise-free ``<name>_true``, and ``true_slope``.

    Examples
    --------
    >>> ds = simulate(2000, slope=-0.2, equation_error=0.1, autocorrelation=0.6)
    >>> fit = ds.calib.eiv(x="x", y="y")
    >>> bool(fit.slope_lower < -0.2 < fit.slope_upper)
    True
    """
    require_whole("n", n, 2)
    require_whole("runs", 1 if runs is None else runs, 1)
    require_whole("seed", seed, 0)
    require_choice("spacing", spacing, ("even", "uneven"))
    slopes = dict(slope) if isinstance(slope, Mapping) else {"x": slope}
    names = list(slopes)
    if not names or {"y", _EQUATION} & set(names):
        raise PaleocalError("slope needs at least one predictor, and 'y' and 'equation' are taken. Use other names.")
    noisy = [*names, "y", _EQUATION]
    sizes = _by_name("x_err", x_err, names, 0.0) | {"y": y_err, _EQUATION: equation_error}
    memory = _by_name("autocorrelation", autocorrelation, noisy, 0.0)
    shapes = _by_name("distribution", distribution, noisy, "gaussian")
    signal_sizes = _by_name("signal_sd", signal_sd, names, 1.0)
    signal_memory = _by_name("signal_autocorrelation", signal_autocorrelation, names, 0.8)
    amplitudes = _by_name("seasonal_amplitude", seasonal_amplitude, names, 0.0)

    rng = np.random.default_rng(seed)
    steps = np.ones(n - 1) if spacing == "even" else rng.gamma(3.0, size=n - 1)
    steps /= steps.mean()
    years = 1950 + (0.5 + np.concatenate([[0.0], np.cumsum(steps)])) / 12
    truth = {
        name: _deviations(name, signal_sizes[name], n) * _ar1(rng, runs or 1, steps, signal_memory[name], "gaussian")
        + amplitudes[name] * np.sin(2 * np.pi * years - k)
        for k, name in enumerate(names)
    }
    truth["y"] = intercept + sum(slopes[name] * truth[name] for name in names)
    errors = {name: _deviations(name, sizes[name], n) for name in noisy}
    noise = {name: errors[name] * _ar1(rng, runs or 1, steps, memory[name], shapes[name]) for name in noisy}
    noise["y"] += noise[_EQUATION]

    ds = xr.Dataset(
        coords={"time": ("time", years, {"units": "year"})}, attrs={"synthetic": "made by paleocal.simulate"}
    )
    for name, values in truth.items():
        described = {"long_name": f"synthetic {name}", "units": "1"}
        ds[name] = ("run", "time"), values + noise[name], described | {"ancillary_variables": f"{name}_err"}
        ds[f"{name}_err"] = "time", errors[name], described | {"long_name": f"standard error of synthetic {name}"}
        ds[f"{name}_true"] = ("run", "time"), values, described | {"long_name": f"synthetic {name} without noise"}
    true_slope = xr.DataArray(list(slopes.values()), {"predictor": np.array(names, dtype=object)}, "predictor")
    ds["true_slope"] = true_slope if isinstance(slope, Mapping) else true_slope.item()
    return ds.isel(run=0) if runs is None else ds


def _by_name(option: str, value: Any, names: list[str], default: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    for key in value.keys() - names:
        raise unknown_name(f"variable (a key of {option})", key, names)
    return dict.fromkeys(names, default) | dict(value)


def _deviations(name: str, value: Any, n: int) -> Floats:
    values = np.asarray(value)
    if (
        values.shape not in ((), (n,))
        or values.dtype.kind not in "iuf"
        or not np.all((values >= 0) & (values < np.inf))
    ):
        raise PaleocalError(f"A standard deviation for {name!r} must be a number of at least 0, or {n} of them.")
    return np.full(n, values, dtype=float)


def _ar1(rng: np.random.Generator, runs: int, steps: Floats, a: float, shape: str) -> Floats:
    """Stationary series of unit variance, as (run, time)."""
    require_choice("distribution", shape, ("gaussian", "lognormal"))
    if not 0 <= a < 1:
        raise PaleocalError(f"An autocorrelation must be at least 0 and below 1, not {a!r}.")
    values = rng.standard_normal((steps.size + 1, runs))
    if shape == "lognormal":
        values = (np.exp(values) - np.exp(0.5)) / np.sqrt(np.exp(2) - np.exp(1))
    for i, decay in enumerate(a**steps):
        values[i + 1] = decay * values[i] + np.sqrt(1 - decay**2) * values[i + 1]
    return values.T
