"""A monthly field, as collocation reads it at sites."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from paleocal.errors import PaleocalError
from paleocal.prepare.axes import Grid, grid_if_any, with_time_dim
from paleocal.prepare.bounds import centred_in_time
from paleocal.prepare.cells import CELL, at_cells
from paleocal.prepare.ocean import Nearest, nearest_ocean_cells, ocean_mask
from paleocal.prepare.stamps import Floats, Intervals, intervals_of
from paleocal.prepare.variables import all_names, as_dataset, values_and_errors


@dataclass(frozen=True)
class MonthlyField:
    """``variables`` pairs each value with its error. Without a ``grid`` the field is the same everywhere."""

    ds: xr.Dataset
    months: Intervals
    variables: dict[str, str | None]
    grid: Grid | None

    @classmethod
    def of(cls, data: object) -> Self:
        ds = with_time_dim(centred_in_time(as_dataset(data, "A field")))
        variables, months = values_and_errors(ds, "time"), intervals_of(ds["time"])
        if not variables:
            raise PaleocalError("A field has no numeric variable along its time. Check what was opened.")
        name = max(variables, key=lambda each: ds[each].ndim)
        if not months.are_months:
            raise PaleocalError(
                f"collocate needs monthly fields, but {name!r} has steps of {months.usual_width:.2g} months or repeats "
                "one. Average finer data with combine(field) first; pair coarser data with one record by combine."
            )
        return cls(ds, months, {name: variables[name]} | variables, grid_if_any(ds, name))

    @property
    def name(self) -> str:
        return next(iter(self.variables))

    def between(self, first: float, last: float) -> Self:
        """The months that touch this stretch, ascending; or one month, if there is none."""
        order = np.argsort(self.months.start)
        inside = order[(self.months.end[order] > first) & (self.months.start[order] < last)]
        inside = inside if inside.size else order[:1]
        key = slice(inside[0], inside[-1] + 1) if np.all(np.diff(inside) == 1) else inside
        return replace(self, ds=self.ds.isel(time=key), months=Intervals.of_months(self.months.start[key]))

    def at_sites(self, lat: Floats, lon: Floats, max_distance_km: float) -> tuple[Nearest, dict[str, xr.Variable]]:
        """The nearest cells, and each variable there with sites first and time last. Too far away, it is NaN."""
        names, grid = all_names(self.variables), self.grid
        if grid is None:
            nearest = Nearest(np.zeros(lat.size, np.intp), *np.full((3, lat.size), np.nan))
            lazy = {name: self.ds[name].variable.set_dims({CELL: lat.size, **self.ds[name].sizes}) for name in names}
        else:
            nearest = nearest_ocean_cells(grid, ocean_mask(self.ds[self.name], grid).values, lat, lon)
            near = nearest.distance_km <= max_distance_km
            cells = np.where(near, nearest.index, nearest.index[near][0] if near.any() else 0)
            lazy = {
                name: at_cells(self.ds[name].variable, grid, cells).where(xr.Variable(CELL, near)) for name in names
            }
        read = xr.Dataset(lazy).compute()
        series = {}
        for value, error in self.variables.items():
            sizes = read[value].transpose(CELL, ..., "time").sizes
            for name in filter(None, (value, error)):
                series[name] = xr.Variable(
                    tuple(sizes), read[name].variable.set_dims(sizes).values, self.ds[name].attrs
                )
        return nearest, series
