"""Does a better slope give a better reconstruction? Synthetic corals in a known ocean, calibrated and assimilated.

The given SST field is the truth. Corals of slope -0.22 are calibrated on noisy copies of it from 1950 to 2007. The
monthly anomalies of those years are the prior, and 1900 to 1949 is reconstructed.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import paleocal

SLOPE, SST_ERROR, PROXY_ERROR = -0.22, 0.3, 0.07
METHODS: dict[str, dict[str, Any]] = {"ols": {"n_boot": 20}, "mepsm": {"repair": "spectral"}, "eiv": {}}


def anomalies(sst: xr.DataArray) -> xr.DataArray:
    """Each period loses its own seasonal cycle, so that the warming between them is no part of the task."""
    cycle = sst.groupby("time.month").mean()
    return (sst - cycle.sel(month=sst["time"].dt.month)).drop_vars("month").assign_attrs(units="degC")


def red_noise(like: xr.DataArray, sd: float, rng: np.random.Generator) -> xr.DataArray:
    runs = paleocal.simulate(
        like.sizes["time"], signal_autocorrelation=0.6, runs=like.sizes["record"], seed=int(rng.integers(2**31))
    )
    return xr.DataArray(sd * runs["x_true"].values, dims=("record", "time"))


def one_network(prior: xr.DataArray, truth: xr.DataArray, sites: int, equation_error: float, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice(np.argwhere(prior.std("time").values > 0.2), sites, replace=False).T
    cells = {"lat": xr.DataArray(rows, dims="record"), "lon": xr.DataArray(columns, dims="record")}

    def corals(field: xr.DataArray) -> xr.DataArray:
        true = field.isel(cells).transpose("record", "time")
        noise = red_noise(true, equation_error, rng) + rng.normal(0, PROXY_ERROR, true.shape)
        return (
            (SLOPE * true + noise).assign_attrs(units="permil").assign_coords(record=[f"core{k}" for k in range(sites)])
        )

    data = corals(prior).to_dataset(name="d18O").assign_attrs(synthetic="pseudoproxies")
    data["sst"] = (prior.isel(cells) + red_noise(data["d18O"], SST_ERROR, rng)).assign_attrs(units="degC")
    observed, members, scores = corals(truth), prior.to_dataset(name="sst"), {}
    for method, options in METHODS.items():
        fit = getattr(data.calib, method)("sst", "d18O", x_err=SST_ERROR, y_err=PROXY_ERROR, **options)
        for noise in ("proxy", "residual"):
            op = fit.calib.forward_operator(members, R=noise)
            analysis = paleocal.assimilate(members, op, observed, localization_km=15_000)
            error, spread = analysis["sst"] - truth, analysis["sst_spread"]
            scores[method, noise] = {
                "slope": fit["slope"].median().item(),
                "rows": op.H.shape[0],
                "rmse": np.sqrt((error**2).mean()).item(),
                "rmse at sites": np.sqrt((error.isel(cells) ** 2).mean()).item(),
                "amplitude at sites": (analysis["sst"].isel(cells).std() / truth.isel(cells).std()).item(),
                "spread / error": np.sqrt((spread**2).mean() / (error**2).mean()).item(),
                "spread / error at sites": np.sqrt(
                    (spread.isel(cells) ** 2).mean() / (error.isel(cells) ** 2).mean()
                ).item(),
            }
    return pd.DataFrame(scores).T.rename_axis(["method", "R"])


def experiment(
    prior: xr.DataArray, truth: xr.DataArray, sites: int, equation_error: float, networks: int
) -> pd.DataFrame:
    """Mean scores over random networks of sites."""
    runs = [one_network(anomalies(prior), anomalies(truth), sites, equation_error, seed) for seed in range(networks)]
    return pd.concat(runs).groupby(["method", "R"], sort=False).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ersst", help="ERSST files that cover 1900 to 2007")
    sst = paleocal.open_ersst(parser.parse_args().ersst)["sst"].sel(lat=slice(-30, 30)).astype(float).compute()
    prior, truth = sst.sel(time=slice("1950", "2007")), sst.sel(time=slice("1900", "1949"))
    print(f"Synthetic corals. With no corals the RMSE is {anomalies(truth).std().item():.3f} degC.")
    for equation_error in (0.0, 0.1):
        print(f"\nEquation error {equation_error} permil, 40 sites, means over 10 networks")
        print(experiment(prior, truth, 40, equation_error, 10).round(3).to_string())


if __name__ == "__main__":
    main()
