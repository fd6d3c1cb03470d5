"""Units of time that count years, such as ``yr AD`` or ``cal ka BP``. Every reader asks here."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


class Era(NamedTuple):
    """Year CE = origin + step * value. The year before 1 CE is 0."""

    origin: float
    step: float

    def __str__(self) -> str:
        size = {1: "", 1e3: "thousands of ", 1e6: "millions of "}.get(abs(self.step), f"steps of {abs(self.step):g} ")
        return f"{size}years " + ("CE" if self.step > 0 else "BCE" if self.origin == 1 else f"before {self.origin:g}")


COMMON_ERA = Era(0.0, 1.0)


class UnclearUnitsError(Exception):
    """Units that give no calendar years, and why."""


class _Said(NamedTuple):
    """What one text says. ``size`` is a step in years, and ``era`` counts single years."""

    size: float | None
    era: Era | None
    names_years: bool
    unknown: bool  # it has words that could change the numbers
    foreign: str  # a word of another unit or another count


_PRESENT = 1950.0
_GLUED = re.compile(r"(age|time|date)?(calendar|cal|dec)?(k|kilo)?(cal)?(years?|yrs?|annum|a|y)?(bp|ad|ce|bce?)?")
_SIZES = {
    1e9: r"ga|gyrs?|billions?",
    1e6: r"ma|myrs?|mya|millions?|mega\w*|x? ?10\^6",
    1e3: r"k(?= (cal|annum|a|y|yrs?|years?|bp)\b)|kilo|kya|thousands?|millenni(a|um)|x? ?(1000s?|10\^3)",
    1e2: r"centur(y|ies)|hundreds?|x? ?(100s?|10\^2)(?= (y|yrs?|years?|bp)\b)",
    1e1: r"decades?",
}
_YEAR = r"(1[89]\d\d|20\d\d)"
_LINKS = r"present|ad|ce|year|the|rel(?:ative)?|to|is|where|from"
_BEFORE_YEAR = re.compile(rf"\b(?:before|prior to|b|yb|bp)(?: (?:{_LINKS}))* {_YEAR}(?: (?:ad|ce))?\b")
_ERAS = {
    Era(2000.0, -1.0): r"b2k",
    Era(_PRESENT, -1.0): r"bp|before (the )?present",
    Era(1.0, -1.0): r"bce?|before (the )?(common era|christ)",
    COMMON_ERA: r"ad|ce|a d|c e|common era|anno domini",
}
_YEARS = r"years?|yrs?|y|a|annum|yyyy"
_DURATIONS = r"days|weeks|months|hours|seconds"
_FOREIGN = re.compile(
    rf"\b(14c|radiocarbon|rcy\w*|uncal\w*|ago|elapsed|ah|hijri|{_DURATIONS})\b"
    r"|(?<=[#@] )(before|since|after)\b|\b(before|since|after) (@ )?\d"
)
_FILLER = re.compile(
    r"age|time|date|cal|calend[ae]r|calibrated|dec|decimal|frac(tion(al)?)?|mid(point)?|point|of|in|the|varves?|ice"
    r"|layer|model(l?ed)?|corr(ected)?|interpolated|gregorian|unitless|unknown|none|n|nan?|utc|excel|serial|u|th|230"
    r"|[ymdhs]{2,}|1"
)


def era_of(units: str) -> Era | None:
    """The era that units state on their own, if they do and are understood."""
    try:
        return stated_era(units)
    except UnclearUnitsError:
        return None


def stated_era(units: str, *names: str) -> Era | None:
    """The era that units state, completed by the title and other ``names``. None if the years have no origin.

    Units that are not understood, or that contradict the title, raise: the title is no substitute for them.

    Examples
    --------
    >>> print(stated_era("calendar kiloyear before present"), "|", stated_era("ka", "ageBP"))
    thousands of years before 1950 | thousands of years before 1950
    """
    own, named = _read(units, True), [_read(each, False) for each in names]
    if own.unknown or own.foreign:
        raise UnclearUnitsError(_refusal(units, own.foreign))
    title = named[0] if named else own
    if not own.era and title.foreign:
        raise UnclearUnitsError(_refusal(names[0], title.foreign))
    if own.era and title.era and _contradict(own, title):
        raise UnclearUnitsError(f"its units {units!r} contradict its title")
    said = [own, *(each for each in named if not each.foreign)]
    era = next((each.era for each in said if each.era), None)
    size = 1.0 if own.era and own.names_years and not own.size else next((each.size for each in said if each.size), 1.0)
    # By custom ka and Ma are ages, where kyr can be a model's run time.
    if era is None and size > 1:
        if not names or not re.search(r"\b(age|k (a|ya)|kya|my?a|ga)\b", _words(" ".join([units, *names]))):
            raise UnclearUnitsError(f"it counts {size:g} years at a time, from no stated origin")
        era = Era(_PRESENT, -1.0)
    return era if era is None or (era == COMMON_ERA and not own.size) else Era(era.origin, era.step * size)


def speaks_of_time(text: str) -> bool:
    """Whether it has a word of a unit of time, understood or not."""
    said = _read(text, True)
    return bool(said.size or said.era or said.names_years or said.foreign)


def is_duration(units: str) -> bool:
    """Such as days or seconds, which order an experiment's rows though they give no years."""
    return bool(re.match(rf"(elapsed )?({_DURATIONS}|[dhs]|min\w*|sec|hrs?|day|month|week|hour)\b", _words(units)))


def _refusal(text: str, foreign: str) -> str:
    if re.match("14c|radiocarbon|rcy|uncal", foreign):
        return "radiocarbon years are no calendar years, and need calibrating first"
    return f"{text!r} is not understood as years CE, BCE or BP"


def _contradict(one: _Said, other: _Said) -> bool:
    sizes = {each.size or (1.0 if each.names_years else None) for each in (one, other)} - {None}
    return len(sizes) > 1 or len({each.era.step for each in (one, other) if each.era}) > 1


def _words(text: str) -> str:
    """In lower case and apart, as ``cal k a bp`` for ``calkaBP``."""
    text = unicodedata.normalize("NFKC", re.sub("10([²³⁶])", r"10^\1", text)).replace("×", "x")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=AD|CE|BP)(?=[a-z])", " ", text).lower().replace(".", "")
    text = re.sub(r"(10 ?(\*\*|\^)|\b1e\+?0?) ?(?=\d)", "10^", text.replace("1,000", "1000"))
    text = re.sub(r"(?<!\d)14 ?c(?!e\b)|(?<![a-z])c-?14(?!\d)", " 14c ", text)
    text = re.sub(r"(before|b) ?2 ?k", " b2k ", re.sub(rf"{_YEAR} ?- ?year", r"before \1", text))
    # A name such as GICC05 or BP1 stays whole.
    words = re.findall(r"14c|b2k|10\^\d|1000s|[a-z]{2,}\d\d?(?![\d^])|[^\W\d_]+|\d+", text)
    parts = (glued.groups() if (glued := _GLUED.fullmatch(each)) else [each] for each in words)
    return " ".join(filter(None, (each for part in parts for each in part)))


@lru_cache(maxsize=1024)
def _read(text: str, is_units: bool) -> _Said:
    """A title may have any words beside its units, and a core may be called KA or MA."""
    if not is_units and not re.search(r"bp|b2k|before|[(\[]", text, re.IGNORECASE):
        text = re.sub(r"(?<![A-Za-z])[KMG]A(?![A-Za-z])", "", text)
    rest, eras = re.sub(r"\bconverted from .*?(?= to |$)", "", _words(text)), []
    if not is_units:  # "the last millennium" is a period
        rest = re.sub(r"\b(millennium|century|decade)\b(?! (bp|before)\b)", "", rest)
    if re.search(r"\b(cal|calibrated)\b", rest):
        rest = re.sub(r"\b(14c|radiocarbon)\b", "", rest)

    def take(pattern: str, mark: str = "") -> bool:
        nonlocal rest
        rest, count = re.subn(rf" ?\b({pattern})\b", f" {mark}", rest)
        return count > 0

    if counted := _BEFORE_YEAR.search(rest):
        rest, eras = rest.replace(counted[0], "@"), [Era(float(counted[1]), -1.0)]
    sizes = [size for size, pattern in _SIZES.items() if take(pattern, "#")]
    eras += [era for era, pattern in _ERAS.items() if take(pattern, "@")]
    # Years "AD/BC" have a sign.
    era = COMMON_ERA if set(eras) == {COMMON_ERA, Era(1.0, -1.0)} else next(iter(eras), None)
    names_years = take(_YEARS, "#")
    if sizes:
        take("ago")
    foreign = _FOREIGN.search(rest)
    words = [each for each in rest.split() if not _FILLER.fullmatch(each)]
    # Years CE come in no multiples, and a remark may follow a whole statement.
    is_whole = words[:1] != [] and {"#", "@"} <= set(words)
    leading = words[: max(k for k, each in enumerate(words) if each in "#@")] if is_whole else words
    odd = [each for each in words if each not in "#@" and (each in leading or each[0].isdigit())]
    unknown = (bool(odd) and era != COMMON_ERA) or len(sizes) > 1
    return _Said(sizes[0] if sizes else None, era, names_years, unknown, foreign[0] if foreign else "")
