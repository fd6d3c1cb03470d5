"""The first step of wlsxy, wtls and mepsm: the white-noise line of each cell, if it can be identified."""

from paleocal.estimators.cells import Cells, series
from paleocal.estimators.compiled import Floats, kernel
from paleocal.estimators.hac import screen
from paleocal.estimators.status import Status
from paleocal.estimators.white_noise import minimise


@kernel
def solve_and_screen(cells: Cells, coefficients: Floats, hac_covariance: Floats, hac_dof: Floats) -> None:
    for c in range(cells.n.size):
        if cells.status[c] == Status.OK.value:
            s = series(cells, c)
            hac_dof[c] = screen(s, coefficients[c], hac_covariance[c]) if minimise(s, coefficients[c]) else 0.0
            if hac_dof[c] == 0.0:
                cells.status[c] = Status.NOT_IDENTIFIABLE.value
