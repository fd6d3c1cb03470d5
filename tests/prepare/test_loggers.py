"""Synthetic loggers and daily fields, against pandas' monthly means."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError

YEARS = 1980 + (np.arange(48) + 0.5) / 12


def temperature(times):
    days = (times - pd.Timestamp("1980")) / pd.Timedelta("1D")
    return pd.Series(27 + 2 * np.sin(2 * np.pi * days / 365.25) + 0.5 * np.sin(2 * np.pi * days), times)


def table(series):
    return xr.Dataset({"sst": ("time", series.values, {"units": "degC"})}, {"time": series.index.values})


@pytest.fixture(scope="module")
def logger():
    """Hourly, then every ten minutes from the middle of a month; with a long and a short gap of each kind."""
    early = pd.date_range("1980-01-20 13:00", "1981-04-15", freq="h", inclusive="left")
    series = temperature(early.append(pd.date_range("1981-04-15", "1982-06-10", freq="10min")))
    series["1981-09-05":"1981-09-20"] = series["1982-02-10":"1982-02-11"] = np.nan
    return table(series.drop(series["1980-06-10":"1980-07-20"].index).drop(series["1980-10-03":"1980-10-05"].index))


@pytest.mark.parametrize("pair", [paleocal.combine, paleocal.collocate])
def test_months_are_weighed_by_time_and_need_their_coverage(record, logger, pair):
    hours = logger.sst.to_series().resample("h").mean().resample("MS")
    expected = hours.mean()[hours.count() >= 0.8 * 24 * hours.mean().index.days_in_month]
    found = pair(record(YEARS), logger).squeeze().dropna("time", subset=["sst"])
    assert found.time.dt.strftime("%Y-%m").values.tolist() == expected.index.strftime("%Y-%m").tolist()
    assert expected.size == 25 and found.sst.values == approx(expected.values, abs=0.002)


@pytest.mark.parametrize("options", [{}, {"period": (1981, 1981)}, {"min_coverage": 0.3}])
def test_collocate_and_combine_agree_for_every_record(record, logger, options):
    logger = logger.assign(sst_err=xr.full_like(logger.sst, 0.2))
    records = xr.concat([record(YEARS, name=name) for name in "ab"], "record")
    one = paleocal.combine(record(YEARS), logger, **options).dropna("time")
    both = paleocal.collocate(records, logger.chunk(time=9000), **options).dropna("time")
    for name in ("d18O", "sst", "sst_err"):
        assert both[name].values == approx(np.tile(one[name], (2, 1)))


def test_a_season_from_a_daily_table(record):
    days = temperature(pd.date_range("1980", "1983-12-31"))
    found = paleocal.collocate(record(YEARS), table(days), season="annual").squeeze()
    assert found.sst.values == approx(days.resample("MS").mean().resample("YS").mean().values, abs=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_daily_field(record, lazy):
    axes = {"time": xr.date_range("1980", periods=731), "lat": [0.0, 2], "lon": [180.0, 182]}
    sst = xr.DataArray(np.random.default_rng(0).normal(27, 1, (731, 2, 2)), axes)
    daily = xr.Dataset({"sst": sst, "sst_err": xr.full_like(sst, 0.3)})
    found = paleocal.collocate(record(YEARS), daily.chunk(time=50) if lazy else daily, period=(1981, 1981)).squeeze()
    assert found.sst.values == approx(sst[366:, 0, 0].resample(time="MS").mean().values)
    assert found.sst_err.values == approx(0.3)


def test_a_logger_of_a_few_days_is_refused(record, logger):
    with pytest.raises(PaleocalError, match="no whole month"):
        paleocal.collocate(record(YEARS), logger.isel(time=slice(100)))
