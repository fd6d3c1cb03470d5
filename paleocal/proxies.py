"""The proxies that paleocal knows."""

import re
from typing import NamedTuple


class Proxy(NamedTuple):
    name: str
    long_name: str
    units: str
    spelling: re.Pattern[str]
    mean_range: tuple[float, float]  # of shallow-water corals
    value_range: tuple[float, float]
    slope_range: tuple[float, float]  # per degC
    largest_error: float


D18O = Proxy(
    "d18O",
    "coral d18O",
    "permil",
    re.compile(r"(?:delta|del|[dδ∂])[ _-]?(?:18[ _-]?o|o[ _-]?18|180(?!\d))|(?<![a-z0-9])(?:18o|o18)", re.IGNORECASE),
    mean_range=(-8.0, -1.5),
    value_range=(-10.0, 0.5),
    slope_range=(-0.5, -0.02),
    largest_error=0.5,
)

SRCA = Proxy(
    "SrCa",
    "coral Sr/Ca",
    "mmol/mol",
    re.compile(r"(?:sr|strontium) ?[/_:.-]? ?(?:calcium|ca)", re.IGNORECASE),
    mean_range=(7.5, 10.5),
    value_range=(7.0, 11.0),
    slope_range=(-0.15, -0.005),
    largest_error=0.2,
)
