"""What words say of an error's level: so many sigma, a confidence margin, a variance, or one of two bounds.

Every reader asks here, whether the words stand in a title, in a header or in attributes.
"""

import re
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

SPREAD = r"s[de]m?|s [de]|sig(ma)?s?|σ|std?(dev|err)?"
TIMES = r"([123](\.\d+)?|one|two|twice|three) ?([x*×]|times)? ?"
SHARE = r"(68|90|95|99)(\.\d+)?"
LOWER, UPPER = r"lower|low|lo|lb|lwr|lcl", r"upper|high|hi|ub|upr|ucl"

_NUMERALS = {"one": 1.0, "two": 2.0, "twice": 2.0, "three": 3.0}
_MULTIPLE = re.compile(
    rf"(?<![\d.]){TIMES}(the )?({SPREAD}|rs[de]|(?<! )s|s(?! [a-z])|standard(?= (dev|err|unc)))(?![a-z])"
    r"|\bk ?= ?(?P<k>[123])\b"
)
_OF_A_SHARE = rf"conf|cred|c[il]|level|interval|range|err|unc|margin|bound|limit|hdr|hpd|{LOWER}|{UPPER}"
# A bare number is a confidence only at the end, and after a word that can have one.
_CONFIDENCE = re.compile(
    rf"(?<![\d.])(?P<share>{SHARE}|[5-9]\d(?= ?% ?(conf|ci\b))) ?"
    rf"((%|pct|per ?cent)(?! ?(?!{_OF_A_SHARE})[a-z])|ci\b|conf)"
    rf"|\b(err|errors?|unc|uncertainty|ci|{LOWER}|{UPPER})\W*(?P<bare>{SHARE})\W*$"
)
_PERCENTILE = re.compile(r"(?<![\d.])(\d\d?(?:\.\d+)?) ?(?:th|%)? ?(?:percentile|quantile)|(?<![\d.])(2\.5|97\.5) ?$")
_INTERVAL = re.compile(r"\b(ci|confidence|[lu]cl)\b")
_ONE = re.compile(rf"\b({SPREAD}|standard (deviation|error)s?)\b")
_SIGNED = re.compile(rf"(?:^|[\s_(])(\+|plus[ _]?|[-−]|minus[ _]?){TIMES}({SPREAD})(?![a-z])")
_QUARTILES = r"inter ?quartile|iqr"
_WHOLE_WIDTH = re.compile(rf"^(?!.*\bhalf).*\b(width|{_QUARTILES})\b")
_ROOT = re.compile(r"\b(root|sqrt|rms[ed]?)\b")


class Level(NamedTuple):
    """``sigmas`` is None if nothing is said of it. ``side`` is -1 for a lower bound, 1 for an upper one."""

    sigmas: float | None = None
    measure: str = ""  # in words; empty for one standard deviation
    is_variance: bool = False
    side: int = 0
    is_range: bool = False  # from the least value to the greatest, which no level describes
    interval: str = ""  # in words, if it is half of one

    @property
    def is_size(self) -> bool:
        """Whether one column of these gives a standard deviation."""
        return not (self.side or self.is_range)

    def deviation(self, sizes: Any) -> Any:
        """One standard deviation, from errors or from half the distance between two bounds."""
        return root_of_variance(sizes) if self.is_variance else sizes / (self.sigmas or 1)


def level_of(*texts: str) -> Level:
    """The first of the texts that states a level decides it."""
    plain = [plain_words(each) for each in texts]
    sides = filter(None, map(_side, texts))
    level = next(filter(None, map(_stated, plain)), None)
    if level is None and any(map(_INTERVAL.search, plain)):
        level = _margin(95)
    level = level or Level(1.0 if any(map(_ONE.search, plain)) else None)
    side = level.side or next(sides, 0)
    if level.interval and level.sigmas and not side and any(map(_WHOLE_WIDTH.search, plain)):
        return Level(2 * level.sigmas, f"the width of {level.interval}")
    return level._replace(side=side, is_range=not level.sigmas and "range" in plain)


def without_confidence(text: str) -> str:
    """So that a percent sign that remains is a unit."""
    return _CONFIDENCE.sub("", plain_words(text))


def plain_words(text: str) -> str:
    """In lower case, with one space for each run of separators. A decimal point stays."""
    return re.sub(r"([\s_-]|(?<!\d)\.|\.(?!\d))+", " ", text.lower()).strip()


def root_of_variance(variance: Any) -> Any:
    """A negative value stays negative, so that a fit reports it."""
    return np.sign(variance) * np.sqrt(np.abs(variance))


def _has(words: str, text: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", text))


def _side(text: str) -> int:
    if signed := _SIGNED.search(re.sub(r"(\+|plus)[ /_]*(or )?([-−]|minus)", "±", text.lower())):
        return 1 if signed[1][0] in "+p" else -1
    return _has(UPPER, plain_words(text)) - _has(LOWER, plain_words(text))


def _stated(text: str) -> Level | None:
    if multiple := _MULTIPLE.search(text):
        count = _NUMERALS.get(multiple[1]) or float(multiple[1] or multiple["k"])
        return Level(count, f"{count:g} standard deviations" if count != 1 else "")
    if (found := _PERCENTILE.search(text.rstrip("%"))) and (share := float(found[1] or found[2])) not in (0, 50):
        return _margin(abs(2 * share - 100))._replace(side=1 if share > 50 else -1)
    if found := _CONFIDENCE.search(text):
        return _margin(float(found["share"] or found["bare"]))
    if _has(_QUARTILES, text):
        return _margin(50)
    if _has("variance", text) and not (_ROOT.search(text) or _ONE.search(text)):
        return Level(1.0, "a variance", is_variance=True)
    return None


def _margin(share: float) -> Level:
    interval = f"a {share:g} % interval"
    return Level(round(NormalDist().inv_cdf(0.5 + share / 200), 2), f"half of {interval}", interval=interval)
