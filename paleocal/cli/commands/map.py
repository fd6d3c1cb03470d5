"""``paleocal map``."""

from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

from paleocal.cli import fields, options, output, running
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.fitting.methods import METHODS, NEED_BOTH_ERRORS, fit_by_name

_CELLS_A_CHUNK = 500
_NOT_IN_THE_RESULT = ("out", "figure", "scheduler", "workers", "force")


def command(
    source: Annotated[str, typer.Argument(help="Coral records, or a netCDF file of gridded pseudoproxies.")],
    sst: fields.Sst,
    out: Annotated[Path, typer.Option(help="netCDF; or a name ending in .zarr, for a run that can be resumed.")],
    proxy: Annotated[str | None, typer.Option(help="For records: d18O or SrCa.")] = None,
    record: Annotated[str | None, typer.Option(help="For records: which one, if there are several.")] = None,
    variable: Annotated[str | None, typer.Option(help="For gridded pseudoproxies: their variable's name.")] = None,
    default_error: fields.DefaultError = None,
    sst_err: fields.SstError = None,
    sst_variable: fields.SstVariable = None,
    sss: fields.Sss = None,
    sss_err: fields.SssError = None,
    sss_variable: fields.SssVariable = None,
    region: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="SOUTH NORTH WEST EAST", help="In degrees; it may cross the date line or Greenwich."),
    ] = None,
    period: fields.Period = None,
    season: fields.Season = None,
    stamps: fields.Stamps = "auto",
    detrend: fields.Detrend = False,
    deseasonalize: fields.Deseasonalize = False,
    method: options.Method = "eiv",
    prior: options.PriorText = None,
    repair: Annotated[str | None, typer.Option(help="For mepsm: spectral, the default here, or eigen.")] = None,
    confidence: options.Confidence = 0.95,
    n_boot: options.Replicates = None,
    seed: options.Seed = None,
    figure: Annotated[Path | None, typer.Option(help="The map [beside --out, as PNG].")] = None,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    force: options.Force = False,
) -> None:
    """Fit one record against every cell of a grid, or gridded pseudoproxies against their fields."""
    arguments = {name: value for name, value in locals().items() if name not in _NOT_IN_THE_RESULT}
    import paleocal
    from paleocal.cli.resuming import check_store, save_zarr
    from paleocal.prepare.regions import in_region

    require_choice("--method", method, METHODS)
    is_zarr, figure = out.suffix.lower() == ".zarr", figure or out.with_suffix(".png")
    output.require_netcdf_name(out)
    output.check_outputs([] if is_zarr else [out], force, [source, sst, sss], figure)
    if is_zarr:
        check_store(out, force)
    settings = {"prior": options.parse_prior(prior), "n_boot": n_boot, "seed": seed, "confidence": confidence}
    repair = repair or ("spectral" if method == "mepsm" else None)
    proxies, y = _open_proxy(source, proxy, record, variable, default_error, method)
    climate = fields.open_climate("sst", sst, sst_variable, sst_err, method)
    climate += fields.open_climate("sss", sss, sss_variable, sss_err, method)
    x = ["sst", "sss"][: len(climate)]
    ds = in_region(paleocal.combine(proxies, *climate, period=period, season=season, stamps=stamps), "sst", region)
    dim, *others = (str(each) for each in ds["sst"].dims if each != "time")
    height = max(_CELLS_A_CHUNK * ds.sizes[dim] * ds.sizes["time"] // ds["sst"].size, 1)
    ds = fields.prepared(ds.chunk({dim: height}) if is_zarr else ds, [*x, y], detrend, deseasonalize)
    fit = fit_by_name(ds, method, x if sss else "sst", y, repair=repair, **settings)
    with running.dask_scheduler(scheduler, workers):
        if is_zarr:
            inputs = _stamps_of([source, sst, sss, *(sst_err or []), *(sss_err or [])])
            save_zarr(fit, out, dim, height, arguments | {"inputs": inputs, "version": paleocal.__version__}, force)
            fit = xr.open_zarr(out, chunks=None).load()
        else:
            fit = running.compute_with_progress(fit, "Fitting")
            output.save_netcdf(fit, out)
    drawable = bool(others) and min(fit["status"].shape) > 1
    output.save_plot(fit, figure if drawable else None)
    print(fit.calib.summary())
    if prior is None:
        count = int(fit.calib.significant().isel(predictor=0, missing_dims="ignore").sum())
        print(f"{count} cells are significant in sst, at a false discovery rate of 5 %")
    output.say_written([out, figure if drawable else None])


def _open_proxy(
    source: str, proxy: str | None, record: str | None, variable: str | None, default_error: float | None, method: str
) -> tuple[xr.Dataset, str]:
    import paleocal

    if (proxy is None) == (variable is None):
        raise PaleocalError("Give --proxy for a coral record, or --variable for gridded pseudoproxies, but not both.")
    if variable is not None:
        ds, y = paleocal.open_field(source, variable), variable
        if f"{y}_err" not in ds and default_error is not None:
            ds = paleocal.open_field(source, variable, uncertainty=default_error)
        has_error = f"{y}_err" in ds
    else:
        corals = paleocal.open_records(source, proxy=proxy, default_error=default_error)
        names, y = corals["record"].values.tolist(), str(next(iter(corals.data_vars)))
        if record is None and len(names) > 1:
            raise PaleocalError(
                f"{source} has {len(names)} records, such as {', '.join(names[:3])}. Name one as --record."
            )
        if record is not None and record not in names:
            raise unknown_name("record", record, names)
        ds = corals.sel(record=record or names[0])
        has_error = bool(ds[f"{y}_err"].notnull().any())
    if not has_error and method in NEED_BOTH_ERRORS:
        raise PaleocalError(f"{method} needs the error of {y}, and {source} states none. Give --default-error.")
    return ds, y


def _stamps_of(given: list[str | None]) -> list[Any]:
    """Sizes and dates of the input files, so that a run is not resumed on changed data."""
    from paleocal.io.paths import expand_paths

    stamps: list[Any] = []
    for text in filter(None, given):
        try:
            files = expand_paths(text.partition("::")[0])
        except PaleocalError:  # a number, or a variable's name
            continue
        stamps += [
            (path.resolve(), path.stat().st_size, int(path.stat().st_mtime)) for path in files if path.suffix != ".png"
        ]
    return stamps
