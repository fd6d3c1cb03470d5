"""LiPD's archives and variables, under the names that its versions and users give them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from paleocal.errors import PaleocalError, keyword
from paleocal.io.records.wording import find_proxy
from paleocal.proxies import Proxy

CORAL, TREE, TEMPERATURE = "coral", "tree", "temperature"

Archives = frozenset[str] | None  # folded names, or None for all
ONLY_CORALS: Archives = frozenset({CORAL})

# The patterns are matched against folded names. A name that is not here matches only itself.
_ARCHIVES = {
    CORAL: "corals?",
    TREE: "trees?|wood|treerings?",
    "ice": "(glacier|glacial)?ice(cores?)?",
    "ground ice": "groundice",
    "lake sediment": "(lake|lacustrine)(sediments?)?|lakes",
    "marine sediment": "(marine|ocean)sediments?",
    "terrestrial sediment": "terrestrialsediments?",
    "speleothem": "speleothems?|stalagmites?",
    "sclerosponge": "sclerosponges?",
    "mollusk shell": "mollus[ck]s?(shells?)?|bivalves?",
    "documents": "documents?|documentary|historical(documents?)?",
    "borehole": "boreholes?",
    "other": "other|hybrid",
}
_VARIABLES = {
    "ringWidth": "(tree)?ringwidths?(index)?|trsgi|trw|rwi",
    "MXD": "mxd|max(imum)?(latewood)?density",
    "density": "density",
    "dD": "(d|del|delta)(d|2h)",
    "d13C": "(d|del|delta)13c",
    "MgCa": "mgca",
    "TEX86": "tex86",
    "Uk37": "uk37",
    TEMPERATURE: "temp(erature)?",
    "calcification": "calcification(rate)?",
    "extension": "(linear)?extension(rate)?",
}
# The foraminifera that marine records are commonly named after, perhaps with their genus or their colour.
_TAXON = re.compile(
    r"((?<![a-z])([gnpocut]|[a-z]{4,}(oides|ina|alia|atus))[ ._]{0,2})?"
    r"(ruber|sacc(ulifer)?|trilobus|bulloides|pachy(derma)?|incompta|dutertrei|inflata|menardii|tumida|universa"
    r"|obliquiloculata|truncatulinoides|crassaformis|quinqueloba|wuellerstorfi|mundulus|peregrina"
    r"|plankt(on)?ic|benthic|foram(inifera|s)?)([ ._]?\(?(white|pink|w|p|s|d|ss|sl)\b\)?)?",
    re.IGNORECASE,
)
_ANY = (-math.inf, math.inf)


def fold(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).replace("δ", "d").lower())


def _usual(name: str, table: dict[str, str]) -> str | None:
    return next((usual for usual, pattern in table.items() if re.fullmatch(pattern, fold(name))), None)


def archive_name(spelling: str) -> str:
    return _usual(spelling, _ARCHIVES) or spelling.lower() or "unknown"


def find_archives(given: object) -> Archives:
    names = [given] if isinstance(given, str) else list(given) if isinstance(given, Sequence | set | frozenset) else []
    if not names or not all(isinstance(each, str) and fold(each) for each in names):
        raise PaleocalError(f"{keyword('archive')} takes a name such as 'tree', several, or 'all', not {given!r}.")
    found = frozenset(fold(archive_name(each)) for each in names)
    return None if "all" in found else found


def is_among(archive: str, archives: Archives) -> bool:
    return archives is None or fold(archive) in archives


def variable_name(spelling: str) -> str:
    """The usual name, or else this one in a form that netCDF takes."""
    with suppress(PaleocalError):
        return find_proxy(spelling).name
    return _usual(spelling, _VARIABLES) or re.sub(r"\W+", "_", spelling).strip("_")


def without_taxon(name: str) -> str:
    """``mgca`` for ``mgca_ruber``."""
    return _TAXON.sub("", name).strip(" ._")


def find_variable(spelling: object) -> Proxy:
    """A row of ``PROXIES``, or else one that knows nothing but the name."""
    with suppress(PaleocalError):
        return find_proxy(spelling)
    if not isinstance(spelling, str) or not fold(spelling):
        raise PaleocalError(f"{keyword('proxy')} takes one name, such as 'd18O' or 'SrCa', not {spelling!r}.")
    return unjudged(variable_name(spelling), "")


def unjudged(name: str, units: str) -> Proxy:
    """A variable of which no range or sign is known."""
    return Proxy(name, name, units, re.compile(re.escape(name), re.IGNORECASE), _ANY, _ANY, _ANY, math.inf, {})
