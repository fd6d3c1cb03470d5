"""Dimensions without an index, along which xarray pairs values by position."""

import xarray as xr

from paleocal.errors import PaleocalError


def require_same_order(first: xr.Dataset | xr.DataArray, second: xr.Dataset, both: str) -> None:
    """Their other coordinates, such as the sites' positions, show whether the order is the same."""
    for name in first.coords.keys() & second.coords.keys():
        ours, theirs = first[name].variable, second[name].variable
        if ours.ndim != 1 or ours.dims != theirs.dims or ours.chunks or theirs.chunks:
            continue
        if not (ours.dims[0] in first.indexes and ours.dims[0] in second.indexes) and not ours.equals(theirs):
            raise PaleocalError(
                f"{both} differ in {name!r} along {ours.dims[0]!r}, which has no labels to match them by. Put them in "
                f"the same order, or label both: ds.assign_coords({ours.dims[0]}=names)."
            )
