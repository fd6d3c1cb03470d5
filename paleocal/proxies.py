"""The proxies that paleocal knows. The readers, the priors and the commands take all they know of one from its row."""

import re
from collections.abc import Mapping
from typing import NamedTuple


class Proxy(NamedTuple):
    """Ranges are those of shallow-water corals, in ``units``."""

    name: str
    long_name: str
    units: str
    spelling: re.Pattern[str]  # finds it in a column's title or in prose
    mean_range: tuple[float, float]
    value_range: tuple[float, float]
    slope_range: tuple[float, float]  # of a published slope that can be believed, per degC
    largest_error: float  # a stated analytical error beyond this is of something else
    signs: Mapping[str, int]  # of the usual slope, by predictor
    prior: Mapping[str, tuple[float, float]] = {}  # the slopes' means and standard deviations, by predictor
    is_water_isotope: bool = False  # files then hold seawater's values under the same name, and Iso2k's flags apply


PROXIES = (
    Proxy(
        "d18O",
        "coral d18O",
        "permil",
        re.compile(
            r"(?:delta|del|[dδ∂])[ _-]?(?:18[ _-]?o(?:xygen)?|o(?:xygen)?[ _-]?18|180(?!\d))"
            r"|(?<![a-z0-9])(?:18o|o18)",
            re.I,
        ),
        mean_range=(-8.0, -1.5),
        value_range=(-10.0, 0.5),
        slope_range=(-0.5, -0.02),
        largest_error=0.5,
        signs={"sst": -1, "sss": 1},
        prior={"sst": (-0.22, 0.02), "sss": (0.27 * 0.97, 0.15)},  # Fischer (2024), Eq. 20; 0.97 turns VSMOW into VPDB
        is_water_isotope=True,
    ),
    Proxy(
        "SrCa",
        "coral Sr/Ca",
        "mmol/mol",
        re.compile(r"(?:sr|strontium) ?[/_:.-]? ?(?:calcium|ca)", re.I),
        mean_range=(7.5, 10.5),
        value_range=(7.0, 11.0),
        slope_range=(-0.15, -0.005),
        largest_error=0.2,
        signs={"sst": -1},
        prior={"sst": (-0.06, 0.01)},
    ),
)
