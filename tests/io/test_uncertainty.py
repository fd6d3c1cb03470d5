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


@pytest.fixture(params=["files", "DataArrays"])
def part(request, ocean, save):
    """Some months of the ocean's error, times a factor."""

    def make(start, stop, name="ut", factor=1):
        error = (factor * ocean.sst_err[start:stop]).rename(name).assign_attrs(ocean.sst_err.attrs)
        return save(error, f"{name}{start}-{stop}x{factor}.nc") if request.param == "files" else error

    return make


@pytest.mark.filterwarnings("error::UserWarning")
def test_successive_periods_are_joined_and_their_components_added(ocean, error_of, part):
    xr.testing.assert_allclose(error_of([part(12, 24), part(0, 12, "other")]), ocean.sst_err)
    both = [
        part(0, 12, "ur", 3),
        part(0, 7, "up", 4),
        part(12, 24, "ur", 3),
        part(7, 24, "up", 4),
        part(0, 24, "u", 12),
    ]
    xr.testing.assert_allclose(error_of(both), 13 * ocean.sst_err)


def test_periods_that_partly_overlap_are_refused(error_of, part):
    with pytest.raises(PaleocalError, match="overlap in 1981-01 to 1981-06.*To join"):
        error_of([part(0, 18), part(12, 24)])


def test_a_gap_between_periods_is_reported(error_of, part):
    with pytest.warns(UserWarning, match="lacks 2 of"):
        assert error_of([part(0, 10), part(12, 24)]).isnull().all(["lat", "lon"]).sum() == 2


def test_parts_outside_the_period_are_passed_over_but_a_whole_component_is_not(ocean, part):
    ds = paleocal.open_ersst(ocean.sst, uncertainty=[part(0, 12), part(12, 24)], period=(1981, 1981))
    xr.testing.assert_allclose(ds.sst_err, ocean.sst_err[12:])
    with pytest.raises(PaleocalError, match="none of the field's months"):
        paleocal.open_ersst(ocean.sst, uncertainty=[part(0, 12), 0.1], period=(1981, 1981))


def test_a_map_without_a_time(ocean, error_of, save):
    mean = ocean.sst_err.mean("time", keep_attrs=True)
    expected = mean.broadcast_like(ocean.sst)
    for given in (save(mean), mean.to_dataset(), mean.to_dataset().chunk()):
        xr.testing.assert_allclose(error_of(given), expected)
    beside = xr.Dataset({"sst": ocean.sst, "sst_err": mean})
    for given in (save(beside, "beside.nc"), beside.chunk()):
        xr.testing.assert_allclose(paleocal.open_field(given, "sst").sst_err, expected)


def test_an_ensemble_that_continues_another_is_not_added_to_it(ocean, error_of, tmp_path):
    def ensemble(name, months, values):
        (tmp_path / name).mkdir()
        marker = np.array(89 * 180 * 4, ">i4").tobytes()
        for k, value in enumerate(values):
            record = marker + np.full(89 * 180, value, ">f4").tobytes() + marker
            (tmp_path / name / f"sst2d.ano.{name}.ensemble.{k:04d}.dat").write_bytes(record * months)
        return tmp_path / name

    both = [ensemble("1981.last", 12, [1, 2]), ensemble("1980.1981", 18, [1, 2, 3])]
    for given in (both, {"path": both}, f"{tmp_path}/*/*.dat"):
        found = error_of(given)
        assert found[:, 0, 0].values == approx([1] * 18 + [0.5**0.5] * 6)
        assert "1980.1981.ensemble, also where a second ensemble overlaps it (1981-01 to 1981-06)" in found.source
    assert paleocal.open_ersst(ocean.sst, uncertainty=both, period=("1981-02", "1981-03")).sst_err.values == approx(1)
    with pytest.raises(PaleocalError, match="different ensembles"):
        error_of({"path": [both[1], ensemble("1980.1980", 12, [1, 2])]})


def test_a_list_of_files_for_days_is_joined_and_those_for_the_same_days_are_added(stored):
    days, error = np.arange(31) + 0.5, (0.3, "f8", {"long_name": "standard error"})
    path = stored(time=days, sst=(27, "f4", {}))
    for parts in (np.split(days, 31), np.split(days, [10])):
        files = [stored(f"{each[0]}-{each.size}.nc", time=each, e=error) for each in parts]
        assert paleocal.open_field(path, "sst", uncertainty=files).sst_err.values == approx(0.3)
    files = [stored(f"{hour}.nc", time=days - hour / 24, e=error) for hour in (0, 12)]
    assert paleocal.open_field(path, "sst", uncertainty=files).sst_err.values == approx(0.3 * 2**0.5)
