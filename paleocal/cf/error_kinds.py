"""Whether an error is added noise, which flattens a slope, or the error of an analysis, which does not.

An error variable says so in its attribute ``error_kind``. Where components of both kinds were added, that is "mixed",
and the attribute ``noise_share`` names a variable with the noise's share of the variance in each cell and month.
"""

from numbers import Real

import xarray as xr

from paleocal.cf.variables import Attrs
from paleocal.errors import PaleocalError, keyword

NOISE, ANALYSIS, UNKNOWN, MIXED = "noise", "analysis", "unknown", "mixed"

ErrorKind = str | float  # a number is the noise's share of the variance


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
    name = str(error.attrs.get("noise_share"))
    if name not in ds.variables:
        raise PaleocalError(
            f"{label} is partly noise and partly an analysis' error, but the data lack {name!r}, which has the shares. "
            f"Keep that variable with it, or give {keyword('x_error_kind')}."
        )
    return ds[name]
