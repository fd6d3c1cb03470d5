"""Columns of errors: whose they are, and what turns them into one standard deviation."""

import re
from typing import NamedTuple

import numpy as np

from paleocal.io.table.columns import Column, Table, folded
from paleocal.io.table.numbers import Floats

_SPREAD = r"s[de]m?|sigma|σ|std?(dev|err)?"
_ERROR = rf"err(or)?s?|unc(ertainty)?|±|\+/|rsd|ci|st(d|andard)? dev(iation)?|([123] ?[x*×]? ?)?({_SPREAD})|[123]s"
_BESIDE = r"standard|analytical|abs(olute)?|of|the|mean|%|95"
_ERROR_TITLE = re.compile(rf"(({_BESIDE}) ?)*({_ERROR})( ?({_ERROR}|{_BESIDE}))*")
_COUNT = re.compile(r"n|count|(number|no) of .*")
_LEVEL = re.compile(rf"(?<![a-z\d.])(2|two|3) ?[x*×]? ?({_SPREAD}|s|standard)(?![a-z])")
_INTERVAL = re.compile(r"(?<![a-z\d.])(95 ?(%|ci\b|conf)|ci\b)")
_PER_MIL = re.compile(r"18o|o18|‰|per ?mil")
_LONGEST_TITLE = 60


class Scale(NamedTuple):
    """``how`` says what was done, and is empty where the column already is one standard deviation."""

    factor: Floats | float
    how: str


def error_scale(error: Column, of: Column, values: Floats, label: str = "") -> Scale:
    """``label`` is the core's name, whose digits say nothing of the level."""
    text, own = folded(f"{error.title} {error.units}"), folded(f"{of.title} {of.units}")
    for name in filter(None, (_stem(of.title), folded(label))):
        text = text.replace(name, " ", 1)
    factor, steps = 1.0, []
    if _INTERVAL.search(text):
        factor, steps = 1 / 1.96, ["half of a 95 % interval"]
    elif level := _LEVEL.search(text):
        count = 3 if level[1] == "3" else 2
        factor, steps = 1 / count, [f"{count} standard deviations"]
    # Beside per mil, a percent sign is a mistyped one; beside percent, it is the same unit.
    if re.search(r"rsd|%(?![o0])", _INTERVAL.sub("", text)) and "%" not in own and not _PER_MIL.search(own):
        return Scale(factor * np.abs(values) / 100, "read as " + " in ".join([*steps, "percent of the value"]))
    return Scale(factor, f"read as {steps[0]}" if steps else "")


def is_error_title(title: str) -> bool:
    """Whether it names an error and nothing else."""
    text = folded(re.sub(r"[()\[\]]", " ", title))
    return len(text) < _LONGEST_TITLE and any(_ERROR_TITLE.fullmatch(each) for each in (text, _stem(title)))


def named_errors(table: Table, column: Column) -> list[Column]:
    """Those titled like ``SST error (°C)`` or ``sd_SST``."""
    stem = _stem(column.name)
    others = [(each, _stem(each.name)) for each in table.columns if each is not column]
    rests = [(each, name, name.removeprefix(f"{stem} ").removesuffix(f" {stem}")) for each, name in others]
    return [each for each, name, rest in rests if rest != name and is_error_title(rest)]


def following_error(table: Table, index: int) -> Column | None:
    """The next column but for counts, if it is titled like ``St. error``. Of two in a row, neither is clear."""
    after = [each for each in table.columns[index + 1 :] if not _COUNT.fullmatch(folded(each.title))]
    if not after or not is_error_title(after[0].title) or _COUNT.fullmatch(folded(table.columns[index].title)):
        return None
    return None if len(after) > 1 and after[1].title == after[0].title else after[0]


def _stem(title: str) -> str:
    return folded(re.sub(r"[(\[].*?[)\]]", " ", title))
