"""Synthetic tables whose cores, months or hemispheres are titled in less usual ways."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError

DATES = pd.date_range("1990", periods=24, freq="MS") + pd.Timedelta(days=14)
YEARS, VALUES = 1990 + (np.arange(24) + 0.5) / 12, 9 + np.sin(np.arange(24)) / 10


@pytest.fixture
def table(tmp_path):
    def write(columns):
        pd.DataFrame(columns).to_csv(tmp_path / "synthetic.csv", index=False)
        return tmp_path / "synthetic.csv"

    return write


@pytest.mark.parametrize(
    "times",
    [{"YYYY": DATES.year, title: DATES.month} for title in ("MM", "Month (1-12)", "Month no", "month_num")]
    + [{"Date": DATES.strftime("%Y.%m")}],
)
def test_spellings_of_months(table, times):
    path = table(times | {"SrCa": VALUES})
    assert np.array_equal(paleocal.read_table(path).time, DATES)
    assert paleocal.open_records(path, proxy="SrCa").year.values[0] == approx(YEARS)


def test_millimetres_and_winter_picks_are_no_months(table):
    years = 1990 + np.arange(24)
    assert np.array_equal(paleocal.read_table(table({"Year": years, "mm": 7 + np.arange(24) % 6})).time, years)
    assert paleocal.read_table(table({"Year": years + 0.04, "SrCa": VALUES})).time.values == approx(years + 0.04)


def test_two_cores_are_never_averaged_unasked(table):
    def read(title, labels):
        columns = {title: np.repeat(labels, 24), "year": np.tile(YEARS, 2), "SrCa": np.r_[VALUES, VALUES + 0.1]}
        return paleocal.open_records(table(columns), proxy="SrCa")

    for title in ("Core #", "Core No.", "core_number"):
        assert read(title, ["A", "B"]).record.values.tolist() == ["A", "B"]
    with pytest.raises(PaleocalError, match="told apart by 'Location'"):
        read("Location", ["A", "B"])
    with pytest.warns(UserWarning, match="24 of 48 samples repeat"):
        assert read("run", [1, 2]).SrCa.values[0] == approx(VALUES + 0.05)


@pytest.mark.parametrize("south, west", [("°S", "°W"), ("ºS", "ºW"), ("degS", "degW"), ("degrees south", "West")])
def test_hemispheres_in_titles(table, south, west):
    columns = {"year": YEARS, "SrCa": VALUES, f"Lat ({south})": 17.5, f"Lon ({west})": 150.0}
    found = paleocal.open_records(table(columns), proxy="SrCa")
    assert (found.lat.item(), found.lon.item()) == (-17.5, 210)
    with pytest.raises(PaleocalError, match="negative"):
        paleocal.open_records(table(columns | {f"Lat ({south})": -17.5}), proxy="SrCa")
