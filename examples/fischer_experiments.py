"""The two assimilation experiments of Fischer (2024, Sect. 3.3), on a synthetic prior.

Five corals share the Palau slopes of one estimator or another. How far does each H shrink the prior's modes, and how
near the truth does the analysis come as the prior's covariance is scaled?
"""

import numpy as np
import pandas as pd
import xarray as xr

import paleocal

STATE = ["sst", "sss"]
PALAU_SLOPES = {"ols": (-0.13, 0.42), "first posterior": (-0.189, 0.635), "final posterior": (-0.248, 0.492)}
RESPONSE_NOISE = 0.0015
SCALES = (0.01, 0.1, 1.0, 10.0, 100.0)


def anomalies() -> xr.Dataset:
    ocean = paleocal.datasets.synthetic_ocean(years=40).sel(lat=[4], lon=[160, 164, 168, 172, 176])
    true = ocean[["sst_true", "sss_true"]].rename(sst_true="sst", sss_true="sss")
    return (true - true.mean("time")).assign_attrs(ocean.attrs)


def fit_with_slopes(state: xr.Dataset, slopes: tuple[float, float]) -> xr.Dataset:
    """A fit is a plain Dataset, so published slopes can take the place of its own."""
    proxy = slopes[0] * state["sst"] + slopes[1] * state["sss"] + 0.1 * np.sin(state["time"].dt.dayofyear)
    fit = state.assign(d18O=proxy.drop_attrs()).calib.ols(STATE, "d18O", n_boot=20)
    fit["slope"][:], fit["intercept"][:], fit["response_noise_variance"][:] = slopes, 0.0, RESPONSE_NOISE
    return fit


def experiments(seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The share of each mode's variance that the update removes, and the mean absolute error by the prior's scale."""
    truth = anomalies()
    ops = {
        name: fit_with_slopes(truth, each).calib.forward_operator(truth, R="response_noise")
        for name, each in PALAU_SLOPES.items()
    }
    best = ops["final posterior"]
    covariance, clean = np.cov(best.pack(truth).values), best(truth)
    observed = clean + np.random.default_rng(seed).normal(0, RESPONSE_NOISE**0.5, clean.shape)
    values, vectors = np.linalg.eigh(covariance)
    modes, variances = vectors[:, ::-1], values[::-1]
    shrinkage, errors = {}, {}
    for name, op in ops.items():
        # An ensemble with exactly a tenth of the covariance, so that the updated members give the posterior's.
        members = np.sqrt(0.1) * truth.drop_vars("time").rename(time="member")
        updated = paleocal.assimilate(members, op, observed.isel(time=0), return_members=True)
        after = np.cov(op.pack(xr.Dataset({each: updated[f"{each}_members"] for each in STATE})).values)
        shrinkage[name] = 1 - np.diag(modes.T @ after @ modes) / (0.1 * variances)
        analyses = (
            paleocal.assimilate(truth.mean("time"), op, observed, covariance=scale * covariance, rank=3)
            for scale in SCALES
        )
        errors[name] = [float(abs(op.pack(each) - op.pack(truth)).mean()) for each in analyses]
    return (
        pd.DataFrame(shrinkage, pd.RangeIndex(1, variances.size + 1, name="mode")),
        pd.DataFrame(errors, pd.Index(SCALES, name="scale")),
    )


if __name__ == "__main__":
    removed, mean_absolute_error = experiments()
    print("Synthetic prior; the proxies are made with the final posterior's slopes.")
    print(f"\nShare of each prior mode's variance that the update removes\n{removed.round(3)}")
    print(f"\nMean absolute error with a prior of rank 3\n{mean_absolute_error.round(4)}")
