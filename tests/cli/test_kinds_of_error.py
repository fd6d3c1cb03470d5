"""The commands' options for what is known of a predictor's error, on synthetic files and on real ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal


@pytest.fixture
def second(ocean):
    """Another product of the synthetic SST, written as second.nc."""
    noise = np.random.default_rng(1).normal(0, 0.3, ocean.sst.shape)
    product = (ocean.sst_true + noise).assign_attrs(units="degC").drop_attrs(deep=False).assign_attrs(units="degC")
    product.to_dataset(name="tos").to_netcdf("second.nc")
    return product


def test_every_command_takes_a_second_product(cli, inputs, ocean, second):
    cell = ocean.assign(second=second).sel(lat=0, lon=180).drop_vars("sst_err")
    expected = cell.calib.deseasonalize(["sst", "d18O", "second"]).calib.eiv(
        "sst", "d18O", instrument="second", y_err=0.06
    )
    common = (
        "--sst",
        inputs / "ersst",
        "--instrument",
        "second.nc",
        "--default-error",
        0.06,
        "--deseasonalize",
        "--force",
    )
    core = inputs / "cores.csv", "--proxy", "d18O"
    for arguments, place in (
        (["batch", *core], {"record": "good"}),
        (["map", *core, "--record", "good", "--region", -2, 2, 178, 182], {"lat": 0, "lon": 180}),
        (["fit", *core, "--record", "good"], {}),
    ):
        run = cli(*arguments, *common, "--out", "fit.nc")
        fit = xr.load_dataset("fit.nc").sel(place)
        assert run.code == 0 and "x_noise_sd" in run.out
        assert (fit.slope.item(), fit.x_noise_sd.item()) == approx(
            (expected.slope.item(), expected.x_noise_sd.item()), rel=1e-2
        )
    assert "x_noise_sd" in pd.read_csv("fit.csv")
    assert "takes the place of --sst-err" in cli("batch", *core, *common, "--sst-err", 0.3, "--out", "fit.nc").err


def test_the_kind_comes_from_the_files_or_the_option(cli, inputs):
    arguments = "batch", inputs / "cores.csv", "--proxy", "d18O", "--default-error", 0.06, "--out", "f.nc", "--force"
    fields = "--sst", inputs / "ersst", "--sss", inputs / "en4"
    assert "sst: noise, sss: analysis" in cli(*arguments, *fields).out
    assert (
        "sst: 0.5, sss: noise" in cli(*arguments, *fields, "--x-error-kind", "noise", "--x-error-kind", "sst=0.5").out
    )
    assert "sst: 0.2," in cli(*arguments, *fields, "--sst-err", 0.1, "--sst-err", "0.2::analysis").out
    assert "as published" in cli(*arguments, *fields, "--method", "wtls").out
    seasonal = *arguments, *fields[:2], "--season", "annual", "--method", "ols"
    assert "--error-autocorrelation" in cli(*seasonal).err
    assert "independent" not in cli(*seasonal, "--error-autocorrelation", 0.6).err


def test_core_tops_with_correlated_errors(cli):
    rng = np.random.default_rng(0)
    temperature = np.sort(rng.uniform(2, 28, 60))
    columns = {
        "T": temperature,
        "d18O": 3.5 - 0.22 * temperature + rng.normal(0, 0.3, 60),
        "rho": rng.uniform(0, 0.6, 60),
    }
    table = pd.DataFrame(columns).assign(T2=temperature + rng.normal(0, 0.5, 60))
    arguments = "--x", "T", "--y", "d18O", "--y-err", 0.08, "--out", "fit.nc", "--force"
    errors = []
    for rows in (table, table.sample(frac=1, random_state=0)):
        rows.to_csv("tops.csv", index=False)
        assert "--unordered" in cli("fit", "tops.csv", *arguments, "--x-err", 0.5).out
        run = cli("fit", "tops.csv", *arguments, "--x-err", 0.5, "--unordered", "--xy-correlation", "rho")
        assert run.code == 0 and "counts as time" not in run.out
        errors.append(xr.load_dataset("fit.nc").slope_se.item())
    ds = paleocal.read_table("tops.csv")
    expected = ds.calib.eiv("T", "d18O", x_err=0.5, y_err=0.08, xy_correlation="rho", ordered=False).slope_se.item()
    assert errors == approx([expected, expected])
    assert cli("fit", "tops.csv", *arguments, "--instrument", "T2", "--unordered").code == 0
    assert xr.load_dataset("fit.nc").slope == approx(table.cov().T2.d18O / table.cov().T2["T"])


def test_ersst_with_cobe2_needs_no_stated_error(cli, reference):
    files = (
        reference / "gridded/ersst_v5_tropics_190001-202212.nc",
        reference / "gridded/other/cobe2_tropics_195001-200912.nc",
    )
    corals = reference / "corals/CoralHydro2k1_0_1.zip", "--proxy", "d18O", "--period", 1950, 2009
    run = cli(
        "batch", *corals, "--sst", files[0], "--instrument", files[1], "--deseasonalize", "--detrend", "--out", "f.nc"
    )
    long = pd.read_csv("f.csv").query("n >= 120")
    assert run.code == 0 and long.slope.median() == approx(-0.128, abs=0.005)
    assert long.x_noise_sd.median() == approx(0.17, abs=0.02) and long.slope_uncorrected.median() > long.slope.median()
