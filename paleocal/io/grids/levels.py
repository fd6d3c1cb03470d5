"""Choosing one level of a field by its depth."""

from numbers import Real
from typing import Any

import numpy as np

from paleocal.errors import PaleocalError
from paleocal.io.grids.netcdf import attributes, values_of

_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
_METRES |= dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 0.01)


def check_depth(depth: object) -> None:
    if depth is not None and (isinstance(depth, bool) or not isinstance(depth, Real) or not 0 <= float(depth) < 12e3):
        raise PaleocalError(f"depth must be a number of metres below the surface, not {depth!r}.")


def depths_of(coordinate: Any) -> Any | None:
    """A coordinate's values as metres below the surface, or None if it is no depth."""
    if coordinate is None or coordinate.ndim > 1:
        return None
    attrs = attributes(coordinate)
    metres = _METRES.get(str(attrs.get("units", "m" if coordinate.name.lower() == "depth" else "")).lower())
    if metres is None:
        return None
    values = values_of(coordinate).ravel() * metres
    is_height = str(attrs.get("positive")).lower() == "up" and np.any(values > 0)
    return None if is_height or not values.size or np.isnan(values).any() else np.abs(values)


def nearest_level(depths: Any, depth: float | None, label: str) -> int:
    """The top level by default. A depth that is well outside the levels is refused, not moved."""
    level = int(np.abs(depths - (depth or 0)).argmin())
    if depth is not None and not 0.8 * depths.min() - 6 <= depth <= 1.2 * depths.max() + 6:
        raise PaleocalError(
            f"{label} has levels from {depths.min():g} to {depths.max():g} m, and none near {depth:g} m. "
            "Choose another depth."
        )
    return level
