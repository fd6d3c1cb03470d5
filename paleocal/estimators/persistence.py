"""The persistence time of one series (Mudelsee 2002)."""

from dataclasses import dataclass

import numpy as np

from paleocal.estimators.autocorrelation import autocorrelation, mean_spacing, persistence_time
from paleocal.estimators.base import ErrorUse, Estimator, Results
from paleocal.estimators.cells import Cells, series
from paleocal.estimators.citations import MUDELSEE_2002
from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.status import Status


@dataclass(frozen=True, kw_only=True)
class Persistence(Estimator):
    name = "persistence"
    citation = MUDELSEE_2002

    @property
    def error_use(self) -> tuple[ErrorUse, ErrorUse]:
        return "unused", "unused"

    @property
    def outputs(self) -> tuple[str, ...]:
        return "tau", "autocorrelation", "spacing"

    def fit(self, cells: Cells) -> Results:
        results = np.full((3, cells.n.size), np.nan)
        _fit_cells(cells, results)
        return dict(zip(self.outputs, results, strict=True))


@kernel
def _fit_cells(cells: Cells, out: Floats) -> None:
    for c in range(cells.n.size):
        if cells.status[c] == Status.OK.value:
            s = series(cells, c)
            spacing = mean_spacing(s.t)
            a = autocorrelation(s.t, s.y, spacing)
            out[0, c], out[1, c], out[2, c] = persistence_time(a, spacing), a, spacing
