import numpy as np
import pytest
from pytest import approx
from scipy.stats import skew

import paleocal


def test_the_noise_has_the_stated_size_memory_and_shape():
    memory, shapes = {"x": 0.6, "equation": 0.9}, {"y": "lognormal"}
    ds = paleocal.simulate(500, autocorrelation=memory, distribution=shapes, intercept=3.0, runs=400)
    x_noise, y_noise = (ds.x - ds.x_true).values, (ds.y - ds.y_true).values
    assert [x_noise.std(), y_noise.std()] == approx([0.3, 0.08], rel=0.03)
    assert np.mean(x_noise[:, 1:] * x_noise[:, :-1]) / x_noise.var() == approx(0.6, abs=0.01)
    assert abs(skew(x_noise, None)) < 0.05 and skew(y_noise, None) > 4
    assert ds.y_true.values == approx(3.0 - 0.22 * ds.x_true.values)


def test_equation_error_is_not_in_the_stated_error():
    ds = paleocal.simulate(20000, equation_error=0.15)
    assert (ds.y - ds.y_true).std() == approx(np.hypot(0.15, 0.08), rel=0.02)
    assert (ds.y_err == 0.08).all()


def test_it_is_seeded_and_labelled():
    first, again, other = (paleocal.simulate(spacing="uneven", seed=seed) for seed in (1, 1, 2))
    assert first.identical(again) and not np.array_equal(first.y, other.y)
    assert "synthetic" in first.attrs
    assert np.diff(first.time).mean() == approx(1 / 12) and np.diff(first.time).std() > 0.03


@pytest.mark.parametrize("options", [{"autocorrelation": 1}, {"x_err": -1}, {"x_err": {"sst": 1}}, {"spacing": "odd"}])
def test_bad_settings_are_refused(options):
    with pytest.raises(paleocal.PaleocalError):
        paleocal.simulate(**options)
