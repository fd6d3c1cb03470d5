"""Which synthetic samples are scored, and whether their order counts."""

import numpy as np
import pytest
import xarray as xr

import paleocal

NOTE = "order counts as time"


@pytest.fixture(scope="module")
def ds():
    return paleocal.simulate(120).squeeze(drop=True)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("error", ["x_err", "y_err"])
def test_validate_scores_only_what_the_fit_can_use(ds, error, lazy):
    has_error = xr.DataArray(np.arange(120) >= 30, dims="time")
    holed = ds.assign({error: ds[error].where(has_error), "y": ds.y.where(has_error, 50)})
    holed = holed.chunk() if lazy else holed
    expected = ds.isel(time=slice(30, None)).calib.validate("x", "y")
    xr.testing.assert_allclose(holed.calib.validate("x", "y").compute(), expected)
    given = ds.calib.validate("x", "y", **{error: holed[error]})
    xr.testing.assert_allclose(given.compute(), expected)
    assert holed.calib.validate("x", "y", method="ols").n == 120


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("eiv", {}),
        ("wtls", {}),
        ("mepsm", {}),
        ("mepsm", {"noise": "white"}),
        ("wlsxy", {"interval": "analytic"}),
        ("wlsxy", {"interval": "hac"}),
        ("ols", {"n_boot": 200}),
    ],
)
def test_the_note_is_there_exactly_where_the_order_matters(ds, method, options):
    rows = ds.drop_vars("time")
    first, second = (getattr(each.calib, method)("x", "y", **options) for each in (rows, rows.sortby("y")))
    assert (NOTE in first.calib.summary()) == (not np.isclose(first.slope_se, second.slope_se))
    assert NOTE not in getattr(ds.calib, method)("x", "y", **options).calib.summary()


def test_labels_and_row_numbers_are_no_times(ds):
    rows = ds.drop_vars("time").rename(time="site")
    for labels in ([f"site {k}" for k in range(120)], np.arange(120)):
        assert NOTE in rows.assign_coords(site=labels).calib.eiv("x", "y", dim="site").calib.summary()
    assert NOTE in rows.calib.validate("x", "y", dim="site", method="wtls").calib.summary()
    assert rows.calib.compare("x", "y", dim="site", methods=["eiv", "wtls"]).calib.summary().count(NOTE) == 1
    assert NOTE not in rows.calib.ols("x", "y", dim="site", block_length=1, n_boot=20).calib.summary()
