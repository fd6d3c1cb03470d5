from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy.io import loadmat

import paleocal


@pytest.fixture
def batch(cli, inputs):
    common = inputs / "cores.csv", "--proxy", "d18O", "--sst", inputs / "ersst", "--out", "fits.nc"
    return lambda *more: cli("batch", *common, *more)


def test_every_record_gets_a_row(batch, inputs, ocean):
    assert batch("--sss", inputs / "en4", "--default-error", 0.06, "--figure", "fits.png").code == 0
    table = pd.read_csv("fits.csv", index_col="record")
    assert sorted(table.index) == ["'=1+1", "[bold]far", "good"]
    assert "km away" in table.reason["[bold]far"] and table.status["good"] == "ok"
    expected = ocean.sel(lat=0, lon=180).calib.eiv(["sst", "sss"], "d18O")
    assert table.loc["good", ["slope_sst", "slope_sss"]].tolist() == approx(expected.slope.values, rel=1e-4)
    assert "=1+1" in xr.load_dataset("fits.nc").record and not table.unexpected_sign.any()


def test_the_options_reach_the_fit(batch):
    options = "--method", "mepsm", "--prior", "coral_d18O", "--detrend", "--deseasonalize", "--period", 1981, 1987
    assert batch("--default-error", 0.06, *options).code == 0
    fit = xr.load_dataset("fits.nc").sel(record="good")
    assert (fit.n, fit.prior_slope.item(), fit.attrs["method"]) == (84, approx(-0.22), "mepsm")
    assert "detrend" in fit.preprocessing and "deseason" in fit.preprocessing


def test_a_missing_analytical_error_is_the_stated_reason(batch):
    assert "--default-error" in batch().out
    assert "--default-error" in pd.read_csv("fits.csv", index_col="record").reason["good"]


def test_from_batch_to_an_operator_on_a_model_in_kelvin(batch, cli, inputs, ocean):
    batch("--sss", inputs / "en4", "--default-error", 0.06)
    for out in ("H.nc", "H.mat"):
        run = cli("operator", "fits.nc", "--grid", inputs / "model.nc", "--out", out)
        assert run.code == 0 and "1 left out" in run.out
    ye = paleocal.open_operator("H.nc")(xr.load_dataset(inputs / "model.nc")).sel(record="good")
    fit, cell = xr.load_dataset("fits.nc").sel(record="good"), ocean.sel(lat=0, lon=180)
    assert ye.values == approx(fit.intercept.item() + fit.slope.values @ [cell.sst_true, cell.sss_true])
    assert loadmat("H.mat")["H"].shape == (2, 1200)


def test_files_of_the_wrong_kind_are_named(batch, cli, inputs):
    batch("--default-error", 0.06)
    Path("cut.nc").write_bytes(Path("fits.nc").read_bytes()[:3000])
    for arguments, named in (
        (["operator", "cut.nc", "--grid", inputs / "model.nc"], "cut.nc"),
        (["operator", inputs / "pseudo.nc", "--grid", inputs / "model.nc"], "pseudo.nc"),
        (["operator", "fits.nc", "--grid", "fits.csv"], "fits.csv"),
        (["batch", inputs / "cores.csv", "--proxy", "d18O", "--sst", "fits.nc"], "fits.nc"),
        (["batch", inputs / "cores.csv", "--proxy", "SrCa", "--sst", inputs / "ersst"], "cores.csv"),
    ):
        run = cli(*arguments, "--out", "new.nc")
        assert run.code == 1 and named in run.err and not Path("new.nc").exists()


def test_the_real_database(cli, reference):
    corals, sst = reference / "corals/CoralHydro2k1_0_1.zip", reference / "gridded/ersst_v5_tropics_190001-202212.nc"
    arguments = "batch", corals, "--proxy", "SrCa", "--sst", sst, "--period", 1950, 2007, "--out", "fits.nc"
    assert "--sst-err" in cli(*arguments).err
    assert cli(*arguments, "--sst-err", 0.3).code == 0
    table = pd.read_csv("fits.csv")
    assert len(table) == 100 and (table.slope.isna() == table.reason.notna()).all()
    assert (table.unexpected_sign == (table.slope > 0)).all()
    assert abs(table.slope - table.published_slope).median() < 0.01


def test_a_batch_that_fits_nothing_fails_and_keeps_its_reasons(batch):
    assert batch().code == 1 and pd.read_csv("fits.csv").reason.notnull().all()


def test_the_period_of_a_batch_is_that_of_its_records(cli, inputs):
    pd.read_csv(inputs / "cores.csv").query("1982 < year < 1986").to_csv("short.csv", index=False)
    run = cli("batch", "short.csv", "--proxy", "d18O", "--sst", inputs / "ersst", "--out", "f.nc", "--method", "ols")
    assert "1982-01 to 1985-12" in run.out


@pytest.mark.parametrize("name", ["fits.xlsx", "fits.png", "fits.json", "fits.TSV"])
def test_no_command_writes_netcdf_under_another_formats_name(cli, inputs, name):
    records = inputs / "cores.csv", "--proxy", "d18O", "--sst", inputs / "ersst"
    for arguments in (["batch", *records], ["map", *records], ["fit", records[0]], ["operator", "a", "--grid", "b"]):
        run = cli(*arguments, "--out", name)
        assert run.code == 1 and "End its name with .nc" in run.err and not list(Path().iterdir())


def test_other_outputs_are_not_misnamed_either(cli, batch, inputs):
    assert "End its name with .csv" in cli("fit", inputs / "cores.csv", "--band", "band.xlsx").err
    assert "End its name with .nc" in batch("--out", "fits.zarr").err and not list(Path().iterdir())


def test_failures_are_counted_by_their_kind(cli, batch, inputs):
    assert "2 of the records lack an analytical error" in batch().out
    batch("--default-error", 0.06, "--force")
    xr.load_dataset(inputs / "model.nc").sel(lon=[180, 182]).to_netcdf("narrow.nc")
    assert (
        "1 left out: too far from the ocean" in cli("operator", "fits.nc", "--grid", "narrow.nc", "--out", "H.nc").out
    )


def test_another_product_is_pointed_to_the_commands_own_option(batch, inputs):
    for arguments, option in (
        (["--sst", inputs / "en4"], "--sst-variable"),
        (["--sss", inputs / "ersst"], "--sss-variable"),
    ):
        error = batch(*arguments).err
        assert option in error and "open_field" not in error
