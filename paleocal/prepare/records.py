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


def own_conventions(records: xr.Dataset) -> list[str]:
    """What each record's dates settled of its stamps, or "auto"."""
    if "stamps" not in records.coords:
        return ["auto"] * records.sizes.get("record", 1)
    return [str(each) for each in np.broadcast_to(records["stamps"].values, records.sizes.get("record", 1))]


def conventions(stamps: Stamps, records: xr.Dataset) -> list[str]:
    names = records["record"].values.tolist()
    chosen = stamps if isinstance(stamps, Mapping) else dict.fromkeys(names, stamps)
    for name, convention in chosen.items():
        if name not in names:
            raise unknown_name("record (a key of stamps)", name, names)
        require_choice("stamps", convention, CONVENTIONS)
    pairs = zip((chosen.get(name, "auto") for name in names), own_conventions(records), strict=True)
    return [given if own == "auto" else own for given, own in pairs]
