"""Units of time that count years, and what they are in years CE."""

import re
from typing import NamedTuple


class Era(NamedTuple):
    """Year CE = origin + step * value."""

    origin: float
    step: float


COMMON_ERA = Era(0.0, 1.0)


def era_of(units: str) -> Era | None:
    """The era that a text such as ``yr AD`` or ``ka BP`` states. Radiocarbon years are no calendar years."""
    text = re.sub(r"(?<=[a-z])(?=AD|CE|BP)", " ", units).lower().replace(".", "")
    words = set(re.findall(r"[a-z0-9]+", text))
    if words & {"14c", "c14", "radiocarbon", "bc", "bce", "ma", "myr"} and not words & {"ad", "ce"}:
        return None
    length = 1000.0 if words & {"ka", "kyr", "kyrs", "ky", "kiloyear", "kiloyears"} else 1.0
    if "b2k" in words:
        return Era(2000.0, -length)
    if words & {"bp", "ybp"} or {"before", "present"} <= words:
        return Era(1950.0, -length)
    if words & {"ad", "ce"} or {"common", "era"} <= words:
        return Era(0.0, length)
    return None
