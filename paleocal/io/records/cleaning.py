"""One series on its way from a file to the Dataset: what it goes through, whichever format it came in."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from paleocal._types import Floats
from paleocal.cf.quantities import is_impossible_in_series, is_missing_code, proxy_quantity
from paleocal.cf.units import molar_factor
from paleocal.errors import keyword
from paleocal.io.records.vocabulary import CORAL, unjudged
from paleocal.io.records.wording import number
from paleocal.proxies import Proxy
from paleocal.times.eras import Era

_ANOMALY_MEAN = 0.5
_STEPS_IN_MONTHS = {"monthly": 1, "bimonthly": 2, "quarterly": 3, "biannual": 6, "annual": 12}

_DEGREES = 1.5
_SHIFTS = [years + months / 12 for years in (0, -1, 1) for months in (0, -0.5, 0.5, -1, 1)]
_LEAST_SAMPLES = 10
_MISFIT = 0.1  # median difference over standard deviation


@dataclass
class ProxySeries:
    name: str
    source: str
    year: Floats
    values: Floats
    errors: Floats  # one standard deviation, NaN where the file gives none
    column: str = ""  # its name in a table
    units: str = ""
    percent_error: float = math.nan  # of the value, for samples without an error
    lat: float = math.nan
    lon: float = math.nan
    site: str = ""
    species: str = ""
    resolution: str = ""
    stamps: str = "auto"
    group: int = 0
    is_anomaly: bool = False
    citation: str = ""
    published_slope: float = math.nan
    published_slope_text: str = ""
    duplicate_of: str = ""
    implausible: bool = False
    archive: str = CORAL
    is_coral_proxy: bool = True  # so that its row of PROXIES applies
    seasonality: str = ""
    expected_sign: int = 0
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the notes that are worth a warning

    def doubt(self, note: str) -> None:
        self.notes, self.doubts = [*self.notes, note], [*self.doubts, note]


class Holding(NamedTuple):
    """What a LiPD file has, for a user who asked for something else."""

    archive: str
    variables: tuple[str, ...]
    has_proxy: bool


class LeftOut(NamedTuple):
    """A series or a file that gives no record. A ``fault`` is a file that could not be read."""

    what: str  # empty where the reason is an error that names its file itself
    reason: str
    fault: bool = False
    holding: Holding | None = None

    def __str__(self) -> str:
        return f"{self.what}: {self.reason}" if self.what else self.reason


Found = ProxySeries | LeftOut


def is_too_heavy(values: Floats, proxy: Proxy) -> bool:
    """Whether an isotope's values lie where seawater and anomalies do, and coral carbonate does not."""
    usable = values[np.abs(values) < 90]
    return proxy.is_water_isotope and bool(usable.size) and usable.mean() > proxy.mean_range[1]


def floating_chronology(ages: Floats, era: Era) -> str | None:
    """A reason to distrust ages BP: a fossil coral's own years, counted from 0, would land just before 1950."""
    known = ages[np.isfinite(ages)] * abs(era.step)
    if era.origin == 1950 and known.size and abs(known.min()) < 2:
        return (
            f"its ages run from {known.min():g} to {known.max():g} years BP, like a floating chronology; "
            "if they do count back from 1950, give them as years CE"
        )
    return None


def clean(series: ProxySeries, proxy: Proxy, default_error: float | None, mask: bool) -> Found:
    """Valid samples in ascending time, each time once, with errors in the proxy's units and the flags set."""
    _drop_missing(series, mask)
    if not series.year.size:
        return LeftOut(series.source, "no sample has both a time and a value")
    if series.is_coral_proxy:
        _convert_units(series, proxy)
        if mask:
            _drop_impossible(series, proxy)
        _judge_values(series, proxy)
        _read_published_slope(series, proxy)
        series.units, series.expected_sign = proxy.units, proxy.signs.get("sst", 0)
    _complete_errors(series, proxy if series.is_coral_proxy else unjudged(proxy.name, series.units), default_error)
    _merge_repeated_times(series)
    series.resolution = series.resolution or _resolution(series.year)
    return series


def _drop_missing(series: ProxySeries, mask: bool) -> None:
    codes = is_missing_code(series.values) if series.is_coral_proxy else _codes_apart(series.values)
    coded = (codes & mask) | np.isinf(series.values)
    # -999 is a year too, but then it has neighbours.
    lone_code = (series.year < 0) & is_missing_code(series.year)
    lone_code &= not np.any((series.year < -50) & ~lone_code)
    undated = ~(np.abs(series.year) < 1e9) | lone_code
    measured = np.isfinite(series.values) & ~coded
    if coded.any():
        series.doubt(f"{coded.sum()} values such as {series.values[coded][0]:g} taken as missing")
    if (undated & measured).any():
        series.notes.append(f"{(undated & measured).sum()} values without a time dropped")
    keep = np.flatnonzero(measured & ~undated)
    _select(series, keep[np.argsort(series.year[keep], kind="stable")])


def _codes_apart(values: Floats) -> np.ndarray:
    """-99.9 is an ordinary dD, and 999 a ring width, so a code counts only where the other values are far from it."""
    codes: np.ndarray = is_missing_code(values)
    rest = values[np.isfinite(values) & ~codes]
    if not rest.size:
        return codes
    margin = np.ptp(rest) / 2
    low = max(rest.min() - margin, 0) if rest.min() >= 0 else rest.min() - margin
    return np.asarray(codes & ((values < low) | (values > rest.max() + margin)))


def _select(series: ProxySeries, keep: np.ndarray) -> None:
    series.year, series.values, series.errors = series.year[keep], series.values[keep], series.errors[keep]


def _convert_units(series: ProxySeries, proxy: Proxy) -> None:
    """Without stated units, a mean that is plausible only as a plain ratio shows that it is one."""
    factor, plain = molar_factor(series.units, proxy.units), molar_factor("mol/mol", proxy.units)
    if factor is None and plain and proxy.mean_range[0] <= np.median(series.values) * plain <= proxy.mean_range[1]:
        factor = plain
        series.doubt(f"converted from mol/mol, as its values are near {np.median(series.values):.2g}")
    elif factor not in (None, 1):
        series.notes.append(f"converted from {series.units}")
    series.values, series.errors = series.values * (factor or 1), series.errors * (factor or 1)


def _drop_impossible(series: ProxySeries, proxy: Proxy) -> None:
    impossible = is_impossible_in_series(series.values, proxy_quantity(proxy))
    if impossible.any() and not impossible.all():
        first = series.values[impossible][0]
        series.doubt(f"{impossible.sum()} impossible values such as {first:g} masked ({keyword('mask', False)})")
        _select(series, ~impossible)


def _judge_values(series: ProxySeries, proxy: Proxy) -> None:
    mean, least, most = series.values.mean(), series.values.min(), series.values.max()
    if not series.is_anomaly and abs(mean) < _ANOMALY_MEAN and least < 0 < most:
        series.is_anomaly = True
        doubt = f" (seawater {proxy.name} would look the same)" if proxy.is_water_isotope else ""
        series.doubt(f"taken as anomalies, as the mean is {mean:.2g}{doubt}")
    low, high = proxy.value_range
    if series.is_anomaly:
        low, high = (low - high) / 2, (high - low) / 2
    if not series.is_anomaly and not proxy.mean_range[0] <= mean <= proxy.mean_range[1]:
        problem = f"the mean, {mean:.3g}, lies outside {proxy.mean_range[0]:g} to {proxy.mean_range[1]:g}"
    elif series.is_anomaly and 0 < most - least < (high - low) / 1000:
        problem = f"anomalies of at most {max(most, -least):.2g} are too small to be in"
    elif least < low or most > high:
        problem = f"values run from {least:.3g} to {most:.3g}, beyond {low:g} to {high:g}"
    else:
        return
    series.implausible = True
    series.doubt(f"implausible: {problem} {proxy.units}")


def _complete_errors(series: ProxySeries, proxy: Proxy, default_error: float | None) -> None:
    errors = np.where(
        (series.errors >= 0) & np.isfinite(series.errors) & ~is_missing_code(series.errors), series.errors, np.nan
    )
    if np.isfinite(errors).any() and (usual := np.nanmedian(errors)) > 5 * proxy.largest_error:
        series.doubt(f"errors near {usual:.3g} cannot be in {proxy.units}, and are not used")
        errors = np.full(errors.shape, np.nan)
    if not math.isnan(series.percent_error):
        if series.is_anomaly:
            series.notes.append(f"an error of {series.percent_error:g} % cannot be applied to anomalies")
        else:
            errors = np.where(np.isnan(errors), np.abs(series.values) * series.percent_error / 100, errors)
    if missing := int(np.isnan(errors).sum()):
        which = "" if missing == errors.size else f" for {missing} of {errors.size} samples"
        if default_error is None:
            series.notes.append(f"no analytical error{which}: give {keyword('default_error')}")
        else:
            errors = np.where(np.isnan(errors), default_error, errors)
            series.notes.append(f"default error of {default_error:g} {proxy.units}".strip() + f" used{which}")
    series.errors = errors


def _merge_repeated_times(series: ProxySeries) -> None:
    """Average the samples of one time as independent measurements. A row that was merely copied counts once."""
    if np.all(np.diff(series.year) > 0):
        return
    _, distinct = np.unique(np.column_stack([series.year, series.values]), axis=0, return_index=True)
    year, index, count = np.unique(series.year[distinct], return_inverse=True, return_counts=True)
    series.notes.append(f"{series.year.size - year.size} samples that repeat a time averaged with it")
    series.year = year
    series.values = np.bincount(index, series.values[distinct]) / count
    series.errors = np.sqrt(np.bincount(index, series.errors[distinct] ** 2)) / count


def _read_published_slope(series: ProxySeries, proxy: Proxy) -> None:
    """Only one plain number of the usual sign and size: the rest are inverse, borrowed, several or mistyped."""
    slope = number(re.sub("[−–]", "-", series.published_slope_text))
    if proxy.slope_range[0] <= slope <= proxy.slope_range[1]:
        series.published_slope = slope


def _resolution(year: Floats) -> str:
    """CoralHydro2k's label for the median step."""
    if year.size < 2:
        return ""
    steps = 12 * np.diff(year)
    median = max(float(np.median(steps)), 1e-6)
    if median > 18:
        return ">annual"
    label, months = min(_STEPS_IN_MONTHS.items(), key=lambda item: abs(math.log(median / item[1])))
    return label if np.mean(np.abs(steps / months - 1) < 0.15) > 0.9 else f"{label}_uneven"


def make_names_unique(records: list[ProxySeries]) -> None:
    taken: set[str] = set()
    for record in records:
        name, copy = record.name, 1
        while record.name in taken:
            copy += 1
            record.name = f"{name}_{copy}"
        taken.add(record.name)


def mark_duplicates(records: list[ProxySeries]) -> None:
    """Point each later copy of a core to the first."""
    lat, lon = np.array([[each.lat, each.lon] for each in records]).T
    for index, record in enumerate(records):
        east = (lon[:index] - record.lon + 180) % 360 - 180
        near = np.flatnonzero((np.abs(lat[:index] - record.lat) <= _DEGREES) & (np.abs(east) <= _DEGREES))
        first = next((records[each] for each in near if _same_values(records[each], record)), None)
        if first:
            record.duplicate_of = first.duplicate_of or first.name


def _same_values(one: ProxySeries, other: ProxySeries) -> bool:
    """Whether most of the shorter series lies on the longer one."""
    short, long = sorted((one, other), key=lambda each: each.year.size)
    shared = (short.year >= long.year[0]) & (short.year <= long.year[-1])
    if shared.sum() < max(_LEAST_SAMPLES, short.year.size / 2):
        return False
    every = max(1, int(shared.sum()) // 200)
    year, values = short.year[shared][::every], short.values[shared][::every]
    differences = np.interp(np.add.outer(_SHIFTS, year), long.year, long.values) - values
    return bool(np.median(np.abs(differences), axis=1).min() <= _MISFIT * values.std())
