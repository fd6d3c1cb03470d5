"""The same core, arriving twice. Databases differ in its name, position, rounding, time stamps and even year."""

import numpy as np

from paleocal.io.records.series import Series

_DEGREES = 1.5
_SHIFTS = [years + months / 12 for years in (0, -1, 1) for months in (0, -0.5, 0.5, -1, 1)]
_LEAST_SAMPLES = 10
_MISFIT = 0.1  # median difference over standard deviation


def make_names_unique(records: list[Series]) -> None:
    taken: set[str] = set()
    for record in records:
        name, copy = record.name, 1
        while record.name in taken:
            copy += 1
            record.name = f"{name}_{copy}"
        taken.add(record.name)


def mark_duplicates(records: list[Series]) -> None:
    """Point each later copy of a core to the first."""
    lat, lon = np.array([[each.lat, each.lon] for each in records]).T
    for index, record in enumerate(records):
        east = (lon[:index] - record.lon + 180) % 360 - 180
        near = np.flatnonzero((np.abs(lat[:index] - record.lat) <= _DEGREES) & (np.abs(east) <= _DEGREES))
        first = next((records[each] for each in near if _same_values(records[each], record)), None)
        if first:
            record.duplicate_of = first.duplicate_of or first.name


def _same_values(one: Series, other: Series) -> bool:
    """Whether most of the shorter series lies on the longer one."""
    short, long = sorted((one, other), key=lambda each: each.year.size)
    shared = (short.year >= long.year[0]) & (short.year <= long.year[-1])
    if shared.sum() < max(_LEAST_SAMPLES, short.year.size / 2):
        return False
    every = max(1, int(shared.sum()) // 200)
    year, values = short.year[shared][::every], short.values[shared][::every]
    differences = np.interp(np.add.outer(_SHIFTS, year), long.year, long.values) - values
    return bool(np.median(np.abs(differences), axis=1).min() <= _MISFIT * values.std())
