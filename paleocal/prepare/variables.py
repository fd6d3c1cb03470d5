"""Which of a Dataset's variables are values, and which are their errors."""

from collections.abc import Hashable, Iterable

import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.prepare.uncertainty import find_error_name


def values_and_errors(ds: xr.Dataset, dim: Hashable) -> dict[str, str | None]:
    """Each numeric variable along ``dim`` that is not itself an error, and the name of its error."""
    bounds = {each.attrs.get("bounds", each.encoding.get("bounds")) for each in ds.variables.values()}
    names = [str(name) for name, each in ds.data_vars.items() if dim in each.dims and each.dtype.kind in "iuf"]
    errors = {name: find_error_name(ds, name) for name in names if name not in bounds and not name.endswith("_bnds")}
    return {name: error for name, error in errors.items() if name not in errors.values()}


def all_names(variables: dict[str, str | None]) -> list[str]:
    return [name for pair in variables.items() for name in pair if name]


def as_dataset(data: object, role: str) -> xr.Dataset:
    if isinstance(data, xr.DataArray) and data.name is not None:
        return data.to_dataset()
    if not isinstance(data, xr.Dataset):
        raise PaleocalError(
            f"{role} must be a Dataset or a named DataArray, not {type(data).__name__}. Open files with paleocal's "
            "readers first, and give options by keyword."
        )
    return data


def require_new_names(names: Iterable[str | None], taken: Iterable[Hashable]) -> None:
    for name in set(names) & set(taken):
        raise PaleocalError(
            f"Two of the datasets have a variable {name!r}. Rename one, and its error: ds.rename({name}=..., ...)."
        )
