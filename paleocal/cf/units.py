"""The many spellings of a few units, their conversions, and how kelvin is told from degrees Celsius."""

import re
from typing import Any

from paleocal.cf.variables import Attrs, description
from paleocal.errors import PaleocalError
from paleocal.proxies import PROXIES

_ZERO_CELSIUS = 273.15
_COLDEST_KELVIN = 150.0


_SPELLINGS = {
    "degC": r"(deg|degrees?|°|º|˚|\*|o)?(c|celsius|celcius|centigrade)(scale)?|℃",
    "K": r"(deg|degrees?|°|º)?(k|kelvins?)(scale)?",
    "degF": r"(deg|degrees?|°|º|˚|\*)f|(deg|degrees?|°|º)?fahrenheit|℉",
    "psu": r"psu|pss|pss-?78|practicalsalinity(units?|scale)?",
    "permil": r"(permill?e?|‰|%o|o/oo|0/00)(\(?v?-?pdb\)?)?|(v-?)?pdb",
    "mmol/mol": r"mmol(/mol|mol\^?-1|permol)",
}
# CF and the models write practical salinity as a bare ratio, or in parts per thousand.
_BARE_SALINITY = ("1", "0.001", "1e-3", "1e-03", "1.e-3", "ppt")

_MOLAR_RATIO = re.compile(r"([munµμ]?)mol(?:/mol|[.*·]?mol(?:(?:\^|\*\*)?[-−]1|⁻¹))")
_SPELLED_MOLES = re.compile(r"\b(milli|micro|nano)?mole?s? ?(?:/|per) ?mole?\b", re.IGNORECASE)
_PREFIXES = {"": "", "milli": "m", "micro": "u", "nano": "n"}
_MOLAR_POWERS = {"": 0, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9}

# For each kind of quantity, the size of a step in each of its units. Practical salinity is within 0.5 % of g/kg, which
# is close enough for a slope's prior, though not for a value.
_PER_THOUSAND = r"permil|ppt|partsperthousand|0\.001|1\.?e-0?3|10\^?-3"
_STEPS = (
    {"degC": 1.0, "K": 1.0, "degF|f": 5 / 9},
    {rf"psu|{_PER_THOUSAND}|g(rams?)?(/|per)?(kg|kilogram)(\^?-1)?": 1.0, r"(kg|g)(/|per)?\1(\^?-1)?|msu": 1e3},
    {rf"{prefix}mol(e?s?)(/|per)?mol(e|\^?-1)?": 1e3**-k for k, prefix in enumerate(("", "m", "[uµμ]", "n"))},
)
_QUALIFIERS = r"[(\[,].*|\b(anomal\w+|its-?90|ipts-?68|(vs\.?|rel\w*\.?( to)?)|v?-?(pdb|smow))(?!\w)"
_NO_UNITS = ("", "-", "1", "none", "unknown", "unitless", "dimensionless", "ratio", "na", "n/a", "nan")


def canonical_units(text: str) -> str:
    """One spelling for each of degC, K, degF, psu, permil and mmol/mol. Other units come back as they are, trimmed.

    Examples
    --------
    >>> [canonical_units(each) for each in ("Celsius_scale", "kelvin", "‰ VPDB", " mm ")]
    ['degC', 'K', 'permil', 'mm']
    """
    squeezed = re.sub(r"[\s_]|\.(?=[cfk\s])", "", abbreviated_moles(text.casefold()))
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, squeezed)), text.strip())


def abbreviated_moles(text: str) -> str:
    """``millimole per mole``, as NOAA spells it, becomes ``mmol/mol``."""
    return _SPELLED_MOLES.sub(lambda found: f"{_PREFIXES[(found[1] or '').lower()]}mol/mol", text)


def is_known_unit(text: str) -> bool:
    return canonical_units(text) in (*_SPELLINGS, *(each.units for each in PROXIES))


def same_units(first: str, second: str) -> bool:
    """Whether values need no conversion. Against psu, CF's spellings of salinity ("1", "0.001") count as the same."""
    pair = {canonical_units(first), canonical_units(second)}
    return len(pair) == 1 or ("psu" in pair and pair <= {"psu", *_BARE_SALINITY})


def is_temperature(units: object) -> bool:
    return canonical_units(str(units)) in ("degC", "K")


def is_climate_unit(units: object) -> bool:
    return is_temperature(units) or canonical_units(str(units)) == "psu"


def standard_units(name: str, attrs: Attrs) -> str:
    """What the readers give a variable in: degC for kelvin, and psu for a salinity that is written as a ratio."""
    units = canonical_units(str(attrs.get("units", "")))
    is_salinity = re.search(r"salinity|^(so|sos|sss|salt)\b", f"{name} {attrs.get('standard_name')}".lower())
    return "degC" if units == "K" else "psu" if is_salinity and same_units(units, "psu") else units


def kelvin_offset(temperatures: Any) -> Any:
    """273.15 where a temperature can only be in kelvin, and 0 elsewhere; for any kind of array.

    Names and units do not reliably tell an absolute temperature from an anomaly or an error, but its size does.
    """
    return _ZERO_CELSIUS * (temperatures > _COLDEST_KELVIN)


def without_kelvin_offset(differences: Any) -> Any:
    """For differences of temperatures, of which either side may have been in kelvin and the other in degC."""
    return differences - kelvin_offset(differences) + kelvin_offset(-differences)


def differ_by_kelvin_offset(first: float, second: float) -> bool:
    """For two levels of what may be no temperature at all, so that the difference must be near 273.15 to count."""
    return abs(abs(first - second) - _ZERO_CELSIUS) < 40


def molar_factor(source: str, target: str) -> float | None:
    """What turns one ratio of elements, such as mol/mol or mol mol-1, into another. None for other units."""
    first, second = (
        _MOLAR_RATIO.fullmatch(abbreviated_moles(each.lower()).replace(" ", "")) for each in (source, target)
    )
    return 10.0 ** (_MOLAR_POWERS[first[1]] - _MOLAR_POWERS[second[1]]) if first and second else None


def stated_units(attrs: Attrs) -> str:
    """Empty for such as "1", which CF gives to practical salinity and to mass fractions alike."""
    text = str(attrs.get("units", "")).strip()
    return "" if text.lower() in _NO_UNITS else text


def scale_of(source: str, target: str) -> float | None:
    """What turns a difference in ``source`` units into ``target`` units. None if that is not known.

    Examples
    --------
    >>> scale_of("kg kg-1", "psu"), scale_of("K", "°C (ITS-90)"), scale_of("permil", "mmol/mol")
    (1000.0, 1.0, None)
    """
    if same_units(source, target):
        return 1.0
    if factor := molar_factor(source, target):
        return factor
    bare = (re.sub(_QUALIFIERS, "", each.lower().strip("()[] ")) or each for each in (source, target))
    pair = [canonical_units(each).replace(" ", "") for each in bare]
    for steps in _STEPS:
        sizes = [size for each in pair for pattern, size in steps.items() if re.fullmatch(pattern, each)]
        if len(sizes) == 2:
            return sizes[0] / sizes[1]
    return 1.0 if pair[0] == pair[1] else None


def conversion_offset(source: str, target: str, name: str = "the variable") -> float:
    """What to add to values in ``source`` units to get ``target`` units. Errors and anomalies need no shift."""
    if same_units(source, target):
        return 0.0
    offsets = {("K", "degC"): -_ZERO_CELSIUS, ("degC", "K"): _ZERO_CELSIUS}
    try:
        return offsets[canonical_units(source), canonical_units(target)]
    except KeyError:
        raise PaleocalError(
            f"Cannot convert {name} from {source!r} to {target!r}. Convert it yourself, or correct its units attribute."
        ) from None


def is_difference(name: str, attrs: Attrs) -> bool:
    """Whether a temperature is described as an anomaly or an error."""
    text = f"{name.lower()} {description(attrs)} {attrs.get('units_metadata', '')}"
    return bool(re.search(r"anom|differen|uncertaint|error|deviation|spread|\bbias(?![ -](corr|adj))|\bssta\b", text))
