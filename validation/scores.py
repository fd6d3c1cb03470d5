"""Running an estimator over many synthetic series, and scoring it against the truth."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from paleocal.fitting.run import fit_by_name

_RUNS_IN_A_TASK = 100


class Score(NamedTuple):
    """Over the runs that were fitted."""

    bias: float
    bias_error: float  # of the simulation
    rmse: float
    coverage: float
    half_width: float  # median
    fitted: float  # share of all runs


def fit_runs(ds: xr.Dataset, method: str, x: str | list[str] = "x", **options: Any) -> xr.Dataset:
    return fit_by_name(ds.chunk(run=_RUNS_IN_A_TASK), method, x, "y", **options).compute()


def score(fit: xr.Dataset, truth: float, name: str = "slope") -> Score:
    fitted = fit["status"].values == 0
    estimate, lower, upper = (fit[name + part].values[fitted] for part in ("", "_lower", "_upper"))
    if estimate.size < 2:
        return Score(np.nan, np.nan, np.nan, np.nan, np.nan, fitted.mean())
    error = estimate - truth
    return Score(
        error.mean(),
        error.std(ddof=1) / np.sqrt(error.size),
        np.sqrt(np.mean(error**2)),
        np.mean((lower <= truth) & (truth <= upper)),
        np.median(upper - lower) / 2,
        fitted.mean(),
    )


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
