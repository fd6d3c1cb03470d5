"""Which level of a field is read."""

from numbers import Real
from typing import Any

import numpy as np

from paleocal._types import Floats
from paleocal.errors import PaleocalError, keyword
from paleocal.io.grids.netcdf import attributes
from paleocal.io.grids.packing import values_of

_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
_METRES |= dict.fromkeys(("cm", "centimeter", "centimeters", "centimetre", "centimetres"), 0.01)
# ERA5 gives its final and its preliminary version along this. Each is missing at the times that the other has.
VERSIONS = "expver"
Levels = dict[str, tuple[int, ...]]  # indices along each dimension: a value is that of the first which has one
_DEPTH_NAMES = ("depth", "deptht", "lev", "level", "olevel", "zlev", "z", "z_t", "st_ocean")


def check_depth(depth: object) -> None:
    if depth is not None and (isinstance(depth, bool) or not isinstance(depth, Real) or not 0 <= float(depth) < 12e3):
        raise PaleocalError(f"{keyword('depth')} must be a number of metres below the surface, not {depth!r}.")


def choose_levels(
    label: str, file: Any, field: Any, dims: list[str], depth: float | None
) -> tuple[Levels, float | None]:
    """What to read along each of ``dims``, and the depth that this gives if the file states one."""
    levels: Levels = {}
    found = None
    for dim in dims:
        if dim == VERSIONS:
            levels[dim] = _final_first(file.variables.get(dim), file.dimensions[dim].size)
            continue
        depths = depths_of(file.variables.get(dim))
        if depths is None and file.dimensions[dim].size != 1:
            raise PaleocalError(
                f"The field in {label} has a dimension {dim!r} that is neither time, position nor depth in "
                "metres. Select one along it and save that, or open the file with xarray."
            )
        levels[dim] = (0 if depths is None else nearest_level(depths, depth, label),)
        found = found if depths is None else round(float(depths[levels[dim][0]]), 4)
    if found is None and (depths := _scalar_depth(file.variables, field)) is not None:
        found = round(float(depths[nearest_level(depths, depth, label)]), 4)
    return levels, found


def _final_first(versions: Any, size: int) -> tuple[int, ...]:
    """The final one is 1 or "0001", and the preliminary one 5."""
    labels = np.reshape(np.arange(size) if versions is None else versions[...], (size, -1)).tolist()
    return tuple(sorted(range(size), key=labels.__getitem__))


def _scalar_depth(variables: dict[str, Any], field: Any) -> Floats | None:
    """What is left of the levels once one was selected."""
    scalars = {name: each for name, each in variables.items() if not each.ndim}
    if not scalars:
        return None
    listed = str(attributes(field).get("coordinates", "")).split()
    claimed = {name for each in variables.values() for name in str(attributes(each).get("coordinates", "")).split()}
    for name in sorted(scalars, key=lambda name: name not in listed):
        attrs = attributes(scalars[name])
        is_vertical = name.lower() in _DEPTH_NAMES or "positive" in attrs or str(attrs.get("axis")) == "Z"
        is_depth = str(attrs.get("standard_name", name.lower())) == "depth"
        is_own = name in listed or name not in claimed
        is_floor = "floor" in str(attrs.get("standard_name"))
        if is_own and (is_vertical or is_depth) and not is_floor and (depths := depths_of(scalars[name])) is not None:
            return depths
    return None


def could_be_depth(coordinate: Any) -> bool:
    """Whatever its values."""
    return _metres(coordinate) is not None


def _metres(coordinate: Any) -> float | None:
    if coordinate is None or coordinate.ndim > 1 or np.dtype(coordinate.dtype).kind not in "iuf":
        return None
    units = attributes(coordinate).get("units", "m" if coordinate.name.lower() == "depth" else "")
    return _METRES.get(str(units).lower())


def depths_of(coordinate: Any) -> Floats | None:
    """A coordinate's values as metres below the surface, or None if it is no depth."""
    if (metres := _metres(coordinate)) is None:
        return None
    attrs = attributes(coordinate)
    values = values_of(coordinate).ravel() * metres
    is_height = str(attrs.get("positive")).lower() == "up" and np.any(values > 0)
    return None if is_height or not values.size or np.isnan(values).any() else np.abs(values)


def nearest_level(depths: Floats, depth: float | None, label: str) -> int:
    """The top level by default. A depth that is well outside the levels is refused, not moved."""
    if depth is not None and not 0.8 * depths.min() - 6 <= depth <= 1.2 * depths.max() + 6:
        has = (
            f"levels from {depths.min():g} to {depths.max():g} m" if depths.size > 1 else f"a level at {depths[0]:g} m"
        )
        raise PaleocalError(f"{label} has {has}, and none near {depth:g} m. Choose another {keyword('depth')}.")
    return int(np.abs(depths - (depth or 0)).argmin())
