"""``Dataset.calib``: signatures and docstrings, each a short call into the layers below.

Methods import those layers when called, so that ``import paleocal`` loads neither numba nor matplotlib.
"""

import xarray as xr

from paleocal.accessor.assimilating import Assimilating
from paleocal.accessor.classical import ClassicalLines
from paleocal.accessor.correlation import Correlation
from paleocal.accessor.errors_in_variables import ErrorsInVariables
from paleocal.accessor.judging import Judging
from paleocal.accessor.preparing import Preparing
from paleocal.accessor.results import Results


@xr.register_dataset_accessor("calib")
class CalibAccessor(ErrorsInVariables, ClassicalLines, Correlation, Judging, Preparing, Results, Assimilating):
    """Calibrate the variables of a Dataset, and use the fits."""
