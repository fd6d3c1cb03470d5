"""paleocal against its baselines, on one core, with a check that both give the same answer."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from benchmarks.baselines import arch_interval, numpy_bootstrap, odrpack_bootstrap
from benchmarks.dense_mepsm import dense_mepsm
from benchmarks.timing import SLOPES, best_time, corals, duration
from paleocal.fitting.methods import fit_by_name
from paleocal.priors import CORAL_D18O
from validation.scores import table

_REPLICATES = 2000
_GRID_CELLS = 10_988


class Ours(NamedTuple):
    per_cell: float
    alone: float  # one call on one series
    fit: xr.Dataset


def _ours(ds: xr.Dataset, method: str, x: Any, **options: Any) -> Ours:
    first = ds.isel(run=0)
    alone, fit = best_time(lambda: fit_by_name(first, method, x, "y", **options), 9)
    together, fits = best_time(lambda: fit_by_name(ds, method, x, "y", **options))
    _require(bool((fits["status"] == 0).all()), f"{method} left cells unfitted")
    return Ours(together / ds.sizes["run"], alone, fit)


def _require(agreement: bool, complaint: str) -> None:
    if not agreement:
        raise SystemExit(f"The benchmark is void: {complaint}.")


def _row(job: str, baseline: str, seconds: float, ours: Ours, must: int, aim: int) -> list[str]:
    ratio = seconds / ours.per_cell
    verdict = "aim met" if ratio >= aim else "aim missed" if ratio >= must else "**missed**"
    times = duration(seconds), duration(ours.per_cell), f"**{ratio:,.0f}x**", f"{seconds / ours.alone:,.0f}x"
    return [job, baseline, *times, f"{must:,}x, {aim:,}x: {verdict}"]


def _wlsxy_rows() -> Iterator[list[str]]:
    ds = corals(100)
    ours, one = _ours(ds, "wlsxy", "sst"), ds.isel(run=0)
    arrays = one.sst.values, one.y.values, one.sst_err.values**2, one.y_err.values**2
    baselines: list[tuple[str, Callable[..., tuple[float, float]], int, int]] = [
        ("York's iteration over all replicates in NumPy", numpy_bootstrap, 100, 250),
        ("`odrpack` in a loop", odrpack_bootstrap, 500, 1500),
    ]
    for name, run, must, aim in baselines:
        seconds, (slope, se) = best_time(lambda run=run: run(*arrays, int(ours.fit.block_length), _REPLICATES), 3)  # type: ignore[misc]
        # Two sets of 2,000 replicates differ by 2.2 % in their spread.
        _require(abs(slope / ours.fit.slope - 1) < 1e-5 and abs(se / ours.fit.slope_se - 1) < 0.07, f"{name} differs")
        yield _row("`wlsxy`", name, seconds, ours, must, aim)


def _mepsm_rows() -> Iterator[list[str]]:
    ds, names = corals(50, predictors=2), list(SLOPES)
    one = ds.isel(run=0)
    x, x_err = (one[[name + part for name in names]].to_dataarray().values for part in ("", "_err"))
    seconds, (mean, covariance) = best_time(
        lambda: dense_mepsm(x, one.y.values, x_err, one.y_err.values, CORAL_D18O), 3
    )
    for repair, cells, within, must, aim in (("spectral", 50, 0.3, 100, 300), ("eigen", 4, 0.01, 4, 10)):
        ours = _ours(ds.isel(run=slice(cells)), "mepsm", names, prior=CORAL_D18O, repair=repair)
        distance = abs(ours.fit.slope.values - mean[1:]) / np.sqrt(np.diag(covariance)[1:])
        _require(distance.max() < within, f"mepsm with the {repair} repair is {distance.max():.2g} errors away")
        yield _row(f"`mepsm`, {repair}", "the paper's dense equations, 20 iterations a step", seconds, ours, must, aim)


def _pearsont_row() -> list[str]:
    ds = corals(200)
    ours, one = _ours(ds, "pearsont", "sst", detrend="mean"), ds.isel(run=0)
    seconds, limits = best_time(lambda: arch_interval(one.sst.values, one.y.values, ours.fit.block_length.item(), 2000))
    distance = abs(limits - [ours.fit.r_lower.item(), ours.fit.r_upper.item()]).max() / ours.fit.r_se.item()
    _require(distance < 0.4, f"the BCa limits are {distance:.2g} errors apart")
    return _row("`pearsont`", "`arch`: stationary bootstrap with BCa", seconds, ours, 30, 200)


def _eiv_paragraph() -> str:
    ds = corals(_GRID_CELLS).transpose("time", "run")
    ds = ds.copy(data={name: np.ascontiguousarray(each) if each.ndim else each.values for name, each in ds.items()})
    ds["y"] = ds.y.isel(run=0)
    ds["sst"] = ds.sst + ds.sst_true.isel(run=0) - ds.sst_true
    against_proxy = ds.sst.assign_coords(time=ds.y.values)
    theirs, line = best_time(lambda: against_proxy.polyfit("time", 1))
    ours, _ = best_time(lambda: ds.calib.eiv("sst", "y"))
    same_job = ds.calib.eiv("y", "sst", x_err=0, y_err=0.1).slope
    _require(np.allclose(same_job, line.polyfit_coefficients.sel(degree=1), rtol=1e-7), "eiv with exact x is not OLS")
    verdict = "aim met" if ours <= 2 * theirs else "aim missed" if ours <= 10 * theirs else "**missed**"
    return (
        f"`eiv` with its intervals takes {duration(ours)} for one proxy against {_GRID_CELLS:,} cells. `xarray.polyfit` "
        f"takes {duration(theirs)} for plain least squares of those cells on the proxy, with one shared design matrix "
        f"and no intervals. So `eiv` takes **{ours / theirs:.1f}x** as long (at most 10x required, 2x aimed at: {verdict})."
    )


def section() -> str:
    with threadpool_limits(1):
        rows, eiv = [*_wlsxy_rows(), *_mepsm_rows(), _pearsont_row()], _eiv_paragraph()
    heading = ["job", "baseline", "baseline's time", "ours, per cell", "ratio", "one series alone", "required, aim"]
    return f"""\
## Against baselines, on one core

Synthetic series with n = 696 and unequal errors; 2,000 replicates; two predictors for `mepsm`. Our time is that of one
accessor call over many cells, divided by their number. "One series alone" is the ratio for a call on a single series,
which includes a few milliseconds of xarray's labelling. The run stops if the two sides disagree.

{table(heading, rows)}

{eiv}
"""
