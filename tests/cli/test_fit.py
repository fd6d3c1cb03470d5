from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from paleocal.priors import CORAL_D18O

HERON = Path(__file__).parents[2] / "data" / "heron_island.csv"


def test_eiv_is_the_default(cli):
    run = cli("fit", HERON, "--x", "sst", "--y", "d18O", "--out", "fit.nc", "--figure", "fit.png")
    assert run.code == 0 and "-0.12869" in run.out and Path("fit.png").stat().st_size > 10_000
    assert xr.load_dataset("fit.nc").attrs["method"] == "eiv"


def test_a_published_estimator_points_to_eiv_once(cli):
    out = cli("fit", HERON, "--x", "d18O", "--y", "sst", "--method", "wlsxy").out
    assert "-6.5007" in out and out.count("eiv") == 1


def test_compare_prints_every_method(cli):
    out = cli("fit", HERON, "--x", "d18O", "--y", "sst", "--method", "compare").out
    assert all(each in out for each in ("wlsxy", "-3.6611", "-8.0881", "-5.4416"))


@pytest.mark.parametrize(
    "columns", ["d18O sst", "time d18O sst", "d18O sst d18O_err sst_err", "time d18O sst d18O_err sst_err"]
)
def test_lincals_layouts_and_its_band(cli, heron, columns):
    np.savetxt("data.txt", pd.read_csv(HERON)[columns.split()])
    errors = {} if "err" in columns else {"x_err": 0.1, "y_err": 0.3}
    flags = ["--x-err", 0.1, "--y-err", 0.3] if errors else []
    assert cli("fit", "data.txt", "--method", "wlsxy", "--band", "band.csv", *flags).code == 0
    band, fit = pd.read_csv("band.csv"), heron.calib.wlsxy("d18O", "sst", **errors)
    low, high = heron.d18O.min().item(), heron.d18O.max().item()
    assert band.x.values == approx(np.linspace(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low, 2000))
    assert band.y.values == approx(fit.intercept.item() + fit.slope.item() * band.x.values)
    assert band.extrapolated.sum() == 1000 and (band.y_lower < band.y).all()


def test_pearsonts_job_in_a_window(cli):
    table = pd.read_csv(HERON)[["time", "d18O", "sst"]]
    np.savetxt("data.txt", table)
    window = table.time.iloc[[10, 70]].tolist()
    cli("fit", "data.txt", "--method", "pearsont", "--remove", "mean", "--window", *window, "--out", "r.nc")
    assert xr.load_dataset("r.nc").r == approx(table.iloc[10:71].corr().d18O.sst)


def test_columns_and_a_named_prior_are_matched_without_units(cli, heron):
    pd.read_csv(HERON).rename(columns={"sst": "SST (degC)"}).to_csv("core.csv", index=False)
    options = "--y", "d18O", "--x-err", "sst_err", "--prior", "coral_d18O"
    assert cli("fit", "core.csv", "--x", "sst", *options, "--out", "fit.nc").code == 0
    assert xr.load_dataset("fit.nc").slope == approx(heron.calib.eiv("sst", "d18O", prior=CORAL_D18O).slope)
    assert "sst=-0.22:0.02" in cli("fit", "core.csv", "--x", "d18O_err", *options).err


def test_nothing_is_replaced_without_force(cli):
    Path("fit.nc").write_text("mine")
    arguments = "fit", HERON, "--x", "sst", "--y", "d18O", "--out", "fit.nc"
    run = cli(*arguments)
    assert (run.code, Path("fit.nc").read_text()) == (1, "mine") and "--force" in run.err
    assert cli(*arguments, "--force").code == 0 and xr.load_dataset("fit.nc").n == 94


def test_an_interrupted_write_leaves_the_old_file_and_no_other(cli, monkeypatch):
    def interrupted(self, path, **options):
        Path(path).write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    Path("fit.nc").write_text("mine")
    assert cli("fit", HERON, "--x", "sst", "--y", "d18O", "--out", "fit.nc", "--force").code == 130
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("fit.nc", "mine")]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["nowhere.csv", "--x", "a", "--y", "b"], "nowhere.csv"),
        ([HERON], "--x"),
        ([HERON, "--x", "[red]sst", "--y", "d18O"], "[red]sst"),
        ([HERON, "--x", "sst", "--y", "d18O", "--method", "york"], "wlsxy"),
        ([HERON, "--x", "sst", "--y", "d18O", "--x-err", "-1"], "negative"),
        ([HERON, "--x", "sst", "--y", "d18O", "--x-err", "50"], "no variance"),
        ([HERON, "--x", "sst", "--y", "d18O", "--prior", "steep"], "MEAN:SD"),
        ([HERON, "--x", "sst", "--y", "d18O", "--interval", "hac"], "interval"),
        ([HERON, "--x", "sst", "--y", "d18O", "--out", "no/fit.nc"], "folder"),
    ],
)
def test_bad_input_gets_a_message_and_a_failing_exit(cli, arguments, message):
    run = cli("fit", *arguments)
    assert run.code == 1 and message in run.out + run.err and not list(Path().iterdir())


def test_a_window_of_years_includes_the_last(cli):
    table = pd.read_csv(HERON).rename(columns={"time": "year"})
    table.to_csv("heron.csv", index=False)
    assert cli("fit", "heron.csv", "--x", "sst", "--y", "d18O", "--window", 2009, 2012, "--out", "fit.nc").code == 0
    assert xr.load_dataset("fit.nc").n == (table.year // 1).between(2009, 2012).sum()


@pytest.mark.parametrize("options", [("--out", "fit.csv"), ("--out", "fit.nc", "--band", "b.csv", "--band-x-err", -1)])
def test_a_wrong_output_option_writes_nothing(cli, options):
    assert cli("fit", HERON, "--x", "sst", "--y", "d18O", *options).code == 1 and not list(Path().iterdir())


def test_a_band_can_be_compressed(cli):
    assert cli("fit", HERON, "--x", "sst", "--y", "d18O", "--band", "band.csv.gz").code == 0
    assert len(pd.read_csv("band.csv.gz")) == 2000
