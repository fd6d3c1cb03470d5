"""Every reader reads a unit of time alike, or refuses it. All files are synthetic."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.times.eras import era_of
from tests.io.made_files import SRCA, csv_file, lipd_file, noaa_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AGES = 4.2 + np.arange(24) / 1000
KA_BP, YEARS_BP = 1950 - 1000 * AGES, 1950 - AGES


def readers(folder, name, units):
    """Each gives the years of a column with this name and these units."""

    def record(path):
        return paleocal.open_records(path, proxy="SrCa").year.values[0]

    def noaa():
        return noaa_file(folder, {name: (f"age, , ,{units}", AGES), "Sr/Ca": ("Sr/Ca, , ,mmol/mol", SRCA)})

    def own():
        return csv_file(folder, {f"{name} ({units})" if units else name: AGES, "Sr/Ca": SRCA})

    lipd = [({"variableName": name, "units": units}, AGES), ({"variableName": "Sr/Ca"}, SRCA)]
    return [
        lambda: record(lipd_file(folder, lipd)),
        lambda: record(noaa()),
        lambda: record(own()),
        lambda: paleocal.read_table(noaa()).time.values,
        lambda: paleocal.read_table(own()).time.values,
    ]


@pytest.mark.parametrize(
    "name, units, years",
    [
        *[("age", units, KA_BP) for units in ("ka", "yr ka", "kyr", "kyBP", "kabp", "10^3 yr BP", "10³ a BP")],
        *[("age", units, KA_BP) for units in ("thousand years before present", "1000 yr BP", "yr BP x1000")],
        *[("age", units, KA_BP) for units in ("kiloannum", "kcal BP", "yr*1000 BP")],
        *[("age_calkaBP", units, KA_BP) for units in ("", "ka", "calendar kilo year BP", "calendar ka before 1950AD")],
        *[("age", units, YEARS_BP) for units in ("cal age BP", "age=1950-year", "yb_1950", "varve years B.P.")],
        *[("age", units, 2000 - AGES) for units in ("yr b2k", "b2000", "cal. BP2000", "years before 2k")],
        *[("age", units, AGES) for units in ("ad/bc", "yrAD/BC", "y_ad", "year Common Era", "years AD by U-Th")],
        *[("age", units, YEARS_BP) for units in ("U-Th yr BP", "yr BP relative to 1950", "yr BP GICC05")],
        ("ageBP", "ka", KA_BP),
        ("age_calkyrBP", "", KA_BP),
        ("ageBP", "years", YEARS_BP),
        ("age", "calibrated 14C yr BP", YEARS_BP),
        ("age", "centuries BP", 1950 - 100 * AGES),
        ("age", "Ma", 1950 - 1e6 * AGES),
        ("year", "BC", 1 - AGES),
        ("year", "yr BCE", 1 - AGES),
    ],
)
def test_units_that_are_understood(tmp_path, name, units, years):
    is_aside = "14C" in units  # in a title, this marks the dates that an age model was made from
    for read in readers(tmp_path, name, units)[: 2 if is_aside else None]:
        assert read() == approx(np.sort(years), abs=1e-6)


@pytest.mark.parametrize(
    "name, units",
    [
        *[("ageBP", units) for units in ("Jahrtausende", "fortnights", "days", "103 yr BP", "dozens of years BP")],
        *[("year", units) for units in ("years ago", "AH", "days since 1900")],
        ("age_calkaBP", "calendar years before present"),
        ("age_AD", "yr BP"),
    ],
)
def test_units_that_are_not_never_fall_back_on_the_title(tmp_path, name, units):
    for read in readers(tmp_path, name, units):
        with pytest.raises(PaleocalError, match="not understood|contradict|no stated origin"):
            read()


@pytest.mark.parametrize("units", ["yr 14C BP", "BP14C", "c14yr BP", "radiocarbon year before present"])
def test_radiocarbon_years_are_no_calendar_years(tmp_path, units):
    for read in readers(tmp_path, "ageBP", units)[:2]:
        with pytest.raises(PaleocalError, match="radiocarbon"):
            read()


def test_the_users_units_settle_it(tmp_path):
    path = csv_file(tmp_path, {"age_calkaBP (Jahre)": AGES, "Sr/Ca": SRCA})
    assert paleocal.read_table(path, units={"age_calkaBP (Jahre)": "yr BP"}).time.values == approx(YEARS_BP[::-1])


@pytest.mark.parametrize("title", ["Year MA", "Year KA", "Year (fossil)", "Year (MA)"])
def test_a_cores_name_is_no_unit(tmp_path, title):
    path = csv_file(tmp_path, {title: 1990 + AGES, "MA Sr/Ca": SRCA})
    assert paleocal.read_table(path).time.values == approx(1990 + AGES)


def test_a_run_time_has_no_origin(tmp_path):
    path = csv_file(tmp_path, {"Time (kyr)": AGES, "Sr/Ca": SRCA})
    with pytest.raises(PaleocalError, match="no stated origin"):
        paleocal.open_records(path, proxy="SrCa")


def test_seconds_still_order_the_rows(tmp_path):
    assert paleocal.read_table(csv_file(tmp_path, {"Time (seconds)": AGES, "Sr/Ca": SRCA})).time.values == approx(AGES)


@given(
    st.sampled_from(["", "cal", "calendar"]),
    st.sampled_from([("", 1), ("k", 1e3), ("kilo", 1e3)]),
    st.sampled_from(["a", "y", "yr", "years"]),
    st.sampled_from([("BP", 1950), ("B.P.", 1950), ("b2k", 2000), (" before present", 1950)]),
    st.sampled_from([" ", "_", ""]),
)
def test_spacing_changes_nothing(kind, size, unit, origin, gap):
    assert era_of(gap.join([kind, size[0] + unit, origin[0]])) == (origin[1], -size[1])


@pytest.mark.parametrize(
    "header",
    [
        "20th century,\nYear AD,d18O",
        "Core BC1,,\nYear,d18O,Sr/Ca",
        "Core BC,,\nYear,d18O,Sr/Ca",
        "Year BP1,d18O",
        "Year C14,d18O C14",
        "Year (after tuning),d18O",
    ],
)
def test_nor_is_a_heading_or_a_remark(tmp_path, header):
    values = ",-5" * header.split("\n")[-1].count(",")
    path = csv_file(tmp_path, header + "".join(f"\n{1990 + each}{values}" for each in AGES))
    assert paleocal.read_table(path).time.values == approx(1990 + AGES)


@pytest.mark.parametrize("units, years", [("AD", AGES), ("BP", YEARS_BP[::-1])])
def test_a_description_does_not_scale_stated_units(tmp_path, units, years):
    time = {"variableName": "age", "units": units, "description": "of the last millennium, converted from ka"}
    path = lipd_file(tmp_path, [(time, AGES), ({"variableName": "Sr/Ca"}, SRCA)])
    assert paleocal.open_records(path, proxy="SrCa").year.values[0] == approx(years)


@pytest.mark.parametrize("units", ["fortnights", "years since 1900", "C14 yr BP"])
def test_an_age_that_is_not_understood_is_no_bare_number(tmp_path, units):
    for read in readers(tmp_path, "age", units)[:2] + readers(tmp_path, "age", units)[3:4]:
        with pytest.raises(PaleocalError, match="not understood|radiocarbon"):
            read()


def test_an_experiments_age_in_days_orders_its_rows(tmp_path):
    assert paleocal.read_table(csv_file(tmp_path, {"Age (days)": AGES, "Sr/Ca": SRCA})).time.values == approx(AGES)


def test_calendar_ages_serve_beside_radiocarbon_ones(tmp_path):
    ages = {"ageBP": ("age, , ,radiocarbon year before present", AGES), "age_cal": ("age, , ,cal ka BP", AGES)}
    path = noaa_file(tmp_path, ages | {"Sr/Ca": ("Sr/Ca, , ,mmol/mol", SRCA)})
    assert paleocal.open_records(path, proxy="SrCa").year.values[0] == approx(KA_BP[::-1])
