import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError

TROPICS = "gridded/ersst_v5_tropics_190001-202212.nc"


def test_ncei_files_of_both_layouts(reference, months):
    paths = sorted(reference.glob("gridded/ersst_ncei_v5/*.nc"))
    ds = paleocal.open_ersst(paths[::-1])
    assert months(ds) == [f"{path.stem[-6:-2]}-{path.stem[-2:]}" for path in paths]
    assert ds.lat.values.tolist() == list(range(-88, 89, 2)) and ds.lon.values.tolist() == list(range(0, 359, 2))
    assert ds.product == "ERSST v5" and (ds.sst.count(["lat", "lon"]) == 10988).all()
    for values, path in zip(ds.sst.values, paths, strict=True):
        with netCDF4.Dataset(path) as file:
            assert np.array_equal(values, file["sst"][0, 0].filled(np.nan), equal_nan=True)


@pytest.mark.parametrize(
    "name, first, last, count",
    [
        ("ersst_psl/sst.mnmean.v5.global.201001-202008.nc", "2010-01", "2020-08", 128),
        ("ersst_psl/sst.mnmean.v5.chile.185401-202507.nc", "1854-01", "2025-07", 2059),
        ("ersst_iri/SST_Jul_1960_2020.nc", "1960-07", "2020-07", 61),
        ("ersst_ncei_v5_reissued", "2016-06", "2016-06", 1),
    ],
)
def test_other_copies_agree_with_nceis_within_their_revisions(reference, months, name, first, last, count):
    ds = paleocal.open_ersst(reference / "gridded" / name)
    assert (months(ds)[0], months(ds)[-1], ds.sizes["time"]) == (first, last, count)
    assert ds.sst.dims == ("time", "lat", "lon") and np.all(np.diff(ds.lat) > 0)
    difference = (ds.sst - paleocal.open_ersst(reference / TROPICS).sst).compute()
    assert difference.count() > 1000
    assert np.sqrt((difference**2).mean()) < 0.1
    assert not (abs(difference.sel(time=slice("2007"))) > 0.011).any()


def test_the_stacked_tropics_equal_the_monthly_files(reference):
    stacked, monthly = (paleocal.open_ersst(reference / each).sst for each in (TROPICS, "gridded/ersst_ncei_v5"))
    assert stacked.sizes["time"] == 1476 and abs(stacked - monthly).max() < 0.006


def test_v3b_has_its_own_error(reference, months):
    ds = paleocal.open_ersst(reference / "gridded/ersst_ncei_v3b")
    assert months(ds) == ["2012-01"] and ds.sst.count() == 10988 and ds.sst.min() == approx(-1.8)
    assert ds.sst_err.sel(lat=slice(-30, 30)).compute().median() == approx(0.22)


def test_a_month_twice_and_mixed_versions_are_refused(reference):
    with pytest.raises(PaleocalError, match="2016-06 is given twice"):
        paleocal.open_ersst(str(reference / "gridded/ersst_ncei_v5*/*201606.nc"))
    with pytest.raises(PaleocalError, match="mix versions"):
        paleocal.open_ersst([reference / "gridded/ersst_ncei_v3b", reference / "gridded/ersst_ncei_v5"])


def test_a_folder_a_glob_and_a_list_give_what_was_written(written, nothing_computed):
    folder, ocean = written
    for paths in (folder / "ersst", f"{folder}/ersst/*.nc", list((folder / "ersst").iterdir())):
        with nothing_computed():
            ds = paleocal.open_ersst(paths)
        xr.testing.assert_allclose(ds, ocean[["sst", "sst_err"]], atol=1e-5)


def test_missing_months_stay_gaps(written, months):
    ds = paleocal.open_ersst(f"{written[0]}/ersst/ersst.19800[125].nc")
    assert months(ds) == ["1980-01", "1980-02", "1980-05"]


def test_an_erddap_export_with_a_missing_month_and_western_longitudes(written, save, months):
    sst = written[1].sst.isel(time=[0, 1, 3])
    export = sst.assign_coords(lon=(sst.lon + 180) % 360 - 180).sortby("lon").rename(lat="latitude", lon="longitude")
    export = export.expand_dims(depth=[0.0], axis=1).assign_attrs(units="degree_C")
    path = save(export, encoding={"time": {"units": "seconds since 1970-01-01T00:00:00Z"}})
    xr.testing.assert_allclose(paleocal.open_ersst(path).sst, sst)


@pytest.mark.parametrize(
    "version, units, value", [("v4", "minutes since 2016-06-01", 0), ("v6", "days since 1850-01-15", 60782)]
)
def test_v4_and_v6_layouts(written, save, months, version, units, value):
    sst = written[1].sst.isel(time=[0]).assign_coords(time=("time", [value], {"units": units}))
    ds = sst.expand_dims(lev=[0.0], axis=1).to_dataset()
    ds.attrs = {"title": f"SYNTHETIC, laid out as NOAA ERSST{version}", "production_version": "Version 5"}
    opened = paleocal.open_ersst(save(ds, f"ersst.{version}.201606.nc"))
    assert (opened.product, months(opened)) == (f"ERSST {version}", ["2016-06"])
    assert np.array_equal(opened.sst, sst, equal_nan=True)


def test_a_fit_without_an_error_says_how_to_get_one(written, save):
    ocean = written[1]
    ds = paleocal.open_ersst(save(ocean.sst)).assign(d18O=ocean.d18O, d18O_err=0.06)
    with pytest.raises(PaleocalError, match="never do.*ensemble"):
        ds.calib.eiv("sst", "d18O")


@pytest.mark.parametrize("damage", ["empty", "cut", "html"])
def test_a_damaged_file_is_named(written, tmp_path, damage):
    folder = shutil.copytree(written[0] / "ersst", tmp_path / "ersst")
    path = folder / "ersst.198003.nc"
    path.write_bytes({"empty": b"", "cut": path.read_bytes()[:-300], "html": b"<html>Not found</html>"}[damage])
    with pytest.raises(PaleocalError, match="ersst.198003.nc"):
        paleocal.open_ersst(folder)
