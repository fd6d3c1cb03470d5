"""One predictor whose errors are correlated with the response's (York et al. 2004)."""

from paleocal._types import Floats
from paleocal.estimators.core.base import Results
from paleocal.estimators.core.batches import Cells
from paleocal.estimators.core.line import Lines


def fit_correlated_eiv(cells: Cells, lines: Lines, q: Floats, correlations: Floats) -> Results:
    raise NotImplementedError
