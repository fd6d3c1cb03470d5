"""``paleocal demo`` and ``paleocal fetch``: the commands that need no files of the user's."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import typer
import xarray as xr

from paleocal._text import aligned
from paleocal.cli import options, output
from paleocal.errors import PaleocalError

_PREDICTORS = ["sst", "sss"]


def run_demo(
    out: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("paleocal-demo"),
    force: options.Force = False,
) -> None:
    """Calibrate a real coral, then a synthetic ocean with known slopes. Needs no network."""
    import paleocal

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PaleocalError(f"Cannot make the folder {out}: {error.strerror}. Choose another as --out.") from error
    paths = [out / name for name in ("heron_island.nc", "synthetic_fit.nc", "synthetic_operator.nc", "demo.png")]
    output.check_outputs(zip(paths, ("netCDF", "netCDF", "netCDF", "a picture"), strict=True), force)

    print("1. A real coral: Heron Island (Brenner et al. 2017).\n", flush=True)
    heron = paleocal.datasets.heron_island()
    line = heron.calib.eiv(x="sst", y="d18O")
    print(f"{line.calib.summary()}\n")

    print(
        "2. A synthetic ocean, written as ERSST and EN4 files, read back, and fitted cell by cell with dask.\n",
        flush=True,
    )
    with TemporaryDirectory() as folder:
        truth = paleocal.datasets.synthetic_ocean(folder)
        sst, sss = paleocal.open_ersst(f"{folder}/ersst"), paleocal.open_en4(f"{folder}/en4")
        ds = paleocal.combine(sst, sss, truth[["d18O", "d18O_err"]])
        fits = output.compute_with_progress(
            ds.calib.compare(_PREDICTORS, "d18O", methods=["eiv", "ols"], n_boot=200), "Fitting"
        )
        as_noise = ds.calib.eiv(_PREDICTORS, "d18O", x_error_kind="noise").compute()
    fit = fits.sel({"method": "eiv"})
    _print_slopes({"eiv": fit, "ols": fits.sel({"method": "ols"}), "eiv, all as noise": as_noise}, truth["true_slope"])
    op = fit.calib.forward_operator(truth)
    print(f"\n3. The forward operator for data assimilation:\n{op}\n")

    output.save_netcdf(line, paths[0])
    output.save_netcdf(fit, paths[1])
    op.to_netcdf(paths[2])
    _draw(line, fit, paths[3])
    output.say_written(paths)


def _print_slopes(fits: dict[str, xr.Dataset], truth: xr.DataArray) -> None:
    fitted = np.all([each["status"] == 0 for each in fits.values()], axis=0)
    print(f"Means over {fitted.sum()} synthetic cells; in brackets, the share of 95 % intervals that hold the truth")
    rows = [["d18O on", "true", *fits]]
    for name in _PREDICTORS:
        true = truth.sel(predictor=name).transpose("lat", "lon").values[fitted]
        rows.append([name, f"{true.mean():.3f}"])
        for fit in fits.values():
            slope, low, high = (
                fit[f"slope{part}"].sel(predictor=name).values[fitted] for part in ("", "_lower", "_upper")
            )
            rows[-1].append(f"{slope.mean():.3f} ({100 * np.mean((low <= true) & (true <= high)):.0f} %)")
    print(*aligned(rows), sep="\n")
    print(
        "This SST's error is added noise, which flattens ols. The salinity's is that of an analysis, as in EN4: it\n"
        "flattens nothing, and correcting for it as noise overshoots. Real ERSST has errors of both kinds."
    )


def _draw(line: xr.Dataset, fit: xr.Dataset, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    line.calib.plot(ax=left).set_title("Heron Island, eiv", fontsize="medium")
    fit.calib.plot(ax=right)
    output.save_figure(figure, path)


def fetch_data(
    name: Annotated[
        str, typer.Argument(help="ersst (v5 unless you give --version), cobe2, en4, coralhydro2k or palau.")
    ],
    period: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="FIRST LAST", help="Years. EN4 needs them; ERSST without them is one file of all months."),
    ] = None,
    version: Annotated[
        str | None, typer.Option(help="ERSST: v3b, v4, v5 or v6 [v5]. EN4: g10, l09, c13 or c14 [g10].")
    ] = None,
    folder: Annotated[Path | None, typer.Option(help="The cache [PALEOCAL_CACHE, or your system's].")] = None,
    refresh: Annotated[bool, typer.Option("--refresh", help="Download again what the cache holds.")] = False,
) -> None:
    """Download a public data set, and print where it is."""
    from paleocal.io.downloads import fetch

    found: Path | list[Path] = fetch(name, period=period, version=version, folder=folder, refresh=refresh)
    print(found[0].parent if isinstance(found, list) else found)
