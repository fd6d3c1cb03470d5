"""All on files that the tests write in EN4's layout."""

import gzip
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr

import paleocal
from paleocal import PaleocalError


@pytest.fixture(scope="module")
def temperature(written):
    """The files' top level in degC, as xarray reads it. It is an analysis, so the ocean's own sst differs."""
    stored = xr.concat([xr.load_dataset(each) for each in sorted((written[0] / "en4").iterdir())], "time")
    top = stored.isel(depth=0, drop=True).assign_coords(time=written[1].time)
    return xr.Dataset({"sst": top.temperature - 273.15, "sst_err": top.temperature_uncertainty})


def test_values_errors_and_kelvin(written, temperature):
    folder, ocean = written
    ds = paleocal.open_en4(folder / "en4", temperature=True)
    assert ds.product == "EN.4.2.2 g10" and ds.sss.attrs["depth"] == pytest.approx(5.0216)
    expected = ocean[["sss", "sss_err"]].assign(temperature.sel(lat=ocean.lat, lon=ocean.lon))
    xr.testing.assert_allclose(ds.sel(lat=ocean.lat, lon=ocean.lon), expected, atol=1e-4)


def test_a_chosen_depth(written):
    top, deep = (paleocal.open_en4(written[0] / "en4", depth=depth).sss for depth in (None, 24))
    xr.testing.assert_allclose(deep, top + 0.2)


def test_screening_by_observation_weight(written):
    whole = paleocal.open_en4(written[0] / "en4", weights=True).compute()
    screened = paleocal.open_en4(written[0] / "en4", min_weight=0.5).sss.compute()
    assert 0 < screened.count() < whole.sss.count()
    xr.testing.assert_equal(screened, whole.sss.where(whole.sss_weight >= 0.5))


def test_yearly_zips_gz_and_merged_files(written, tmp_path):
    files = sorted((written[0] / "en4").iterdir())
    with zipfile.ZipFile(tmp_path / "EN.4.2.2.analyses.g10.1980.zip", "w") as archive:
        for path in files[:12]:
            archive.write(path, path.name)
    (tmp_path / f"{files[12].name.replace('.f.', '.p.')}.gz").write_bytes(gzip.compress(files[12].read_bytes()))
    xr.concat([xr.load_dataset(path) for path in files[13:]], "time").to_netcdf(tmp_path / "merged.nc")
    for depth in (None, 15):
        xr.testing.assert_equal(paleocal.open_en4(tmp_path, depth=depth), paleocal.open_en4(files, depth=depth))


def test_421_with_psu_and_greenwich_at_360(written, save):
    ds = xr.load_dataset(min((written[0] / "en4").iterdir()))
    ds = ds.assign_coords(lon=("lon", np.arange(281.0, 361), ds.lon.attrs))
    ds.salinity.attrs["units"] = ds.salinity_uncertainty.attrs["units"] = "psu"
    opened = paleocal.open_en4(save(ds, "EN.4.2.1.f.analysis.l09.198001.nc"))
    assert opened.product == "EN.4.2.1 l09" and opened.lon[0] == 0
    assert np.array_equal(opened.sss.sel(lon=0)[0], ds.salinity.sel(lon=360)[0, 0], equal_nan=True)


def test_profiles_and_mixed_corrections_are_refused(written, save, tmp_path):
    with pytest.raises(PaleocalError, match="profiles"):
        paleocal.open_en4(save(xr.Dataset({"PSAL_CORRECTED": (("N_PROF", "N_LEVELS"), np.ones((2, 3)))})))
    first, second = sorted((written[0] / "en4").iterdir())[:2]
    with pytest.raises(PaleocalError, match="mix releases"):
        paleocal.open_en4([first, shutil.copy(second, tmp_path / second.name.replace("g10", "l09"))])


def test_another_error_replaces_that_of_salinity_alone(written):
    folder, _ = written
    own, other = (paleocal.open_en4(folder / "en4", temperature=True, uncertainty=each) for each in (None, 0.25))
    assert (other.sss_err == 0.25).all() and other.sst_err.equals(own.sst_err)


def test_open_field_finds_the_error_and_the_weights(written, temperature):
    folder = written[0]
    ds = paleocal.open_field(folder / "en4", "temperature", name="sst")
    xr.testing.assert_allclose(ds, temperature, atol=1e-4)
    screened = paleocal.open_field(folder / "en4", "temperature", name="sst", min_weight=0.5).sst
    weight = paleocal.open_field(folder / "en4", "temperature_observation_weights", name="weight").weight
    xr.testing.assert_equal(screened, ds.sst.where(weight >= 0.5))
    with pytest.raises(PaleocalError, match="no 'sst_observation_weights'.*min_weight="):
        paleocal.open_field(folder / "ersst", "sst", min_weight=0.5)


@pytest.mark.parametrize(
    "name, long_name", [("sst_std", "standard deviation of sst"), ("sst_error", "two standard deviations of the error")]
)
def test_what_is_not_stated_to_be_one_standard_error_stays_unlinked(stored, name, long_name):
    path = stored(sst=(27, "f4", {}), **{name: (0.3, "f4", {"long_name": long_name})})
    ds = paleocal.open_field(path, "sst")
    assert list(ds) == ["sst"] and ds.sst.unlinked_errors == name


def test_a_level_that_was_selected_keeps_its_depth(written, save):
    path = min((written[0] / "en4").iterdir())
    level = xr.load_dataset(path).isel(depth=1)
    for given in (level, save(level)):
        for depth in (None, 15):
            xr.testing.assert_equal(ds := paleocal.open_en4(given, depth=depth), paleocal.open_en4(path, depth=15))
            assert ds.sss.attrs["depth"] == pytest.approx(15.0785)
        with pytest.raises(PaleocalError, match="none near 5 m"):
            paleocal.open_en4(given, depth=5)


def test_only_the_period_and_the_level_are_unpacked(written, tmp_path, monkeypatch):
    monkeypatch.setenv("PALEOCAL_CACHE", str(tmp_path / "cache"))
    with zipfile.ZipFile(tmp_path / "EN.4.2.2.analyses.g10.1980.zip", "w") as archive:
        for path in sorted((written[0] / "en4").iterdir())[:12]:
            archive.write(path, path.name)
    (tmp_path / "EN.4.2.2.analyses.g10.1981.zip").write_bytes(b"PK\x03\x04, and cut short")
    options = {"depth": 15, "period": ("1980-03", "1980-04")}
    found = paleocal.open_field(tmp_path, "temperature", **options)
    xr.testing.assert_equal(found, paleocal.open_field(written[0] / "en4", "temperature", **options))
    assert paleocal.open_en4(tmp_path, **options).sizes["time"] == 2
    assert [xr.load_dataset(each).sizes["depth"] for each in (tmp_path / "cache").rglob("*.nc")] == [1, 1]
    with pytest.raises(PaleocalError, match="no month from 1950-01 to 1950-12"):
        paleocal.open_en4(tmp_path, period=(1950, 1950))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("limits", [{}, {"valid_min": 0.0, "valid_max": 1.0}])
def test_weights_that_overshoot_are_kept(stored, limits):
    weights = np.float32([-6e-6, 0.3, 0.7, 1.065])
    path = stored(salinity=(35, "f4", {"units": "psu"}), salinity_observation_weights=(weights, "f4", limits))
    np.testing.assert_array_equal(paleocal.open_en4(path, weights=True).sss_weight[:, 0, 0], weights)
    for least, kept in ((0, [1, 1, 1, 1]), (0.5, [0, 0, 1, 1]), (1, [0, 0, 0, 1])):
        np.testing.assert_array_equal(paleocal.open_en4(path, min_weight=least).sss[:, 0, 0].notnull(), kept)
