"""Whether an error is added noise, which flattens a slope, or the error of an analysis, which does not.

An error variable says so in its attribute ``error_kind``. Where components of both kinds were added, that is "mixed",
and the attribute ``noise_share`` names a variable with the noise's share of the variance in each cell and month.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from paleocal.cf.variables import Attrs
from paleocal.errors import PaleocalError, keyword

NOISE, ANALYSIS, UNKNOWN, MIXED = "noise", "analysis", "unknown", "mixed"

ErrorKind = str | float  # a number is the noise's share of the variance

SHARE_SUFFIX = "_noise_share"


def checked_kind(given: object, subject: str) -> ErrorKind:
    """A share of 1 or 0 gets its name. ``subject`` says where it was given."""
    if isinstance(given, str) and given.strip().lower() in (NOISE, ANALYSIS, UNKNOWN):
        return given.strip().lower()
    if isinstance(given, Real) and not isinstance(given, bool) and 0 <= float(given) <= 1:
        return {1.0: NOISE, 0.0: ANALYSIS}.get(float(given), float(given))
    raise PaleocalError(
        f"{subject} must be {NOISE!r}, {ANALYSIS!r}, {UNKNOWN!r} or the noise's share of the variance, from 0 to 1; "
        f"not {given!r}."
    )


def stated_kind(attrs: Attrs, label: str) -> ErrorKind:
    """Noise, unless the error says otherwise."""
    stated = attrs.get("error_kind", NOISE)
    return MIXED if str(stated) == MIXED else checked_kind(stated, f"The attribute error_kind of {label}")


def kind_attrs(attrs: Attrs) -> dict[str, object]:
    """For an error that is made from another."""
    return {key: attrs[key] for key in ("error_kind", "noise_share") if key in attrs}


def share_variable(ds: xr.Dataset, error: xr.DataArray, label: str) -> xr.DataArray:
    """Of a mixed error."""
    name = share_name(error.name, error.attrs, ds.variables)
    if name not in ds.variables:
        raise PaleocalError(
            f"{label} is partly noise and partly an analysis' error, but the data lack {name!r}, which has the shares. "
            f"Keep that variable with it, or give {keyword('x_error_kind')}."
        )
    return ds[name]


def share_name(error: object, attrs: Attrs, variables: Mapping[Any, Any]) -> str:
    """The variable with a mixed error's shares, which ``variables`` may lack.

    After a rename the attribute is stale, and can name the shares of an error that took the old name.
    """
    conventional = str(error).removesuffix("_err") + SHARE_SUFFIX
    stated = str(attrs.get("noise_share"))
    return stated if stated in variables and conventional not in variables else conventional


def is_mixed(attrs: Attrs) -> bool:
    return str(attrs.get("error_kind")) == MIXED


def share_names(variables: Mapping[Any, Attrs]) -> set[str]:
    """These describe an error, and are neither values nor errors themselves."""
    stated = {str(attrs["noise_share"]) for attrs in variables.values() if "noise_share" in attrs}
    return stated | {str(name) for name in variables if str(name).endswith(SHARE_SUFFIX)}


def with_error_and_share(ds: xr.Dataset, name: str, error: str | None) -> list[str]:
    """What is averaged together, as far as it is there: the values, their error, and that one's share of noise."""
    if error is None:
        return [name]
    attrs = ds.variables[error].attrs
    share = share_name(error, attrs, ds.variables)
    return [name, error, share] if is_mixed(attrs) and share in ds.variables else [name, error]


def with_shares_linked(ds: xr.Dataset) -> xr.Dataset:
    """Before Datasets are merged, so that no error comes to name the shares of another's."""
    for error, variable in list(ds.data_vars.items()):
        share = share_name(error, variable.attrs, ds.variables)
        if is_mixed(variable.attrs) and share != variable.attrs.get("noise_share"):
            ds = ds.assign({error: variable.assign_attrs(noise_share=share).variable})
    return ds


def noise_share(noise_variance: Any, variance: Any) -> Any:
    """An error of zero has no kind, and counts as noise."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(variance == 0, 1.0, np.minimum(noise_variance / variance, 1.0))
