"""What a reader assumed, changed or masked, as lines for the attribute ``assumptions``."""

import numpy as np

from paleocal.cf.error_kinds import ANALYSIS, MIXED, NOISE, SHARE_SUFFIX, UNKNOWN, ErrorKind
from paleocal.cf.units import canonical_units
from paleocal.cf.variables import Attrs
from paleocal.errors import keyword
from paleocal.io.grids.depths import VERSIONS
from paleocal.io.grids.file_series import FileSeries
from paleocal.io.grids.screening import Screen
from paleocal.times.cf_time import MONTH_DAYS, YEAR_UNITS, calendar_of
from paleocal.times.timeline import month_text


def series_notes(series: FileSeries) -> list[str]:
    """Of the axes and the level."""
    first, time = series.first, series.time
    calendars = dict.fromkeys(_calendar(layout.time.attrs) for layout in series.layouts)
    lines = [
        f"Time is {first.time.name!r} ({' and '.join(calendars)}), latitude {first.positions[0]!r} and longitude "
        f"{first.positions[1]!r}.",
        _stamps(series),
    ]
    if time.step_days is not None:
        lines.append(
            f"Steps of {time.step_days:.2g} days are averaged into months, which need {series.min_coverage:.0%} of "
            f"them; {keyword('min_coverage')} changes that."
        )
    if series.period is not None:
        lines.append(
            f"Only {month_text(series.months[0])} to {month_text(series.months[-1])} is read ({keyword('period')})."
        )
    if any(len(each.levels.get(VERSIONS, ())) > 1 for each in series.layouts):
        lines.append(f"The versions along {VERSIONS!r} are joined: preliminary values fill what the final ones lack.")
    if first.depth:
        lines.append(f"The level at {first.depth:.4g} m is read; {keyword('depth')} chooses among those there are.")
    return lines


def _calendar(attrs: Attrs) -> str:
    if str(attrs.get("units", "")).strip().lower() in YEAR_UNITS:
        return "years CE"
    return f"calendar {calendar_of(attrs)}" if "calendar" in attrs else "no calendar stated, so the standard one"


def _stamps(series: FileSeries) -> str:
    time = series.time
    is_bounded = ~np.isnan(time.steps.span) & np.isnan(time.steps.counted)
    if time.season:
        return f"Each whole year labels a mean over {time.season.name}, as the files state."
    if time.has_false_bounds:
        return "The time bounds span about a day, but there is one step a month: each is taken for its month's mean."
    if not time.is_monthly:
        if not is_bounded.any():
            return "There are no time bounds: each whole year is taken for the mean of that calendar year."
        months = np.median(time.steps.span) / MONTH_DAYS
        return f"By the time bounds, each value is a mean over some {months:.0f} months, and is stamped at its middle."
    if is_bounded.all():
        return "The time bounds say which month each step belongs to."
    lacking = "Where there are no time bounds," if is_bounded.any() else "There are no time bounds:"
    if not np.isnan(time.steps.counted).all():
        return f"{lacking} each decimal year is taken to begin, or lie within, its month (.00 is January)."
    return f"{lacking} each step is taken to belong to the month of its stamp."


def field_notes(series: FileSeries, variable: str, name: str, screen: Screen) -> list[str]:
    """Of the units and of what is masked."""
    lines = []
    stored = {canonical_units(str(layout.variables[variable].attrs.get("units", ""))) for layout in series.layouts}
    if "K" in stored:
        lines.append(f"{name} is converted from kelvin to degC; values below 150 are differences, and are not shifted.")
    if "degF" in stored:
        as_what = "" if "degF" in screen.absolute_units or not screen.is_settled else ", as anomalies"
        lines.append(f"{name} is converted from degF to degC{as_what}.")
    if not screen.mask:
        return [*lines, f"{name} keeps all finite values but its declared fill values."]
    reasons = []
    if screen.quantity:
        within = "" if screen.absolute is None else " (outside {:g} to {:g})".format(*screen.absolute)
        reasons.append(f"impossible for {screen.quantity.long_name}{within}")
    applied = {limits for limits in screen.limits.values() if limits}
    if applied:
        ends = " ({:.3g} to {:.3g} in their units)".format(*next(iter(applied))) if len(applied) == 1 else ""
        reasons.append(f"outside the files' valid range{ends}")
    elif not screen.is_settled and any(each.variables[variable].packing.limits for each in series.layouts):
        reasons.append("outside its valid range, if that fits the values")
    if reasons:
        lines.append(
            f"{name} is masked where it is {' or '.join(reasons)}; {keyword('mask', False)} keeps such values."
        )
    if None in screen.limits.values():
        lines.append(f"The valid range of {variable!r} does not fit its values, and is ignored.")
    return lines


def kind_note(name: str, kind: ErrorKind) -> str:
    if isinstance(kind, str):
        taken = {
            NOISE: "added noise, which flattens a slope",
            ANALYSIS: "an analysis error, which does not flatten a slope",
            UNKNOWN: "one of unknown kind, noise or an analysis error",
            MIXED: f"part noise and part analysis error, in the shares of {name}{SHARE_SUFFIX}",
        }[kind]
    else:
        taken = f"noise in {kind:.0%} of its variance, and an analysis error in the rest"
    return f"The error of {name} is taken for {taken}; {keyword('x_error_kind')} changes that in a fit."


def error_notes(name: str, source: str | None, unlinked: list[str]) -> list[str]:
    option = keyword("uncertainty")
    if source:
        others = [each for each in unlinked if f"{each} (" not in source]
        there = f" Not used: {', '.join(others)}." if others else ""
        return [f"The error of {name} is {source}; {option} gives another.{there}"]
    there = f" The files have {', '.join(unlinked)}, which may be one." if unlinked else ""
    return [f"{name} has no error; {option} gives one.{there}"]
