"""The two assimilation experiments of Fischer (2024, Sect. 3.3), on a synthetic prior.

Five cells in a line each hold a synthetic coral with the slopes of Palau's final posterior. H has those slopes, the
first posterior's or those of least squares, and R stays the same.
"""

import numpy as np
import pandas as pd
import xarray as xr

import paleocal
from paleocal.assimilation.operator import ForwardOperator

PALAU_SLOPES = {"ols": (-0.13, 0.42), "first posterior": (-0.189, 0.635), "final posterior": (-0.248, 0.492)}
RESPONSE_NOISE = 0.0015  # Var(V) at Palau
SCALES = (0.01, 0.1, 1.0, 10.0, 100.0)


def model_run(seed: int) -> xr.Dataset:
    """Monthly anomalies of the synthetic ocean."""
    ocean = paleocal.datasets.synthetic_ocean(years=40, seed=seed).sel(lat=[0], lon=[200, 202, 204, 206, 208])
    true = ocean[["sst_true", "sss_true"]].rename(sst_true="sst", sss_true="sss")
    return (true.groupby("time.month") - true.groupby("time.month").mean()).drop_vars("month").assign_attrs(ocean.attrs)


def operators(control: xr.Dataset) -> dict[str, ForwardOperator]:
    """A fit is a plain Dataset, so published slopes can take the place of its own."""
    temperature, salinity = PALAU_SLOPES["final posterior"]
    signal = (temperature * control["sst"] + salinity * control["sss"]).drop_attrs(deep=False)
    fit = control.assign(d18O=signal).calib.ols(["sst", "sss"], "d18O", n_boot=20)
    fit["intercept"][:], fit["response_noise_variance"][:] = 0.0, RESPONSE_NOISE
    only_signal = (0 * control).assign(d18O=signal)  # as in the paper, R is correlated like the proxies' signal
    result = {}
    for name, slopes in PALAU_SLOPES.items():
        fit["slope"][:] = np.array(slopes)
        result[name] = fit.calib.forward_operator(control, R="response_noise", residuals_of=only_signal)
    return result


def eigenvalue_shrinkage(control: xr.Dataset, ops: dict[str, ForwardOperator]) -> pd.DataFrame:
    """Experiment 1: the eigenvalues of H K, for a prior of zero mean and a tenth of the model's covariance."""
    factors = {}
    for name, op in ops.items():
        covariance = 0.1 * np.cov(op.pack(control).values)
        analysis = paleocal.assimilate(0 * control.isel(time=0, drop=True), op, np.eye(5), covariance=covariance)
        factors[name] = np.sort(np.linalg.eigvals(op(analysis).values).real)[::-1]
    return pd.DataFrame(factors, pd.RangeIndex(1, 6, name="mode"))


def mean_absolute_errors(control: xr.Dataset, ops: dict[str, ForwardOperator]) -> pd.DataFrame:
    """Experiment 2: another run, smoothed, is the prior's mean, and its covariance has rank 3."""
    best = ops["final posterior"]
    truth, smooth = (model_run(seed).isel(time=slice(60)) for seed in (1, 2))
    smooth, clean = smooth.rolling(time=24, center=True, min_periods=1).mean(), best(truth)
    observed = clean + np.random.default_rng(0).multivariate_normal(np.zeros(5), best.R, 60).T
    covariance, errors = np.cov(best.pack(control).values), {}
    for name, op in ops.items():
        analyses = [paleocal.assimilate(smooth, op, observed, covariance=k * covariance, rank=3) for k in SCALES]
        errors["state", name] = [abs(op.pack(each) - op.pack(truth)).mean().item() for each in analyses]
        errors["proxy", name] = [abs(op(each) - clean).mean().item() for each in analyses]
    return pd.DataFrame(errors, pd.Index(SCALES, name="scale")).sort_index(axis=1)


def main() -> None:
    control = model_run(0)
    ops = operators(control)
    print(f"Synthetic data.\n\nEigenvalue shrinkage (1 is none)\n{eigenvalue_shrinkage(control, ops).round(3)}")
    print(f"\nMean absolute error by the prior's scale\n{mean_absolute_errors(control, ops).round(3).to_string()}")


if __name__ == "__main__":
    main()
