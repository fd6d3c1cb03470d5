"""What the parts of the accessor share."""

import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import xarray as xr

_Method = TypeVar("_Method", bound=Callable[..., Any])

_SHARED_PARAMETERS = {
    "variables": """\
x : str or list of str
    The predictor or predictors.
y : str
    The response.""",
    "errors": """\
x_err, y_err : str, float or DataArray, optional
    One standard deviation; for several predictors, a mapping by name. By default it is found through CF
    ``ancillary_variables``, then as ``<name>_err``. Zero is allowed on one side.""",
    "common": """\
dim : str
    The dimension to fit along. All others are broadcast.
confidence : float
    The level of the intervals.
min_n : int
    A cell with fewer complete samples gets NaN and a status.
ordered : bool
    False for samples whose order means nothing, such as core tops. They are then taken as independent.""",
    "correlation": """\
xy_correlation : str, float or DataArray, optional
    The correlation of each sample's errors in x and y (York et al. 2004). For one predictor.""",
    "resampling": """\
n_boot : int
    The number of bootstrap replicates.
block_length : int or "auto"
    Samples in a bootstrap block; by default it follows the persistence.
seed : int
    Seeds every cell's replicates alike.""",
}


def shared_parameters(method: _Method) -> _Method:
    """Replace the lines of a docstring that name shared parameters, such as ``<variables>``."""
    first, _, rest = (method.__doc__ or "").partition("\n")
    text = f"{first}\n{textwrap.dedent(rest)}"
    for name, parameters in _SHARED_PARAMETERS.items():
        text = text.replace(f"<{name}>", parameters)
    method.__doc__ = text
    return method


class AccessorPart:
    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def _fit(self, method: str, arguments: Mapping[str, Any]) -> xr.Dataset:
        """A method hands over its ``locals()``, so that no argument can be left behind."""
        from paleocal.fitting.run import fit_with_arguments

        return fit_with_arguments(self._ds, method, {name: each for name, each in arguments.items() if name != "self"})
