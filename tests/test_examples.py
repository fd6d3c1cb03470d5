import numpy as np
from pytest import approx
from scipy.linalg import eigvalsh

import paleocal
from examples import fischer_experiments, pseudoproxy_experiment


def test_fischers_experiments():
    control = fischer_experiments.model_run(0)
    ops = fischer_experiments.operators(control)
    factors, errors = (
        fischer_experiments.eigenvalue_shrinkage(control, ops),
        fischer_experiments.mean_absolute_errors(control, ops),
    )
    signal = 0.1 * np.cov((-0.13 * control.sst + 0.42 * control.sss).values[:, 0].T)
    assert factors["ols"].values == approx(eigvalsh(signal, signal + ops["ols"].R)[::-1])
    assert (factors["ols"] < factors["final posterior"]).all()
    assert errors["state", "final posterior"][100] < errors["state", "ols"][100]


def test_the_pseudoproxy_experiment_beats_the_prior():
    sst = paleocal.datasets.synthetic_ocean(years=30).sst_true
    prior, truth = sst.isel(time=slice(300)), sst.isel(time=slice(300, None))
    scores = pseudoproxy_experiment.experiment(prior, truth, 15, 0.1, 1)
    assert (scores["rmse at sites"] < pseudoproxy_experiment.anomalies(truth).std().item()).all()
    assert scores.slope["ols", "proxy"] > scores.slope["eiv", "proxy"] > scores.slope["mepsm", "proxy"]
