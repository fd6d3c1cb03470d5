"""What every series goes through, whichever format it came in."""

import math
import re

import numpy as np

from paleocal.io.records.lipd_metadata import number
from paleocal.io.records.proxies import D18O, SRCA, Proxy
from paleocal.io.records.series import Floats, Found, LeftOut, Series
from paleocal.io.table.numbers import is_missing_code

_ANOMALY_MEAN = 0.5
_TO_MMOL = {"mol/mol": 1e3, "umol/mol": 1e-3, "µmol/mol": 1e-3, "μmol/mol": 1e-3}
_STEPS_IN_MONTHS = {"monthly": 1, "bimonthly": 2, "quarterly": 3, "biannual": 6, "annual": 12}


def clean(series: Series, proxy: Proxy, default_error: float | None) -> Found:
    """Valid samples in ascending time, each time once, with errors in the proxy's units and the flags set."""
    _drop_missing(series)
    if not series.year.size:
        return LeftOut(series.source, "no sample has both a time and a value")
    if proxy is SRCA and (factor := _TO_MMOL.get(series.units.lower().replace(" ", ""))):
        series.values, series.errors = series.values * factor, series.errors * factor
        series.notes.append(f"converted from {series.units}")
    _judge_values(series, proxy)
    _complete_errors(series, proxy, default_error)
    _merge_repeated_times(series)
    _read_published_slope(series, proxy)
    series.resolution = series.resolution or _resolution(series.year)
    return series


def _drop_missing(series: Series) -> None:
    coded = is_missing_code(series.values)
    # -999 is a year too, but then it has neighbours.
    lone_code = (series.year < 0) & is_missing_code(series.year)
    lone_code &= not np.any((series.year < -50) & ~lone_code)
    undated = ~(np.abs(series.year) < 1e9) | lone_code
    measured = np.isfinite(series.values) & ~coded
    if coded.any():
        series.notes.append(f"{coded.sum()} values such as {series.values[coded][0]:g} taken as missing")
    if (undated & measured).any():
        series.notes.append(f"{(undated & measured).sum()} values without a time dropped")
    keep = np.flatnonzero(measured & ~undated)
    keep = keep[np.argsort(series.year[keep], kind="stable")]
    series.year, series.values, series.errors = series.year[keep], series.values[keep], series.errors[keep]


def _judge_values(series: Series, proxy: Proxy) -> None:
    mean, least, most = series.values.mean(), series.values.min(), series.values.max()
    if not series.is_anomaly and abs(mean) < _ANOMALY_MEAN and least < 0 < most:
        series.is_anomaly = True
        doubt = " (seawater d18O would look the same)" if proxy is D18O else ""
        series.notes.append(f"taken as anomalies, as the mean is {mean:.2g}{doubt}")
    low, high = proxy.value_range
    if series.is_anomaly:
        low, high = (low - high) / 2, (high - low) / 2
    if not series.is_anomaly and not proxy.mean_range[0] <= mean <= proxy.mean_range[1]:
        problem = f"the mean, {mean:.3g}, lies outside {proxy.mean_range[0]:g} to {proxy.mean_range[1]:g}"
    elif least < low or most > high:
        problem = f"values run from {least:.3g} to {most:.3g}, beyond {low:g} to {high:g}"
    else:
        return
    series.implausible = True
    series.notes.append(f"implausible: {problem} {proxy.units}")


def _complete_errors(series: Series, proxy: Proxy, default_error: float | None) -> None:
    errors = np.where((series.errors >= 0) & ~is_missing_code(series.errors), series.errors, np.nan)
    if np.isfinite(errors).any() and (usual := np.nanmedian(errors)) > 5 * proxy.largest_error:
        series.notes.append(f"errors near {usual:.3g} cannot be in {proxy.units}, and are not used")
        errors = np.full(errors.shape, np.nan)
    if not math.isnan(series.percent_error):
        if series.is_anomaly:
            series.notes.append(f"an error of {series.percent_error:g} % cannot be applied to anomalies")
        else:
            errors = np.where(np.isnan(errors), np.abs(series.values) * series.percent_error / 100, errors)
    if missing := int(np.isnan(errors).sum()):
        which = "" if missing == errors.size else f" for {missing} of {errors.size} samples"
        if default_error is None:
            series.notes.append(f"no analytical error{which}: give a default error")
        else:
            errors = np.where(np.isnan(errors), default_error, errors)
            series.notes.append(f"default error of {default_error:g} {proxy.units} used{which}")
    series.errors = errors


def _merge_repeated_times(series: Series) -> None:
    """Average the samples of one time as independent measurements. A row that was merely copied counts once."""
    if np.all(np.diff(series.year) > 0):
        return
    _, distinct = np.unique(np.column_stack([series.year, series.values]), axis=0, return_index=True)
    year, index, count = np.unique(series.year[distinct], return_inverse=True, return_counts=True)
    series.notes.append(f"{series.year.size - year.size} samples that repeat a time averaged with it")
    series.year = year
    series.values = np.bincount(index, series.values[distinct]) / count
    series.errors = np.sqrt(np.bincount(index, series.errors[distinct] ** 2)) / count


def _read_published_slope(series: Series, proxy: Proxy) -> None:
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
