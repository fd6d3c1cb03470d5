"""``paleocal fit``."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer
import xarray as xr

from paleocal.accessor import METHOD_NAMES, CalibAccessor
from paleocal.cf.uncertainty import resolve_error
from paleocal.cf.variables import numeric_variable
from paleocal.cli import options, output
from paleocal.cli.options import without_units
from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.times.timeline import timeline

_ERROR = "One standard deviation: a number or a column"

# LINCAL's four layouts, of which the second is also PearsonT's.
_LAYOUTS = {2: ("x", "y"), 3: ("t", "x", "y"), 4: ("x", "y", "x_err", "y_err"), 5: ("t", "x", "y", "x_err", "y_err")}
_BAND_POINTS = 2000


def fit_table(
    table: Annotated[Path, typer.Argument(help="CSV, TSV, text or a workbook.")],
    x: Annotated[list[str] | None, typer.Option(help="The predictor's column. Repeat it for several.")] = None,
    y: Annotated[str | None, typer.Option(help="The response's column.")] = None,
    x_err: Annotated[list[str] | None, typer.Option(help=f"{_ERROR}, for each --x [<x>_err].")] = None,
    y_err: Annotated[str | None, typer.Option(help=f"{_ERROR} [<y>_err].")] = None,
    time: Annotated[str | None, typer.Option(help="The column of times [found by its title].")] = None,
    method: Annotated[str, typer.Option(help=f"One of: {', '.join(METHOD_NAMES)}, compare.")] = "eiv",
    window: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="FIRST LAST",
            help="Times to use, inclusive: with dates or years CE, a whole LAST year is used to its end.",
        ),
    ] = None,
    detrend: options.Detrend = False,
    deseasonalize: options.Deseasonalize = False,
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
    from paleocal.estimators.registry import line_methods, methods, required_errors
    from paleocal.fitting.run import given_options, option_names
    from paleocal.io.table import read_table

    require_choice("--method", method, (*methods(), "compare"))
    known = list(inspect.signature(CalibAccessor.compare).parameters) if method == "compare" else option_names(method)
    output.check_outputs([(out, "netCDF"), (band, "CSV"), (figure, "a picture")], force, [table])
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
        if "t" not in layout and "block_length" in known:
            block_length = block_length or 1
    names, y = [column(ds, each) for each in x], column(ds, y)
    if x_err and len(x_err) != len(names):
        raise PaleocalError(
            f"There are {len(names)} --x and {len(x_err)} --x-err. Give one for each, in the same order."
        )
    if band and (len(names) > 1 or method not in line_methods()):
        raise PaleocalError("--band is for one line with one predictor. For others, use fit.calib.predict in Python.")
    settings: dict[str, Any] = {"prior": options.parse_prior(prior, names), "repair": repair, "interval": interval}
    settings |= {"refit": refit, "detrend": remove, "noise_ratio": noise_ratio, "block_length": block_length}
    settings |= {"n_boot": n_boot, "seed": seed, "confidence": confidence, "min_n": min_n}
    settings = given_options(method, known, settings)
    errors = dict(zip(names, x_err or [], strict=False)) | ({y: y_err} if y_err else {})
    given = {name: column(ds, options.number_or_name(text)) for name, text in errors.items()}
    needed = (False, False) if method == "compare" else required_errors(method, **settings)
    ds = _with_errors(in_window(ds, window), names, y, given, method, needed)
    ds = options.prepared(ds, [*names, y], detrend, deseasonalize)
    fit = getattr(ds.calib, method)(names if len(names) > 1 else names[0], y, **settings)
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
    ds: xr.Dataset, x: list[str], y: str, given: dict[str, Any], method: str, needed: tuple[bool, bool]
) -> xr.Dataset:
    """Errors become variables, so that detrending updates them too."""
    result = xr.Dataset({name: numeric_variable(ds, name) for name in (*x, y)})
    for name in (*x, y):
        option, is_needed = ("--y-err", needed[1]) if name == y else ("--x-err", needed[0])
        error = resolve_error(ds, name, given.get(name), option, required=False)
        if error is not None:
            result[name] = result[name].assign_attrs(ancillary_variables=f"{name}_err")
            result[f"{name}_err"] = error
        elif is_needed:
            raise PaleocalError(
                f"{method} needs the error of {name!r}. Give one standard deviation as {option}, a number or a column "
                "(0 if it is exact). ols and sinoma need no errors."
            )
    return result


def headerless_layout(ds: xr.Dataset) -> tuple[str, ...]:
    names = [str(name) for name in ds.data_vars]
    if not all(name.startswith("column_") for name in names) or len(names) not in _LAYOUTS:
        raise PaleocalError(
            f"Name the predictor as --x and the response as --y. The columns are: {', '.join(map(repr, names))}."
        )
    return _LAYOUTS[len(names)]


def column(ds: xr.Dataset, name: Any) -> Any:
    """A column's name as the table spells it, units included. Numbers and None pass through."""
    from paleocal.io.table.columns import folded

    if not isinstance(name, str) or name in ds.variables:
        return name
    alike = [each for each in ds.data_vars if folded(each) == folded(name)]
    alike = alike or [each for each in ds.data_vars if without_units(str(each)) == name.casefold()]
    if len(alike) != 1:
        raise unknown_name("column", name, ds.data_vars)
    return alike[0]


def in_window(ds: xr.Dataset, window: tuple[float, float] | None) -> xr.Dataset:
    if window is None:
        return ds
    if "time" not in ds.coords:
        raise PaleocalError("--window needs a column of times. Name it as --time.")
    t, units = timeline(ds, "time")
    first, last = sorted(window)
    inside = (t >= first) & (t < last + 1 if units == "year" and last % 1 == 0 else t <= last)
    if not inside.any():
        raise PaleocalError(f"No time lies in the window {window}; they run from {t.min():g} to {t.max():g}.")
    return ds.isel(time=inside)


def prediction_band(fit: xr.Dataset, x_error: float | None) -> pd.DataFrame:
    """Over the predictor's range, widened by half on each side. By default a new value is as noisy as the old ones."""
    x, y, low, high = fit.attrs["x"], fit.attrs["y"], fit["x_min"].item(), fit["x_max"].item()
    values = np.linspace(low - (high - low) / 2, high + (high - low) / 2, _BAND_POINTS)
    error = np.sqrt(fit["x_error_variance"].fillna(0).item()) if x_error is None else x_error
    band = fit.calib.predict(xr.Dataset({x: ("<point>", values)}), x_err=float(error))
    names = [y, f"{y}_se", f"{y}_lower", f"{y}_upper", "extrapolated"]
    return pd.DataFrame({x: values, f"{x}_err": error} | {name: band[name].values for name in names})
