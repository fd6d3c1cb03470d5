"""Units, offsets and number types change a result only as the algebra says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import paleocal
from paleocal.estimators.registry import line_methods
from paleocal.fitting.run import fit_by_name, option_names

SCALES = st.sampled_from([1e-9, 1e-3, 1.0, 101325.0, 1e9])
OFFSETS = st.sampled_from([0.0, 273.15, -1e6, 1e6])


def quick(ds, method):
    return fit_by_name(ds, method, "x", "y", n_boot=30 if "n_boot" in option_names(method) else None)


def data(seed):
    return paleocal.simulate(90, x_err=np.linspace(0.2, 0.4, 90), equation_error=0.03, seed=seed, seasonal_amplitude=1)


@pytest.mark.parametrize("method", line_methods())
@settings(max_examples=8)
@given(a=SCALES, b=SCALES, dx=OFFSETS, dy=OFFSETS, sign=st.sampled_from([1, -1]), seed=st.integers(0, 99))
def test_shifting_and_rescaling(method, a, b, dx, dy, sign, seed):
    ds = data(seed)
    changed = ds.assign(x=(ds.x + dx) * a, x_err=ds.x_err * a, y=(ds.y + dy) * b * sign, y_err=ds.y_err * b)
    before, after = quick(ds, method), quick(changed, method)
    assert after.status == before.status == 0
    assert after.slope * a / b * sign == approx(before.slope.item(), rel=1e-6)
    assert after.slope_se * a / b == approx(before.slope_se.item(), rel=1e-5)
    expected = before.intercept + dy - after.slope * a / b * sign * dx
    assert after.intercept / b * sign == approx(expected.item(), abs=1e-6)


@given(a=SCALES, b=SCALES, dx=OFFSETS)
def test_a_correlation_has_no_units(a, b, dx):
    ds = data(0)
    before, after = quick(ds, "pearsont"), quick(ds.assign(x=(ds.x + dx) * a, y=ds.y * b), "pearsont")
    assert after.to_dataarray().values == approx(before.to_dataarray().values, rel=1e-5)


@given(a=SCALES, b=SCALES)
def test_a_prior_in_matching_units(a, b):
    ds = data(0)
    changed = ds.assign(x=ds.x * a, x_err=ds.x_err * a, y=ds.y * b, y_err=ds.y_err * b)
    before = ds.calib.mepsm("x", "y", prior=paleocal.Prior({"x": (-0.3, 0.02)}))
    after = changed.calib.mepsm("x", "y", prior=paleocal.Prior({"x": (-0.3 * b / a, 0.02 * b / a)}))
    assert after.slope * a / b == approx(before.slope.item(), rel=1e-6)


@given(dx=OFFSETS)
def test_a_prediction_band_survives_a_large_offset(dx):
    ds = data(0)
    before, after = (each.calib.eiv("x", "y").calib.predict(each, x_err=0) for each in (ds, ds.assign(x=ds.x + dx)))
    assert after.y_se.values == approx(before.y_se.values, rel=1e-3)


@pytest.mark.parametrize("method", line_methods())
@pytest.mark.parametrize("dtype", ["float32", "int16", ">f8"])
def test_number_types(method, dtype):
    narrow = (data(1) * 1000).round().astype(dtype)
    assert quick(narrow, method).equals(quick(narrow.astype(float), method))
