"""What a fit is told of its predictors' errors beside their size: their kind, an instrument, a correlation with y's."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import xarray as xr

from paleocal.cf.error_kinds import (
    ANALYSIS,
    MIXED,
    NOISE,
    UNKNOWN,
    ErrorKind,
    checked_kind,
    share_variable,
    stated_kind,
)
from paleocal.cf.uncertainty import error_names, errors_by_name, on_same_labels
from paleocal.cf.variables import numeric_variable
from paleocal.errors import PaleocalError, keyword, option_name, unknown_name
from paleocal.estimators.core.base import ByPredictor
from paleocal.fitting.result import Request
from paleocal.prepare.masking import array_without_flags


class UnheededKindWarning(UserWarning):
    """An estimator takes an error for noise that is not."""


def _by_predictor(given: object, names: list[str], option: str) -> dict[str, Any]:
    """One value stands for all."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(names, given)
    for key in given.keys() - set(names):
        raise unknown_name(f"predictor (in {option_name(option)})", key, names)
    return {name: each for name, each in given.items() if each is not None}


def instruments_of(given: object, request: Request) -> dict[str, str]:
    names = request.predictors
    if given is not None and len(names) > 1 and not isinstance(given, Mapping):
        raise PaleocalError(
            f"With several predictors, say whose instrument it is, as in {keyword('instrument', {names[0]: given})}."
        )
    found = _by_predictor(given, names, "instrument")
    for each in found.values():
        if not isinstance(each, str):
            raise PaleocalError(f"Give an instrument by its name, not as {type(each).__name__}. Put it in the Dataset.")
    if len({*found.values(), *names, request.y}) < len(found) + len(names) + 1:
        raise PaleocalError("An instrument must be another product than the predictors and the response. Name one.")
    errors = errors_by_name(request.x_err, names) if found else {}
    if both := [name for name in found if errors.get(name) is not None]:
        raise PaleocalError(
            f"An instrument takes the place of the error of {both[0]!r}. Give {keyword('instrument')} or "
            f"{keyword('x_err')} for it, not both."
        )
    return {name: found[name] for name in names if name in found}


def resolve_settings(
    ds: xr.Dataset, request: Request, settings: Mapping[str, Any], errors: Mapping[str, xr.DataArray]
) -> tuple[dict[str, Any], list[xr.DataArray]]:
    """The settings as the estimator takes them, and the series that go with them, in the order of ``Cells.extra``."""
    names, instruments = request.predictors, instruments_of(settings.get("instrument"), request)
    resolved: dict[str, Any] = {}
    extra: list[xr.DataArray] = []
    if "x_error_kind" in settings:
        kinds = _kinds(ds, names, settings["x_error_kind"], errors, instruments)
        resolved["x_error_kind"] = ByPredictor(tuple(names), tuple(kinds.values()))
        extra += [share_variable(ds, errors[name], f"The error of {name!r}") for name in names if kinds[name] == MIXED]
    if "instrument" in settings:
        resolved["instrument"] = ByPredictor(tuple(names), tuple(map(instruments.get, names))) if instruments else None
        extra += [array_without_flags(_along(ds, each, request.dim)) for each in instruments.values()]
    if (correlation := settings.get("xy_correlation")) is not None:
        extra.append(_correlation(ds, correlation, names))
        resolved["xy_correlation"] = correlation if isinstance(correlation, str | Real) else "a DataArray"
    return resolved, extra


def _along(ds: xr.Dataset, name: str, dim: str) -> xr.DataArray:
    if dim not in (values := numeric_variable(ds, name)).dims:
        raise PaleocalError(f"The instrument {name!r} has no dimension {dim!r}. Put it on the predictor's times.")
    return values


def _kinds(
    ds: xr.Dataset, names: list[str], given: object, errors: Mapping[str, xr.DataArray], instruments: Mapping[str, str]
) -> dict[str, ErrorKind]:
    chosen = _by_predictor(given, names, "x_error_kind")
    chosen = {name: checked_kind(each, option_name("x_error_kind")) for name, each in chosen.items()}
    for name, own in error_names(ds, instruments).items():
        if chosen.get(name, NOISE) != NOISE and (isinstance(given, Mapping) or len(names) == len(instruments)):
            raise PaleocalError(
                f"An instrument measures the noise of {name!r}, so its error has no other kind. Leave "
                f"{keyword('x_error_kind')} out for it."
            )
        if own and stated_kind(ds[own].attrs, own) == ANALYSIS:
            warnings.warn(
                f"{name!r} is an analysis, whose error does not flatten a slope. An instrument treats it as noise, and "
                "gives a slope that is too steep. Use its stated error instead.",
                stacklevel=2,
            )
        chosen[name] = NOISE
    return {name: chosen.get(name) or stated_kind(errors[name].attrs, f"the error of {name!r}") for name in names}


def _correlation(ds: xr.Dataset, given: object, names: list[str]) -> xr.DataArray:
    if len(names) > 1:
        raise PaleocalError(f"{option_name('xy_correlation')} is for one predictor, not {len(names)}. Leave it out.")
    if isinstance(given, str):
        values = numeric_variable(ds, given)
    elif isinstance(given, xr.DataArray) and given.dtype.kind in "iuf":
        values = on_same_labels(given, ds, "xy_correlation")
    elif isinstance(given, Real) and not isinstance(given, bool) and abs(float(given)) <= 1:
        values = xr.DataArray(float(given))
    else:
        raise PaleocalError(
            f"{option_name('xy_correlation')} must be a number from -1 to 1, a variable's name or a DataArray, not "
            f"{given!r}."
        )
    if values.chunks is None and bool((abs(values) > 1).any()):
        raise PaleocalError(
            f"{option_name('xy_correlation')} reaches {float(abs(values).max()):g} in size, but a correlation lies "
            "from -1 to 1. If it is a covariance, divide it by both errors."
        )
    return values


def unheeded_kinds(method: str, errors: Mapping[str, xr.DataArray]) -> dict[str, str]:
    """The attributes of a fit by an estimator that takes every error as noise, where some are not."""
    kinds = {name: stated_kind(each.attrs, f"the error of {name!r}") for name, each in errors.items()}
    if not (others := [name for name, kind in kinds.items() if kind != NOISE]):
        return {}
    wording = {ANALYSIS: "an analysis error", UNKNOWN: "of unknown kind"}.get(
        str(kinds[others[0]]), "partly an analysis error"
    )
    warnings.warn(
        f"The error of {others[0]!r} is {wording}, but {method} takes it as added noise, as published. Its slope can "
        "then be too steep. eiv allows for the kind.",
        UnheededKindWarning,
        stacklevel=2,
    )
    return {"taken_as_noise": ", ".join(others)}
