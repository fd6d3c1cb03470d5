"""The choice of MEPSM's ridge by cross-validation over contiguous blocks of time."""

from collections.abc import Callable

import numpy as np

from paleocal.estimators.cells import Series
from paleocal.estimators.compiled import Floats
from paleocal.estimators.general_solver import evaluate, minimum, sandwich
from paleocal.estimators.noise_models import WhiteNoise
from paleocal.estimators.prior import Belief, posterior

CANDIDATES = np.logspace(-4, 2, 13)  # the range of Fischer (2024), Fig. 3
_FOLDS = 5


def cross_validated_ridge(s: Series, start: Floats, belief_at: Callable[[float], Belief]) -> float:
    """The ridge whose first posterior has the least held-out sum of e² / w.

    Plain squared error is least at the attenuated OLS slope. Dividing by w, which grows with the slope, moves the
    expected minimum to the true one.
    """
    beliefs = [belief_at(ridge) for ridge in CANDIDATES]
    fold = np.arange(s.y.size) * _FOLDS // s.y.size
    scores = np.zeros(CANDIDATES.size)
    for held in range(_FOLDS):
        train, test = (Series(*(part[..., keep] for part in s)) for keep in (fold != held, fold == held))
        model = WhiteNoise(train)
        point = minimum(model, train, start)
        covariance = sandwich(model, train, point)
        scores += [
            evaluate(WhiteNoise(test), test, posterior(point.beta, covariance, each)[0]).chi2 for each in beliefs
        ]
    return float(CANDIDATES[np.argmin(scores)])
