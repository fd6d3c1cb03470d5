"""Files that continue one another in time, as one lazy field of which a task reads only its own months and cells."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date
from math import prod
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from paleocal.errors import OtherProductError, PaleocalError
from paleocal.io.grids.header import MOST_VALUES_READ, Header, Index, StoredVariable
from paleocal.times.bounds import pattern_attrs
from paleocal.times.cf_time import LONGEST_MONTH
from paleocal.times.seasons import Season
from paleocal.times.timeline import MONTHLY, month_stamps, month_text

_LONGEST_SHORT_STEP = 11  # days; two copies of a month, stamped on the 1st and the 15th, are not two steps of it

_MONTHS_A_CHUNK = 120


class FileSeries:
    """Steps shorter than a month are averaged where they cover ``min_coverage`` of it; without one, refused."""

    def __init__(self, layouts: Iterable[Header], min_coverage: float | None = None) -> None:
        self.layouts = _on_one_grid(layouts)
        self.first, self.grid, self.min_coverage = self.layouts[0], self.layouts[0].grid, min_coverage
        steps = [layout.steps for layout in self.layouts]
        position = np.concatenate([each.position for each in steps])
        order = np.argsort(position, kind="stable")
        self._position = position[order]
        self._part = np.repeat(np.arange(len(steps)), [each.position.size for each in steps])[order]
        self._step = np.concatenate([np.arange(each.position.size) for each in steps])[order]
        self._span = np.concatenate([each.span for each in steps])[order]
        self._stated = np.concatenate([each.stated for each in steps], axis=1)[:, order]
        self._season = _one_season(self.layouts)
        self._month_days = np.concatenate([each.month_days for each in steps])[order]
        self.months, self._row = np.unique(np.floor(self._position).astype(np.int64), return_inverse=True)
        self.is_monthly = self._check_monthly()
        self.step_days = self._short_step()
        self._fewest = self._fewest_steps()
        self.chunks = band_chunks((self.months.size, *self.grid.shape), self._months_stored_together())

    def read(self, variable: str, *, is_difference: bool = False, onto: "FileSeries | None" = None) -> xr.DataArray:
        """A variable, lazily; on the months and cells of ``onto`` if that is given. Differences in kelvin stay."""
        onto = onto or self
        parts = [layout.part(variable, is_difference) for layout in self.layouts]
        units = self._units(variable)
        if onto is not self:
            found = self.grid.find(onto.grid)
            if found is None or self.is_monthly != onto.is_monthly:
                raise PaleocalError(
                    f"{self.first.source.label} ({self.grid}) lacks the cells or the kind of time step of "
                    f"{onto.first.source.label} ({onto.grid}). Regrid it, and give it as a DataArray."
                )
            for k, part in enumerate(parts):
                cells = tuple((dim, order[pick]) for (dim, order), pick in zip(part.cells, found, strict=True))
                parts[k] = replace(part, cells=cells)
        wanted = np.isin(self.months[self._row], onto.months)
        rows = np.searchsorted(onto.months, self.months[self._row[wanted]])
        fewest = np.ones(onto.months.size, dtype=np.intp)
        fewest[rows] = self._fewest[self._row[wanted]]
        data = Stack(parts, Schedule(self._part[wanted], self._step[wanted], rows, fewest)).lazy(onto.chunks)
        return xr.DataArray(data, onto.coords(), ("time", *onto.grid.dims), attrs={"units": units} if units else {})

    def coords(self) -> dict[str, Any]:
        """Means over more than a month get decimal years, so that nothing takes them for their middle month."""
        if self.is_monthly:
            return {"time": ("time", month_stamps(self.months), MONTHLY)} | self.grid.coords()
        if self._season:
            return {"time": self._season.time_coordinate("time", self.months // 12)} | self.grid.coords()
        attrs = {"units": "year"} | pattern_attrs(self._stated[0], self._stated[1:].T)
        return {"time": ("time", (self._position / 12).round(6), attrs)} | self.grid.coords()

    def provenance(self) -> dict[str, str]:
        """Products get revised, so the files' dates say which copy this is."""
        first, last = (date.fromtimestamp(pick(each.source.modified for each in self.layouts)) for pick in (min, max))
        attrs = {"files_modified": str(first) if first == last else f"{first} to {last}"}
        labels = [str(each.attrs["synthetic"]) for each in self.layouts if "synthetic" in each.attrs]
        return attrs | ({"synthetic": labels[0]} if labels else {})

    def _units(self, variable: str) -> str:
        units = {layout.units(variable): layout.source.label for layout in self.layouts}
        if len(units) > 1:
            listed = " and ".join(f"{each!r} in {label}" for each, label in units.items())
            raise PaleocalError(f"The units of {variable!r} are {listed}. Open files of one kind.")
        return next(iter(units))

    def _check_monthly(self) -> bool:
        long = self._span > LONGEST_MONTH
        fault = f"{self._label(int(long.argmax()))} holds means over more than a month."
        if long.any() and not long.all():
            raise PaleocalError(f"{fault} Open it apart from the monthly files.")
        if long.any() and self.min_coverage is None:
            raise OtherProductError(fault)
        return not long.any()

    def _short_step(self) -> float | None:
        """The step in days, if it is shorter than a month. A month or a moment that is given twice raises."""
        gaps = np.diff(self._position) * self._month_days[:-1]
        repeated = np.diff(self._row) == 0
        known = self._span[~np.isnan(self._span)]
        step = float(np.median(known if known.size else gaps)) if known.size or gaps.size else np.inf
        is_short = 0 < step <= _LONGEST_SHORT_STEP and (known.size > 0 or bool(np.all(gaps > step / 2)))
        if is_short and self.min_coverage is None:
            raise OtherProductError(f"{self._label(0)} has steps of {step:.2g} days, not months.")
        if 0 < step <= _LONGEST_SHORT_STEP:
            repeated = (gaps < step / 2) | (repeated & (self._span[1:] > 27)) | (repeated & (self._span[:-1] > 27))
        if repeated.any():
            k = int(repeated.argmax())
            raise PaleocalError(
                f"{month_text(self.months[self._row[k]])} is given twice, in {self._label(k)} and in "
                f"{self._label(k + 1)}. Copies differ once a product is revised, so keep only the one that you want."
            )
        return step if is_short else None

    def _fewest_steps(self) -> Any:
        fewest = np.ones(self.months.size, dtype=np.intp)
        if self.step_days is None:
            return fewest
        # Steps of several days do not divide a month: four weekly values are a full one.
        full = np.floor(self._month_days / self.step_days + 0.05)
        fewest[self._row] = np.ceil((self.min_coverage or 0) * full - 1e-9).clip(min=1)
        if short := [month_text(month) for month in self.months[np.bincount(self._row) < fewest]]:
            listed = ", ".join(short[:6]) + (", ..." if len(short) > 6 else "")
            text = f"{self._label(0)} and any other files cover too little of {listed}. Lower min_coverage to use them."
            if len(short) == self.months.size:
                raise PaleocalError(text)
            warnings.warn(f"{text} They are NaN.", stacklevel=4)
        return fewest

    def _months_stored_together(self) -> int:
        return self.first.steps_stored_together * self.months.size // self._row.size

    def _label(self, entry: int) -> str:
        return self.layouts[self._part[entry]].source.label


def _one_season(layouts: list[Header]) -> Season | None:
    seasons = {layout.season: layout.source.label for layout in layouts}
    if len(seasons) > 1:
        listed = " and ".join(f"{each.name if each else 'none'} in {label}" for each, label in seasons.items())
        raise PaleocalError(
            f"The files state different seasons, or label their years differently: {listed}. Open one kind."
        )
    return next(iter(seasons))


def _on_one_grid(layouts: Iterable[Header]) -> list[Header]:
    found: list[Header] = []
    for layout in layouts:
        first = found[0] if found else layout
        same = first.grid.shape == layout.grid.shape and layout.grid.find(first.grid)
        if not same or not all(np.array_equal(each, np.arange(each.size)) for each in same):
            raise PaleocalError(
                f"The grid of {layout.source.label} ({layout.grid}) is not that of {first.source.label} "
                f"({first.grid}). Open files of one product and region."
            )
        if not np.isclose(first.depth or 0, layout.depth or 0, atol=0.1):
            raise PaleocalError(
                f"The level in {layout.source.label} is at {layout.depth or 0:g} m, but that in {first.source.label} "
                f"is at {first.depth or 0:g} m. Open files with the same levels."
            )
        # Shared arrays keep thousands of layouts small, in memory and in a task graph.
        pairs = zip(first.cells, layout.cells, strict=True)
        cells = tuple(a if a[0] == b[0] and np.array_equal(a[1], b[1]) else b for a, b in pairs)
        found.append(replace(layout, grid=first.grid, cells=cells))
    return found


@dataclass(frozen=True, eq=False)
class Schedule:
    """Step ``step[k]`` of part ``part[k]`` belongs to row ``row[k]``, which needs ``fewest[row[k]]`` valid steps."""

    part: Index
    step: Index
    row: Index
    fewest: Index


class Stack:
    """What dask slices. A row with several steps is their mean, and one with too few is NaN."""

    def __init__(self, parts: list[StoredVariable], schedule: Schedule) -> None:
        self._parts, self._schedule = parts, schedule
        self.shape = (schedule.fewest.size, *(order.size for _, order in parts[0].cells))
        self.ndim = len(self.shape)
        self.dtype = np.result_type(*{part.packing.dtype for part in parts})

    def __getitem__(self, key: tuple[int | slice, ...]) -> NDArray[Any]:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        slices = [each if isinstance(each, slice) else slice(each, each + 1 or None) for each in key]
        return self._read(slices[0], tuple(slices[1:]))[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]

    def _read(self, times: slice, window: tuple[slice, ...]) -> NDArray[Any]:
        plan, rows = self._schedule, np.arange(self.shape[0])[times]
        shape = [len(range(size)[piece]) for size, piece in zip(self.shape[1:], window, strict=True)]
        result = np.full((rows.size, *shape), np.nan, self.dtype)
        if result.size == 0:
            return result
        place = {row: k for k, row in enumerate(rows)}
        entries = np.flatnonzero(np.isin(plan.row, rows))
        layers = (
            layer
            for group in np.split(entries, np.flatnonzero(np.diff(plan.part[entries])) + 1)
            for layer in self._parts[plan.part[group[0]]].read(plan.step[group], window)
        )
        with np.errstate(all="ignore"):
            for row, steps in zip(*np.unique(plan.row[entries], return_counts=True), strict=True):
                total, count = np.zeros(shape), np.zeros(shape, dtype=int)
                for _ in range(steps):
                    layer = next(layers)
                    valid = ~np.isnan(layer)
                    np.add(total, layer, out=total, where=valid)
                    count += valid
                result[place[row]] = np.where(count >= plan.fewest[row], total / count, np.nan)
        return result

    def lazy(self, chunks: tuple[tuple[int, ...], ...]) -> dask.array.Array:
        name = f"read-{self._parts[0].variable}-{tokenize(self, chunks)}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(self, chunks, name=name, fancy=False, meta=meta)


def band_chunks(shape: tuple[int, ...], months_stored_together: int) -> tuple[tuple[int, ...], ...]:
    """Bands along the grid's first dimension, which is how files store it; split further if one row is too much."""
    longest, room = [max(_MONTHS_A_CHUNK, months_stored_together)], max(MOST_VALUES_READ // shape[0], 1)
    for axis in range(1, len(shape)):
        most = max(room // prod(shape[axis + 1 :]), 1)
        longest.append(-(-shape[axis] // -(-shape[axis] // most)))
    return tuple(dask.array.core.normalize_chunks(tuple(longest), shape))
