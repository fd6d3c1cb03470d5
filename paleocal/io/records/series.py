"""One record on its way from a file to the Dataset."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from paleocal.io.table.eras import Era

Floats = NDArray[np.float64]


@dataclass
class Series:
    name: str
    source: str
    year: Floats
    values: Floats
    errors: Floats  # one standard deviation, NaN where the file gives none
    units: str = ""
    percent_error: float = math.nan  # of the value, for samples without an error
    lat: float = math.nan
    lon: float = math.nan
    site: str = ""
    species: str = ""
    resolution: str = ""
    stamps: str = "auto"
    group: int = 0
    is_anomaly: bool = False
    citation: str = ""
    published_slope: float = math.nan
    published_slope_text: str = ""
    duplicate_of: str = ""
    implausible: bool = False
    notes: list[str] = field(default_factory=list)


class LeftOut(NamedTuple):
    """A series or a file that gives no record. A ``fault`` is a file that could not be read."""

    what: str
    reason: str
    fault: bool = False

    def __str__(self) -> str:
        return self.reason if self.reason.startswith(self.what) else f"{self.what}: {self.reason}"


Found = Series | LeftOut


def floating_chronology(ages: Floats, era: Era) -> str | None:
    """A reason to distrust ages BP: a fossil coral's own years, counted from 0, would land just before 1950."""
    known = ages[np.isfinite(ages)] * abs(era.step)
    if era.origin == 1950 and known.size and abs(known.min()) < 2:
        return (
            f"its ages run from {known.min():g} to {known.max():g} years BP, like a floating chronology; "
            "if they do count back from 1950, give them as years CE"
        )
    return None
