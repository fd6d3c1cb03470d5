"""A variable's error: which variable holds it, what that measures, and one standard deviation from it."""

import re
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from paleocal.cf.units import canonical_units
from paleocal.cf.variables import description, numeric_variable, require_same_order
from paleocal.errors import PaleocalError, unknown_name

KINDS = ("sd", "variance")

_SQUARED = re.compile(r"\(?([a-zA-Z_° ]+?)\)?(?:\^2|\*\*2|2|²|[ _]squared)")
_NO_UNITS = ("", "-", "1", "none", "unknown")

ErrorSpec = str | float | xr.DataArray | None
ErrorSpecs = ErrorSpec | Mapping[str, ErrorSpec]

_ERROR_WORDS = ("err", "uncertainty", "std", "sigma", "sd", "se", "stderr", "error", "stdev", "stddev")
_OTHER_WORDS = ("var", "variance", "flag", "flags", "qc", "count", "weight", "weights")


def stated_kind(attrs: Mapping[Any, Any]) -> str | None:
    """None where the attributes say neither, or both."""
    text = description(attrs)
    is_deviation = bool(re.search(r"standard (deviation|error)|\bst(d|dev|ddev)\b", text))
    is_variance = "variance" in text or bool(_SQUARED.fullmatch(str(attrs.get("units", "")).strip()))
    return None if is_deviation == is_variance else "sd" if is_deviation else "variance"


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


def find_error_name(ds: xr.Dataset, name: str) -> str | None:
    """The CF ancillary variable that is a standard deviation, or else ``<name>_err``."""
    listed = str(ds[name].attrs.get("ancillary_variables") or ds[name].encoding.get("ancillary_variables", ""))
    names = [listed] if listed in ds.variables else listed.split()  # a table's column can have spaces
    found = [each for each in names if each in ds.variables and _is_deviation(ds[each])]
    conventional = f"{name}_err"
    if len(found) > 1 and conventional not in found:
        raise PaleocalError(
            f"{name!r} lists several errors ({', '.join(found)}). Name the one to use as x_err or y_err."
        )
    # After a rename the attribute is stale, and can name the error of a variable that took the old name.
    is_stale = conventional in ds.variables and any(f"{other}_err" in found for other in ds.variables)
    if len(found) == 1 and not is_stale:
        return found[0]
    return conventional if conventional in ds.variables else None


def _is_deviation(ancillary: xr.DataArray) -> bool:
    """Ancillary variables are also flags, counts, weights and variances, none of which may pass for an error."""
    standard_name = str(ancillary.attrs.get("standard_name", ""))
    if standard_name.endswith("standard_error"):
        return True
    described = f"{ancillary.name} {standard_name} {ancillary.attrs.get('long_name', '')}".lower()
    words = set("".join(each if each.isalpha() else " " for each in described).split())
    if "flag_meanings" in ancillary.attrs or words & set(_OTHER_WORDS):
        return False
    return bool(words & {*_ERROR_WORDS, "deviation", "unc"})


def errors_by_name(specs: ErrorSpecs, names: list[str]) -> dict[str, ErrorSpec]:
    """``x_err`` as a mapping: with several predictors, one bare error would be ambiguous."""
    if isinstance(specs, Mapping):
        for key in specs:
            if key not in names:
                raise unknown_name("predictor (a key of x_err)", key, names)
        return dict(specs)
    if specs is not None and len(names) > 1 and not (isinstance(specs, Real) and specs == 0):
        example = ", ".join(f"{name!r}: ..." for name in names)
        raise PaleocalError(f"With several predictors, give x_err as a mapping by name: x_err={{{example}}}.")
    return dict.fromkeys(names, specs)


def resolve_error(ds: xr.Dataset, name: str, spec: Any, option: str, required: bool) -> xr.DataArray | None:
    """The error of ``name``, on the Dataset's labels. None if there is none and none is ``required``."""
    if spec is None:
        spec = find_error_name(ds, name)
    if spec is None:
        if not required:
            return None
        # Readers of products without an error field leave their own advice here.
        advice = ds[name].attrs.get("missing_error_advice", "")
        raise PaleocalError(
            f"No error found for {name!r}. Give one standard deviation as {option}= (a number, a variable's name or a "
            f"DataArray; 0 if it is exact), or add a variable {name + '_err'!r}. {advice}".strip()
        )
    if isinstance(spec, str):
        error = numeric_variable(ds, spec)
        if "not_an_error_because" in error.attrs and not spec.endswith("_err"):
            raise PaleocalError(error.attrs["not_an_error_because"])
    elif isinstance(spec, xr.DataArray) and spec.dtype.kind in "iuf":
        error = _on_same_labels(spec, ds, option)
    elif isinstance(spec, Real) and not isinstance(spec, bool) and np.isfinite(float(spec)):
        error = xr.DataArray(float(spec))
    else:
        raise PaleocalError(
            f"{option} must be a finite number, a variable's name or a numeric DataArray with named dimensions, "
            f"not {spec if np.isscalar(spec) else type(spec).__name__!r}."
        )
    if error.chunks is None and bool((error < 0).any()):
        raise PaleocalError(
            f"The error of {name!r} is negative in places (down to {float(error.min()):g}), but an error is a standard "
            "deviation. If that value marks missing data, replace it with NaN."
        )
    return error


def _on_same_labels(error: xr.DataArray, ds: xr.Dataset, option: str) -> xr.DataArray:
    """Select the Dataset's labels from the error. An inner join would drop samples without a word."""
    require_same_order(error, ds, f"{option} and the data")
    for dim in set(error.dims) & set(ds.dims):
        if dim in error.indexes and dim in ds.indexes and not error.indexes[dim].equals(ds.indexes[dim]):
            if not (error.indexes[dim].is_unique and ds.indexes[dim].isin(error.indexes[dim]).all()):
                raise PaleocalError(
                    f"{option} does not cover the data's {dim!r} coordinate. Put it on the same labels first, "
                    "for instance with .reindex_like(ds) or paleocal.combine."
                )
            error = error.sel({dim: ds[dim].values})
        elif error.sizes[dim] != ds.sizes[dim]:
            raise PaleocalError(f"{option} has {error.sizes[dim]} values along {dim!r}; the data have {ds.sizes[dim]}.")
    return error


def values_and_errors(ds: xr.Dataset, dim: Hashable) -> dict[str, str | None]:
    """Each numeric variable along ``dim`` that is not itself an error, and the name of its error."""
    bounds = {each.attrs.get("bounds", each.encoding.get("bounds")) for each in ds.variables.values()}
    names = [str(name) for name, each in ds.data_vars.items() if dim in each.dims and each.dtype.kind in "iuf"]
    errors = {name: find_error_name(ds, name) for name in names if name not in bounds and not name.endswith("_bnds")}
    return {name: error for name, error in errors.items() if name not in errors.values()}


def all_names(variables: dict[str, str | None]) -> list[str]:
    return [name for pair in variables.items() for name in pair if name]
