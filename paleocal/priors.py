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
    y_units : str, optional
        The response's units. A response that states others is refused.

    Examples
    --------
    >>> Prior({"sst": (-0.06, 0.01)}).rename(sst="tos")
    Prior({'tos': (-0.06, 0.01)})
    """

    def __init__(self, slopes: Mapping[str, tuple[float, float]], *, y_units: str | None = None) -> None:
        if not isinstance(slopes, Mapping) or not slopes:
            raise PaleocalError('A prior needs a mapping of names to pairs, such as Prior({"sst": (-0.22, 0.02)}).')
        self._slopes = {name: _checked(name, pair) for name, pair in slopes.items()}
        self._y_units = y_units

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
        renamed = {renames.get(name, name): pair for name, pair in self._slopes.items()}
        if len(renamed) < len(self._slopes):
            raise PaleocalError("Renaming would give two slopes of the prior the same name. Use distinct names.")
        return Prior(renamed, y_units=self._y_units)

    def __repr__(self) -> str:
        return f"Prior({self._slopes!r}" + (f", y_units={self._y_units!r})" if self._y_units else ")")


def _checked(name: str, pair: object) -> tuple[float, float]:
    match pair:
        case (Real() as mean, Real() as deviation) if math.isfinite(mean) and float(deviation) > 0:
            return float(mean), float(deviation)
    raise PaleocalError(f"The prior for {name!r} must be (mean, positive standard deviation), not {pair!r}.")


#: Coral d18O in permil per degC and per unit of salinity (Fischer 2024, Eq. 20).
CORAL_D18O: Prior
#: Coral Sr/Ca in mmol/mol per degC.
CORAL_SRCA: Prior

# Each proxy that has a prior gives one such constant.
_NAMED = {f"coral_{each.name}": Prior(each.prior, y_units=each.units) for each in PROXIES if each.prior}
globals().update({name.upper(): prior for name, prior in _NAMED.items()})
__all__ += [name.upper() for name in _NAMED]
