"""Clocks and test data that the benchmarks share."""

import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import xarray as xr

import paleocal

_Result = TypeVar("_Result")
SLOPES = {"sst": -0.22, "sss": 0.26}


def best_time(job: Callable[[], _Result], repeats: int = 5) -> tuple[float, _Result]:
    """The shortest of several runs, so that compiling and other processes drop out."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def corals(runs: int, predictors: int = 1, n: int = 696) -> xr.Dataset:
    """Synthetic series with persistent noise, whose errors shrink threefold over time as instrumental ones do."""
    names = list(SLOPES)[:predictors]
    shrinking = np.linspace(1.5, 0.5, n) * np.random.default_rng(0).uniform(0.8, 1.25, n)
    return paleocal.simulate(
        n,
        slope={name: SLOPES[name] for name in names},
        x_err={name: {"sst": 0.3, "sss": 0.17}[name] * shrinking for name in names},
        y_err=0.08,
        equation_error=0.05,
        autocorrelation=0.6,
        signal_sd=0.5,
        seasonal_amplitude=0.7,
        runs=runs,
    )


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
