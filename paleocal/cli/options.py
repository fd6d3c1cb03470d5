"""Options that several commands share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from paleocal import priors
from paleocal.errors import PaleocalError
from paleocal.fitting.methods import METHODS

Force = Annotated[bool, typer.Option("--force", help="Replace outputs that exist.")]
Method = Annotated[str, typer.Option(help=f"One of: {', '.join(METHODS)}.")]
Replicates = Annotated[int | None, typer.Option(help="Bootstrap replicates, for methods that resample [2000].")]
Seed = Annotated[int | None, typer.Option(help="Seed, for methods that resample [0].")]
Confidence = Annotated[float, typer.Option(help="Level of the intervals.")]
Repair = Annotated[str | None, typer.Option(help="For mepsm: eigen, as published, or the quicker spectral [eigen].")]
Figure = Annotated[Path | None, typer.Option(help="Save a picture, as .png, .pdf or .svg.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running dask.distributed scheduler.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Threads on this machine [one for each core].")]
PriorText = Annotated[
    str | None,
    typer.Option("--prior", help="coral_d18O, coral_SrCa, or slopes as NAME=MEAN:SD,... such as sst=-0.22:0.02."),
]

_NAMED_PRIORS = {"coral_d18o": priors.CORAL_D18O, "coral_srca": priors.CORAL_SRCA}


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
                f"Cannot read the prior {entry!r}. Give coral_d18O, coral_SrCa, or NAME=MEAN:SD such as sst=-0.22:0.02."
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
