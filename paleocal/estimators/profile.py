"""Profile-likelihood limits of weighted total least squares (Fischer 2024, Appendix F)."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from paleocal.estimators.cells import Series
from paleocal.estimators.compiled import Floats
from paleocal.estimators.general_solver import Point, minimum, stated_covariance
from paleocal.estimators.noise_models import NoiseModel
from paleocal.estimators.status import CellFailure, Status


def profile_limit(model: NoiseModel, s: Series, best: Point, combination: Floats, deviate: float) -> float:
    """How far ``combination @ beta`` can move, towards ``deviate``'s sign, before chi2 rises by ``deviate``²."""
    direction = stated_covariance(model, best) @ combination
    reach = deviate * direction / np.sqrt(combination @ direction)
    others = null_space(combination[None])

    def excess(multiple: float) -> float:
        return minimum(model, s, best.beta + multiple * reach, others).chi2 - best.chi2 - deviate**2

    inner = 0.0
    for outer in 1.25 * 2.0 ** np.arange(8):
        if excess(outer) > 0:
            return brentq(excess, inner, outer, xtol=1e-8) * float(combination @ reach)
        inner = outer
    raise CellFailure(Status.NOT_IDENTIFIABLE)
