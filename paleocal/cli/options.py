"""Options that several commands share, and the priors and fields that they name."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
import xarray as xr

from paleocal import priors
from paleocal.accessor import METHOD_NAMES
from paleocal.errors import OtherProductError, PaleocalError
from paleocal.proxies import PROXIES

PROXY_NAMES = " or ".join(each.name for each in PROXIES)
_PRIOR_NAMES = ", ".join(priors._NAMED)


Force = Annotated[bool, typer.Option("--force", help="Replace outputs that exist.")]
Method = Annotated[str, typer.Option(help=f"One of: {', '.join(METHOD_NAMES)}.")]
Replicates = Annotated[int | None, typer.Option(help="Bootstrap replicates, for methods that resample [2000].")]
Seed = Annotated[int | None, typer.Option(help="Seed, for methods that resample [0].")]
Confidence = Annotated[float, typer.Option(help="Level of the intervals.")]
Repair = Annotated[str | None, typer.Option(help="For mepsm: eigen, as published, or the quicker spectral [eigen].")]
Figure = Annotated[Path | None, typer.Option(help="Save a picture, as .png, .pdf or .svg.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running dask.distributed scheduler.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads on this machine [one for each core].")]
PriorText = Annotated[
    str | None,
    typer.Option("--prior", help=f"{_PRIOR_NAMES}, or slopes as NAME=MEAN:SD,... such as sst=-0.22:0.02."),
]

_NAMED_PRIORS = {name.casefold(): prior for name, prior in priors._NAMED.items()}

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


def parse_prior(text: str | None, predictors: Sequence[str] = ()) -> priors.Prior | None:
    if text is None:
        return None
    key = text.casefold().replace("-", "_")
    if named := _NAMED_PRIORS.get(key) or _NAMED_PRIORS.get(f"coral_{key}"):
        return _for_columns(named, predictors) if predictors else named
    slopes = {}
    for entry in text.split(","):
        name, _, pair = entry.rpartition("=")
        try:
            mean, deviation = map(float, pair.split(":"))
        except ValueError:
            raise PaleocalError(
                f"Cannot read the prior {entry!r}. Give {_PRIOR_NAMES}, or NAME=MEAN:SD such as sst=-0.22:0.02."
            ) from None
        slopes[name.strip()] = (mean, deviation)
    return priors.Prior(slopes)


def _for_columns(prior: priors.Prior, columns: Sequence[str]) -> priors.Prior:
    slopes = {name: prior.slopes[key] for name in columns if (key := without_units(name)) in prior.slopes}
    if others := [name for name in columns if name not in slopes]:
        known = ",".join(f"{name}={mean:g}:{deviation:g}" for name, (mean, deviation) in prior.slopes.items())
        raise PaleocalError(
            f"This prior is {known}, with no slope for {others[0]!r}. Write it out with your columns' names."
        )
    return priors.Prior(slopes, y_units=prior._y_units)


def without_units(title: str) -> str:
    return re.sub(r"\s*[(\[].*", "", title).casefold()


def number_or_name(text: str | None) -> float | str | None:
    """An error option is a number where it reads as one."""
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def open_climate(
    name: str, path: str | None, variable: str | None, errors: list[str] | None, method: str
) -> list[xr.Dataset]:
    """The field ``name``, "sst" or "sss", if there is a path for it."""
    import paleocal
    from paleocal.estimators.registry import required_errors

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
        except OtherProductError as error:
            raise PaleocalError(f"{error.fault} For other products, give --{name}-variable.") from error
    if f"{name}_err" not in ds and required_errors(method)[0]:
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
