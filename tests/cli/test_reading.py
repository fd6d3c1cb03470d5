"""How the commands read their files, on synthetic data: two files, options, ``inspect`` and the messages' spelling."""

import ast
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer.main
import xarray as xr
from pytest import approx

import paleocal
from paleocal.cli import build_app

COMMANDS = typer.main.get_command(build_app()).commands
OPTIONS = {name: {flag for p in each.params for flag in p.opts + p.secondary_opts} for name, each in COMMANDS.items()}

HOURS = pd.date_range("2015-01-01 01:30", "2018-12-31 23:00", freq="3h")
WATER = pd.Series(27 + 2 * np.sin(2 * np.pi * HOURS.dayofyear / 365) + np.sin(np.arange(HOURS.size) / 900), HOURS)
MONTHLY = WATER.round(3).resample("MS").mean()
YEARS = (2015 + (np.arange(48) + 0.5) / 12).round(2)
SRCA = (10.6 - 0.06 * MONTHLY.values + np.random.default_rng(0).normal(0, 0.01, 48)).round(4)
SLOPE = np.polyfit(MONTHLY, SRCA, 1)[0]


def hobo(name="logger.csv", water=WATER):
    head = '"Plot Title: synthetic"\n"#","Date Time, GMT+10:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)"\n'
    rows = (f"{k},{t:%m/%d/%y %I:%M:%S %p},{v:.3f}\n" for k, (t, v) in enumerate(water.items()))
    Path(name).write_text(head + "".join(rows), encoding="utf-8")


def table(name, **columns):
    pd.DataFrame({key: pd.Series(each) for key, each in columns.items()}).to_csv(name, index=False)


@pytest.fixture
def slope(cli):
    def fitted(*arguments):
        run = cli("fit", *arguments, "--out", "fit.nc", "--force")
        assert run.code == 0, run.err
        return xr.load_dataset("fit.nc").slope.item()

    return fitted


@pytest.mark.parametrize("choice", [[], ["--y", "Sr/Ca"], ["--proxy", "SrCa"], ["--y", "sr/ca", "--x", "Temp"]])
def test_a_coral_against_its_logger_is_one_command(slope, choice):
    hobo()
    table("core.csv", Year=YEARS[::-1], **{"Sr/Ca": SRCA[::-1]})
    assert slope("core.csv", *choice, "--sst", "logger.csv", "--method", "ols") == approx(SLOPE, rel=1e-3)


def test_batch_takes_a_logger_and_agrees_with_fit(cli, slope):
    hobo("2015.csv", WATER[:"2016-06-20"])
    hobo("2016.csv", WATER["2016-06-21":])
    table("core.csv", Year=YEARS, SrCa=SRCA)
    common = "--sst", "201*.csv", "--sst-err", 0.1, "--default-error", 0.01
    run = cli("batch", "core.csv", "--proxy", "SrCa", *common, "--out", "fits.nc", "--figure", "fits.png")
    assert run.code == 0 and "no position" not in run.out and "'Temp, °C" in run.out
    by_hand = xr.Dataset({"sst": ("time", MONTHLY.values), "SrCa": ("time", SRCA)}, {"time": YEARS})
    expected = by_hand.calib.eiv("sst", "SrCa", x_err=0.1, y_err=0.01).slope.item()
    assert xr.load_dataset("fits.nc").slope.item() == approx(expected, rel=1e-3)
    assert slope("core.csv", *common) == approx(expected, rel=1e-3)


def test_two_series_in_one_sheet_are_paired_by_date(slope):
    daily = WATER.round(3).resample("D").mean()
    table("a.csv", **{"Coral date": YEARS[2:], "SrCa": SRCA[2:], "SST date": YEARS, "SST": MONTHLY.values})
    table("b.csv", Year=YEARS, SrCa=SRCA, Date=daily.index, SST=daily.values)
    options = "--x", "SST", "--y", "SrCa", "--method", "olsbc", "--x-err", 0, "--y-err", 0.01
    assert slope("a.csv", *options) == approx(np.polyfit(MONTHLY[2:], SRCA[2:], 1)[0])
    assert slope("b.csv", *options) == approx(SLOPE, rel=1e-3)


def test_a_coral_against_a_grid_at_its_position(cli, slope, inputs, ocean):
    cell, cores = ocean.sel(lat=0, lon=180), pd.read_csv(inputs / "cores.csv")
    cores.query("core == 'good'")[["year", "d18O"]].to_csv("core.csv", index=False)
    common = "--sst", inputs / "ersst", "--y-err", 0.06
    expected = cell.calib.eiv("sst", "d18O", y_err=0.06).slope.item()
    assert slope("core.csv", "--y", "d18O", *common, "--position", 0.3, -179.8) == approx(expected, rel=1e-4)
    assert slope(inputs / "cores.csv", "--record", "good", *common) == approx(expected, rel=1e-4)
    assert cli("operator", "fit.nc", "--grid", inputs / "model.nc", "--out", "H.nc").code == 0
    assert "--position" in cli("fit", "core.csv", "--y", "d18O", *common).err
    assert "km away" in cli("fit", "core.csv", "--y", "d18O", *common, "--position", 60, 180).err
    assert "3 cores" in cli("fit", inputs / "cores.csv", "--y", "d18O", *common).err
    run = cli("fit", "core.csv", *common, "--sss", inputs / "en4", "--position", 0, 180, "--out", "two.nc")
    expected = cell.calib.eiv(["sst", "sss"], "d18O", y_err=0.06).slope.values
    assert "0N 180E" in run.out and xr.load_dataset("two.nc").slope.values == approx(expected, rel=1e-3)


@pytest.mark.parametrize("season", [None, "Apr-Mar", "DJF"])
def test_reading_only_a_period_changes_no_result(cli, inputs, season):
    cores = pd.read_csv(inputs / "cores.csv").query("core == 'good'")
    (cores if season else cores[::3].assign(year=cores.year[::3] - 0.04 + 1 / 24)).to_csv("core.csv", index=False)
    more = ("--season", season) if season else ()
    arguments = "--sst", inputs / "ersst", "--period", 1981, 1986, "--method", "ols", "--min-n", 5, "--out", "fit.nc"
    assert cli("fit", "core.csv", *arguments, *more).code == 0
    records, field = paleocal.open_records("core.csv", proxy="d18O"), paleocal.open_ersst(inputs / "ersst")
    whole = paleocal.collocate(records, field, period=(1981, 1986), season=season).calib.ols("sst", "d18O", min_n=5)
    fit = xr.load_dataset("fit.nc")
    assert (fit.n, fit.slope.item()) == (whole.n.item(), approx(whole.slope.item()))


def test_en4s_temperature_has_its_error_and_its_weights(cli, inputs):
    arguments = "batch", inputs / "cores.csv", "--proxy", "d18O", "--default-error", 0.06, "--out", "f.nc", "--force"
    en4 = "--sst", inputs / "en4", "--sst-variable", "temperature"
    counts = []
    for more in ((), ("--min-weight", 0.5)):
        assert cli(*arguments, *en4, *more).code == 0
        counts.append(xr.load_dataset("f.nc").n.sel(record="good").item())
    weights = paleocal.open_en4(inputs / "en4", temperature=True, weights=True).sst_weight.sel(lat=0, lon=180)
    assert counts == [96, (weights >= 0.5).sum().compute()] and counts[1] < 96
    assert "--min-weight" in cli(*arguments, "--sst", inputs / "ersst", "--min-weight", 0.5).err


def test_an_operators_ocean_is_that_of_all_the_steps(cli, inputs):
    common = "--proxy", "d18O", "--sst", inputs / "ersst", "--default-error", 0.06
    assert cli("batch", inputs / "cores.csv", *common, "--out", "fits.nc").code == 0
    model = xr.load_dataset(inputs / "model.nc")
    model.tos.loc[{"time": model.time[0], "lat": 0, "lon": 180}] = np.nan
    model.to_zarr("model.zarr", zarr_format=2)
    for grid, out in (("model.zarr", "gappy.nc"), (inputs / "model.nc", "whole.nc")):
        assert "sst is 'tos', in K" in cli("operator", "fits.nc", "--grid", grid, "--out", out).out
    assert xr.load_dataset("gappy.nc").H_column.equals(xr.load_dataset("whole.nc").H_column)


def test_no_option_is_ignored(cli, slope, inputs):
    cores, grid = inputs / "cores.csv", ("--sst", inputs / "ersst", "--method", "ols")
    assert slope(cores, "--y", "d18O", "--record", "good", *grid) == slope(cores, "--record", "good", *grid)
    table("a.csv", Year=YEARS, SST=MONTHLY.values, SrCa=SRCA)
    for option in (["--stamps", "bogus"], ["--sites", "b.csv"], ["--core-column", "no"], ["--position", 500, 10]):
        assert cli("fit", "a.csv", "--x", "SST", "--y", "SrCa", "--method", "ols", *option).code == 1
    assert "--sst-sheet is for tables" in cli("fit", cores, "--record", "good", *grid, "--sst-sheet", "A").err
    assert cli("inspect", "a.csv", "--depth", 5).code == cli("inspect", inputs / "ersst", "--sheet", "A").code == 1
    Path("loggers").mkdir()
    hobo("loggers/a.csv", WATER[:40])
    hobo("loggers/b.csv", WATER[40:80])
    assert cli("inspect", "loggers").out.count("As a site's SST") == 2


def test_a_column_that_is_fitted_is_never_time(cli):
    table("a.csv", Age=np.roll(YEARS, 7), SrCa=SRCA)
    run = cli("fit", "a.csv", "--x", "Age", "--y", "SrCa", "--method", "ols", "--out", "fit.nc")
    assert "order of the 48 rows counts as time" in run.out
    assert "time" not in xr.load_dataset("fit.nc").indexes
    table("b.csv", Year=YEARS, SST=MONTHLY.values, SrCa=SRCA)
    assert "from 'Year'" in cli("fit", "b.csv", "--x", "SST", "--y", "SrCa", "--method", "ols").out
    assert "no time axis" in cli("fit", "b.csv", "--x", "SST", "--y", "SrCa", "--method", "ols", "--no-time").out


def test_every_command_takes_every_reader_option(cli, inputs):
    keywords = {
        *inspect.signature(paleocal.read_table).parameters,
        *inspect.signature(paleocal.open_records).parameters,
    }
    own = {"mask": "no-mask", "columns": "column", "errors": "error"}
    wanted = {f"--{own.get(each, each).replace('_', '-')}" for each in keywords - {"path", "paths"}}
    for command in ("fit", "batch", "map", "inspect"):
        assert wanted | {"--no-time", "--month-first", "--min-weight", "--min-coverage"} <= OPTIONS[command]
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("Isotopes", "Index"):
            pd.read_csv(inputs / "cores.csv")[:96].to_excel(book, sheet_name=sheet, index=False)
    arguments = "batch", "book.xlsx", "--proxy", "d18O", "--sst", inputs / "ersst", "--method", "ols", "--out", "f.nc"
    assert "--sheet Isotopes" in cli(*arguments).err and cli(*arguments, "--sheet", "Isotopes").code == 0


DOUBTFUL = {
    "dates": ("Date,SST,SrCa\n01/02/1990,27,9\n01/03/1990,28,9\n01/04/1990,26,9\n", "month-first"),
    "century": ("Date,SST,SrCa\nJan-90,27,9\nFeb-90,28,9\nMar-90,26,9\n", "century 1900"),
    "decimal": ("Year\tSST\tSrCa\n1990\t27,100\t9,100\n1991\t28,100\t9,200\n", "decimal ,"),
    "two times": ("Year,Decimal year,SST,SrCa\n1990.1,1991.1,27,9\n1990.2,1991.2,28,9\n", "time 'Decimal year'"),
    "encoding": ("Year,SST,SrCa,地点\n1990,27,9,海南岛\n1991,28,9,海南岛\n", "encoding"),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_message_names_only_options_of_its_command(cli, inputs, case):
    content, option = DOUBTFUL[case]
    Path("a.csv").write_bytes(content.encode("gbk"))
    grid = "--proxy", "SrCa", "--sst", inputs / "ersst", "--out", "f.nc"
    for prefix, arguments in (
        ("--", ["fit", "a.csv", "--x", "SST", "--y", "SrCa"]),
        ("--", ["batch", "a.csv", *grid]),
        ("--", ["map", "a.csv", *grid]),
        ("--", ["inspect", "a.csv"]),
        ("--sst-", ["batch", inputs / "cores.csv", "--proxy", "d18O", "--sst", "a.csv", "--out", "f.nc"]),
    ):
        run = cli(*arguments)
        said = run.out + run.err
        assert prefix + option in said and not re.search(r"\b[a-z_]+=", said)
        assert set(re.findall(r"--[a-z][a-z-]+", said)) <= OPTIONS[arguments[0]]


def test_no_reader_spells_a_keyword_itself():
    """Or a command would pass on advice that only Python can follow."""
    spelled = []
    for path in sorted((Path(paleocal.__file__).parent / "io").rglob("*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        is_exempt = lambda node: isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)  # noqa: E731
        exempt = [n for n in ast.walk(tree) if is_exempt(n) or getattr(getattr(n, "func", None), "id", "") == "remedy"]
        texts = {n for n in ast.walk(tree) if isinstance(n, ast.Constant)} - {n for e in exempt for n in ast.walk(e)}
        spelled += [
            (path.name, each.value) for each in texts if re.search(r" (?!standard_name)[a-z_]{4,}=", str(each.value))
        ]
    assert not spelled


def test_inspect_shows_a_table_as_python_does(cli):
    columns = {"Year": YEARS, "T (°C)": np.r_[-999, MONTHLY[1:]], "Sr/Ca": SRCA, "2SD": 0.02, "Sr/Ca smoothed": SRCA}
    pd.DataFrame(columns).to_csv("a.csv", index=False)
    out = cli("inspect", "a.csv").out
    for expected in (
        r"from 'Year'.*middle of 1 month \(--stamps\)",
        r"T \(°C\) +temperature +degC +47 of 48",
        r"Sr/Ca_err +error of Sr/Ca",
        r"-999 are taken as missing \(--no-mask\)",
        r"'Sr/Ca smoothed': derived",
        r"--time or --no-time",
    ):
        assert re.search(expected, out), out
    with pytest.warns(UserWarning):
        in_python = paleocal.read_table("a.csv").calib.inspect()
    assert "(mask=False)" in in_python and "--" not in in_python
    assert all(line in out for line in in_python.splitlines() if "=" not in line)


def test_inspect_shows_grids_and_records(cli, inputs):
    out = cli("inspect", inputs / "en4", "--depth", 15).out
    assert all(
        each in out
        for each in ("level at 15.08 m", "error of sss", "error of temperature", "1980-01 to 1987-12", "degC")
    )
    out = cli("inspect", inputs / "cores.csv", "--proxy", "d18O").out
    assert re.search(r"good +0.00N 180.00E +1980.04 to 1987.96 +96 +1 month +middle", out)
    for run in (cli("inspect", "nowhere.csv"), cli("inspect", Path(paleocal.__file__))):
        assert run.code == 1 and not run.out
