"""A prior's slopes for the predictors of one fit, in the units of its data."""

from functools import partial
from typing import Any

import xarray as xr
from numpy.typing import NDArray

from paleocal.cf.units import canonical_units, scale_of, stated_units
from paleocal.cf.variables import numeric_variable
from paleocal.errors import PaleocalError, remedy
from paleocal.estimators.core.line import SlopePrior
from paleocal.fitting.result import Request
from paleocal.prepare.magnitudes import SALINITY, TEMPERATURE, apparent_units, differ_in_scale, guarded, kind_of
from paleocal.priors import Prior
from paleocal.proxies import PROXIES

_FEWEST = 8


def match_prior(prior: Prior | None, ds: xr.Dataset, request: Request) -> SlopePrior | None:
    if prior is None:
        return None
    if not isinstance(prior, Prior):
        raise PaleocalError(f"prior must be a paleocal.Prior, such as paleocal.priors.CORAL_D18O, not {prior!r}.")
    names, of_response = request.predictors, _scale(numeric_variable(ds, request.y), prior._y_units, "response")
    slopes = []
    for name in names:
        if name not in prior.slopes:
            renamed = f"prior.rename({next(iter(prior.slopes))}={name!r})"
            advice = remedy(f"Match the names, as in {renamed}, or build a Prior that has one", f"Add {name}=MEAN:SD")
            raise PaleocalError(
                f"The prior has slopes for {list(prior.slopes)}, but none for the predictor {name!r}. {advice}."
            )
        factor = _scale(numeric_variable(ds, name), prior._x_units.get(name), "predictor") / of_response
        slopes.append([factor * each for each in prior.slopes[name]])
    means, deviations = zip(*slopes, strict=True)
    return SlopePrior(tuple(names), means, deviations)


def _scale(values: xr.DataArray, wanted: str | None, role: str) -> float:
    """How many of the prior's units make one of the data's."""
    stated = stated_units(values.attrs)
    scale = scale_of(stated, wanted) if stated and wanted else 1.0
    # Permil also serves for salinity, but a salinity is no isotope ratio.
    if scale is None or (canonical_units(wanted or "") == "permil" and canonical_units(stated) == "psu"):
        own = remedy("give a Prior of your own in these units", "write out the prior in these units, as NAME=MEAN:SD")
        raise PaleocalError(
            f"The prior is for a {role} in {wanted}, but {values.name!r} is in {stated}. Choose this proxy's prior, "
            f"correct the units of the data, or {own}."
        )
    return scale


def checked_against(prior: Prior, values: list[xr.DataArray]) -> list[xr.DataArray]:
    """The predictors and the response, refused where their size belies the units in which the prior takes them."""
    wanted = [*(prior._x_units.get(str(each.name)) for each in values[:-1]), prior._y_units]
    checked = []
    for each, units in zip(values, wanted, strict=True):
        if units and (kind := _kind(each, units)):
            stated = stated_units(each.attrs)
            each = guarded(partial(_require_units, str(each.name), kind, stated or units, bool(stated)), each)
        checked.append(each)
    return checked


def _kind(values: xr.DataArray, units: str) -> str | None:
    if values.attrs.get("quantity") == "other":
        return None
    by_units = {"degC": TEMPERATURE, "K": TEMPERATURE, "degF": TEMPERATURE, "psu": SALINITY}
    by_units |= {each.units: each.name for each in reversed(PROXIES)}
    return kind_of(str(values.name), values.attrs) or by_units.get(canonical_units(units))


def _require_units(name: str, kind: str, assumed: str, is_stated: bool, values: NDArray[Any]) -> None:
    apparent = apparent_units(values, kind, _FEWEST)
    if differ_in_scale(apparent, assumed):
        source = "as its units say" if is_stated else "as the prior is"
        raise PaleocalError(
            f"{name!r} is taken to be in {assumed}, {source}, but its values look like {apparent}. State its true "
            "units, to which the prior is then converted, or convert the data."
        )
