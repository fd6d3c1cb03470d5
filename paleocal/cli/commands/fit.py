"""``paleocal fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

from paleocal.cli import fields, options, output
from paleocal.errors import PaleocalError, require_choice
from paleocal.fitting.methods import METHODS, NEED_BOTH_ERRORS, NEED_PREDICTOR_ERRORS, fit_by_name, option_names

_ERROR = "One standard deviation: a number or a column"


def command(
    table: Annotated[Path, typer.Argument(help="CSV, TSV, text or a workbook.")],
    x: Annotated[list[str] | None, typer.Option(help="The predictor's column. Repeat it for several.")] = None,
    y: Annotated[str | None, typer.Option(help="The response's column.")] = None,
    x_err: Annotated[list[str] | None, typer.Option(help=f"{_ERROR}, for each --x [<x>_err].")] = None,
    y_err: Annotated[str | None, typer.Option(help=f"{_ERROR} [<y>_err].")] = None,
    time: Annotated[str | None, typer.Option(help="The column of times [found by its title].")] = None,
    method: Annotated[str, typer.Option(help=f"One of: {', '.join(METHODS)}, compare.")] = "eiv",
    window: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="FIRST LAST",
            help="Times to use, inclusive: with dates or years CE, a whole LAST year is used to its end.",
        ),
    ] = None,
    detrend: fields.Detrend = False,
    deseasonalize: fields.Deseasonalize = False,
    prior: options.PriorText = None,
    repair: options.Repair = None,
    interval: Annotated[
        str | None, typer.Option(help="wlsxy: bootstrap, analytic or hac. wtls: sandwich or profile.")
    ] = None,
    refit: Annotated[
        str | None, typer.Option(help="wlsxy: ols reproduces the intervals that its paper prints.")
    ] = None,
    remove: Annotated[
        str | None, typer.Option(help="pearsont: what is taken out first, linear or mean [linear].")
    ] = None,
    noise_ratio: Annotated[float | None, typer.Option(help="deming: y's noise variance over x's.")] = None,
    block_length: Annotated[
        int | None, typer.Option(help="Samples in a bootstrap block [from the persistence].")
    ] = None,
    confidence: options.Confidence = 0.95,
    min_n: Annotated[int, typer.Option(help="The fewest samples to fit.")] = 10,
    n_boot: options.Replicates = None,
    seed: options.Seed = None,
    sheet: Annotated[str | None, typer.Option(help="For a workbook with several tables.")] = None,
    encoding: Annotated[str | None, typer.Option(help="For text in another code page, such as gbk.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where the file leaves it open.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="For dates like 01/02/1990.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Save the fit as netCDF.")] = None,
    band: Annotated[Path | None, typer.Option(help="Save 2,000 predictions with their interval as CSV.")] = None,
    band_x_err: Annotated[float | None, typer.Option(help="The error of a new x, for --band [the data's].")] = None,
    figure: options.Figure = None,
    force: options.Force = False,
) -> None:
    """Fit a line to the columns of one table.

    A table without a header needs no --x and --y. By its number of columns it is read as "x y", "t x y",
    "x y x_err y_err" or "t x y x_err y_err".
    """
    from paleocal.cli.table_fit import column, headerless_layout, in_window, prediction_band
    from paleocal.io.table import read_table

    require_choice("--method", method, (*METHODS, "compare"))
    output.require_netcdf_name(out)
    output.check_outputs([out, band], force, [table], figure)
    reading: dict[str, Any] = {"sheet": sheet, "encoding": encoding, "decimal": decimal, "day_first": day_first}
    ds = read_table(table, time=time, **reading)
    x, y = x or (["x"] if "x" in ds else None), y or ("y" if "y" in ds else None)
    if not x or not y:
        layout = headerless_layout(ds)
        ds, x, y = (
            read_table(table, names=layout, time="t" in layout and "t", **reading),
            [x[0] if x else "x"],
            y or "y",
        )
        print(f"Columns read as: {' '.join(layout)}")
        if "t" not in layout and "block_length" in option_names(ds, method):
            block_length = block_length or 1
    names, y = [column(ds, each) for each in x], column(ds, y)
    if x_err and len(x_err) != len(names):
        raise PaleocalError(
            f"There are {len(names)} --x and {len(x_err)} --x-err. Give one for each, in the same order."
        )
    if band and (len(names) > 1 or method in ("pearsont", "compare")):
        raise PaleocalError("--band is for one line with one predictor. For others, use fit.calib.predict in Python.")
    errors = dict(zip(names, x_err or [], strict=False)) | ({y: y_err} if y_err else {})
    ds = _with_errors(
        in_window(ds, window),
        names,
        y,
        {name: column(ds, options.number_or_name(text)) for name, text in errors.items()},
        method,
        noise_ratio,
    )
    ds = fields.prepared(ds, [*names, y], detrend, deseasonalize)
    settings = {
        "prior": options.parse_prior(prior, names),
        "repair": repair,
        "interval": interval,
        "refit": refit,
        "detrend": remove,
    }
    settings |= {"noise_ratio": noise_ratio, "block_length": block_length, "n_boot": n_boot, "seed": seed}  # type: ignore[dict-item]
    fit = fit_by_name(
        ds, method, names if len(names) > 1 else names[0], y, confidence=confidence, min_n=min_n, **settings
    )
    print(fit.calib.summary())
    if fit["status"].all():
        raise PaleocalError("The fit failed, for the reason above, so nothing is saved.")
    if band:
        output.save_csv(prediction_band(fit, band_x_err), band)
    if out:
        output.save_netcdf(fit, out)
    output.save_plot(fit, figure)
    output.say_written([out, band, figure])


def _with_errors(
    ds: xr.Dataset, x: list[str], y: str, given: dict[str, Any], method: str, noise_ratio: float | None
) -> xr.Dataset:
    """Errors become variables, so that detrending updates them too."""
    from paleocal.prepare.uncertainty import numeric_variable, resolve_error

    result = xr.Dataset({name: numeric_variable(ds, name) for name in (*x, y)})
    for name in (*x, y):
        option, needing = ("--y-err", NEED_BOTH_ERRORS) if name == y else ("--x-err", NEED_PREDICTOR_ERRORS)
        error = resolve_error(ds, name, given.get(name), option, required=False)
        if error is not None:
            result[name] = result[name].assign_attrs(ancillary_variables=f"{name}_err")
            result[f"{name}_err"] = error
        elif method in needing and noise_ratio is None:
            raise PaleocalError(
                f"{method} needs the error of {name!r}. Give one standard deviation as {option}, a number or a column "
                "(0 if it is exact). ols and sinoma need no errors."
            )
    return result
