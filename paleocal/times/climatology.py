"""Telling a climatology, whose stamps are nominal, from a series: for a file's reader and for a Dataset alike."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from paleocal._types import Floats
from paleocal.cf.units import is_difference
from paleocal.cf.variables import Attrs, description
from paleocal.errors import PaleocalError
from paleocal.times.cf_time import MODEL_CALENDARS, calendar_of

_CYCLIC = ("modulo", "modulus", "climo_period")  # of Ferret, IRI and PSL
_CALLED_SO = re.compile(r"climatolog|long.term (monthly |daily )?mean|(?<![a-z])(climo?|ltm)(?![a-z])")
_ONE_CYCLE = 13.5  # months from the first stamp to the last, as a month may be repeated at each end


def cyclic_mark(time_attrs: Attrs) -> str:
    return next((f"its time has the attribute {key!r}" for key in _CYCLIC if key in time_attrs), "")


def climatology_error(label: str, sign: str) -> PaleocalError:
    return PaleocalError(
        f"{label} holds a climatology, whose values are means over many years and belong to none of them: {sign}. "
        "Give a series of actual months or, if this is one, correct its metadata."
    )


def check_for_climatology(
    label: str, position: Floats, months: Floats, time_attrs: Attrs, fields: Mapping[str, Attrs], is_marked: bool
) -> None:
    """Any sign refuses one year's steps. A longer series may only have inherited its mark, which brings a warning.

    ``months`` are the steps' lengths where bounds state them, and ``is_marked`` says that CF's attributes show one.
    """
    mark = cyclic_mark(time_attrs) or "its time is marked as that of one" * is_marked
    if position.size and np.ptp(position) < _ONE_CYCLE:
        if sign := mark or _weak_sign(position, months, time_attrs, fields):
            raise climatology_error(label, sign)
    elif mark:
        warnings.warn(
            f"{label} may hold a climatology, whose values are means over many years: {mark}. Each is taken for the "
            "date of its stamp. A calibration needs a series of actual months.",
            stacklevel=5,
        )


def _weak_sign(position: Floats, months: Floats, time_attrs: Attrs, fields: Mapping[str, Attrs]) -> str:
    if position.size > 1 and np.any(months > _ONE_CYCLE):
        return "its steps lie within a year, but their bounds span several"
    is_a_run = calendar_of(time_attrs) in MODEL_CALENDARS and "bounds" in time_attrs  # which begins in year 0 or 1
    if " since " in str(time_attrs.get("units")) and not is_a_run and np.all((position >= -12) & (position < 24)):
        return "its steps lie in the year 0 or 1"
    if fields and all(_is_called_so(name, attrs) for name, attrs in fields.items()):
        return f"{next(iter(fields))!r} is named or described as one"
    return ""


def _is_called_so(name: str, attrs: Attrs) -> bool:
    """An anomaly's description often names the climatology that was taken off."""
    text = f"{name} {description(attrs)} {attrs.get('statistic', '')}".lower()
    return bool(_CALLED_SO.search(text)) and not is_difference(name, attrs)
