"""What the readers make of time stamps, however they are split in files. All data here are synthetic."""

import numpy as np
import pytest
import xarray as xr

import paleocal
from paleocal import PaleocalError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SST = (27, "f4", {"units": "degC"})
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MID_MONTH = 15.2 + 30.4375 * np.arange(12)


@pytest.fixture(params=[1, 2, 100])
def split(request, stored):
    """Open these times from files of 1, 2 or all steps."""

    def read(time, bounds=None, **time_attrs):
        pieces = [slice(k, k + request.param) for k in range(0, len(time), request.param)]
        paths = [
            stored(f"{k}.nc", time=time[each], time_attrs=time_attrs, bounds=bounds and bounds[each], sst=SST)
            for k, each in enumerate(pieces)
        ]
        return paleocal.open_field(paths, "sst")

    return read


def test_lost_bounds_are_reported_once(stored):
    attrs = {"units": "days since 0000-01-01", "calendar": "noleap", "bounds": "time_bnds"}
    paths = [stored(f"{end}.nc", time=[850 * 365 + end], time_attrs=attrs, sst=SST) for end in MONTH_DAYS.cumsum()]
    with pytest.warns(UserWarning, match="a month late") as caught:
        paleocal.open_field(paths, "sst")
    assert len(caught) == 1


def test_yearly_means_do_not_pass_for_julys(split):
    with pytest.raises(PaleocalError, match="step of 12 months"):
        split(182 + 365.25 * np.arange(6))


def test_a_file_for_each_calendar_month_makes_a_series_but_yearly_means_stay_out(stored, months):
    attrs = {"units": "months since 1990-01-01", "calendar": "360_day"}
    paths = [stored(f"{k}.nc", time=k + 12 * np.arange(3), time_attrs=attrs, sst=SST) for k in range(12)]
    assert len(months(paleocal.open_field(paths, "sst"))) == 36
    with pytest.raises(PaleocalError, match="early.nc has a step of 12 months"):
        paleocal.open_field([*paths, stored("early.nc", time=[-36, -24, -12], time_attrs=attrs, sst=SST)], "sst")


def test_a_producers_names_mark_single_months(stored, months):
    years = range(1990, 1994)
    paths = [
        stored(f"ersst.v5.{y}01.nc", time=[0], time_attrs={"units": f"days since {y}-1-1"}, sst=SST) for y in years
    ]
    assert months(paleocal.open_ersst(paths)) == [f"{year}-01" for year in years]


@pytest.mark.parametrize(
    "years",
    [
        (np.arange(12) / 12).round(2),
        np.floor(np.arange(12) / 0.12 + 1e-9) / 100,
        ((np.arange(12) + 0.5) / 12).round(2),
        ((MONTH_DAYS.cumsum() - MONTH_DAYS) / 365).round(4),
    ],
    ids=["rounded", "cut", "middles", "counted in days"],
)
@pytest.mark.parametrize("origin, units", [(1950, "years"), (0, "years since 1950-01-01")])
def test_decimal_years(split, months, years, origin, units):
    assert months(split(origin + years, units=units)) == [f"1950-{month:02d}" for month in range(1, 13)]


def test_last_days_in_decimal_years_do_not_pass_for_firsts(split):
    with pytest.raises(PaleocalError, match="given twice"):
        split(1950 + (MONTH_DAYS.cumsum() - 1) / 365, units="years")


def test_monthly_means_with_bounds_of_one_day(split, months):
    with pytest.warns(UserWarning, match="bounds of about a day"):
        ds = split(MID_MONTH, np.c_[MID_MONTH - 0.5, MID_MONTH + 0.5].tolist())
    assert months(ds) == [f"1990-{month:02d}" for month in range(1, 13)] and (ds.sst == 27).all()


def test_one_day_a_month_of_a_daily_product_is_too_little(stored):
    daily = (27, "f4", {"units": "degC", "long_name": "Daily sea surface temperature"})
    with pytest.raises(PaleocalError, match="min_coverage="):
        paleocal.open_field(stored(time=MID_MONTH, bounds=np.c_[MID_MONTH - 0.5, MID_MONTH + 0.5], sst=daily), "sst")


def test_a_climatology_is_no_series(stored):
    bounds = np.c_[MID_MONTH - 15, MID_MONTH + 15 + 29 * 365.25]
    path = stored(time=MID_MONTH, time_attrs={"climatology": "edges"}, bounds=bounds, sst=SST)
    with pytest.raises(PaleocalError, match="climatology.*29 years"):
        paleocal.open_field(path, "sst")
    alone = xr.load_dataset(path)[["sst"]]
    for read in (lambda: paleocal.open_field(alone, "sst"), lambda: paleocal.combine(alone)):
        with pytest.raises(PaleocalError, match="climatology"):
            read()


MONTHS_360 = {"units": "months since 1960-01-01", "calendar": "360"}
CLIMATOLOGIES = {
    "Ferret's": (np.arange(12) + 0.5, MONTHS_360 | {"modulo": 12.0}, {}),
    "IRI's": (np.arange(12) + 0.5, MONTHS_360 | {"modulus": 12.0, "pointwidth": 1.0}, {}),
    "without dates": (np.arange(1, 13), {"units": "month", "modulo": " "}, {}),
    "daily": (np.arange(365), {"modulo": " "}, {}),
    "seasonal": (MID_MONTH[1::3], {"climatology": "lost"}, {}),
    "PSL's": (MID_MONTH, {"climo_period": "1991/01/01 - 2020/12/31"}, {}),
    "year 0": (MID_MONTH, {"units": "days since 0000-01-01"}, {}),
    "year 0 of a model": (MID_MONTH, {"units": "days since 0000-01-01", "calendar": "noleap"}, {}),
    "year 1": (24 * MID_MONTH, {"units": "hours since 1-1-1"}, {}),
    "over years": (MID_MONTH, {}, {"cell_methods": "time: mean within years time: mean over years"}),
    "described": (MID_MONTH, {}, {"long_name": "Long Term Mean of Sea Surface Temperature"}),
}


@pytest.mark.parametrize("time, time_attrs, attrs", CLIMATOLOGIES.values(), ids=CLIMATOLOGIES)
def test_other_signs_of_a_climatology(stored, time, time_attrs, attrs):
    with pytest.raises(PaleocalError, match="holds a climatology"):
        paleocal.open_field(stored(time=time, time_attrs=time_attrs, sst=(27, "f4", attrs)), "sst")


def test_a_climatology_in_several_files(split):
    with pytest.raises(PaleocalError, match="climatology.*year 0 or 1"):
        split(MID_MONTH, units="days since 0001-01-01")


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "ignore::cftime.CFWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"time_attrs": {"modulo": " "}},
        {"time_attrs": {"units": "days since 0001-01-01", "calendar": "noleap"}},
        {"bounds": np.c_[MID_MONTH - 15 - 29 * 365.25, MID_MONTH + 15]},
    ],
)
def test_a_climatology_is_refused_by_both_routes(stored, options):
    path = stored(time=MID_MONTH, sst=SST, **options)
    for read in (lambda: paleocal.open_field(path, "sst"), lambda: paleocal.combine(xr.load_dataset(path))):
        with pytest.raises(PaleocalError, match="holds a climatology"):
            read()


def test_series_that_only_resemble_a_climatology(stored, months):
    ends = MONTH_DAYS.cumsum()
    run = {"time": ends, "bounds": np.c_[ends - MONTH_DAYS, ends], "sst": SST}
    path = stored(time_attrs={"units": "days since 0001-01-01", "calendar": "noleap"}, **run)
    assert months(paleocal.open_field(path, "sst"))[0] == "0001-01"
    anomaly = (0.5, "f4", {"long_name": "SST anomaly from the 1971-2000 climatology"})
    assert len(months(paleocal.open_field(stored("a.nc", time=MID_MONTH, sst=anomaly), "sst"))) == 12
    path = stored("b.nc", time=np.arange(36) + 0.5, time_attrs=MONTHS_360 | {"modulo": 12}, sst=SST)
    with pytest.warns(UserWarning, match="may hold a climatology"):
        assert len(months(paleocal.open_field(path, "sst", period=(1961, 1961)))) == 12


@pytest.mark.parametrize("step", [3, 5])
def test_seasonal_means_do_not_pass_for_their_middle_months(split, step):
    with pytest.raises(PaleocalError, match=f"step of {step} months.*single months, or longer means"):
        split(np.arange(1.5, 24, step), **MONTHS_360)


@pytest.mark.parametrize("time", [[0.5, 12.5, 24.5], [0.5, 2.5, 4.5], [1.5, 6.5, 13.5, 18.5]])
def test_months_that_look_selected_are_read_with_a_warning(split, time):
    with pytest.warns(UserWarning, match="taken for single months") as caught:
        assert split(time, **MONTHS_360).time.sample_span == "month"
    assert len(caught) == 1


def test_files_that_state_how_long_their_means_are(stored, save, months):
    sst = np.random.default_rng(0).normal(27, 2, 24)
    monthly = paleocal.open_field(stored("months.nc", sst=(sst, "f8", {"units": "degC"})), "sst")
    assert months(paleocal.open_field(save(monthly.isel(time=slice(1, None, 3))), "sst")) == months(monthly)[1::3]
    with pytest.raises(PaleocalError, match="step of 3 months"):
        paleocal.open_field(monthly.coarsen(time=3).mean(), "sst")

    def of_width(width):
        attrs = {"units": "months since 1990-01-01", "calendar": "360", "pointwidth": width}
        means = sst.reshape(-1, 3).mean(1), "f8", {"units": "degC"}
        return paleocal.open_field(
            stored(f"{width}.nc", time=np.arange(1.5, 24, 3), time_attrs=attrs, mean=means), "mean"
        )

    assert months(of_width(1.0)) == months(monthly)[1::3]
    both = paleocal.combine(of_width(3.0), monthly)
    assert both.sizes["time"] == 8
    np.testing.assert_allclose(both["mean"], both.sst)


@pytest.mark.parametrize("period, rows", [((1981, 1990), slice(12, None)), (("1980-02", "1980-04"), slice(1, 4))])
def test_a_period(written, period, rows):
    folder = written[0]
    for read in (
        lambda **options: paleocal.open_ersst(folder / "ersst", **options),
        lambda **options: paleocal.open_en4(folder / "en4", weights=True, **options),
        lambda **options: paleocal.open_field(folder / "ersst", "sst", uncertainty="err", **options),
    ):
        xr.testing.assert_equal(read(period=period), read().isel(time=rows))


def test_a_period_without_data_says_what_there_is(written):
    with pytest.raises(PaleocalError, match="cover 1980-01 to 1981-12.*period="):
        paleocal.open_ersst(written[0] / "ersst", period=(1950, 1960))


def test_a_period_does_not_turn_a_day_into_a_month(stored):
    with pytest.raises(PaleocalError, match="too little of 1990-02"):
        paleocal.open_field(stored(time=np.arange(32) + 0.5, sst=SST), "sst", period=("1990-02", "1990-02"))
