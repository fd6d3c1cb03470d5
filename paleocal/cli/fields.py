"""The options that name temperature and salinity files, and what they open."""

from typing import Annotated, Any

import typer
import xarray as xr

from paleocal.cli.options import number_or_name
from paleocal.errors import PaleocalError
from paleocal.fitting.methods import NEED_PREDICTOR_ERRORS

_FILES = "a file, a folder or a glob in quotes"
Sst = Annotated[str | None, typer.Option(metavar="PATH", help=f"ERSST: {_FILES}.")]
Sss = Annotated[str | None, typer.Option(metavar="PATH", help=f"EN4, to fit salinity too: {_FILES}.")]
SstVariable = Annotated[str | None, typer.Option(help="For another product than ERSST: its variable's name.")]
SssVariable = Annotated[str | None, typer.Option(help="For another product than EN4: its variable's name.")]
SstError = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ERROR",
        help="One standard deviation in degC, or a file of errors or ensemble members, or FILE::VARIABLE::sd "
        "(or ::variance). Repeat it to add components in quadrature.",
    ),
]
SssError = Annotated[list[str] | None, typer.Option(metavar="ERROR", help="Likewise, in place of EN4's own.")]
Period = Annotated[tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="Years, inclusive.")]
Season = Annotated[str | None, typer.Option(help="One mean a year: annual, a range such as Apr-Mar, or DJF.")]
Stamps = Annotated[str, typer.Option(help="What a time stamp marks of its sample: auto, start, middle or end.")]
Detrend = Annotated[bool, typer.Option("--detrend", help="Remove linear trends first.")]
Deseasonalize = Annotated[bool, typer.Option("--deseasonalize", help="Remove the seasonal cycle first.")]
DefaultError = Annotated[float | None, typer.Option(help="The proxy's error where its file states none.")]


def open_climate(
    name: str, path: str | None, variable: str | None, errors: list[str] | None, method: str
) -> list[xr.Dataset]:
    """The field ``name``, "sst" or "sss", if there is a path for it."""
    import paleocal

    if path is None:
        if variable or errors:
            raise PaleocalError(f"--{name}-variable and --{name}-err need --{name}.")
        return []
    uncertainty = [_component(each) for each in errors] if errors else None
    if variable:
        ds = paleocal.open_field(path, variable, name=name, uncertainty=uncertainty)
    else:
        try:
            ds = (paleocal.open_ersst if name == "sst" else paleocal.open_en4)(path, uncertainty=uncertainty)
        except PaleocalError as error:
            raise PaleocalError(str(error).replace("use open_field", f"give --{name}-variable")) from error
    if f"{name}_err" not in ds and method in NEED_PREDICTOR_ERRORS:
        raise PaleocalError(
            f"{method} needs the error of {name}, and {path} has none (the public ERSST v4 to v6 files never do). Give "
            f"--{name}-err: a standard deviation such as 0.3, a file with an error field, or NCEI's ensemble members."
        )
    return [ds]


def _component(text: str) -> Any:
    if "::" in text:
        return {key: part for key, part in zip(("path", "variable", "kind"), text.split("::"), strict=False) if part}
    return number_or_name(text)


def prepared(ds: xr.Dataset, names: list[str], detrend: bool, deseasonalize: bool) -> xr.Dataset:
    """The cycle goes first: over incomplete years it would pass for a trend."""
    ds = ds.calib.deseasonalize(names) if deseasonalize else ds
    return ds.calib.detrend(names) if detrend else ds
