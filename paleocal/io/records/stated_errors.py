"""Analytical errors as metadata state them: a number with units, or prose."""

import math
import re
from typing import NamedTuple

from paleocal.io.records.proxies import D18O, SRCA, Proxy


class StatedError(NamedTuple):
    """One standard deviation in the proxy's units or as a percentage of the value, and how it was read."""

    absolute: float = math.nan
    percent: float = math.nan
    note: str = ""


_STATEMENT = re.compile(r"[±\s]*(?:\+/?-\s*)?(\d*\.\d+)\s*(per ?mil|‰|\?|mmol/mol|%|$|\()", re.IGNORECASE)
_LEVEL = re.compile(r"(?<![\d.])([123])\s*-?\s*(?:sigma|σ|s\.?d\b|s\b|\?)", re.IGNORECASE)
_LARGEST_PERCENT = 2.0


def read_stated_error(text: str, units: str, proxy: Proxy) -> StatedError:
    """The error in ``text``. Bounds, ranges and statements about the other proxy give none."""
    if not text:
        return StatedError()
    statement = f"{text} {units}".strip()
    unread = StatedError(note=f"the stated error {statement!r} is not one clear value")
    clause = _clause_about(statement, proxy)
    found = _STATEMENT.match(clause)
    if not found or len(re.findall(r"\d*\.\d+", clause)) > 1:
        return unread
    level = _LEVEL.search(clause)
    size, unit = float(found[1]) / (int(level[1]) if level else 1), found[2].lower()
    note = "" if units else f"error read from {statement!r}{'' if level else ' and taken as 1 sigma'}"
    if unit == "%":
        return StatedError(percent=size, note=note) if proxy is SRCA and 0 < size < _LARGEST_PERCENT else unread
    # A question mark is what is left of ‰ after a change of encoding.
    fits_proxy = unit in ("", "(") or (unit == "mmol/mol") == (proxy is SRCA)
    return StatedError(absolute=size, note=note) if fits_proxy and 0 < size < proxy.largest_error else unread


def _clause_about(statement: str, proxy: Proxy) -> str:
    other = SRCA if proxy is D18O else D18O
    if not other.spelling.search(statement):
        return statement
    clauses = re.split(r"[,;&]|\band\b", statement)
    return next((each for each in clauses if proxy.spelling.search(each) and not other.spelling.search(each)), "")
