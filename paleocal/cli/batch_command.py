"""``paleocal batch``."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
import xarray as xr
from numpy.typing import NDArray

from paleocal._saved import with_predictor_dim
from paleocal.cli import opening, options, output
from paleocal.cli.flags import INSTRUMENT, ErrorFlags, Reading, RecordFlags, Sss, Sst
from paleocal.errors import PaleocalError, require_choice
from paleocal.estimators.core.base import EXPLANATIONS, Status
from paleocal.proxies import Proxy

_RECORDS_A_TASK = 8

_FIRST = ("record", "site", "lat", "lon", "status", "reason", "n")
_AFTER_SLOPES = ("x_noise_sd", "published_slope", "published_slope_text", "unexpected_sign")


def fit_database(
    records: Annotated[list[str], typer.Argument(help="LiPD files or zips, NOAA or PANGAEA text, or your own tables.")],
    *,
    proxy: Annotated[str, typer.Option(help=f"{options.PROXY_NAMES}.")],
    sst: options.SstPath,
    out: Annotated[Path, typer.Option(help="The fits, as netCDF. A CSV table of the same name is written beside it.")],
    sss: options.SssPath = None,
    period: options.Period = None,
    season: options.Season = None,
    detrend: options.Detrend = False,
    deseasonalize: options.Deseasonalize = False,
    method: options.Method = "eiv",
    prior: options.PriorText = None,
    repair: options.Repair = None,
    max_distance_km: options.MaxDistance = 300.0,
    stamps: options.Stamps = "auto",
    confidence: options.Confidence = 0.95,
    n_boot: options.Replicates = None,
    seed: options.Seed = None,
    figure: options.Figure = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    force: options.Force = False,
    errors: ErrorFlags,
    reading: Reading,
    flags: RecordFlags,
    sst_flags: Sst,
    sss_flags: Sss,
) -> None:
    """Calibrate every record of a coral database."""
    import paleocal
    from paleocal.estimators.registry import methods
    from paleocal.fitting.run import fit_by_name
    from paleocal.io.records.wording import find_proxy

    require_choice("--method", method, methods())
    if netcdf := [each for each in records if each.endswith(".nc")]:
        raise PaleocalError(f"{netcdf[0]} is no coral record. If it came from a glob, quote that: --sst 'ersst/*.nc'.")
    table, out = (out, out.with_suffix(".nc")) if out.suffix.lower() == ".csv" else (out.with_suffix(".csv"), out)
    output.check_outputs(
        [(out, "netCDF"), (table, "CSV"), (figure, "a picture")],
        force,
        [*records, sst, sss, flags.sites, errors.instrument],
    )
    settings = {"prior": options.parse_prior(prior), "repair": repair, "n_boot": n_boot, "seed": seed}
    wanted = find_proxy(proxy)
    corals, left_out = opening.open_corals(records, proxy, reading, flags)
    opening.say_read(records[0] + " and others" * (len(records) > 1), corals, [wanted.name], stamps)
    months = opening.months_needed(period, season, corals, stamps)
    climate = opening.open_climates({"sst": (sst, sst_flags), "sss": (sss, sss_flags)}, reading, months, method, errors)
    x, y = ["sst", "sss"][: 1 + bool(sss)], wanted.name
    used, settings = [*x, y, *[INSTRUMENT] * bool(errors.instrument)], settings | errors.settings(x)
    with output.dask_scheduler(scheduler, workers):
        limits: dict[str, Any] = {"max_distance_km": max_distance_km, "min_coverage": reading.min_coverage}
        limits["error_autocorrelation"] = errors.error_autocorrelation
        paired = paleocal.collocate(corals, *climate, period=period, season=season, stamps=stamps, **limits)
        if (sampled := paired[y].notnull().any("record").values.nonzero()[0]).size:  # the fit reports this period
            paired = paired.isel(time=slice(sampled[0], sampled[-1] + 1))
        lazy = paired.assign({name: paired[name].variable.chunk({"record": _RECORDS_A_TASK}) for name in used})
        lazy = options.prepared(lazy, used, detrend, deseasonalize)
        fit = fit_by_name(lazy, method, x if sss else "sst", y, confidence=confidence, **settings)
        fit = annotate(output.compute_with_progress(fit, "Fitting"), paired, wanted)
    fit.attrs["left_out"] = corals.attrs["left_out"]
    output.save_netcdf(fit, out)
    output.save_csv(as_table(fit), table)
    output.save_plot(fit, figure)
    print(fit.calib.summary())
    _report(fit, paired, left_out, is_gridded=any(ds[name].ndim > 1 for ds in climate for name in ds))
    output.say_written([out, table, figure])
    if fit["status"].all():
        raise PaleocalError(f"No record could be fitted. The column 'reason' of {table} says why.")


def _report(fit: xr.Dataset, data: xr.Dataset, reasons_for_no_record: list[str], is_gridded: bool) -> None:
    counts = {
        "have a slope of unexpected sign": int(fit["unexpected_sign"].sum()) if "unexpected_sign" in fit else 0,
        "repeat another record (duplicate_of)": int((fit["duplicate_of"] != "").sum()),
        "have implausible values": int(fit["implausible"].sum()),
        "lack an analytical error: give --default-error": int(_lacks_error(fit, data).sum()),
        "have no position: give --sites or --position": int(fit["lat"].isnull().sum()) * is_gridded,
    }
    for text, count in counts.items():
        if count:
            print(f"{count} of the records {text}")
    if left_out := Counter(reasons_for_no_record):
        print("Files or series that gave no record (listed in the attribute left_out):")
        print(*(f"  {count} x {reason}" for reason, count in left_out.most_common(5)), sep="\n")


def _lacks_error(fit: xr.Dataset, data: xr.Dataset) -> NDArray[np.bool_]:
    """The records that failed for want of an analytical error."""
    proxy = fit.attrs["y"]
    lacking = (data[proxy].notnull() & data[f"{proxy}_err"].isnull()).any("time").values
    has_too_little = np.isin(fit["status"].values, (Status.NO_DATA, Status.TOO_FEW_POINTS))
    return np.asarray(lacking & has_too_little & (data["problem"].values == ""))


def annotate(fit: xr.Dataset, data: xr.Dataset, proxy: Proxy) -> xr.Dataset:
    """With what went wrong or looks wrong for each record."""
    no_error = "its file states no analytical error: give --default-error"
    problems = np.where(_lacks_error(fit, data), no_error, data["problem"].values)
    pairs = zip(fit["status"].values, problems, strict=True)
    reasons = np.array(
        [(problem or EXPLANATIONS[Status(status)]) if status else "" for status, problem in pairs], object
    )
    fit = fit.drop_vars("problem").assign(reason=("record", reasons, {"long_name": "why the fit failed"}))
    if "slope" in fit:
        slope = with_predictor_dim(fit)["slope"]
        expected = xr.Variable("predictor", [proxy.signs.get(each, 0) for each in slope["predictor"].values])
        unexpected = (slope.variable * expected < 0).any("predictor").values
        fit["unexpected_sign"] = "record", unexpected, {"long_name": "a slope has the opposite of the usual sign"}
    cells = {name: data[name].variable for name in ("cell_lat", "cell_lon", "distance_km")}
    return fit.assign(cells).assign_coords(field=data["field"].variable)


def as_table(fit: xr.Dataset) -> pd.DataFrame:
    """With several predictors, a variable has a column for each: ``slope_sst``, ``slope_sss``."""
    columns = {}
    for name, variable in fit.variables.items():
        if variable.dims == ("record",):
            columns[str(name)] = variable.values
        elif variable.dims in (("record", "predictor"), ("record", "field")):
            labels = fit[variable.dims[1]].values
            columns |= {
                f"{name}_{each}" if labels.size > 1 else str(name): variable.values[:, k]
                for k, each in enumerate(labels)
            }
    columns["status"] = np.array([Status(each).name.lower() for each in columns["status"]])
    first = [*_FIRST, *(name for name in columns if name.startswith("slope")), *_AFTER_SLOPES]
    return pd.DataFrame(columns)[[name for name in dict.fromkeys([*first, *columns]) if name in columns]]
