"""The layouts in which agencies and loggers publish a series. All files are synthetic."""

import calendar

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.io.table.loggers import read_site_series
from paleocal.io.table.settings import TableOptions
from tests.io.made_files import D18O, SST, YEARS, csv_file, pangaea_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = pd.date_range("1990", "1991-12-31")
HOURS = pd.date_range("1990", "1991-12-31 23:00", freq="6h")
MONTHS = np.arange("1990-01", "1992-01", dtype="datetime64[M]")


def sst_on(dates):
    return SST[12 * (dates.year - 1990) + dates.month - 1]


def assert_gives_the_months(path, variable=None, expected=SST):
    ds = read_site_series(path, "sst", variable, [], TableOptions(), 0.8)
    known = np.isfinite(expected)
    assert np.array_equal(ds.time.values.astype("datetime64[M]"), MONTHS[known])
    assert ds.sst.values == approx(expected[known])


def test_a_station_with_numbers_in_its_preamble(tmp_path):
    preamble = "Name:\nSynthetic\n\nLatitude:\n-10.0\n\nMonthly Mean (Jan-Dec):\n" + "27.0 " * 12
    preamble += "\n\nFirst Valid Date:\n1990 25 03\n\nYYYY MM DD SST_MIN SST@90th_HS BAA\n"
    rows = "".join(f"{day:%Y %m %d} {t - 1:.2f} {t:.2f}    0\n" for day, t in zip(DAYS, sst_on(DAYS), strict=True))
    assert_gives_the_months(csv_file(tmp_path, preamble + rows), "SST@90th_HS")


@pytest.mark.parametrize("header", ["a b", "a      b (long title)"])
def test_an_earlier_table_is_no_preamble(tmp_path, header):
    rows = "".join(f"{1990 + k}   {k}\n" for k in range(9))
    with pytest.raises(PaleocalError, match="one table"):
        paleocal.read_table(csv_file(tmp_path, f"x y z\n1 2 3\n4 5 6\n{header}\n{rows}"))


def free_text(header, first="Year", blank=()):
    prose = f"Synthetic reef isotopes\n-------\nMade up, for a test.\n\nDATA:\nColumn 1:  {first}\nColumn 2:  d18O\n"
    cells = [["" if (k, c) in blank else f"{each:.3f}" for c, each in enumerate(row)] for k, row in enumerate(ROWS)]
    return f"{prose}Column 3:  Temperature\n\n{header}\n" + "".join(f"{a:8}{b:>12}{c:>12}\n" for a, b, c in cells)


ROWS = np.c_[YEARS, D18O, SST]


@pytest.mark.parametrize(
    "header, names",
    [
        ("Year          d18O     Temp °C", ["Year", "d18O", "Temp °C"]),
        ("Year AD  coral d18O  Sea temp\n-------  ----------  --------", ["Year AD", "coral d18O", "Sea temp"]),
        ("Year d18O (per mil) SST (deg C)", ["Year", "d18O (per mil)", "SST (deg C)"]),
    ],
)
def test_aligned_titles_may_hold_spaces(tmp_path, header, names):
    ds = paleocal.read_table(csv_file(tmp_path, free_text(header)))
    assert list(ds) == names and np.stack([ds[each] for each in names], 1) == approx(ROWS, abs=1e-3)


def test_aligned_cells_may_be_blank(tmp_path):
    with pytest.warns(UserWarning, match="where they stand"):
        ds = paleocal.read_table(csv_file(tmp_path, free_text("Year  d18O  SST", blank={(2, 1), (5, 2)})))
    assert np.flatnonzero(ds.d18O.isnull()).tolist() == [2] and ds.SST.values[2] == approx(SST[2])


def test_a_numbered_description_gives_the_era(tmp_path):
    ds = paleocal.read_table(csv_file(tmp_path, free_text("Year  d18O  SST", first="Years before 1950")))
    assert ds.time.values == approx(1950 - YEARS[::-1], abs=1e-3)


@pytest.mark.parametrize("text", ["Year sea temp d18O\n" + "1990 27.5 -4.5\n" * 4, "a b c\n1 2 3\n4 6\n7 8 9\n1 2 3\n"])
def test_what_is_not_aligned_is_not_guessed(tmp_path, text):
    with pytest.raises(PaleocalError, match="cells where"):
        paleocal.read_table(csv_file(tmp_path, text))


def by_month(separator, values=SST, extra=()):
    rows = ([1990 + k, *row.round(2), *extra] for k, row in enumerate(values.reshape(2, 12)))
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        ",".join(["Year", *calendar.month_abbr[1:]]) + "\n" + by_month(","),
        "Synthetic index\n" + " ".join(["YEAR", *calendar.month_name[1:], "Annual"]) + "\n" + by_month(" ", extra=[27]),
        by_month("\t"),
        " 1990 1990\n" + by_month(" ") + " -99.99\n",
        " ".join(calendar.month_abbr) + "\n" + by_month(" "),
        "Year,1,2,3,4,5,6,7,8,9,10,11,12\n" + by_month(","),
        ",".join(["Site", "Year", *calendar.month_abbr[1:]]) + "\nA," + by_month(",").replace("\n", "\nA,", 1),
    ],
)
def test_a_row_for_each_year(tmp_path, text):
    assert_gives_the_months(csv_file(tmp_path, text))


def test_psls_index_has_its_own_code_and_a_footer(tmp_path):
    text = f" 1990 1991\n{by_month('  ', np.r_[SST[:-2], 26.66, 26.66])}  26.66\n Synthetic SST, 5 N to 5 S\n 1990 on\n"
    assert_gives_the_months(csv_file(tmp_path, text), expected=np.r_[SST[:-2], np.nan, np.nan])
    assert paleocal.read_table(csv_file(tmp_path, text)).value.values[:-2] == approx(SST[:-2])


def test_fahrenheit_with_a_star(tmp_path):
    assert_gives_the_months(csv_file(tmp_path, {"Date Time": DAYS, "Temp, (*F)": sst_on(DAYS) * 1.8 + 32}))


@pytest.mark.parametrize("day", [DAYS.dayofyear, DAYS.dayofweek + 1, DAYS.day_name()])
def test_a_date_may_be_the_day_of_the_month(tmp_path, day):
    columns = {"Month": DAYS.month, "Date": DAYS.day, "Day": day, "Year": DAYS.year, "Temperature": sst_on(DAYS)}
    assert np.array_equal(paleocal.read_table(csv_file(tmp_path, columns)).time, DAYS)


def test_a_day_may_be_that_of_the_year(tmp_path):
    columns = {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.dayofyear, "Temperature": sst_on(DAYS)}
    assert np.array_equal(paleocal.read_table(csv_file(tmp_path, columns)).time, DAYS)


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("titles", [None, ("", ""), ("Fecha", "Hora"), ("Day", "Time"), ("Run", "Clock"), ("V1", "V2")])
def test_a_date_and_a_time_of_day_under_any_titles(tmp_path, titles, separator, counted):
    columns = [range(HOURS.size)] * counted + [HOURS.strftime("%Y-%m-%d"), HOURS.strftime("%H:%M"), sst_on(HOURS)]
    header = separator.join(["n"] * counted + [each or '""' for each in titles] + ["Temp"]) + "\n" if titles else ""
    rows = "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    assert np.array_equal(paleocal.read_table(csv_file(tmp_path, header + rows)).time, HOURS)


@pytest.mark.parametrize("date", ["%Y%m%d", "%d %b %Y"])
@pytest.mark.parametrize("clock", ["%H%M", "%H:%M"])
def test_either_may_be_bare_digits(tmp_path, date, clock):
    path = csv_file(tmp_path, {"Temp": sst_on(HOURS), "V2": HOURS.strftime(date), "V3": HOURS.strftime(clock)})
    assert np.array_equal(paleocal.read_table(path).time, HOURS)


@pytest.mark.parametrize("summer", [0, 1])
def test_local_time_and_utc_are_one_time(tmp_path, summer):
    utc = HOURS + pd.to_timedelta(8 - summer * (HOURS.month == 7), "h")
    ds = paleocal.read_table(csv_file(tmp_path, {"DateTime": HOURS, "DateTimeUTC": utc, "Temp": sst_on(HOURS)}))
    assert np.array_equal(ds.time, HOURS) and "Time from 'DateTime'" in ds.assumptions


def test_a_total_uncertainty_is_the_error(tmp_path):
    columns = {"year": YEARS, "anomaly": SST - 27, "total_uncertainty": 0.12, "bias_uncertainty": 0.05}
    ds = read_site_series(csv_file(tmp_path, columns), "sst", None, [], TableOptions(), 0.8)
    assert ds.sst.values == approx(SST - 27) and ds.sst_err.values == approx(0.12)


@pytest.mark.parametrize("page", ["cp1252", "mac_roman", "cp850"])
@pytest.mark.parametrize("write", [csv_file, pangaea_file])
def test_a_degree_sign_tells_the_code_page(tmp_path, write, page):
    path = write(tmp_path, {"Year": YEARS, "SST [°C]": SST})
    path.write_bytes(path.read_text(encoding="utf-8").encode(page))
    assert paleocal.read_table(path)["SST [°C]"].units == "degC"


@pytest.mark.parametrize("clock", [{"Time": "%I:%M", "AM/PM": "%p"}, {"Hour": "%H"}, {"Time": "%H%M%S"}])
def test_other_ways_to_write_the_time_of_day(tmp_path, clock):
    columns = {"Date": HOURS.date} | {title: HOURS.strftime(each) for title, each in clock.items()}
    assert np.array_equal(paleocal.read_table(csv_file(tmp_path, columns | {"Temp": sst_on(HOURS)})).time, HOURS)
