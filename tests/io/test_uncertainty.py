import gzip

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError


@pytest.fixture
def ocean(written):
    return written[1]


@pytest.fixture
def error_of(ocean, save):
    path = save(ocean.sst, "sst.nc")
    return lambda uncertainty: paleocal.open_ersst(path, uncertainty=uncertainty).sst_err


def test_each_cell_and_month_is_fitted_with_its_own_error(ocean, save):
    error = ocean.sst_err.copy(data=10 ** np.random.default_rng(0).uniform(-2.5, -0.5, ocean.sst.shape))
    shuffled = error.isel(lat=slice(None, None, -1)).roll(lon=7, roll_coords=True).transpose("lon", "time", "lat")
    paths = [save(shuffled.isel(time=part), f"err{k}.nc") for k, part in enumerate((slice(9, None), slice(9)))]
    ds = paleocal.open_ersst(save(ocean.sst), uncertainty={"path": paths, "kind": "sd"})
    xr.testing.assert_allclose(ds.sst_err, error)
    fit = ds.assign(d18O=ocean.d18O).calib.wlsxy("sst", "d18O", y_err=0.02, interval="analytic").compute()
    e = ocean.d18O - fit.intercept - fit.slope * ocean.sst
    chi2 = (e**2 / (0.02**2 + (fit.slope * error) ** 2)).sum("time", skipna=False) / 22
    assert fit.reduced_chi2.count() > 100 and fit.reduced_chi2.values == approx(chi2.values, nan_ok=True)


def test_components_add_in_quadrature(ocean, error_of, save):
    variance = save((ocean.sst_err**2).drop_attrs().rename("ur"), "ur.nc")
    found = error_of([0.1, ocean.sst_err.isel(time=0, drop=True), {"path": variance, "kind": "variance"}])
    xr.testing.assert_allclose(found, np.sqrt(0.01 + ocean.sst_err**2 + ocean.sst_err.isel(time=0, drop=True) ** 2))


def test_an_unlabelled_field_needs_its_kind(ocean, error_of, save):
    with pytest.raises(PaleocalError, match="standard deviation or a variance"):
        error_of(save(ocean.sst_err.drop_attrs(deep=False).rename("ut")))


def test_psls_normalised_variance_is_not_taken_for_degrees(ocean, error_of, save):
    field = ocean.sst_err.drop_attrs(deep=False).rename("err")
    path = save(field.assign_attrs(units="-", var_desc="Normalized Error Variance", long_name="Monthly Error"))
    with pytest.raises(PaleocalError):
        error_of(path)


def test_months_without_an_error_are_reported(ocean, error_of, save):
    with pytest.warns(UserWarning, match="lacks 4 of"):
        found = error_of({"path": save(ocean.sst_err.isel(time=slice(20))), "kind": "sd"})
    assert found.notnull().any(["lat", "lon"]).values.tolist() == [True] * 20 + [False] * 4


def test_the_spread_of_binary_ensemble_members(ocean, error_of, tmp_path):
    members = np.random.default_rng(0).normal(size=(4, 36, 89, 180)).astype(">f4")
    marker = np.array(89 * 180 * 4, ">i4").tobytes()
    for k, member in enumerate(members):
        content = b"".join(marker + month.tobytes() + marker for month in member)
        name = f"sst2d.ano.1979.1981.ensemble.{k + 1:04d}.dat"
        (tmp_path / (name + ".gz" * (k == 0))).write_bytes(content if k else gzip.compress(content, 1))
    expected = members.std(axis=0, ddof=1)[12:, 37:52, 70:110]
    assert error_of(f"{tmp_path}/sst2d*").values == approx(expected, rel=1e-4)
    (tmp_path / name).write_bytes(content[:-10])
    with pytest.raises(PaleocalError, match="0004.dat"):
        error_of(f"{tmp_path}/sst2d*")


@pytest.mark.parametrize("wrong", [-0.3, np.nan, [], True, {"kind": "sigma"}, {"file": "x"}])
def test_wrong_arguments(error_of, wrong):
    with pytest.raises(PaleocalError):
        error_of(wrong)
