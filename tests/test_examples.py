import numpy as np
from pytest import approx

import paleocal
from examples import fischer_experiments, pseudoproxy_experiment


def test_fischers_experiments():
    removed, error = fischer_experiments.experiments()
    covariance = 0.1 * np.cov(fischer_experiments.anomalies().to_stacked_array("state", ["time"]).values.T)
    values, vectors = np.linalg.eigh(covariance)
    H = np.kron(fischer_experiments.PALAU_SLOPES["ols"], np.eye(5))
    seen = H @ vectors[:, -1]
    expected = values[-1] * seen @ np.linalg.solve(H @ covariance @ H.T + 0.0015 * np.eye(5), seen)
    assert removed["ols"][1] == approx(expected)
    assert error["final posterior"][1.0] < error["final posterior"][0.01]


def test_the_pseudoproxy_experiment_beats_the_prior():
    sst = paleocal.datasets.synthetic_ocean(years=30).sst_true
    prior, truth = sst.isel(time=slice(300)), sst.isel(time=slice(300, None))
    scores = pseudoproxy_experiment.experiment(prior, truth, 15, 0.1, 1)
    assert (scores["rmse at sites"] < pseudoproxy_experiment.anomalies(truth).std().item()).all()
    assert scores.slope["ols", "proxy"] > scores.slope["eiv", "proxy"] > scores.slope["mepsm", "proxy"]
