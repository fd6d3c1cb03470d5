"""From unpacked values to the result's: valid ranges, impossible values and units.

What the metadata leave open is settled once, from a few maps. After that each value is judged alone, so the result
is the same for any chunks.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray

from paleocal._types import Floats
from paleocal.cf.quantities import OTHER, Quantity, Range, is_impossible, is_impossible_flag, quantity_of
from paleocal.cf.units import is_difference, kelvin_offset, scale_of
from paleocal.cf.variables import Attrs
from paleocal.errors import PaleocalError, keyword
from paleocal.io.grids.stored import StoredVariable

FAHRENHEIT = 1.8
_FREEZING_F = 32.0
_LARGEST_ANOMALY_F = 24.0  # and below the coldest sea
_LARGEST_ERROR = 1000.0  # of a known quantity, as a variance too
_MANY = 20  # distinct values: a flag is one value, however many cells have it

# A task may hold a copy of its screen, so what has been said is kept for the process.
_TOLD: dict[str, object] = {}


class Storage(NamedTuple):
    """What a screen needs to know of a file."""

    units: str
    limits: tuple[Range, ...]
    factor: float

    @classmethod
    def of(cls, part: StoredVariable) -> "Storage":
        return cls(part.units, part.packing.limits, part.factor)


def field_quantity(names: Sequence[str], attrs: Attrs, units: str) -> Quantity | None:
    """By the first name that tells more than the units do."""
    is_fraction = scale_of(units, "psu") == 1000
    said = {**attrs, "units": "psu" if is_fraction or units.replace(" ", "") in ("g/kg", "gkg-1") else units}
    found = [each for name in names if (each := quantity_of(name, said))]
    if is_fraction and found:  # Files also label values near 35 as kg/kg.
        largest = found[0].absolute[0][1]
        ranges = (0.0, largest / 1000), (largest / 1000, largest)
        return found[0]._replace(absolute=ranges, anomaly=found[0].anomaly / 1000)
    return next((each for each in found if each.name != "temperature"), found[0] if found else None)


@dataclass(frozen=True)
class Screen:
    """``quantity`` is in the result's units; for an error it is the field's. ``settled`` fills in the last four."""

    label: str
    quantity: Quantity | None
    mask: bool = True
    is_error: bool = False
    is_difference: bool = False
    token: str = field(default_factory=lambda: uuid4().hex, repr=False)
    absolute: Range | None = None  # where the values are no anomalies
    absolute_units: tuple[str, ...] = ()  # which of K and degF count from their own zero
    limits: dict[Storage, Range | None] = field(default_factory=dict)  # None where they do not fit
    is_settled: bool = False

    @classmethod
    def of_field(cls, label: str, names: Sequence[str], attrs: Attrs, units: str, mask: bool) -> "Screen":
        quantity = field_quantity(names, attrs, units)
        is_masked = mask and attrs.get("quantity") != OTHER
        return cls(label, quantity, is_masked, is_difference=any(is_difference(name, attrs) for name in names))

    def __dask_tokenize__(self) -> str:
        return repr(self)

    def settled(self, kinds: Sequence[Storage], probes: Sequence[tuple[Storage, Floats]], is_task: bool) -> "Screen":
        """Decide from the values of a few maps, and report what they show. A task cannot spell an option."""
        seen = [(kind, values[~np.isnan(values)]) for kind, values in probes]
        screen = replace(self, absolute_units=self._absolute_units(kinds, seen), is_settled=True)
        option = "" if is_task else f" To keep such values, give {keyword('mask', False)}."
        if self.mask:
            values = np.concatenate([screen._converted(each, kind) for kind, each in seen])
            screen._refuse_if_mostly_impossible(values, kinds[0].units, option)
            screen = replace(screen, absolute=screen._absolute_range(values))
            screen = replace(screen, limits=screen._fitting_limits(kinds, seen))
        for kind, each in seen:
            screen.apply(each, kind, option)
        return screen

    def apply(self, values: Floats, kind: Storage, option: str = "") -> Floats:
        """In the result's units, with NaN for what is masked."""
        result = self._converted(values, kind)
        if not values.size:
            return result
        wrong = self._impossible(values, result, kind)
        if (limits := self.limits.get(kind)) and (outside := (values < limits[0]) | (values > limits[1])).any():
            # The file says that these are missing, which needs no word unless they could be real.
            if (doubtful := outside & ~wrong & ~is_impossible_flag(values, _ANYTHING)).any():
                text = f"outside its valid range, such as {values[doubtful][0]:g}. They are masked, but the range"
                self._tell("range", f"{text} may date from before the data were converted.{option}")
            result, wrong = np.where(outside, np.nan, result), wrong & ~outside
        if wrong.any():
            what = "an error" if self.is_error else self.quantity.long_name if self.quantity else "anything"
            example = values[wrong][0]
            advice = option if np.isfinite(example) else ""
            self._tell("values", f"that are impossible for {what}, such as {example:g}. They are masked.{advice}")
            result = np.where(wrong, np.nan, result)
        return result if kind.factor == 1 else result * kind.factor

    def _tell(self, topic: str, text: str) -> None:
        mine = object()
        if _TOLD.setdefault(f"{self.token} {topic}", mine) is mine:
            warnings.warn(f"{self.label} has values {text}", stacklevel=2)

    def _converted(self, values: Floats, kind: Storage) -> Floats:
        if self.is_error or kind.units not in ("K", "degF"):
            return values
        if kind.units == "K":
            return np.asarray(values - kelvin_offset(values))
        return (values - _FREEZING_F * ("degF" in self.absolute_units)) / FAHRENHEIT

    def _impossible(self, values: Floats, result: Floats, kind: Storage) -> NDArray[np.bool_]:
        if not self.mask:
            return np.asarray(np.isinf(values))
        if self.is_error:
            return is_error_flag(values, self.quantity) | (values < 0)
        if self.absolute is None:
            wrong = _beyond(result, self.quantity)
        else:
            wrong = (result < self.absolute[0]) | (result > self.absolute[1])
        if kind.units == "K" and "K" in self.absolute_units and self.quantity:
            wrong |= values == result  # too cold to be in kelvin, as the rest are
        return wrong

    def _absolute_units(self, kinds: Sequence[Storage], seen: list[tuple[Storage, Floats]]) -> tuple[str, ...]:
        found = []
        for units in () if self.is_error else sorted({"K", "degF"} & {kind.units for kind in kinds}):
            usual = _usual(np.concatenate([[], *(values for kind, values in seen if kind.units == units)]))
            if usual > (150 if units == "K" else _LARGEST_ANOMALY_F):
                found.append(units)
            elif units == "degF" and not self.is_difference:
                if np.isnan(usual):
                    found.append(units)
                elif self.quantity is None or self.quantity.name != "sst":
                    raise PaleocalError(
                        f"{self.label} is in degF, with values near {usual:.3g} that could be temperatures or "
                        "anomalies. Convert it to degC, or say in its long_name that it is an anomaly."
                    )
        return tuple(found)

    def _refuse_if_mostly_impossible(self, values: Floats, units: str, option: str) -> None:
        values = values[~is_impossible_flag(values, _ANYTHING)]
        if self.is_error or self.quantity is None or not values.size:
            return
        distinct = np.unique(values)
        shares = [float(_beyond(each, self.quantity).mean()) for each in (values, distinct)]
        is_a_flag = distinct.size == 1 and distinct[0] < 0  # as under ice; no wrong unit gives that
        if min(shares) > (0.5 if shares[1] * distinct.size > 2.5 else 0.9) and not is_a_flag:
            stated = f"in {units!r}" if units else "in any usual units"
            raise PaleocalError(
                f"{self.label} has values near {np.median(values):.5g}, which are impossible for "
                f"{self.quantity.long_name} {stated}. Its units may be wrong, as for kelvin labelled degC, or its "
                f"scale_factor lost: correct its attributes.{option}"
            )

    def _absolute_range(self, values: Floats) -> Range | None:
        """Anomalies would be valid anywhere near 0. Absolute values are held to their own range."""
        quantity = self.quantity
        if self.is_error or self.is_difference or quantity is None:
            return None
        usual = _usual(values[~_beyond(values, quantity)])
        if quantity.usual:  # other archives share a proxy's name, and a delta value can be near 0
            return quantity.absolute[0] if 0 < quantity.usual[0] <= usual <= quantity.usual[1] else None
        fitting = [(low, high) for low, high in quantity.absolute if low <= usual <= high]
        if not fitting or not (usual > quantity.anomaly / 4 or self.absolute_units):
            return None
        return min(low for low, _ in fitting), max(high for _, high in fitting)

    def _fitting_limits(self, kinds: Sequence[Storage], seen: list[tuple[Storage, Floats]]) -> dict[Storage, Any]:
        """The values must bear a valid range out: it outlives a conversion, and EN4's never fitted."""
        limited = [kind for kind in kinds if kind.limits]
        possible: dict[Storage | str, Floats] = {}
        for kind, values in seen if limited else ():
            wrong = self._impossible(values, self._converted(values, kind), kind)
            kept = values[~wrong & ~is_impossible_flag(values, _ANYTHING)]
            for key in (kind, kind.units):  # a file that was not probed is judged by those in its units
                possible[key] = np.union1d(possible.get(key, []), kept)
        chosen = {}
        for kind in limited:
            distinct = possible.get(kind, possible.get(kind.units, np.empty(0)))
            chosen[kind] = next((each for each in kind.limits if self._fits(each, distinct, kind)), None)
        return chosen

    def _fits(self, limits: Range, distinct: Floats, kind: Storage) -> bool:
        """``distinct`` is sorted."""
        low, high = limits
        if not distinct.size:
            if self.is_error or self.quantity is None or self.is_difference:
                return True
            ends, middle = self._converted(np.array(limits), kind), np.mean(self.quantity.absolute[0])
            return bool(ends[0] < middle < ends[1] and (kind.units != "K" or high > 150))
        outside = int(distinct.searchsorted(low) + distinct.size - distinct.searchsorted(high, "right"))
        if outside == distinct.size:
            return False
        if outside >= _MANY and outside > 0.2 * distinct.size:
            self._tell("stale", f"far beyond its valid range of {low:.5g} to {high:.5g}, so that range is ignored.")
            return False
        if self.is_error or self.quantity is None or not -low < self.quantity.anomaly / 2 < high / 2:
            return True
        # The range is one of absolute values, and would cut off negative anomalies.
        is_centred = (
            distinct.size >= _MANY and distinct[distinct.size // 5] < 0 and distinct[-1] < self.quantity.anomaly
        )
        return not (self.is_difference or is_centred)


@dataclass(frozen=True)
class Screening:
    """For dask, which gives each block with the screen."""

    kind: Storage

    def __call__(self, block: Floats, screen: Screen) -> Floats:
        return screen.apply(block, self.kind)


# Stands for any quantity, to find the well-known flags.
_ANYTHING = Quantity(OTHER, "anything", (), 0.0)


def is_error_flag(values: NDArray[Any], quantity: Quantity | None) -> NDArray[np.bool_]:
    """Such as -999 and 1e20. ``quantity`` is the field's."""
    if quantity is None:
        return is_impossible_flag(values, _ANYTHING._replace(absolute=((0.0, 1e19),)))
    return is_impossible_flag(values, _ANYTHING._replace(absolute=((0.0, 90.0),))) | (np.abs(values) > _LARGEST_ERROR)


def _beyond(values: Floats, quantity: Quantity | None) -> NDArray[np.bool_]:
    """Other archives share a proxy's name and have other ranges, but none is ten times as wide."""
    wrong = is_impossible(values, quantity)
    return wrong | (np.abs(values) > 10 * np.abs(quantity.absolute).max()) if quantity and quantity.usual else wrong


def _usual(values: Floats) -> float:
    """The median of the distinct values, since most cells can be land under one undeclared flag."""
    distinct = np.unique(values[~is_impossible_flag(values, _ANYTHING)])
    return float(np.median(distinct)) if distinct.size else np.nan
