import calendar
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError

DATES = [datetime(1990 + k // 12, k % 12 + 1, 15) for k in range(14)]
SST, D18O = (np.random.default_rng(0).normal(mean, 1, 14).round(2).tolist() for mean in (27, -4))
CLEAN = "date,sst,d18O\n" + "".join(f"{t:%Y-%m-%d},{a},{b}\n" for t, a, b in zip(DATES, SST, D18O, strict=True))


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "synthetic.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return paleocal.read_table(tmp_path / "synthetic.csv", **options)

    return write_and_read


def assert_is_clean(ds):
    assert ds.sst.values.tolist() == SST and ds.d18O.values.tolist() == D18O
    assert list(zip(ds.time.dt.year.values, ds.time.dt.month.values, strict=True)) == [(t.year, t.month) for t in DATES]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("Récif, 27 °C\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",-", ",−"),
        CLEAN.replace("\n", "\n,,\n"),
        CLEAN.replace("date", "DATE"),
        "# a comment\nCore 7,,\n" + CLEAN,
        "\n".join([CLEAN.split()[0], *CLEAN.split()[:0:-1]]),
    ],
    ids=range(14),
)
def test_ways_of_saving_one_table(read, content):
    assert_is_clean(read(content))


@pytest.mark.parametrize(
    "spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%b %Y", "%d-%b-%Y", "%Y-%m", "%Y%m%d"]
)
def test_spellings_of_dates(read, spelling):
    rows = "".join(f"{t:{spelling}},{a},{b}\n" for t, a, b in zip(DATES, SST, D18O, strict=True))
    assert_is_clean(read("date,sst,d18O\n" + rows))


@pytest.mark.parametrize("month", [str, calendar.month_abbr.__getitem__])
def test_year_and_month_columns(read, month):
    rows = "".join(f"{t.year},{month(t.month)},{a},{b}\n" for t, a, b in zip(DATES, SST, D18O, strict=True))
    assert_is_clean(read("Year,Month,sst,d18O\n" + rows))


def test_a_workbook_with_a_title_row(tmp_path):
    book = openpyxl.Workbook()
    for row in [["A synthetic core"], [], ["date", "sst", "d18O"], *zip(DATES, SST, D18O, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "core.xlsx")
    assert_is_clean(paleocal.read_table(tmp_path / "core.xlsx"))


def test_ambiguous_dates_ask_for_the_order(read):
    content = "date,x\n01/02/1990,1\n03/04/1990,2\n05/06/1990,3\n"
    with pytest.raises(PaleocalError, match="day_first"):
        read(content)
    assert read(content, day_first=True).time.dt.month.values.tolist() == [2, 4, 6]


def test_values_with_errors_and_missing_codes(read):
    with pytest.warns(UserWarning, match="-999"):
        ds = read("year,sst,d18O\n1990.5,28.4 ± 0.3,-999\n1991.5,27.9 ± 0.2,-4.1\n1992.5,NA,-4.2\n")
    assert ds.sst_err.values == approx([0.3, 0.2, np.nan], nan_ok=True)
    assert ds.d18O.values == approx([np.nan, -4.1, -4.2], nan_ok=True)


def test_ages_bp_become_years(read):
    assert read("age (yr BP),x\n-40,1\n10,2\n").time.values.tolist() == [1940, 1990]


def test_a_stray_word_is_named_with_its_line_when_the_column_is_used(read):
    with pytest.warns(UserWarning, match="kept as text"):
        ds = read(CLEAN.replace(f",{SST[3]},", ",broken,"))
    with pytest.raises(PaleocalError, match="line 5.*broken"):
        ds.calib.ols("sst", "d18O")


@pytest.mark.parametrize("content", [b"", b"date,sst\n", b"PK\x03\x04cut short", b"\x89HDF\r\n\x1a\n\x00\x00\x00"])
def test_what_is_no_table_is_named(read, content):
    with pytest.raises(PaleocalError, match="synthetic.csv"):
        read(content)
