"""Which column is the time, and whose. All tables are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import paleocal
from paleocal import PaleocalError

pytestmark = pytest.mark.filterwarnings("ignore:.*its own time column")

N = 36
YEARS = (1990 + (np.arange(N) + 0.5) / 12).round(3)
DATES = pd.date_range("1990", periods=N, freq="MS") + pd.Timedelta(days=14)
NOISE = np.random.default_rng(0).normal(0, 0.3, N + 2)


def sst_at(years):
    return 27 + 2 * np.sin(2 * np.pi * years)


SST = (sst_at(YEARS) + NOISE[:N]).round(2)
SRCA = (10.6 - 0.06 * SST).round(4)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    def write(*columns, above=None):
        """Pairs of a title and its cells. Titles may repeat, and columns may differ in length."""
        frame = pd.concat([pd.Series(list(cells), dtype=object) for _, cells in columns], axis=1)
        path = tmp_path_factory.mktemp("tables") / "synthetic.csv"
        text = frame.to_csv(index=False, header=[title for title, _ in columns])
        path.write_text((above + "\n" if above else "") + text, encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    "title", ["T (°C)", "T", "t", "T [degC]", "T (K)", "T °C", "Time (°C)", "T (deg C)", "Coral T"]
)
@pytest.mark.parametrize("dated", [True, False])
def test_a_temperature_is_never_time(table, title, dated):
    values = np.where(np.arange(N) == 5, -999, SST + 273.15 * ("K" in title))
    with pytest.warns(UserWarning, match="-999"):
        ds = paleocal.read_table(table(*[("Year", YEARS)] * dated, (title, values), ("SrCa", SRCA)))
    assert ds.SrCa.values.tolist() == SRCA.tolist() and np.isnan(ds[title][5])
    assert ("time" in ds.coords) == dated


def test_a_units_row_beats_a_title(table):
    path = table(("t", ["°C", *np.sort(SST)]), ("SrCa", ["mmol/mol", *SRCA]))
    assert "time" not in paleocal.read_table(path).coords
    path = table(("horizon", ["yr BP", *(1950 - YEARS)]), ("SrCa", ["mmol/mol", *SRCA]))
    assert paleocal.read_table(path).time.values == approx(YEARS)


def test_sorted_temperatures_are_no_time_but_a_counter_and_years_are(table):
    assert "time" not in paleocal.read_table(table(("T", np.sort(SST)), ("SrCa", SRCA))).coords
    assert paleocal.read_table(table(("t", range(N)), ("SrCa", SRCA))).time.values.tolist() == list(range(N))
    assert paleocal.read_table(table(("T", YEARS[::-1]), ("SrCa", SRCA))).time.values == approx(YEARS)


@pytest.mark.parametrize("title", ["5 year mean", "Growth (mm/yr)", "Age error (yr BP)", "Analysis date", "yr of run"])
def test_a_title_that_mentions_time_is_checked(table, title):
    values = SST if "mean" in title or "Growth" in title else YEARS[::-1]
    assert "time" not in paleocal.read_table(table((title, values), ("SrCa", SRCA))).coords


EARLY = YEARS - 2 / 12
EARLY_SST = np.r_[26.0, 26.5, SST[:-2]]
EARLY_MONTHS = (DATES - pd.DateOffset(months=2)).strftime("%Y-%m")
PAIRED = {
    "named": [("Coral date", YEARS), ("SrCa", SRCA), ("SST date", EARLY), ("SST", EARLY_SST)],
    "named, times first": [("SST date", EARLY), ("Coral date", YEARS), ("SrCa", SRCA), ("SST", EARLY_SST)],
    "one title twice": [("Year", YEARS), ("SrCa", SRCA), ("Year", EARLY), ("SST", EARLY_SST)],
    "numbered": [("Year", YEARS), ("SrCa", SRCA), ("Year.1", EARLY), ("SST", EARLY_SST)],
    "times after values": [("SrCa", SRCA), ("Year", YEARS), ("SST", EARLY_SST), ("Year", EARLY)],
    "camel case": [("yearCoral", YEARS), ("yearSST", EARLY), ("SrCa", SRCA), ("SST", EARLY_SST)],
    "years and dates": [("Year", YEARS), ("SrCa", SRCA), ("Date", EARLY_MONTHS), ("SST", EARLY_SST)],
    "ages": [("Age (yr BP)", 1950 - YEARS), ("SrCa", SRCA), ("Year", EARLY), ("SST", EARLY_SST)],
    "no title": [("Year", YEARS), ("SrCa", SRCA), ("", EARLY), ("SST", EARLY_SST)],
    "an unknown title": [("Year", YEARS), ("SrCa", SRCA), ("Chronologie", EARLY), ("SST", EARLY_SST)],
    "a deployment": [("Year", YEARS), ("SrCa", SRCA), ("Logger date (deployment 1)", EARLY_MONTHS), ("SST", EARLY_SST)],
    "measured": [("Year", YEARS), ("SrCa", SRCA), ("Date measured", EARLY_MONTHS), ("SST", EARLY_SST)],
    "yyyymm": [("Year", YEARS), ("SrCa", SRCA), ("yyyymm", EARLY_MONTHS.str.replace("-", "")), ("SST", EARLY_SST)],
    "by their kinds": [("Coral year", YEARS), ("Logger date", EARLY_MONTHS), ("SrCa", SRCA), ("SST", EARLY_SST)],
    "a spacer": [("Year", YEARS), ("SrCa", SRCA), ("", [""] * N), ("SST", EARLY_SST), ("Year", EARLY)],
    "parts": [
        *[("Year", DATES.year), ("Month", DATES.month), ("SrCa", SRCA)],
        *[("Year", (EARLY // 1).astype(int)), ("Month", (EARLY % 1 * 12 + 1).astype(int)), ("SST", EARLY_SST)],
    ],
    "other lengths": [("Year", YEARS[:-2]), ("SrCa", SRCA[:-2]), ("Year", EARLY), ("SST", EARLY_SST)],
}


@pytest.mark.parametrize("layout", PAIRED)
def test_each_variable_keeps_its_own_dates(table, layout):
    path = table(*PAIRED[layout])
    with pytest.warns(UserWarning, match="its own time column"):
        fit = paleocal.read_table(path).calib.ols("SST", "SrCa")
    assert (fit.n, fit.slope.item()) == (N - 2, approx(-0.06, abs=1e-4))
    assert paleocal.open_records(path, proxy="SrCa").year.values[0, : N - 2] == approx(YEARS[:-2], abs=1e-3)


def test_rows_can_still_be_paired_as_they_stand(table):
    by_row = np.polyfit(EARLY_SST, SRCA, 1)[0]
    assert paleocal.read_table(table(*PAIRED["named"]), time=False).calib.ols("SST", "SrCa").slope == approx(by_row)
    with pytest.warns(UserWarning, match="'Year_2' has other times"):
        assert paleocal.read_table(table(*PAIRED["one title twice"]), time="Year").calib.ols(
            "SST", "SrCa"
        ).slope == approx(by_row)


def test_series_with_other_steps_are_never_paired_by_chance(table):
    days = pd.date_range("1990", "1992-12-31")
    daily = sst_at(1990 + (np.arange(days.size) + 0.5) / 365.25).round(3)
    ds = paleocal.read_table(table(("Date", DATES.date), ("SrCa", SRCA), ("SST date", days.date), ("SST", daily)))
    with pytest.raises(PaleocalError, match="combine"):
        ds.calib.ols("SST", "SrCa")
    both = paleocal.combine(ds.drop_dims("time_2")[["SrCa"]], ds.drop_dims("time"))
    assert both.SST.values == approx(pd.Series(daily, days).resample("MS").mean().values)


@pytest.mark.parametrize(
    "titles, above",
    [
        (["Year A", "A Sr/Ca", "Year B", "B Sr/Ca"], None),
        (["A_age (CE)", "A_SrCa", "B_age (CE)", "B_SrCa"], None),
        (["Year", "Sr/Ca", "Year", "Sr/Ca"], "A,,B,"),
        (["Year", "A Sr/Ca", "Date", "B Sr/Ca"], None),
    ],
)
@given(shift=st.integers(-300, 300), length=st.integers(12, N))
def test_a_second_core_gets_its_own_years(table, titles, above, shift, length):
    own = (YEARS[:length] + shift / 12).round(3)
    path = table(*zip(titles, [YEARS, SRCA, own, SRCA[:length] + 0.1], strict=True), above=above)
    records = paleocal.open_records(path, proxy="SrCa")
    assert records.year.sel(record="A").values == approx(YEARS, abs=0.002)
    assert records.year.sel(record="B").values[:length] == approx(own, abs=0.002)


@pytest.mark.parametrize("first", [930, 1970])
@pytest.mark.parametrize("title", ["Year B", "Year Lower Keys", "Year (high resolution)", "Fossil date", "Year run 2"])
def test_no_word_or_age_gives_a_core_anothers_years(table, title, first):
    path = table(("Year", YEARS), ("A Sr/Ca", SRCA), (title, YEARS - 1990 + first), ("B Sr/Ca", SRCA))
    assert paleocal.open_records(path, proxy="SrCa").year.values[:, 0] == approx([1990.042, first + 0.042])


def test_a_floating_chronology_gets_no_years(table):
    path = table(("Year", YEARS), ("Modern Sr/Ca", SRCA), ("Age", YEARS - 1990), ("Fossil Sr/Ca", SRCA))
    with pytest.warns(UserWarning, match="CE or BP"):
        assert paleocal.open_records(path, proxy="SrCa").record.values.tolist() == ["Modern"]


@pytest.mark.parametrize("title, at", [("Date", 1), ("Analysis date", 2)])
def test_dates_that_are_passed_over_are_named(table, title, at):
    columns = [("Year", YEARS), ("SrCa", SRCA), ("SST", SST)]
    with pytest.warns(UserWarning, match=title):
        ds = paleocal.read_table(table(*columns[:at], (title, EARLY_MONTHS), *columns[at:]))
    assert ds.time.values == approx(YEARS)


def test_the_dates_of_collection_are_the_time_unless_they_are_a_cores(table):
    assert np.array_equal(paleocal.read_table(table(("Date collected", DATES.date[::-1]), ("SST", SST))).time, DATES)
    path = table(("Year", YEARS), ("Collection date", np.repeat(DATES.date[-3:], 12)), ("SrCa", SRCA))
    assert paleocal.read_table(path).time.values == approx(YEARS)


def test_a_shift_of_one_month_is_seen_across_spellings(table):
    firsts = (DATES + pd.DateOffset(months=1, day=1)).date
    ds = paleocal.read_table(table(("Year", YEARS[:-1]), ("SrCa", SRCA[:-1]), ("Date", firsts[:-1]), ("SST", SST[1:])))
    assert ds.calib.ols("SST", "SrCa").slope == approx(-0.06, abs=1e-4)


@pytest.mark.parametrize("title", ["warmest month", "months with data"])
def test_a_column_about_months_is_no_part_of_the_date(table, title):
    years = 1950 + np.arange(N)
    assert np.array_equal(paleocal.read_table(table(("Year", years), (title, years % 3 + 9), ("SST", SST))).time, years)


def test_sorting_by_bare_numbers_is_said(table):
    with pytest.warns(UserWarning, match="sorted by 'Age'"):
        paleocal.read_table(table(("Age", (7 * np.arange(N)) % N), ("SST", SST)))


def test_two_age_models_are_a_question(table):
    path = table(("Year", YEARS), ("Decimal year", YEARS + 1), ("SrCa", SRCA))
    with pytest.raises(PaleocalError, match="several time columns"):
        paleocal.read_table(path)
    assert paleocal.read_table(path, time="Decimal year").time.values == approx(YEARS + 1)


def test_copies_of_one_time_are_one_axis(table):
    columns = ("year", DATES.year), ("SrCa", SRCA), ("Date", DATES.date), ("SST", SST), ("Decimal year", YEARS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert paleocal.read_table(table(*columns)).time.values == approx(YEARS)


@pytest.mark.parametrize(
    "labels",
    [[2001, 2002, 2003] * 12, [2001, 2003, "2001-2003"] * 11 + [2002] * 3, ["modern", "Holocene"] * 18],
    ids=["repeats", "ranges", "words"],
)
def test_a_year_that_is_a_label_leaves_the_rows_as_they_are(table, labels):
    with pytest.warns(UserWarning, match="'Year'"):
        ds = paleocal.read_table(table(("Year", labels), ("SST", SST), ("SrCa", SRCA)))
    assert "time" not in ds.coords and ds.SST.values.tolist() == SST.tolist()
    assert "order of the rows counts as time" in ds.attrs["assumptions"]


def test_a_slip_in_a_real_time_column_is_refused_with_the_ways_out(table):
    with pytest.raises(PaleocalError, match="line 4.*time=False"):
        paleocal.read_table(table(("Year", [*YEARS[:2], "199O.2", *YEARS[3:]]), ("SrCa", SRCA)))


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y", "%b-%y"])
@pytest.mark.parametrize("first", [1968, 1998, 2011])
def test_two_digit_years_ask_for_their_century(table, spelling, first):
    dates = pd.date_range(str(first), periods=N, freq="MS") + pd.Timedelta(days=14)
    path = table(("Date", dates.strftime(spelling)), ("SrCa", SRCA))
    with pytest.raises(PaleocalError, match="century=1900"):
        paleocal.read_table(path)
    assert np.array_equal(paleocal.read_table(path, century=first // 100 * 100).time, dates)


@pytest.mark.parametrize(
    "units, first",
    [("years before 1950", 850), ("yr before AD 2000", 900), ("ka BP (1950)", -1_098_050), ("years AD", 1100)],
)
def test_an_era_is_read_from_its_words(table, units, first):
    path = table(("age", [1100, 1100 - (1 if "before" in units or "BP" in units else -1)]), ("SrCa", SRCA[:2]))
    assert paleocal.read_table(path, units={"age": units}).time[0] == first


RUN_DAYS = pd.date_range("2019-03-04", periods=N)
REMARKS = {
    "Measurement date": np.repeat(RUN_DAYS.date[:6], 6),
    "Date": np.repeat(RUN_DAYS.date[:6], 6),
    "Access date": RUN_DAYS.date,
    "Entered": np.repeat(RUN_DAYS[:3].strftime("%d/%m/%Y"), 12),
    "Shipping date": (DATES + pd.Timedelta(days=45)).date,
    "water_year": DATES.year + (DATES.month > 9),
    "Tropical year": DATES.year - (DATES.month < 4),
    "ICP date": [*RUN_DAYS.date[:-1], ""],
}


@pytest.mark.filterwarnings("ignore:.*has other times")
@pytest.mark.parametrize("before", [("Depth (mm)", range(N)), ("Water temperature", SST)])
@pytest.mark.parametrize("title", REMARKS)
def test_a_second_date_takes_over_nothing_unless_it_belongs(table, title, before):
    path = table(("Year", YEARS), before, (title, REMARKS[title]), ("SrCa", SRCA))
    ds = paleocal.read_table(path)
    assert dict(ds.sizes) == {"time": N} and ds.time.values == approx(YEARS) and ds.SrCa.values == approx(SRCA)
    assert paleocal.open_records(path, proxy="SrCa").year.values[0] == approx(YEARS)


@pytest.mark.parametrize("title", ["Year", "Logger date", "ERSST date", "Date", "Year2"])
def test_a_later_series_still_keeps_its_dates(table, title):
    later = (DATES + pd.DateOffset(months=2)).date
    path = table(("Year", YEARS), ("SrCa", SRCA), (title, later), ("SST", np.r_[SST[2:], 26, 27]))
    assert paleocal.read_table(path).calib.ols("SST", "SrCa").slope.item() == approx(-0.06, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_named_time_settles_its_neighbours(table):
    path = table(("SrCa", SRCA), ("Year_End", YEARS + 2), ("Year_Begin", YEARS - 2), ("Year_Avg", YEARS))
    assert paleocal.read_table(path, time="Year_Avg").time.values == approx(YEARS)
