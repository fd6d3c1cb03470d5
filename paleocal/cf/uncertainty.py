"""A variable's error: which variable holds it, what that measures, and one standard deviation from it."""

import re
import warnings
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from paleocal.cf.error_kinds import kind_attrs, share_names, with_error_and_share, with_shares_linked
from paleocal.cf.error_levels import level_of, root_of_variance
from paleocal.cf.units import canonical_units, is_known_unit, is_temperature, same_units
from paleocal.cf.variables import Attrs, attrs_of, description, is_as_read, numeric_variable, require_same_order
from paleocal.errors import PaleocalError, keyword, remedy, unknown_name

MEASURES = ("sd", "variance")
MULTIPLIER = "standard_error_multiplier"

_SQUARED = re.compile(r"(?:\((.+)\)|([a-zA-Z_°‰/. ]+?))(?:\^2|\*\*2|2|²|[ _]squared)|([a-zA-Z_°]+)[*. ]\3")
_DEVIATION = re.compile(r"standard (deviation|error)|\bst(d|dev|ddev)\b")
_ROOT = re.compile(r"\b(root|sqrt|rms[ed]?|1[ -]?sigma)\b")
_NO_UNITS = ("", "-", "1", "none", "unknown")

ErrorSpec = str | float | xr.DataArray | None
ErrorSpecs = ErrorSpec | Mapping[str, ErrorSpec]

_ERROR_WORDS = ("err", "uncertainty", "std", "sigma", "sd", "se", "stderr", "error", "stdev", "stddev")
_NAMING_WORDS = ("unc", "standard", "deviation", "var", "variance", "total", "analysis")
_OTHER_WORDS = ("var", "variance", "flag", "flags", "qc", "count", "weight", "weights")


def stated_measure(attrs: Attrs, field_units: object = "") -> str | None:
    """What an error's metadata say that it holds: "sd", "variance", or None where they say neither or both.

    Its size cannot tell. The attribute ``error_measure`` overrides the rest, and may also name a level such as two
    standard deviations.
    """
    if "error_measure" in attrs:
        return str(attrs["error_measure"]).strip().lower()
    is_deviation = (
        MULTIPLIER in attrs or _described_multiplier(attrs) != 1 or bool(_DEVIATION.search(description(attrs)))
    )
    if not _suggests_variance(attrs, field_units):
        return "sd" if is_deviation else None
    return None if is_deviation or _ROOT.search(description(attrs)) else "variance"


def multiplier_of(attrs: Attrs, label: str) -> float:
    """How many standard errors a variable holds: by CF's attribute, or else by its description."""
    if MULTIPLIER not in attrs:
        return _described_multiplier(attrs)
    try:
        (multiplier,) = (float(str(each)) for each in np.ravel(attrs[MULTIPLIER]))
    except ValueError:
        multiplier = np.nan
    if not 0 < multiplier < np.inf:
        raise PaleocalError(f"{label} has a {MULTIPLIER} of {attrs[MULTIPLIER]!r}. Correct it to a positive number.")
    return multiplier


def _described_multiplier(attrs: Attrs) -> float:
    level = level_of(description(attrs))
    is_bound = level.side and re.search("bound|limit|ntile", description(attrs))  # unlike the upper ocean
    return 1.0 if "error_measure" in attrs or is_bound else level.sigmas or 1.0


def is_in_fahrenheit(attrs: Attrs) -> bool:
    """Or in its square."""
    units = str(attrs.get("units", ""))
    return canonical_units(_root_of_units(units) or units) == "degF"


def has_no_units(attrs: Attrs) -> bool:
    return str(attrs.get("units", "")).strip().lower() in _NO_UNITS


def _root_of_units(units: object) -> str | None:
    match = _SQUARED.fullmatch(str(units).strip())
    return match and (match[1] or match[2] or match[3])


def _suggests_variance(attrs: Attrs, field_units: object) -> bool:
    root = _root_of_units(attrs.get("units", ""))
    # An area and its error are both in m2, and only m2 squared is then a variance.
    is_squared = root is not None and (root == field_units or not str(field_units).endswith(("2", "²")))
    return is_squared or "variance" in description(attrs)


def _has_units_of(attrs: Attrs, field_units: str) -> bool:
    """Or their square. A difference of temperatures is the same in kelvin and in degC."""
    text = str(attrs.get("units", "")).strip()
    is_squared_ratio = text.replace("e-06", "e-6") in ("1e-6", "0.000001") and same_units(field_units, "psu")
    readings = text, "psu" if is_squared_ratio else _root_of_units(text) or text
    if text.lower() in _NO_UNITS or not field_units:
        return True
    return any(
        same_units(each, field_units) or (is_temperature(each) and is_temperature(field_units)) for each in readings
    )


def _is_normalised(attrs: Attrs) -> bool:
    return has_no_units(attrs) and bool(re.search("normali[sz]ed", description(attrs)))


def require_same_units(attrs: Attrs, field_units: str, label: str) -> None:
    """An error must be in its field's units, or their square."""
    text = str(attrs.get("units", "")).strip()
    if _is_normalised(attrs):
        raise PaleocalError(
            f"{label} is a normalised error variance, which is not in {field_units or 'the units of the field'} even "
            "after a square root. Use another error, such as the err in NCEI's monthly ERSST v3b files; or scale it "
            f"yourself, and give {remedy('a DataArray', 'a file')} with its units and long_name corrected."
        )
    if not _has_units_of(attrs, field_units):
        raise PaleocalError(
            f"{label} is in {text!r}, but the field is in {field_units!r}. Convert it, or correct its units attribute."
        )


def linked_errors(name: str, variables: Mapping[Any, Attrs]) -> list[str]:
    """The error of ``name``: its ancillary standard deviation, else ``<name>_err``, else its ancillary variance.

    Failing these, it is the one variable that is named after it and stated to be its error, as in EN4. There are
    several where the metadata leave the choice open.
    """
    listed, units = (str(variables[name].get(key) or "") for key in ("ancillary_variables", "units"))
    # A table's column can have spaces in its name.
    ancillary = [listed] if listed in variables else [each for each in listed.split() if each in variables]
    found = [each for each in ancillary if _is_deviation(each, variables[each], units)]
    conventional = f"{name}_err"
    if len(found) > 1 and conventional not in found:
        return found
    # After a rename the attribute is stale, and can name the error of a variable that took the old name.
    if conventional in variables and (len(found) != 1 or any(f"{other}_err" in found for other in variables)):
        return [conventional]
    variances = [each for each in ancillary if stated_measure(variables[each], units) == "variance"]
    others = variances or [str(key) for key in variables if _is_named_error(str(key), variables[key], name, units)]
    return found or (others if len(others) == 1 else [])


def _is_named_error(candidate: str, attrs: Attrs, name: str, units: str) -> bool:
    """A standard deviation that is not called an error may be the variability within a month."""
    own, other = name.lower(), candidate.lower()
    if not other.startswith(f"{own}_") and not other.endswith(f"_{own}"):
        return False
    words = (other[len(own) + 1 :] if other.startswith(f"{own}_") else other[: -len(own) - 1]).split("_")
    is_usable = stated_measure(attrs, units) in MEASURES and _has_units_of(attrs, units) and not _is_normalised(attrs)
    is_error = re.search(r"\b(err(or)?|stderr|unc(ertainty)?)\b", f"{' '.join(words)} {description(attrs)}")
    is_multiple = MULTIPLIER not in attrs and (_described_multiplier(attrs) != 1 or "%" in description(attrs))
    return is_usable and bool(is_error) and not is_multiple and set(words) <= {*_ERROR_WORDS, *_NAMING_WORDS}


def error_names(ds: xr.Dataset, names: Iterable[str]) -> dict[str, str | None]:
    """The one error of each of these variables, or None."""
    variables, errors = {key: attrs_of(each) for key, each in ds.variables.items()}, {}
    for name in names:
        found = linked_errors(name, variables)
        if len(found) > 1:
            raise PaleocalError(
                f"{name!r} lists several errors ({', '.join(found)}). Name the one to use as {keyword('x_err')} or "
                f"{keyword('y_err')}."
            )
        errors[name] = found[0] if found else None
    return errors


def _is_deviation(name: str, attrs: Attrs, field_units: str) -> bool:
    """Ancillary variables are also flags, counts, weights and variances, none of which may pass for one."""
    if "flag_meanings" in attrs:
        return False
    if measure := stated_measure(attrs, field_units):
        return measure == "sd"
    if str(attrs.get("standard_name", "")).endswith("standard_error"):
        return True
    words = set(re.findall(r"[^\W\d_]+", f"{name.lower()} {description(attrs)}"))
    return not words & set(_OTHER_WORDS) and bool(words & {*_ERROR_WORDS, "deviation", "unc"})


def _as_deviation(error: xr.DataArray, values: xr.DataArray, is_as_described: bool) -> xr.DataArray:
    """``error`` itself, unless it is a variance or a multiple. The result says neither, so it is converted once."""
    label = f"The error of {values.name!r}"
    multiplier = multiplier_of(error.attrs, label)
    error = _rooted(error, values, is_as_described)
    if multiplier == 1:
        return error
    is_divided, advice = MULTIPLIER in error.attrs or is_as_described, "delete the attribute"
    said = f"has a {MULTIPLIER} of {multiplier:g}"
    if MULTIPLIER not in error.attrs:
        said, advice = f"is described as {multiplier:g} standard deviations", "give it the attribute error_measure='sd'"
    done = "so it is divided by that" if is_divided else f"but may have been changed since, so give it a {MULTIPLIER}"
    warnings.warn(f"{label} {said}, {done}. If it already is one standard deviation, {advice}.", stacklevel=2)
    if not is_divided:
        return error
    attrs = {key: each for key, each in error.attrs.items() if key != MULTIPLIER} | {"error_measure": "sd"}
    return error.copy(data=error.data / multiplier).drop_encoding().drop_attrs(deep=False).assign_attrs(attrs)


def _rooted(error: xr.DataArray, values: xr.DataArray, is_as_described: bool) -> xr.DataArray:
    """``error`` itself, unless its metadata speak of a variance: then with metadata that say what it now is.

    Arithmetic keeps attributes, so the root of a variance may still be described as one. Where that cannot be ruled
    out, the values are used as they stand.
    """
    units, label = str(values.attrs.get("units", "")), f"The error of {values.name!r}"
    measure = stated_measure(error.attrs, units)
    if measure == "sd" or not (measure == "variance" or _suggests_variance(error.attrs, units)):
        return error
    if measure == "variance" and (is_as_described or "error_measure" in error.attrs):
        require_same_units(error.attrs, units, label)
        if "error_measure" not in error.attrs:
            warnings.warn(
                f"{label} is described as a variance, so its square root is used. If it already is a standard "
                "deviation, give it the attribute error_measure='sd'.",
                stacklevel=2,
            )
        error = error.copy(data=root_of_variance(error.data))
    else:
        warnings.warn(
            f"{label} is used as one standard deviation, but its attributes speak of a variance. They may date from "
            "before its root was taken. Say which it is: give it the attribute error_measure='sd' or 'variance'.",
            stacklevel=2,
        )
    attrs = {"long_name": f"standard error of {values.name}"} | ({"units": units} if units else {})
    return error.drop_encoding().drop_attrs(deep=False).assign_attrs(attrs | kind_attrs(error.attrs))


def _own_deviation(ds: xr.Dataset, name: str, error: str) -> xr.DataArray:
    is_changed = is_as_read(ds[name]) and not is_as_read(ds[error])
    return _as_deviation(ds[error], ds[name], not is_changed)


def _is_unusable_variance(ds: xr.Dataset, name: str, error: str) -> bool:
    attrs, units = ds.variables[error].attrs, str(ds.variables[name].attrs.get("units", ""))
    return stated_measure(attrs, units) == "variance" and (_is_normalised(attrs) or not _has_units_of(attrs, units))


def with_standard_errors(ds: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Before errors are averaged: for a variable whose error is a variance, ``<name>_err`` is made from that.

    A multiple of the standard error is divided, and keeps its name.
    """
    for name, found in error_names(ds, names).items():
        if not found or _is_unusable_variance(ds, name, found):  # which is refused only if a fit asks for it
            continue
        if (error := _own_deviation(ds, name, found)).variable is ds.variables[found]:
            continue
        if stated_measure(ds[found].attrs, ds[name].attrs.get("units", "")) == "sd":
            ds = ds.assign({found: error.variable})
        else:
            linked = ds[name].assign_attrs(ancillary_variables=f"{name}_err")
            error = error.assign_attrs({} if found == f"{name}_err" else {"root_of": found})
            ds = ds.assign({name: linked.variable, f"{name}_err": error.variable})
    return ds


def errors_by_name(specs: ErrorSpecs, names: list[str]) -> dict[str, ErrorSpec]:
    """``x_err`` as a mapping: with several predictors, one bare error would be ambiguous."""
    if isinstance(specs, Mapping):
        for key in specs:
            if key not in names:
                raise unknown_name("predictor (a key of x_err)", key, names)
        return dict(specs)
    if specs is not None and len(names) > 1 and not (isinstance(specs, Real) and specs == 0):
        example = ", ".join(f"{name!r}: ..." for name in names)
        advice = remedy(f"x_err as a mapping by name: x_err={{{example}}}", f"{keyword('x_err')} once for each")
        raise PaleocalError(f"With several predictors, give {advice}.")
    return dict.fromkeys(names, specs)


def resolve_error(ds: xr.Dataset, name: str, spec: Any, option: str, required: bool) -> xr.DataArray | None:
    """The error of ``name``, on the Dataset's labels. None if there is none and none is ``required``."""
    if spec is None:
        spec = error_names(ds, [name])[name]
        if spec and not required and _is_unusable_variance(ds, name, spec):
            return None
    elif (
        isinstance(spec, xr.DataArray)
        and spec.variable is ds.variables.get(spec.name)
        and stated_measure(spec.attrs) == "variance"
    ):
        spec = spec.name
    if spec is None:
        if not required:
            return None
        raise _no_error(ds[name], option)
    if isinstance(spec, str):
        error = _named_error(ds, name, spec)
    elif isinstance(spec, xr.DataArray) and spec.dtype.kind in "iuf":
        error = on_same_labels(_as_deviation(spec, ds[name], is_as_read(spec)), ds, option)
    elif isinstance(spec, Real) and not isinstance(spec, bool) and np.isfinite(float(spec)):
        error = xr.DataArray(float(spec))
    else:
        raise PaleocalError(
            f"{_spelled(option).rstrip('=')} must be a finite number"
            + remedy(", a variable's name or a numeric DataArray with named dimensions", " or a variable's name")
            + f", not {spec if np.isscalar(spec) else type(spec).__name__!r}."
        )
    if error.chunks is None and bool((error < 0).any()):
        raise PaleocalError(
            f"The error of {name!r} is negative in places (down to {float(error.min()):g}), but an error is a standard "
            "deviation. If that value marks missing data, replace it with NaN."
        )
    return error


def _spelled(option: str) -> str:
    """A caller may give one keyword, a choice of them, or its own spelling."""
    return " or ".join(keyword(each) if each.isidentifier() else each for each in option.split(" or ")) or "The error"


def _named_error(ds: xr.Dataset, name: str, spec: str) -> xr.DataArray:
    attrs, units, own = numeric_variable(ds, spec).attrs, str(ds[name].attrs.get("units", "")), f"{name}_err"
    if own in ds and ds[own].attrs.get("root_of") == spec:  # only this one was averaged as an error
        return ds[own]
    measure, doubt = stated_measure(attrs, units), ""
    if measure not in (None, *MEASURES):
        doubt = f"is read as {measure}"
        # A user's own conversion of such a column keeps its attributes, and then has the conventional name.
        if not spec.endswith("_err"):
            advice = f"Use {own!r}." if own in ds else remedy("Convert it, and give it as a DataArray.", "Convert it.")
            raise PaleocalError(f"An error is one standard deviation, but {spec!r} {doubt}. {advice}")
    elif measure is None and re.search(r"(\b|_)var(iance)?(\b|_)", spec.lower()):
        doubt = "is named like a variance"
    error = _own_deviation(ds, name, spec)
    if "error_measure" not in attrs and is_known_unit(units) and not _has_units_of(error.attrs, units):
        doubt = f"is in {attrs['units']!r}, not in {units!r}"
    if doubt:
        warnings.warn(
            f"{spec!r} {doubt}, but is used as one standard deviation of {name!r}. Convert it, or give it the "
            "attribute error_measure='sd' or 'variance'.",
            stacklevel=2,
        )
    return error


def _no_error(values: xr.DataArray, option: str) -> PaleocalError:
    text = f"No error found for {values.name!r}. Give one standard deviation as {_spelled(option)} " + remedy(
        "(a number, a variable's name or a DataArray; 0 if it is exact), or add a variable "
        f"'{values.name}_err'. A field's reader takes uncertainty=.",
        f"(0 if it is exact), or add a variable '{values.name}_err'.",
    )
    if "unlinked_errors" in values.attrs:
        text += f" Its files have: {values.attrs['unlinked_errors']}."
    elif values.attrs.get("standard_name") == "sea_surface_temperature":
        text += (
            " ERSST's v3b files have an error, but the public v4, v5 and v6 files never do: give a number in degC, a "
            "file with an error field, or NCEI's ensemble members."
        )
    return PaleocalError(text)


def on_same_labels(error: xr.DataArray, ds: xr.Dataset, option: str) -> xr.DataArray:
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
    """Each numeric variable along ``dim`` that is not itself an error or its share of noise, and its error's name."""
    described = {name: attrs_of(each) for name, each in ds.variables.items()}
    others = {attrs.get("bounds") for attrs in described.values()} | share_names(described)
    names = [str(name) for name, each in ds.data_vars.items() if dim in each.dims and each.dtype.kind in "iuf"]
    errors = error_names(ds, (name for name in names if name not in others and not name.endswith("_bnds")))
    # A variance under a name of its own is a value like any other, beside the error that is made from it.
    for name, error in errors.items():
        units = ds.variables[name].attrs.get("units", "")
        if error not in (None, f"{name}_err") and stated_measure(ds.variables[error].attrs, units) == "variance":
            errors[name] = None
    return {name: error for name, error in errors.items() if name not in errors.values()}


def all_names(ds: xr.Dataset, variables: dict[str, str | None]) -> list[str]:
    return [name for pair in variables.items() for name in with_error_and_share(ds, *pair)]


def values_and_standard_errors(ds: xr.Dataset, dim: Hashable) -> tuple[xr.Dataset, dict[str, str | None]]:
    """``values_and_errors``, with the Dataset in which each of these errors is one standard deviation."""
    ds = with_shares_linked(with_standard_errors(ds, values_and_errors(ds, dim)))
    return ds, values_and_errors(ds, dim)
