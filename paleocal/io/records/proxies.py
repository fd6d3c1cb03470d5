"""The two proxies: their spellings, their usual values, and what a column's title says about them."""

import re
import unicodedata
from typing import NamedTuple

from paleocal.errors import PaleocalError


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

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]")
_WORD = re.compile(r"[^\s_,;:/()\[\]]+")
_KINDS = {
    "seawater": r"sw|seawater|water|h2o|v?smow|ivc|ivf",
    "error": r"err(or)?s?|unc(ert(ainty)?)?|([123][x*×]?)?(sd|se|sem|rsd|sigma|σ)|[12]s|std(ev|err)?|stdev|dev"
    r"|precision|±|\+|%rsd|95%|95%?ci",
    "derived": r"ssta?|sss|temp(erature)?|°c|degc|salinity|norm(ali[sz]ed)?|z-?score|standardi[sz]ed|resid(uals?)?"
    r"|detrended|smooth(ed)?|filt(ered)?|running|trend|pseudo|predicted|model(l?ed)?|slope|min|max|count|flag|qc"
    r"|var(iance)?",
    "anomaly": r"anom(aly|alies|s)?|cent(e?red)",
    "annual": r"annual|yearly|ann",
}
_SAYS_NOTHING = re.compile(
    r"mean|avg|ave|average|corals?|skeletal|carb(onate)?(vpdb)?|aragonite|v?-?pdb|vs|raw|ratio|values?|stk|int|interp"
    r"|interpolated|(bi)?monthly|per|mill?e?|permill?e?|‰|m?mol|-"
)


class Title(NamedTuple):
    """``kind`` is ``value`` or a key of ``_KINDS``; ``label`` is the rest of the title, often a core's name."""

    kind: str
    label: str


def find_proxy(spelling: object) -> Proxy:
    """The proxy that a user means."""
    for proxy in (D18O, SRCA):
        if isinstance(spelling, str) and read_title(spelling, proxy) == Title("value", ""):
            return proxy
    raise PaleocalError(f"There is no proxy {spelling!r}. Choose from: 'd18O', 'SrCa'.")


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
    if kind == "value" and (re.match("[a-z]", after) and not _SAYS_NOTHING.match(after.lower())):
        return None  # part of a longer word
    rest = [word.strip(".-") for word in _WORD.findall(_BRACKETS.sub(" ", f"{before} {after}"))]
    telling = [word for word in rest if word and not _is_vocabulary(word.lower())]
    return Title(kind, " ".join(telling))


def _is_vocabulary(word: str) -> bool:
    return bool(_SAYS_NOTHING.fullmatch(word)) or any(re.fullmatch(pattern, word) for pattern in _KINDS.values())


def reason_to_skip(kind: str, kinds_of_core: set[str]) -> str | None:
    """Why a column of this kind is no record, given the kinds of all the core's columns."""
    if kind == "seawater":
        return "seawater values, not carbonate"
    if kind == "derived":
        return "derived from the proxy, not the proxy itself"
    if kind in ("annual", "anomaly") and "value" in kinds_of_core:
        return f"{'yearly means' if kind == 'annual' else 'anomalies'} of a series that is there itself"
    return None
