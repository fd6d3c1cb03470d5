import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.times.seasons import parse_season

MONTHS = np.arange(120)


def pairs(records, *fields, **options):
    return paleocal.collocate(records, *fields, **options).isel(record=0).dropna("time", subset=["d18O"])


@pytest.fixture
def cell(sst):
    return sst.sel(lat=0, lon=180)


@pytest.mark.parametrize(
    "offset, digits, found", [(0, 2, "start"), (0, 3, "start"), (0.5, 2, "middle"), (0.5, 8, "middle")]
)
def test_monthly_stamps_land_in_their_own_month(record, sst, cell, offset, digits, found):
    ds = pairs(record((1980 + (MONTHS + offset) / 12).round(digits)), sst)
    assert ds.stamps == found and ds.d18O.values.tolist() == MONTHS.tolist()
    assert ds.sst.values == approx(cell.sst.values) and ds.sst_err.values == approx(cell.sst_err.values)


def test_the_convention_can_be_overridden_by_record(record, sst):
    ds = pairs(record(1980 + (MONTHS + 1) / 12), sst, stamps={"core": "end"})
    assert ds.d18O.values.tolist() == MONTHS.tolist() and ds.time[0].dt.month == 1


@pytest.mark.parametrize("step, offset", [(2, 0), (2, 1), (3, 1.5), (12, 0), (12, 6)])
def test_the_field_is_averaged_over_each_coarse_sample(record, sst, cell, step, offset):
    ds = pairs(record(1980 + (MONTHS[::step] + offset) / 12), sst)
    assert ds.d18O.values.tolist() == list(range(120 // step))
    assert ds.sst.values == approx(cell.sst.values.reshape(-1, step).mean(axis=1))
    assert ds.sst_err.values == approx(np.linalg.norm(cell.sst_err.values.reshape(-1, step), axis=1) / step)


def test_finer_records_are_binned(record, sst):
    ds = pairs(record(1980 + (np.arange(480) + 0.5) / 48), sst)
    assert ds.d18O.values == approx(4 * MONTHS + 1.5) and ds.d18O_err.values == approx(0.05)


def test_repeated_times_are_averaged(record, sst):
    ds = pairs(record(1980 + (np.insert(MONTHS, 5, 5) + 0.5) / 12), sst)
    assert ds.d18O.values[4:7] == approx([4, 5.5, 7])


@pytest.mark.parametrize("rho", [0, 0.6, 1])
def test_errors_of_means_follow_the_stated_autocorrelation(record, sst, cell, rho):
    ds = pairs(record(1980 + (MONTHS + 0.5) / 12), sst, season="annual", error_autocorrelation=rho)
    error, correlation = cell.sst_err.values[:12], rho ** abs(np.subtract.outer(MONTHS[:12], MONTHS[:12]))
    assert ds.sst_err[0].item() == approx(np.sqrt(error @ correlation @ error) / 12)


@pytest.mark.parametrize(
    "season, label, first_year, months",
    [
        ("annual", None, 1980, range(12)),
        ("Apr-Mar", None, 1980, range(3, 15)),
        ("Apr-Mar", "end", 1981, range(3, 15)),
        ("DJF", None, 1981, range(11, 14)),
        ([6, 7, 8], None, 1980, range(5, 8)),
    ],
)
def test_seasons_and_their_labels(record, sst, cell, season, label, first_year, months):
    first = pairs(record(1980 + (MONTHS + 0.5) / 12), sst, season=season, year_label=label).isel(time=0)
    assert (first.time, first.d18O.item()) == (first_year, approx(np.mean(months)))
    assert first.sst.item() == approx(cell.sst.values[months].mean())


def test_a_season_needs_its_coverage(record, sst):
    holed = record(1980 + (np.delete(MONTHS, [14, 15, 16]) + 0.5) / 12)
    assert 1981 not in pairs(holed, sst, season="annual").time
    assert 1981 in pairs(holed, sst, season="annual", min_coverage=0.7).time


def test_an_unknown_season_is_refused():
    with pytest.raises(PaleocalError, match="season"):
        parse_season("summer", None)


def test_the_nearest_ocean_cell_by_great_circle(record, sst):
    lat, lon = (np.radians(each.values) for each in xr.broadcast(sst.lat, sst.lon))
    for site in ((-9, 147), (9.3, -160.2), (0.2, -179.4), (3, 179.9)):
        a, b = np.radians(site)
        km = 6371 * np.arccos(np.sin(a) * np.sin(lat) + np.cos(a) * np.cos(lat) * np.cos(b - lon))
        nearest = km[sst.sst[0].notnull()].min()
        ds = pairs(record(1980.5 + MONTHS[:9], lat=site[0], lon=site[1]), sst, max_distance_km=2000)
        assert ds.distance_km.item() == approx(nearest, rel=1e-4) and ds.sst.notnull().all()


def test_records_without_pairs_say_why(record, sst):
    years = 1980.5 + MONTHS[:9]
    records = xr.concat([record(years, lat=30.0, name="far"), record(years - 500, name="old"), record(years)], "record")
    ds = paleocal.collocate(records, sst)
    assert "km away" in ds.problem[0].item() and "1480" in ds.problem[1].item() and ds.problem[2] == ""
    assert ds.sst[:2].isnull().all()


def test_only_the_chunks_with_sites_are_read_in_full(record, sst):
    read = set()

    def note(block, block_id=None):
        read.add(block_id)
        return block

    lazy = sst.chunk(time=2, lat=5, lon=10)
    lazy["sst"] = lazy.sst.copy(data=lazy.sst.data.map_blocks(note, meta=lazy.sst.data._meta))
    paleocal.collocate(record(1980 + (MONTHS + 0.5) / 12), lazy)
    chunks_in_time = [sum(each[1:] == place for each in read) for place in np.ndindex(3, 4)]
    assert sorted(chunks_in_time)[-1] == 60 and sorted(chunks_in_time)[-2] <= 12  # twelve months show where land is
