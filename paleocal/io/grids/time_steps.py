"""The files' time steps as one series of months. The guards apply to the whole, however it is split in files."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from paleocal._types import Floats
from paleocal.cf.variables import description
from paleocal.errors import OtherProductError, PaleocalError, keyword, remedy
from paleocal.io.grids.header import FileTime, Header
from paleocal.times.bounds import pattern_attrs
from paleocal.times.cf_time import LONGEST_MONTH, MONTH_DAYS, Steps, calendar_of, warn_of_lost_bounds
from paleocal.times.climatology import check_for_climatology, cyclic_mark
from paleocal.times.seasons import Season
from paleocal.times.timeline import MONTHLY, month_stamps, month_text

LONGEST_SHORT_STEP = 11  # days; two copies of a month, stamped on the 1st and the 15th, are not two steps of it


class JoinedSteps:
    """In order of time, entry ``k`` is step ``step[k]`` of file ``part[k]``, and belongs to ``months[row[k]]``.

    Steps shorter than a month are averaged where they cover ``min_coverage`` of it; without one, they are refused.
    """

    def __init__(self, layouts: list[Header], variable: str, min_coverage: float | None, period: range | None) -> None:
        self._layouts, self._min_coverage = layouts, min_coverage
        self.season = _one_season(layouts)
        sizes = [layout.time.steps.position.size for layout in layouts]
        self.steps = Steps.joined([layout.time.steps for layout in layouts])
        self.part, self.step = np.repeat(np.arange(len(sizes)), sizes), np.concatenate([np.arange(n) for n in sizes])
        self._keep(np.argsort(self.steps.position, kind="stable"))
        self._check_for_climatology(variable)
        self._check_unbounded()
        is_daily = _is_called_daily(layouts[0], variable)
        self.has_false_bounds = not is_daily and self._are_months_with_short_bounds()
        if self.has_false_bounds:
            warnings.warn(
                f"{self._label(0)} has one step a month, but time bounds of about a day. Each value is taken for the "
                "mean of its month. If they are single days, give all the days instead.",
                stacklevel=4,
            )
            self.steps = replace(self.steps, span=np.full(self.row.size, MONTH_DAYS))
        self.is_monthly = self._check_monthly()
        self.step_days = self._short_step()
        if is_daily and self.step_days is None and self.months.size == 1:
            warnings.warn(f"{self._label(0)} holds a single day, which stands for its whole month.", stacklevel=4)
        if period is not None:
            self._select(period)
        self.fewest = self._fewest_steps()

    def coordinate(self) -> Any:
        """Means over more than a month get decimal years, so that nothing takes them for their middle month."""
        if self.is_monthly:
            return "time", month_stamps(self.months), MONTHLY
        if self.season:
            return self.season.time_coordinate("time", self.months // 12)
        attrs = {"units": "year"} | pattern_attrs(self.steps.stated[0], self.steps.stated[1:].T)
        return "time", (self.steps.position / 12).round(6), attrs

    def _keep(self, index: Any) -> None:
        self.steps, self.part, self.step = self.steps.take(index), self.part[index], self.step[index]
        self.months, self.row = np.unique(self.steps.months, return_inverse=True)

    def _select(self, period: range) -> None:
        inside = (self.steps.months >= period.start) & (self.steps.months < period.stop)
        if not inside.any():
            raise outside_period(period, f"They cover {month_text(self.months[0])} to {month_text(self.months[-1])}. ")
        self._keep(inside)

    def _check_for_climatology(self, variable: str) -> None:
        one = max(self._layouts, key=lambda each: each.time.is_climatology or bool(cyclic_mark(each.time.attrs)))
        if one.time.name is not None:  # a map without a time serves for all months
            steps, fields = self.steps, {variable: one.variables[variable].attrs}
            check_for_climatology(
                one.source.label,
                steps.position,
                steps.span / MONTH_DAYS,
                one.time.attrs,
                fields,
                one.time.is_climatology,
            )

    def _check_unbounded(self) -> None:
        times = [layout.time for layout in self._layouts]
        is_open = np.isnan(self.steps.span) & ~np.array([_states_single_months(each) for each in times])[self.part]
        # A file of yearly means must not pass among monthly ones, but one of all Januaries does beside the Februaries.
        is_lone = ~np.isin(self.steps.months + 1, self.months) & ~np.isin(self.steps.months - 1, self.months)
        suspects = (is_open & (self.part == part) for part in np.flatnonzero(np.bincount(self.part, is_lone) > 1))
        doubts = [
            _doubt_of_steps(self._label(int(group.argmax())), self.steps.position[group])
            for group in (is_open, *suspects)
            if group.sum() > 2 and is_lone[group].mean() > 0.5
        ]
        for doubt in [each for each in doubts if each][:1]:
            warnings.warn(doubt, stacklevel=5)
        has_lost = is_open & np.array(["bounds" in each.attrs for each in times])[self.part]
        if has_lost.any():
            first = int(has_lost.argmax())
            attrs = times[self.part[first]].attrs
            warn_of_lost_bounds(self._label(first), attrs, self.steps.position[has_lost], calendar_of(attrs))

    def _are_months_with_short_bounds(self) -> bool:
        """As some models write them. Bounds around the turn of a month leave open which month is meant."""
        steps = self.steps
        if not np.all(steps.span < 2.5) or self.months.size != self.row.size:
            return False
        days_in, half = steps.position % 1 * steps.month_days, steps.span / 2 - 0.01
        is_within = np.all((days_in >= half) & (steps.month_days - days_in >= half))
        gaps = np.diff(steps.position)
        is_said = str(self._layouts[0].attrs.get("frequency")) == "mon"
        return bool(is_within and (is_said or (gaps.size and abs(np.median(gaps) - 1) < 0.1)))

    def _check_monthly(self) -> bool:
        long = self.steps.span > LONGEST_MONTH
        fault = f"{self._label(int(long.argmax()))} holds means over more than a month."
        if long.any() and not long.all():
            raise PaleocalError(f"{fault} Open it apart from the monthly files.")
        if long.any() and self._min_coverage is None:
            raise OtherProductError(fault)
        return not long.any()

    def _short_step(self) -> float | None:
        """The step in days, if it is shorter than a month. A month or a moment that is given twice raises."""
        span = self.steps.span
        gaps = np.diff(self.steps.position) * self.steps.month_days[:-1]
        repeated = np.diff(self.row) == 0
        known = span[~np.isnan(span)]
        step = float(np.median(known if known.size else gaps)) if known.size or gaps.size else np.inf
        is_short = 0 < step <= LONGEST_SHORT_STEP and (known.size > 0 or bool(np.all(gaps > step / 2)))
        if is_short and self._min_coverage is None:
            raise OtherProductError(f"{self._label(0)} has steps of {step:.2g} days, not months.")
        if 0 < step <= LONGEST_SHORT_STEP:
            repeated = (gaps < step / 2) | (repeated & (span[1:] > 27)) | (repeated & (span[:-1] > 27))
        if repeated.any():
            k = int(repeated.argmax())
            raise PaleocalError(
                f"{month_text(self.months[self.row[k]])} is given twice, in {self._label(k)} and in "
                f"{self._label(k + 1)}. Copies differ once a product is revised, so keep only the one that you want."
            )
        return step if is_short else None

    def _fewest_steps(self) -> Any:
        fewest = np.ones(self.months.size, dtype=np.intp)
        if self.step_days is None:
            return fewest
        # Steps of several days do not divide a month: four weekly values are a full one.
        full = np.floor(self.steps.month_days / self.step_days + 0.05)
        fewest[self.row] = np.ceil((self._min_coverage or 0) * full - 1e-9).clip(min=1)
        if short := [month_text(month) for month in self.months[np.bincount(self.row) < fewest]]:
            listed = ", ".join(short[:6]) + (", ..." if len(short) > 6 else "")
            text = f"{self._label(0)} and any other files cover too little of {listed}."
            text += f" Lower {keyword('min_coverage')} to use them."
            if len(short) == self.months.size:
                raise PaleocalError(text)
            warnings.warn(f"{text} They are NaN.", stacklevel=5)
        return fewest

    def _label(self, entry: int) -> str:
        return self._layouts[self.part[entry]].source.label


def _states_single_months(time: FileTime) -> bool:
    """By its name or by paleocal's mark. That outlives averaging, which moves a stamp off the start of the 15th."""
    if time.attrs.get("sample_span") != MONTHLY["sample_span"]:
        return time.is_named
    return time.is_named or np.allclose(time.steps.position % 1 * time.steps.month_days, 14, 0, 0.01)


def _doubt_of_steps(label: str, position: Floats) -> str:
    """Stamps without bounds that skip months can be those of single months, or of longer means.

    Those in mid-month are likelier to be single, unless they are the very middles of means that fill their steps:
    only a mean over an odd number of months has its middle there.
    """
    gaps = np.diff(np.sort(np.floor(position))).astype(int)
    if (step := gaps.min()) <= 1:
        return ""
    doubt = (
        f"{label} has a step of {step} months and no time bounds. Are its values single months, or longer means? If "
        "single months, add CF time bounds, or stamp them on their 15th and give the time the attribute "
        "sample_span, set to 'month'. If longer means, give the monthly data instead"
        + remedy(", or open them with xarray for paleocal.combine.", " or, for a map, add the bounds.")
    )
    if np.any(np.abs(position % 1 - 0.5) >= 0.1) or (step % 2 and not np.any(gaps % step)):
        raise PaleocalError(doubt)
    return f"{doubt} They are taken for single months."


def outside_period(period: range, covered: str = "") -> PaleocalError:
    return PaleocalError(
        f"The data have no month from {month_text(period[0])} to {month_text(period[-1])}. {covered}Choose another "
        f"{keyword('period')}, or other files."
    )


def _is_called_daily(layout: Header, variable: str) -> bool:
    text = f"{description(layout.variables[variable].attrs)} {layout.attrs.get('title', '')}".lower()
    return ("daily" in text and "monthly" not in text) or str(layout.attrs.get("frequency")) == "day"


def _one_season(layouts: list[Header]) -> Season | None:
    seasons = {layout.time.season: layout.source.label for layout in layouts}
    if len(seasons) > 1:
        listed = " and ".join(f"{each.name if each else 'none'} in {label}" for each, label in seasons.items())
        raise PaleocalError(
            f"The files state different seasons, or label their years differently: {listed}. Open one kind."
        )
    return next(iter(seasons))
