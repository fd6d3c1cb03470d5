"""Whether a variable is a standard deviation or a variance. Only its metadata or the user can say; its size cannot."""

import re
from collections.abc import Mapping
from typing import Any

from paleocal.errors import PaleocalError
from paleocal.prepare.units import canonical_units

KINDS = ("sd", "variance")

_SQUARED = re.compile(r"\(?([a-zA-Z_° ]+?)\)?(?:\^2|\*\*2|2|²|[ _]squared)")
_NO_UNITS = ("", "-", "1", "none", "unknown")


def description(attrs: Mapping[Any, Any]) -> str:
    """All that the attributes call a variable, in lower case."""
    names = ("standard_name", "long_name", "var_desc")
    return " ".join(str(attrs.get(name, "")) for name in names).lower().replace("_", " ")


def stated_kind(attrs: Mapping[Any, Any]) -> str | None:
    """None where the attributes say neither, or both."""
    text = description(attrs)
    is_deviation = bool(re.search(r"standard (deviation|error)|\bst(d|dev|ddev)\b", text))
    is_variance = "variance" in text or bool(_SQUARED.fullmatch(str(attrs.get("units", "")).strip()))
    return None if is_deviation == is_variance else "sd" if is_deviation else "variance"


def is_difference(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether a temperature is described as an anomaly or an error."""
    text = f"{name.lower()} {description(attrs)} {attrs.get('units_metadata', '')}"
    return bool(re.search(r"anom|differen|uncertaint|error|deviation|spread|\bbias(?![ -](corr|adj))|\bssta\b", text))


def require_same_units(attrs: Mapping[Any, Any], field_units: str, label: str) -> None:
    """An error must be in its field's units, or their square."""
    text = str(attrs.get("units", "")).strip()
    if re.search("normali[sz]ed", description(attrs)) and text.lower() in _NO_UNITS:
        raise PaleocalError(
            f"{label} is a normalised error variance, which is not in {field_units or 'the units of the field'} even "
            "after a square root. Use another error, such as the err in NCEI's monthly ERSST v3b files; or scale it "
            "yourself, and give a DataArray with its units and long_name corrected."
        )
    root = match[1] if (match := _SQUARED.fullmatch(text)) else text
    units = {canonical_units(text), canonical_units(root)}
    alike = {"degC": {"K"}, "psu": {"0.001", "1e-3"}}.get(field_units, set()) | {field_units}
    if text.lower() not in _NO_UNITS and field_units and not units & alike:
        raise PaleocalError(
            f"{label} is in {text!r}, but the field is in {field_units!r}. Convert it, and give it as a DataArray."
        )
