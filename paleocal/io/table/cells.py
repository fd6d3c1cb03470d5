"""What one cell holds: a number in either decimal style, a number with its error, a date, nothing, or text."""

import math
import re
import unicodedata
from datetime import date
from functools import lru_cache

from paleocal.io.table.dates import date_parts

Cell = str | float | date
Reading = tuple[float, float | None]  # a value and its error

_MISSING = re.compile(r"|n/?a|n\.[ad]\.?|nd|[+-]?(nan|inf(inity)?|∞)|null|none|missing|[-–—.?]+|#[a-z/0]+[!?]?", re.I)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([ed][+-]?\d+)?", re.I
    )
    for mark, group in ((".", ","), (",", "."))
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(readings(cell)) or date_parts(cell) is not None


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_value(cell)


@lru_cache(maxsize=2**16)
def readings(cell: Cell) -> dict[str, Reading]:
    """The cell as a number, for each decimal mark with which it is one."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBER, (cell, None)) if isinstance(cell, float) else {}
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell))
    parts = re.split(r"\s*(?:±|\+/-|\+-)\s*", text)
    found = {}
    for mark in _NUMBER:
        numbers = [_number(part, mark) for part in parts]
        if len(parts) <= 2 and not any(map(math.isnan, numbers)):
            found[mark] = numbers[0], numbers[1] if len(parts) == 2 else None
    return found


def _number(text: str, mark: str) -> float:
    if not _NUMBER[mark].fullmatch(text) or text.endswith(","):
        return math.nan
    return float(re.sub(rf"[^\deE+{mark}-]", "", re.sub("[dD]", "e", text)).replace(",", "."))
