"""Synthetic exports in the layouts of HOBO loggers, NDBC buoys, ERDDAP and AIMS."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.io.table.loggers import read_site_series
from paleocal.io.table.settings import TableOptions

pytestmark = pytest.mark.filterwarnings("ignore:.*two-digit years")

TIMES = pd.date_range("2019-11-01 01:30", "2020-02-29 23:00", freq="6h")
WATER = (27 + np.sin(np.arange(TIMES.size) / 40) + np.random.default_rng(0).normal(0, 0.2, TIMES.size)).round(2)
MEANS = pd.Series(WATER, TIMES).resample("MS").mean().values


def rows(form):
    return "".join(form(k, t, v) + "\n" for k, (t, v) in enumerate(zip(TIMES, WATER, strict=True), start=1))


def hobo(spelling, title="Temp, °C", value=lambda v: v):
    head = f'\ufeff"Plot Title: synthetic"\n"#","Date Time, GMT+10:00","{title} (LGR S/N: 1, SEN S/N: 1)","Stopped"\n'
    return head + rows(lambda k, t, v: f"{k},{t:{spelling}},{value(v)},") + f"0,{TIMES[-1]:{spelling}},,Logged\n"


NDBC = "#YY  MM DD hh mm WDIR WSPD   PRES  ATMP  WTMP  DEWP  VIS\n"
NDBC += "#yr  mo dy hr mn degT m/s     hPa  degC  degC  degC  nmi\n"
EXPORTS = {
    "HOBO": hobo("%m/%d/%y %I:%M:%S %p"),
    "HOBO, day first": hobo("%d/%m/%y %H:%M:%S"),
    "HOBO, year first": hobo("%y/%m/%d %H:%M:%S"),
    "HOBO, whole years": hobo("%m/%d/%Y %H:%M"),
    "HOBO, Fahrenheit": hobo("%m/%d/%y %I:%M:%S %p", "Temp, °F", lambda v: round(1.8 * v + 32, 4)),
    "HOBOconnect": "#,Date-Time (AEST),Ch:1 - Temperature   (°C),Ch:2 - Light   (lux)\n"
    + rows(lambda k, t, v: f"{k},{t:%m/%d/%Y %H:%M:%S},{v},{k % 7}"),
    "date and time apart": "Date,Time,Temp (°C)\n" + rows(lambda k, t, v: f"{t:%d/%m/%Y,%I:%M %p},{v}"),
    "NDBC": NDBC + rows(lambda k, t, v: f"{t:%Y %m %d %H %M} 999  5.1 1013.2  25.0 {v} 999.0 99.0"),
    "NDBC, recent": NDBC
    + "".join(rows(lambda k, t, v: f"{t:%Y %m %d %H %M} MM {k % 2 or 'MM'} MM MM {v} MM MM").splitlines(True)[::-1]),
    "NDBC, older": "YYYY MM DD hh mm ATMP WTMP\n" + rows(lambda k, t, v: f"{t:%Y %m %d %H %M} 25.0 {v}"),
    "ERDDAP": "station,latitude,time,atmp,wtmp\n,degrees_north,UTC,degree_C,degree_C\n"
    + rows(lambda k, t, v: f"SYN1,24.5,{t:%Y-%m-%dT%H:%M:%SZ},25.0,{v}"),
    "AIMS, readings": "deployment_id,site,from_date,thru_date,depth,parameter,time,cal_val,qc_val,qc_flag\n"
    + rows(lambda k, t, v: f"7,Reef,2019-11-01,2020-03-01,1.9,Water Temperature,{t:%Y-%m-%d %H:%M:%S},{v + 1},{v},1"),
}


@pytest.fixture
def series(tmp_path):
    def write_and_read(*contents, variable=None, errors=(), **options):
        for k, content in enumerate(contents):
            (tmp_path / f"synthetic_{k}.csv").write_text(content, encoding="utf-8")
        return read_site_series(tmp_path, "sst", variable, errors, TableOptions(**options), 0.8)

    return write_and_read


@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_reads_as_it_comes(series, tmp_path, export):
    monthly = series(EXPORTS[export])
    assert monthly.sst.values == approx(MEANS, abs=2e-3) and monthly.time.dt.month.values.tolist() == [11, 12, 1, 2]
    assert np.array_equal(np.unique(paleocal.read_table(tmp_path / "synthetic_0.csv").time), TIMES)


def test_a_logger_of_a_few_days_is_told_by_its_run(tmp_path):
    for spelling in ("%m/%d/%y %H:%M", "%d/%m/%y %H:%M"):
        (tmp_path / "synthetic.csv").write_text("".join(hobo(spelling).splitlines(True)[:14]), encoding="utf-8")
        assert np.array_equal(paleocal.read_table(tmp_path / "synthetic.csv").time, TIMES[:12])


@pytest.mark.parametrize(
    "header",
    [
        "date," + ",".join(f"Water Temperature @1.9m_LEVEL2_value_{each}" for each in ("MIN", "AVG", "MAX")),
        "time,qc_min,qc_val,qc_max",
        "Date,Min Temp,Mean Temp,Max Temp",
        "Date,Tmax (°C),Tmean,Tmin",
        "Date,Tair (°C),Twater,Pressure",
        "Date,Air Temp (°C),Water Temp (°C),Wind (m/s)",
    ],
)
def test_a_daily_table_gives_its_mean(series, header):
    daily = pd.Series(WATER, TIMES).resample("D").mean()
    content = f"{header}\n" + "".join(f"{t:%Y-%m-%d},{v - 1},{v},{v + 1}\n" for t, v in daily.items())
    assert series(content).sst.values == approx(MEANS)


def test_readings_less_than_a_minute_apart_are_no_repeats():
    times = pd.date_range("2020-02-01", "2020-03-01", freq="30s", inclusive="left")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert paleocal.combine(
            xr.Dataset({"sst": ("time", np.full(times.size, 27.0))}, {"time": times})
        ).sst == approx(27)


def test_days_of_the_year(series):
    daily = pd.Series(WATER, TIMES).resample("D").mean()
    assert series("Year,DOY,SST\n" + "".join(f"{t:%Y,%j},{v}\n" for t, v in daily.items())).sst.values == approx(MEANS)


@pytest.mark.parametrize(
    "header, cell",
    [
        ("Salinity (psu)", ""),
        ("Pressure (dbar)", ""),
        ("parameter,mean", "Air Temperature,"),
        ('"Temp, °C (LBL: air)"', ""),
    ],
)
def test_what_is_stated_to_be_something_else_is_no_sst(series, header, cell):
    with pytest.raises(PaleocalError, match="variable="):
        series(f"time,{header}\n" + rows(lambda k, t, v: f"{t},{cell}{v}"))


def test_a_file_without_values_is_passed_over_and_means_are_not_mixed_with_readings(series):
    readings = "time,WTMP\n" + rows(lambda k, t, v: f"{t},{v}")
    with pytest.warns(UserWarning, match="is left out"):
        assert series(readings, "time,WTMP\n2021-01-01,999\n2021-01-02,999\n").sst.size == 4
    with pytest.raises(PaleocalError, match="different steps"):
        series(readings, "time,WTMP\n2021-01-01,27\n2021-02-01,28\n2021-03-01,27\n")


def test_two_sensors_are_a_question(series):
    content = "time,Temp 2m,Temp 10m\n" + rows(lambda k, t, v: f"{t},{v},{v - 1}")
    with pytest.raises(PaleocalError, match="several columns of temperature.*variable="):
        series(content)
    assert series(content, variable="temp 10m").sst.values == approx(MEANS - 1, abs=2e-3)
    with pytest.raises(PaleocalError, match="several depths or sites"):
        series("time,depth,Temp\n" + rows(lambda k, t, v: f"{t},2,{v}\n{t},10,{v - 1}"))


def test_deployments_are_joined_and_two_instruments_are_not(series):
    head, *lines = ("time,Temp\n" + rows(lambda k, t, v: f"{t},{v}")).splitlines(True)
    assert series(head + "".join(lines[200:]), head + "".join(lines[:300])).sst.values == approx(MEANS, abs=2e-3)
    with pytest.raises(PaleocalError, match="overlap"):
        series(head + "".join(lines), head + rows(lambda k, t, v: f"{t + pd.Timedelta(minutes=1)},{v + 0.3}"))


def test_unlabelled_fahrenheit_is_refused(series):
    content = "time,Temp\n" + rows(lambda k, t, v: f"{t},{1.8 * v + 32}")
    with pytest.raises(PaleocalError, match="degF"):
        series(content)
    assert series(content, units={"Temp": "degF"}).sst.values == approx(MEANS, abs=2e-3)


def test_an_instruments_error_does_not_average_out_and_its_faults_are_masked(series):
    content = "time,Temp,Temp error\n" + rows(lambda k, t, v: f"{t},{ {50: 85, 51: -888.88}.get(k, v) },0.2")
    with pytest.warns(UserWarning, match="2 values such as 85 cannot be a sea temperature"):
        monthly = series(content)
        assert series(content, errors=[0.1]).sst_err.values == approx(0.1)
    assert monthly.sst.values == approx(MEANS, abs=0.01) and monthly.sst_err.values == approx(0.2)
