"""What a file's words say about a proxy: a column's title, its description, and a stated analytical error."""

import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.cf.error_levels import level_of
from paleocal.cf.units import abbreviated_moles, molar_factor, same_units
from paleocal.errors import keyword, unknown_name
from paleocal.io.table.error_columns import is_error_title
from paleocal.proxies import PROXIES, Proxy

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_WORD = re.compile(r"[^\s_,;:/()\[\]]+")
_KINDS = {
    "seawater": r"sw|seawater|water|fluid|h2o|v?smow|ivc|ivf",
    "error": r"err(or)?s?|unc(ert(ainty)?)?|[±+]?([123][x*×]?)?(sd|se|sem|rs[de]|sigma|σ)|[12]s|std(ev|err)?|stdev|dev"
    r"|precision|±|\+|%rsd|95%|95%?ci",
    "derived": r"ssta?|sss|temp(erature)?|°c|degc|salinity|norm(ali[sz]ed)?|z-?score|standardi[sz]ed|resid(uals?)?"
    r"|detrended|smooth(ed)?|filt(ered)?|running|trend|pseudo|predicted|model(l?ed)?|slope|min|max|count|flag|qc"
    r"|var(iance)?|loess|lowess|spline|(low|high|band)pass|moving|smth|\d+(pt|point|yr|year|mo|month)s?",
    "anomaly": r"anom(aly|alies|s|ali[sz]ed)?|cent(e?red)",
    "annual": r"annual|yearly|ann",
}
# In prose, temperature or a trend may be mentioned in passing. These words can only be said of the values.
_TREATMENTS = {
    "smoothed": r"smoothed|(?<!outliers )(?<!outlier )filtered|(running|moving) (mean|average)"
    r"|\d+[ -]?(yr|year|mo|month|pt|point)s? (mean|avg|average)",
    "derived": r"detrended|deseason\w*|z-?scores?"
    # Normalising to a standard, such as VPDB, is part of every measurement.
    r"|(normali|standardi)[sz]ed(?! (to|against|using|with|vs|relative)\b(?!.*(unit|zero|mean|\d{4})))",
    "anomaly": _KINDS["anomaly"],
}
_YIELDS_TO = {"annual": {"value", "other"}, "anomaly": {"value", "other", "treated"}}
_YEARLY = re.compile(r"\b(annual|yearly)(ly)?\b", re.IGNORECASE)
_CLAUSE_END = re.compile(r"[;:,]|\s(?:for|from|at|on|with|to|by|as|vs|versus|relative|after|using|and|that|which)\s")
# A phrase is about what it ends in: a "temperature reconstruction" is a temperature, a "temperature proxy" is none.
_PHRASE_END = r"(?:[ -](?:reconstruct|anomal|estimat|record|series|value|ratio|rate|mean|average|content)\w*)*$"
_OTHER_QUANTITY = re.compile(
    r"\b(?:temperature|salinity|ss[ts]a?|depth|age|extension|growth|density|calcification|ph|precipitation|rainfall"
    r"|number|count|index|(?:d|delta|δ)? ?(?:1[34] ?c(?:arbon)?|c(?:arbon)? ?1[34]|11 ?b(?:oron)?)|carbon isotopes?"
    rf"|(?:mg|ba|u|b|li|mn|magnesium|barium|uranium|boron|lithium|manganese)[ /]?ca(?:lcium)?){_PHRASE_END}"
)
_MADE_FROM_IT = re.compile(r"[ -]*(based|derived|inferred)\s+(?!on\b|from\b|by\b)")
_MOLAR_UNITS = re.compile(r"(?<![a-z])([mnuµμ]?mol)(?: ?(?:/|per) ?mol\b|[ .·]mol ?\^?[-−⁻][1¹])", re.IGNORECASE)
_SEAWATER = re.compile(
    rf"18 ?o[ _-]?sw|(waters?|\b(sw|h2o|fluid))({_PHRASE_END}|[ -](d|δ|del\w*|ox\w*)?[ -]?(18|iso|o ?18))"
)
_SAYS_NOTHING = re.compile(
    r"mean|avg|ave|average|corals?|skeletal|carb(onate)?(vpdb)?|aragonite|v?-?pdb|vs|raw|ratio|values?|stk|int|interp"
    r"|interpolated|(bi)?monthly|per|mill?e?|permill?e?|‰|m?mol|-"
)

_STATEMENT = re.compile(r"[±\s]*(?:\+/?-\s*)?(\d*\.\d+)\s*(per ?mil|‰|\?|[mnuµμ]?mol/mol|%|$|\()", re.IGNORECASE)
_LARGEST_PERCENT = 2.0


class Title(NamedTuple):
    """``kind`` is value, treated, other or a key of ``_KINDS``; ``label`` is the rest, often a core's name."""

    kind: str
    label: str


def find_proxy(spelling: object) -> Proxy:
    """The proxy that a user means."""
    for proxy in PROXIES:
        if isinstance(spelling, str) and read_title(spelling, proxy) == Title("value", ""):
            return proxy
    raise unknown_name("proxy", spelling, (each.name for each in PROXIES))


def read_title(title: str, proxy: Proxy) -> Title | None:
    """What a column with this title holds, or None if it does not name the proxy."""
    text = unicodedata.normalize("NFKC", title)
    found = proxy.spelling.search(text)
    if not found:
        return None
    before, after = text[: found.start()], text[found.end() :]
    after = re.sub(r"^A\b", " anomaly", re.sub(r"^(c|ar?ag)\b", "", after))  # Sr/CaA, d18Oc
    after = re.sub(r"95 ?% ?CI\b", "95%ci", after, flags=re.IGNORECASE)
    words = [word.strip(".-").lower() for word in _WORD.findall(f"{before} {after}".replace("-", " "))]
    kind = next((kind for kind, pattern in _KINDS.items() if any(re.fullmatch(pattern, w) for w in words)), "value")
    # A code such as CI or 3S may as well be a core's.
    if is_error_title(f"{before} {after}") and (kind == "error" or len(f"{before}{after}".strip()) > 3):
        return Title("error", "")
    if kind == "value" and kind_in_prose(f"{before} {after}") == "derived":
        kind = "derived"
    if kind == "value" and before.endswith(("Δ", "D")):  # of an isotope, it is what temperature leaves unexplained
        kind = "derived" if proxy.is_water_isotope else "anomaly" if before[-1] == "Δ" else kind
    if kind != "error" and any(each.spelling.search(f"{before} {after}") for each in PROXIES if each is not proxy):
        kind = "seawater" if kind == "seawater" else "derived"
    if kind == "value" and (re.match("[a-z]", after) and not _SAYS_NOTHING.match(after.lower())):
        return None  # part of a longer word
    rest = [word.strip(".-") for word in _WORD.findall(_BRACKETS.sub(" ", f"{before.removesuffix('Δ')} {after}"))]
    telling = [word for word in rest if word and not _is_vocabulary(word.lower()) and (kind, word) != ("error", "e")]
    return Title(kind, " ".join(telling))


def described_kind(description: str, proxy: Proxy) -> str | None:
    """What a description says that a column holds, as a title's ``kind``. None for wording that we do not know."""
    text = unicodedata.normalize("NFKC", description).lower()
    clause = _CLAUSE_END.split(_BRACKETS.sub(" ", text))[0]
    phrases = [each.strip() for each in re.split(r"\s(?:of|in)\s", clause)]
    for phrase in phrases:
        own = proxy.spelling.search(phrase)
        is_another = not own and any(each.spelling.search(phrase) for each in PROXIES)
        if re.search(r"\b(proxy|indicator|tracer)$", phrase):  # of what follows
            break
        if is_another or _OTHER_QUANTITY.search(phrase):
            return "other"
        if own:
            if _MADE_FROM_IT.match(phrase, own.end()) or re.search(r"\b(residual|pseudo|predicted|modell?ed)", phrase):
                return "derived"
            break
    said = [*phrases, *(each[1:-1] for each in _BRACKETS.findall(text) if len(each.split()) < 3)]
    if any(_SEAWATER.search(each) for each in said):
        return "seawater"
    return "value" if proxy.spelling.search(clause) else None


def is_yearly_mean(*descriptions: str) -> bool:
    return any(map(_YEARLY.search, descriptions))


def is_water(material: str) -> bool:
    """As "sea water" is, and a "shallow water coral" is not."""
    return any(_SEAWATER.search(each.strip()) for each in _CLAUSE_END.split(_BRACKETS.sub(" ", material.lower())))


def kind_in_prose(text: str) -> str:
    """What a description says was done to the values, as a title's ``kind``."""
    done = _treatments(text)
    return "derived" if done - {"anomaly"} else "anomaly" if done else "value"


def kind_under_plain_title(text: str, values: Floats, proxy: Proxy) -> str:
    """Values that are only smoothed, or that have the proxy's level whatever the prose says, are ``treated``."""
    done, known = _treatments(text), values[np.isfinite(values)]
    has_level = bool(known.size) and proxy.mean_range[0] <= np.median(known) <= proxy.mean_range[1]
    return "treated" if done == {"smoothed"} or (done and has_level) else kind_in_prose(text)


def _treatments(text: str) -> set[str]:
    text = text.lower()
    if re.search(rf"\b({_KINDS['anomaly']})\b", text) and not re.search(r"\bunit\b|variance|deviation|\bsd\b", text):
        text = re.sub(r"normali[sz]ed to", "", text)  # which then gives the anomalies' base period
    return {
        kind
        for kind, pattern in _TREATMENTS.items()
        for found in re.finditer(rf"\b({pattern})\b", text)
        if not re.search(r"\b(not?|non|un|without|never)\W+(\w+\W+)?$", text[: found.start()])
    }


def treated_doubt(*descriptions: str) -> str:
    said = next((each for each in descriptions if _treatments(each)), "").strip("; ")
    return f"the file describes it as {said[:80]!r}, and has no untreated values"


def molar_units_in(*texts: str) -> str:
    """The ratio, such as mol/mol, in the first text that names one and no other."""
    for text in texts:
        if len(found := {each.lower() for each in _MOLAR_UNITS.findall(abbreviated_moles(text))}) == 1:
            return f"{found.pop()}/mol"
    return ""


def _is_vocabulary(word: str) -> bool:
    return bool(_SAYS_NOTHING.fullmatch(word)) or any(re.fullmatch(pattern, word) for pattern in _KINDS.values())


def reason_to_skip(kind: str, kinds_of_core: set[str]) -> str | None:
    """Why a column of this kind is no record, given the kinds of all the core's columns."""
    if kind == "seawater":
        return "seawater values, not carbonate"
    if kind == "other":
        return f"the file describes it as something else; if that is wrong, name it as {keyword('columns')}"
    if kind == "derived" or (kind == "treated" and kinds_of_core & {"value", "annual"}):
        return "derived from the proxy, not the proxy itself"
    if kind in _YIELDS_TO and kinds_of_core & _YIELDS_TO[kind]:
        return f"{'yearly means' if kind == 'annual' else 'anomalies'} of a series that is there itself"
    return None


class StatedError(NamedTuple):
    """One standard deviation in the proxy's units or as a percentage of the value, and how it was read."""

    absolute: float = math.nan
    percent: float = math.nan
    note: str = ""


def read_stated_error(text: str, units: str, proxy: Proxy) -> StatedError:
    """The error in ``text``. Bounds, ranges and statements about another proxy give none."""
    if not text:
        return StatedError()
    statement = f"{text} {units}".strip()
    unread = StatedError(note=f"the stated error {statement!r} is not one clear value")
    clause = _clause_about(statement, proxy)
    found = _STATEMENT.match(clause)
    if not found or len(re.findall(r"\d*\.\d+", clause)) > 1:
        return unread
    level = level_of(re.sub(r"(?<=\d) ?\?", "σ", clause[found.end(1) :]))
    size, unit = float(level.deviation(float(found[1]))), found[2].lower()
    note = "" if units else f"error read from {statement!r}{'' if level.sigmas else ' and taken as 1 sigma'}"
    if unit == "%":
        # Beside per mil, a percent sign is a mistyped one.
        return (
            StatedError(percent=size, note=note) if proxy.units != "permil" and 0 < size < _LARGEST_PERCENT else unread
        )
    # A question mark is what is left of ‰ after a change of encoding.
    unit = "‰" if unit == "?" else unit
    fits_proxy = unit in ("", "(") or same_units(unit, proxy.units) or molar_factor(unit, proxy.units) == 1
    return StatedError(absolute=size, note=note) if fits_proxy and 0 < size < proxy.largest_error else unread


def _clause_about(statement: str, proxy: Proxy) -> str:
    def names_another(text: str) -> bool:
        return any(each.spelling.search(text) for each in PROXIES if each.name != proxy.name)

    if not names_another(statement):
        return statement
    clauses = re.split(r"[,;&]|\band\b", statement)
    return next((each for each in clauses if proxy.spelling.search(each) and not names_another(each)), "")


def number(value: object) -> float:
    try:
        return float(value) if isinstance(value, str | int | float) else math.nan
    except (ValueError, OverflowError):
        return math.nan
