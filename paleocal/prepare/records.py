"""A Dataset of records, as ``open_records`` gives it or after a selection from it."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError, require_choice, unknown_name
from paleocal.prepare.stamps import CONVENTIONS

Stamps = str | Mapping[str, str]


def is_records(ds: xr.Dataset) -> bool:
    return "year" in ds.variables and ds["year"].dims[-1:] == ("sample",)


def with_record_dim(records: xr.Dataset) -> xr.Dataset:
    """One selected record becomes a database of one."""
    if not is_records(records) or not {"record", "lat", "lon"} <= set(records.variables):
        raise PaleocalError(
            "The first argument must be records from open_records, with year on (record, sample), lat and lon. "
            "To pair a table from read_table with a field, use combine."
        )
    if "record" in records.dims:
        return records
    scalars = {name: each.variable.set_dims("record") for name, each in records.coords.items() if not each.ndim}
    return records.drop_vars(list(scalars)).expand_dims("record").assign_coords(scalars)


def conventions(stamps: Stamps, names: np.ndarray) -> list[str]:
    if not isinstance(stamps, Mapping):
        require_choice("stamps", stamps, CONVENTIONS)
        return [stamps] * len(names)
    for name, convention in stamps.items():
        if name not in names.tolist():
            raise unknown_name("record (a key of stamps)", name, names)
        require_choice("stamps", convention, CONVENTIONS)
    return [stamps.get(name, "auto") for name in names.tolist()]
