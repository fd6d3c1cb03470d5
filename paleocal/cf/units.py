"""The many spellings of a few units, and the conversion between kelvin and degrees Celsius."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import xarray as xr

from paleocal.cf.variables import description
from paleocal.errors import PaleocalError
from paleocal.proxies import PROXIES

ZERO_CELSIUS = 273.15

_Values = TypeVar("_Values", float, xr.DataArray)

_SPELLINGS = {
    "degC": r"(deg|degrees?|°|º)?(c|celsius|celcius|centigrade)(scale)?|℃",
    "K": r"(deg|degrees?|°|º)?(k|kelvins?)(scale)?",
    "psu": r"psu|pss|pss-?78|practicalsalinity(units?|scale)?",
    "permil": r"(permill?e?|‰|o/oo|0/00)(\(?v?-?pdb\)?)?",
    "mmol/mol": r"mmol(/mol|mol\^?-1|permol)",
}
# CF and the models write practical salinity as a bare ratio, or in parts per thousand.
_BARE_SALINITY = ("1", "0.001", "1e-3", "1e-03", "1.e-3", "ppt")

_MOLAR_POWERS = {"mol/mol": 0, "mmol/mol": -3, "umol/mol": -6, "nmol/mol": -9}


def canonical_units(text: str) -> str:
    """One spelling for each of degC, K, psu, permil and mmol/mol. Other units come back as they are, trimmed.

    Examples
    --------
    >>> [canonical_units(each) for each in ("Celsius_scale", "kelvin", "‰ VPDB", " mm ")]
    ['degC', 'K', 'permil', 'mm']
    """
    squeezed = re.sub(r"[\s_]|\.(?=[ck\s])", "", text.casefold())
    return next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, squeezed)), text.strip())


def is_known_unit(text: str) -> bool:
    return canonical_units(text) in (*_SPELLINGS, *(each.units for each in PROXIES))


def same_units(first: str, second: str) -> bool:
    """Whether values need no conversion. Against psu, CF's spellings of salinity ("1", "0.001") count as the same."""
    pair = {canonical_units(first), canonical_units(second)}
    return len(pair) == 1 or ("psu" in pair and pair <= {"psu", *_BARE_SALINITY})


def molar_factor(source: str, target: str) -> float | None:
    """What turns one ratio of elements, such as mol/mol, into another. None for other units."""
    first, second = (_MOLAR_POWERS.get(re.sub("[µμ]", "u", each.lower().replace(" ", ""))) for each in (source, target))
    return None if first is None or second is None else 10.0 ** (first - second)


def conversion_offset(source: str, target: str, name: str = "the variable") -> float:
    """What to add to values in ``source`` units to get ``target`` units. Errors and anomalies need no shift."""
    if same_units(source, target):
        return 0.0
    offsets = {("K", "degC"): -ZERO_CELSIUS, ("degC", "K"): ZERO_CELSIUS}
    try:
        return offsets[canonical_units(source), canonical_units(target)]
    except KeyError:
        raise PaleocalError(
            f"Cannot convert {name} from {source!r} to {target!r}. Convert it yourself, or correct its units attribute."
        ) from None


def convert(values: _Values, source: str, target: str) -> _Values:
    """Absolute values in other units, lazily. A DataArray keeps its attributes and gets the new units."""
    if not isinstance(values, xr.DataArray):
        return values + conversion_offset(source, target)
    offset = conversion_offset(source, target, repr(values.name))
    shifted = values + offset if offset else values
    return shifted.assign_attrs(values.attrs | {"units": target})


def is_difference(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether a temperature is described as an anomaly or an error."""
    text = f"{name.lower()} {description(attrs)} {attrs.get('units_metadata', '')}"
    return bool(re.search(r"anom|differen|uncertaint|error|deviation|spread|\bbias(?![ -](corr|adj))|\bssta\b", text))
