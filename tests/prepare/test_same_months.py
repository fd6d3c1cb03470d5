"""A noise-free synthetic coral equals the SST it grew in, so each pair must be equal however its times are given."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.times.timeline import MONTHLY

MONTHS = np.arange(120)
YEARS = 1980 + (MONTHS + 0.5) / 12


@pytest.fixture
def field(sst):
    """With the mark that the readers put on their months."""
    return sst[["sst"]].assign_coords(time=sst.time.assign_attrs(MONTHLY))


@pytest.fixture
def cell(field):
    return field.sel(lat=0, lon=180)


@pytest.fixture
def coral(record, cell):
    return record(YEARS, cell.sst.values)


def count_of_equal_pairs(ds):
    ds = ds.sel(lat=0, lon=180) if "lat" in ds.dims else ds.squeeze()
    ds = ds[["d18O", "sst"]].dropna("time")
    assert ds.d18O.values == approx(ds.sst.values)
    return ds.sizes["time"]


@pytest.mark.parametrize("rule, count", [("YS", 10), ("YE", 10), ("QS", 40), ("QE", 40)])
def test_a_field_resampled_in_xarray_is_not_taken_for_months(coral, field, rule, count):
    means = field.resample(time=rule).mean()
    assert count_of_equal_pairs(paleocal.combine(coral, means)) == count
    with pytest.raises(PaleocalError, match="monthly"):
        paleocal.collocate(coral, means)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    "rule, first, count",
    [("YS-APR", 3, 9), ("YS-OCT", 9, 9), ("QS-DEC", 2, 39), ("QS-FEB", 1, 39), ("6MS", 4, 19), ("2YS", 0, 5)]
    + [("YE-MAR", 3, 9), ("YE-JUN", 6, 9), ("QE-NOV", 2, 39)],
)
def test_resampled_means_that_do_not_divide_the_calendar_year(coral, field, rule, first, count, calendar):
    means = field.convert_calendar(calendar).isel(time=slice(first, None)).resample(time=rule).mean()[["sst"]]
    means = means.isel(time=slice(count))
    with pytest.warns(UserWarning, match="taken for the start.*stamps=") if "S" in rule else nullcontext():
        assert count_of_equal_pairs(paleocal.combine(coral, means)) == count
    said = "start" if "S" in rule else "end"
    assert count_of_equal_pairs(paleocal.combine(coral, means, stamps=["auto", said])) == count


def test_the_first_of_july_is_a_middle_unless_it_is_said_to_be_a_start(coral, field):
    from_july = field.isel(time=slice(6, -6)).resample(time="YS-JUL").mean()
    assert count_of_equal_pairs(paleocal.combine(coral, from_july, stamps=["auto", "start"])) == 9
    years = field.resample(time="YS").mean().isel(time=slice(9)).assign_coords(time=from_july.time)
    with pytest.warns(UserWarning, match="taken for the middle.*stamps='start'"):
        assert count_of_equal_pairs(paleocal.combine(coral, years)) == 9


@pytest.mark.parametrize("first, stamps", [(3, "auto"), (9, "middle")])
def test_a_record_dated_on_the_first_of_april(tmp_path, field, cell, first, stamps):
    means = cell.sst.values[first : first + 108].reshape(-1, 12).mean(axis=1)
    dates = pd.date_range("1980-04" if first == 3 else "1981-04", periods=9, freq="YS-APR")
    pd.DataFrame({"date": dates, "d18O": means}).to_csv(tmp_path / "synthetic.csv", index=False)
    with pytest.warns(UserWarning, match="taken for the start"):
        core = paleocal.open_records(tmp_path / "synthetic.csv", proxy="d18O", sites=(0, 180))
    for pair in (paleocal.collocate, paleocal.combine):
        assert count_of_equal_pairs(pair(core, field, stamps=stamps)) == 9


def test_selected_months_stay_months(coral, field):
    july = field.isel(time=slice(6, None, 12))
    assert count_of_equal_pairs(paleocal.collocate(coral, july)) == 10
    assert count_of_equal_pairs(paleocal.combine(paleocal.combine(coral, july)[["d18O"]], field)) == 10


@pytest.mark.parametrize(
    "rule, stamps", [("YS", "start"), ("YE", "end"), ("QE", "end"), ("MS", "start"), ("ME", "end")]
)
def test_dated_records_of_any_step(tmp_path, field, cell, rule, stamps):
    means = cell.sst.to_series().resample(rule).mean()
    pd.DataFrame({"date": means.index, "d18O": means.values}).to_csv(tmp_path / "synthetic.csv", index=False)
    core = paleocal.open_records(tmp_path / "synthetic.csv", proxy="d18O", sites=(0, 180))
    for pair in (paleocal.collocate, paleocal.combine):
        assert count_of_equal_pairs(pair(core.drop_vars("stamps"), field)) == means.size
        assert count_of_equal_pairs(pair(core, field, stamps=stamps)) == means.size


def test_stamps_move_the_proxy_alone(record, cell):
    core = record(YEARS + 1 / 24, cell.sst.values)
    assert count_of_equal_pairs(paleocal.combine(core, cell, stamps="end")) == 120
    logger = cell.assign_coords(time=YEARS)
    assert count_of_equal_pairs(paleocal.combine(core, logger, stamps=["end", "auto"])) == 120
    with pytest.raises(PaleocalError, match="one for each"):
        paleocal.combine(core, logger, stamps="end")


@pytest.mark.parametrize("offset", [0, -1 / 24])
def test_missing_samples_do_not_widen_their_neighbours(record, field, cell, offset):
    kept = np.random.default_rng(0).random(120) > 0.3
    core = record((YEARS + offset).round(3)[kept], cell.sst.values[kept])
    assert count_of_equal_pairs(paleocal.collocate(core, field)) == kept.sum()


def test_a_seasons_means_share_their_months(coral, field, cell):
    table = cell.rename(sst="d18O").assign(depth=("time", MONTHS))
    assert count_of_equal_pairs(paleocal.combine(table.where(table.depth % 17 > 0), field, season="annual")) == 10
    holed = cell.where(xr.DataArray(MONTHS % 17 > 0, dims="time"))
    for pair in (paleocal.collocate, paleocal.combine):
        assert count_of_equal_pairs(pair(coral, holed, season="annual")) == 10


def test_a_short_column_costs_a_long_one_nothing(field, cell):
    table = cell.rename(sst="d18O").assign(other=("time", np.where(MONTHS < 30, 1.0, np.nan)))
    assert count_of_equal_pairs(paleocal.combine(table, field, season="annual")) == 10


@pytest.mark.parametrize("season, label", [("DJF", None), ("Apr-Mar", None), ("Jul-Jun", "end"), ("Jul", None)])
def test_a_seasons_means_keep_their_season(coral, field, season, label):
    means = paleocal.combine(coral, season=season, year_label=label)
    both = paleocal.combine(means, field)
    assert count_of_equal_pairs(both) >= 9 and both.season == means.season and np.array_equal(both.time, means.time)
    with pytest.raises(PaleocalError, match="monthly data"):
        paleocal.combine(means, field, season="MAM")


def test_coarse_samples_are_not_combined_twice(record, field):
    with pytest.raises(PaleocalError, match="one call"):
        paleocal.combine(paleocal.combine(record(1980 + MONTHS[::2] / 12)), field)


def test_a_model_that_stamps_the_end_of_each_month(coral, field):
    edges = xr.date_range("1980", periods=121, freq="MS", calendar="noleap", use_cftime=True).values
    model = field.assign_coords(time=("time", edges[1:], {"bounds": "time_bound"}))
    model["time_bound"] = ("time", "d2"), np.column_stack([edges[:-1], edges[1:]])
    for pair in (paleocal.collocate, paleocal.combine):
        assert count_of_equal_pairs(pair(coral, model)) == 120
        with pytest.warns(UserWarning, match="a month late"):
            pair(coral, model[["sst"]])


def test_a_period_in_months_does_not_go_with_a_season(coral, field):
    with pytest.raises(PaleocalError, match="With a season"):
        paleocal.collocate(coral, field, period=("1981-04", "1985-03"), season="Apr-Mar")


def test_many_repeated_times_are_reported(cell):
    with pytest.warns(UserWarning, match="several cores"):
        paleocal.combine(xr.concat([cell, cell + 1], "time"))


def test_samples_of_an_uneven_record_reach_their_neighbours(record, field, cell):
    months = np.cumsum(np.tile([1, 3, 2, 2, 3, 1, 2, 3], 6))
    ds = paleocal.collocate(record(YEARS[months]), field).squeeze().dropna("time", subset=["d18O"])
    assert ds.sst[2].item() == approx(cell.sst.values[months[2] + [-1, 0, 1]] @ [0.25, 0.5, 0.25])


@pytest.mark.parametrize("step, count", [(12, 5), (3, 5)])
def test_a_short_coarse_stretch_is_no_gap(record, field, cell, step, count):
    sst, split = cell.sst.values, step * count
    years = np.r_[YEARS[:split].reshape(-1, step).mean(axis=1), YEARS[split:]]
    ds = paleocal.collocate(record(years), field).squeeze().dropna("time", subset=["d18O"])
    assert ds.sst.values[: count - 1] == approx(sst[:split].reshape(-1, step).mean(axis=1)[:-1])


def test_a_lazy_series_shares_its_gaps_too(field, cell, nothing_computed):
    holed = cell.rename(sst="d18O").where(xr.DataArray(MONTHS != 13, dims="time"))
    with nothing_computed():
        ds = paleocal.combine(holed.chunk(), field, season="annual")
    assert count_of_equal_pairs(ds.compute()) == 10


@pytest.mark.parametrize("lazy", [False, True])
def test_a_season_that_the_shared_gaps_leave_too_short_has_no_mean(cell, lazy):
    gaps = {"d18O": [13, 14], "sst": [15, 40]}
    series = [
        cell.sst.where(xr.DataArray(~np.isin(MONTHS, each), dims="time")).rename(name) for name, each in gaps.items()
    ]
    ds = paleocal.combine(*(each.chunk() if lazy else each for each in series), season="annual").compute()
    assert count_of_equal_pairs(ds) == 9 and ds.sel(time=1981).to_dataarray().isnull().all()
    assert ds.d18O.sel(time=1983).item() == approx(np.delete(cell.sst.values[36:48], 4).mean())


def test_a_fields_gap_gives_no_mean_and_is_not_looked_for(coral, field, nothing_computed):
    holed = field.where(xr.DataArray(MONTHS != 13, dims="time"))
    with nothing_computed():
        ds = paleocal.combine(coral, holed.chunk(), season="annual")
    assert count_of_equal_pairs(ds.compute()) == 9


def test_a_side_column_that_costs_samples_is_named(field, cell):
    table = cell.rename(sst="d18O").assign(d13C=("time", np.where(MONTHS % 17, 1.0, np.nan)))
    with pytest.warns(UserWarning, match=r"gaps of \['d13C'\]"):
        assert count_of_equal_pairs(paleocal.combine(table, field, season="annual")) == 10
