"""Type aliases that every layer uses."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
PathLike = str | os.PathLike[str]

Names = str | Sequence[str]  # of one variable or several
