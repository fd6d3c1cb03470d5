"""One variable of a series of files as a result: screened, with its error and weights, and with what was assumed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from paleocal.cf.error_kinds import MIXED, SHARE_SUFFIX, share_names
from paleocal.cf.quantities import OTHER, is_air_temperature
from paleocal.cf.uncertainty import MULTIPLIER, linked_errors
from paleocal.cf.variables import description, with_assumptions
from paleocal.errors import PaleocalError, keyword, require_fraction
from paleocal.io.grids.contents import weights_name
from paleocal.io.grids.depths import check_depth
from paleocal.io.grids.error_fields import ErrorReader, Uncertainty
from paleocal.io.grids.file_series import FileSeries
from paleocal.io.grids.reading_notes import error_notes, field_notes, kind_note, series_notes
from paleocal.io.grids.screening import Screen
from paleocal.times.bins import Period, period_months

_CALLED_ERROR = re.compile(r"(?<![a-z])(err(ors?)?|unc(ertainty)?)(?![a-z])")
_ALL_TIME = (-12e5, 12e5)  # months
_SHARE_ATTRS = {"long_name": "share of noise in the squared error", "units": "1", "quantity": OTHER}


def checked_options(period: Period, mask: object, depth: object = None, min_weight: object = None) -> range | None:
    """Raise for a wrong one, before any file is read. Returns the period's months."""
    check_depth(depth)
    if not isinstance(mask, bool | np.bool_):
        raise PaleocalError(f"mask must be True or False, not {mask!r}. To mask cells, use .where on the result.")
    if min_weight is not None:
        require_fraction("min_weight", min_weight)
    return None if period is None else period_months(period, [_ALL_TIME], None)


def read_field(
    series: FileSeries,
    variable: str,
    name: str,
    uncertainty: Uncertainty,
    *,
    mask: bool,
    min_weight: float | None = None,
    weights: bool = False,
    unlinked: Sequence[str] = (),
    is_en4: bool = False,
) -> xr.Dataset:
    """``name`` and, given an ``uncertainty``, ``<name>_err``; with ``weights`` also ``<name>_weight``.

    An error of mixed kind comes with ``<name>_noise_share``.
    """
    stated, units = series.first.require(variable).attrs, series.units(variable)
    if name != variable and is_air_temperature(variable, {**stated, "units": units}):
        stated = {**stated, "quantity": "temperature"}  # whatever it is renamed to, as by --sst
    data, screen = series.read(variable, Screen.of_field(series.label(variable), (name, variable), stated, units, mask))
    attrs: dict[str, Any] = {"units": units} if units else {}
    attrs["long_name"] = str(stated.get("long_name", variable))
    field, others = series.labelled(data, attrs), {}
    lines = series_notes(series) + field_notes(series, variable, name, screen)
    own = {key: stated[key] for key in ("quantity", MULTIPLIER) if key in stated} | (
        {} if mask else {"quantity": OTHER}
    )
    if weights or min_weight is not None:
        weight = _weights(series, variable)
        if min_weight:  # Weights reach just below 0, and a limit of 0 is to keep everything.
            field, own["min_weight"] = field.copy(data=field.where(weight.data >= min_weight).data), min_weight
            lines.append(f"{name} is masked where its observation weight is below {keyword('min_weight', min_weight)}.")
        if weights:
            others[f"{name}_weight"] = weight.assign_attrs(long_name=f"observation weight of {name}", units="1")
    source, kind_lines = None, []
    if uncertainty is not None:
        error, source, mixture = ErrorReader(series, variable, field, screen, is_en4).read(uncertainty)
        described = attrs | {"long_name": f"standard error of {name}", "source": source, "error_kind": mixture.kind}
        if mixture.kind == MIXED:
            share = described["noise_share"] = name + SHARE_SUFFIX
            others = {share: series.labelled(mixture.shares, _SHARE_ATTRS), **others}
        kind_lines = [kind_note(name, mixture.kind)]
        others = {f"{name}_err": field.copy(data=error).assign_attrs(described), **others}
        own["ancillary_variables"] = f"{name}_err"
    elif unlinked:
        own["unlinked_errors"] = " ".join(unlinked)
    ds = xr.Dataset({name: field.assign_attrs(own), **others}, attrs=series.provenance())
    return with_assumptions(ds, lines + error_notes(name, source, list(unlinked)) + kind_lines)


def _weights(series: FileSeries, variable: str) -> xr.DataArray:
    name = weights_name(variable)
    for layout in series.layouts:
        if name not in layout.variables:
            raise PaleocalError(
                f"{layout.source.label} has no {name!r}, as EN4's files do. Leave {keyword('min_weight')} out, or open "
                "files that have the weights."
            )
    # Real ones overshoot 0 and 1, so a valid range would take out the cells that are observed best.
    return series.labelled(series.read(name, Screen(series.label(name), None, mask=False))[0], {})


def own_errors(series: FileSeries, variable: str) -> tuple[str | None, list[str]]:
    """The error that the files link to ``variable``, if they settle it, and all that could be its error."""
    first = series.first
    described = {name: each.attrs for name, each in first.variables.items()}
    shares = share_names(described) - {variable}
    described = {name: attrs for name, attrs in described.items() if name not in shares}
    units = described[variable].get("units", "")
    # A file's word is needed for what an error measures, so ``<variable>_err`` alone does not do.
    errors = [name for name in described if name != variable and first.measure(name, units)]
    linked = linked_errors(variable, {name: described[name] for name in (variable, *errors)})
    listed = (f"{variable}_err", *str(described[variable].get("ancillary_variables", "")).split())
    is_settled = len(linked) == 1 and (
        linked[0] in listed or all(linked[0] in each.variables for each in series.layouts)
    )
    of_others = tuple(f"{name}_" for name in described if name != variable and not variable.startswith(f"{name}_"))
    found = [
        name
        for name, attrs in described.items()
        if name in errors or _CALLED_ERROR.search(f"{name.lower()} {description(attrs)}")
        if name != variable and (name.startswith(f"{variable}_") or not name.startswith(of_others))
    ]
    return linked[0] if is_settled else None, found
