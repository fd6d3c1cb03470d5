"""Gaussian priors on calibration slopes, matched to predictors by name."""

import math
from collections.abc import Mapping
from numbers import Real
from types import MappingProxyType

from paleocal.errors import PaleocalError, unknown_name
from paleocal.proxies import PROXIES

__all__ = ["Prior"]


class Prior:
    """Independent Gaussian beliefs about slopes. The intercept's prior comes from each site's own data.

    Parameters
    ----------
    slopes : mapping
        Predictor name to ``(mean, standard deviation)``, in the response's units per unit of the predictor.
        A standard deviation of ``math.inf`` leaves that slope free.
    x_units : mapping, optional
        Predictor name to its units.
    y_units : str, optional
        The response's units. For data that state other units than these, the slopes are converted, or else the fit is
        refused. Without units, the slopes are taken to be in those of the data.

    Examples
    --------
    >>> Prior({"sst": (-0.06, 0.01)}).rename(sst="tos")
    Prior({'tos': (-0.06, 0.01)})
    """

    def __init__(
        self,
        slopes: Mapping[str, tuple[float, float]],
        *,
        x_units: Mapping[str, str] | None = None,
        y_units: str | None = None,
    ) -> None:
        if not isinstance(slopes, Mapping) or not slopes:
            raise PaleocalError('A prior needs a mapping of names to pairs, such as Prior({"sst": (-0.22, 0.02)}).')
        self._slopes = {name: _checked(name, pair) for name, pair in slopes.items()}
        if not isinstance(x_units, Mapping | None) or not all(isinstance(u, str) for u in (x_units or {}).values()):
            raise PaleocalError('x_units is a mapping of names to units, such as {"sst": "degC"}.')
        self._x_units, self._y_units = dict(x_units or {}), y_units
        for name in self._x_units.keys() - self._slopes.keys():
            raise unknown_name("slope (a key of x_units)", name, self._slopes)

    @property
    def slopes(self) -> Mapping[str, tuple[float, float]]:
        """Predictor name to ``(mean, standard deviation)``."""
        return MappingProxyType(self._slopes)

    def rename(self, names: Mapping[str, str] | None = None, /, **more: str) -> "Prior":
        """The same prior for predictors with other names, given as old name to new name."""
        renames = {**(names or {}), **more}
        for old in renames:
            if old not in self._slopes:
                raise unknown_name("slope in this prior named", old, self._slopes)
        renamed = {renames.get(name, name): name for name in self._slopes}
        if len(renamed) < len(self._slopes):
            raise PaleocalError("Renaming would give two slopes of the prior the same name. Use distinct names.")
        return self._for_names(renamed)

    def _for_names(self, sources: Mapping[str, str]) -> "Prior":
        """With a slope for each key: the one that its value names, in its units."""
        slopes = {new: self._slopes[old] for new, old in sources.items()}
        units = {new: self._x_units[old] for new, old in sources.items() if old in self._x_units}
        return Prior(slopes, x_units=units, y_units=self._y_units)

    def __repr__(self) -> str:
        units = {"x_units": self._x_units, "y_units": self._y_units}
        return f"Prior({self._slopes!r}{''.join(f', {name}={each!r}' for name, each in units.items() if each)})"


def _checked(name: str, pair: object) -> tuple[float, float]:
    match pair:
        case (Real() as mean, Real() as deviation) if math.isfinite(mean) and float(deviation) > 0:
            return float(mean), float(deviation)
    raise PaleocalError(f"The prior for {name!r} must be (mean, positive standard deviation), not {pair!r}.")


#: Coral d18O in permil per degC and per unit of salinity (Fischer 2024, Eq. 20).
CORAL_D18O: Prior
#: Coral Sr/Ca in mmol/mol per degC.
CORAL_SRCA: Prior

_CLIMATE_UNITS = {"sst": "degC", "sss": "psu"}

# Each proxy that has a prior gives one such constant.
_NAMED = {
    f"coral_{each.name}": Prior(
        each.prior,
        x_units={name: _CLIMATE_UNITS[name] for name in each.prior if name in _CLIMATE_UNITS},
        y_units=each.units,
    )
    for each in PROXIES
    if each.prior
}
globals().update({name.upper(): prior for name, prior in _NAMED.items()})
__all__ += [name.upper() for name in _NAMED]
