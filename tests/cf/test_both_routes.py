"""A file's metadata mean the same through open_field and through xarray. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback
from pytest import approx

import paleocal
from paleocal import PaleocalError

CELL = {"lat": [0.0], "lon": [180.0]}
VARIANCES = [
    ("sst_err", {"long_name": "error variance of sst", "units": "degC^2"}),
    ("sst_err", {"units": "K2"}),
    ("sst_err", {"units": "degC*degC"}),
    ("sst_err", {"error_measure": "variance"}),
    ("sst_var", {"long_name": "analysis error variance", "units": "degC"}),
    ("ev", {"var_desc": "Error Variance", "units": "(degC)**2"}),
]
pytestmark = pytest.mark.filterwarnings("ignore:.*described as a variance", "ignore:The time bounds lie halfway")


@pytest.fixture(params=["open_field", "xarray"])
def reopened(request, tmp_path):
    def reopen(ds, name):
        ds.to_netcdf(tmp_path / "synthetic.nc")
        if request.param == "xarray":
            return xr.load_dataset(tmp_path / "synthetic.nc")
        return paleocal.open_field(tmp_path / "synthetic.nc", name).compute()

    return reopen


@pytest.fixture
def pair():
    """A coral of slope -0.22, and a temperature with noise of 0.4."""
    ds = paleocal.simulate(600, x_err=0.4, y_err=0.05, signal_autocorrelation=0.0).drop_attrs()
    ds = ds.assign_coords(time=pd.date_range("1950-01-01", periods=600, freq="MS") + pd.Timedelta(days=14))
    return xr.Dataset({"d18O": ds.y, "d18O_err": ds.y_err}), ds.x.expand_dims(CELL).assign_attrs(units="degC")


def with_variance(sst, name="sst_err", attrs=VARIANCES[0][1]):
    variance = xr.full_like(sst, 0.16).drop_attrs(deep=False).assign_attrs(attrs)
    return xr.Dataset({"sst": sst.assign_attrs(ancillary_variables=name), name: variance})


def stated_variance(ds, **options):
    return ds.calib.eiv("sst", "d18O", **options).compute().x_error_variance.item()


@pytest.mark.parametrize("name, attrs", VARIANCES)
def test_an_error_variance_is_no_standard_deviation(reopened, pair, name, attrs):
    coral, field = pair[0], reopened(with_variance(pair[1], name, attrs), "sst")
    both = paleocal.combine(coral, field)
    assert both.sst_err.values == approx(0.4)
    assert both.calib.eiv("sst", "d18O").slope.item() == approx(-0.22, abs=0.01)
    assert stated_variance(field.merge(coral)) == approx(0.16)
    assert stated_variance(field.merge(coral).calib.detrend()) == approx(0.16, abs=0.005)
    assert stated_variance(paleocal.combine(coral, field, season="annual"), y_err=0.1) == approx(0.16 / 12)
    record = coral.rename(time="sample").assign(year=("sample", 1950 + (np.arange(600) + 0.5) / 12))
    record = record.drop_vars("sample").assign_coords(record="core", lat=0.0, lon=180.0)
    assert paleocal.collocate(record, field).sst_err.values == approx(0.4)


def test_a_variance_that_is_named_or_lazy_is_converted_and_reported(pair, nothing_computed):
    ds = with_variance(pair[1], "sst_var").merge(pair[0])
    for given in ("sst_var", ds.sst_var):
        with pytest.warns(UserWarning, match="square root is used"):
            assert stated_variance(ds, x_err=given) == approx(0.16)
    with nothing_computed():
        lazy = paleocal.combine(ds.chunk(), season="annual")
    assert lazy.sst_err.values == approx(0.4 / 12**0.5)


def test_a_root_that_kept_its_attributes_is_not_taken_twice(pair, tmp_path):
    with_variance(pair[1]).merge(pair[0]).to_netcdf(tmp_path / "synthetic.nc")
    ds = xr.load_dataset(tmp_path / "synthetic.nc")
    root = np.sqrt(ds.sst_err).assign_attrs(ds.sst_err.attrs)
    for data, given in ((ds, root), (ds.assign(sst_err=root), None)):
        with pytest.warns(UserWarning, match="used as one standard deviation"):
            assert stated_variance(data, x_err=given) == approx(0.16)
    assert stated_variance(ds.assign(sst_err=root.assign_attrs(error_measure="sd"))) == approx(0.16)


def test_a_normalised_variance_is_refused(reopened, pair):
    field = with_variance(pair[1], "sst_err", {"var_desc": "Normalized Error Variance", "units": "-"})
    with pytest.raises(PaleocalError, match="normalised"):
        stated_variance(paleocal.combine(pair[0], reopened(field, "sst")))
    both = paleocal.combine(pair[0], field)
    assert stated_variance(both, x_err=0.3) == approx(0.09) and both.calib.ols("sst", "d18O").status == 0


@pytest.mark.parametrize(
    "units, squared", [("mmol/mol", "(mmol/mol)^2"), ("0.001", "1e-6"), ("‰", "‰²"), ("m2", "(m2)^2")]
)
def test_variances_in_other_units(reopened, pair, units, squared):
    field = with_variance(
        pair[1].assign_attrs(units=units), "sst_err", {"long_name": "error variance", "units": squared}
    )
    assert paleocal.combine(reopened(field, "sst")).sst_err.values == approx(0.4)


def test_a_variance_that_is_named_after_averaging_is_that_of_the_mean(pair):
    yearly = paleocal.combine(pair[0], with_variance(pair[1], "sst_var"), season="annual")
    assert stated_variance(yearly, x_err="sst_var") == approx(0.16 / 12)


@pytest.mark.parametrize(
    "name, attrs",
    [
        ("sst_err", {"long_name": "square root of the error variance", "units": "degC"}),
        ("sst_err", {"error_measure": "2 sigma"}),
        ("sst_variance", {}),
    ],
)
def test_an_error_in_doubt_is_used_as_it_stands_and_reported(pair, name, attrs):
    with pytest.warns(UserWarning, match="used as one standard deviation"):
        assert stated_variance(with_variance(pair[1], name, attrs).merge(pair[0]), x_err=name) == approx(0.16**2)


def test_the_error_of_an_area_is_no_variance(reopened, pair):
    field = with_variance(pair[1].assign_attrs(units="m2"), "sst_err", {"long_name": "standard error", "units": "m2"})
    assert paleocal.combine(reopened(field, "sst")).sst_err.values == approx(0.16)


def test_an_error_in_other_units_is_reported(pair):
    with pytest.warns(UserWarning, match="is in '%'"):
        stated_variance(with_variance(pair[1], "sst_err", {"units": "%"}).merge(pair[0]))


def means_with_bounds(first, length, step, stamp, calendar="standard"):
    """Monthly temperatures, and a noise-free coral that is their mean over ``length`` months in every ``step``."""
    edges = xr.date_range("1950-01-01", periods=301, freq="MS", calendar=calendar).values
    sst = np.random.default_rng(0).normal(27, 2, 300)
    starts = np.arange(first, 300 - length, step)
    low, high = edges[starts], edges[starts + length]
    stamps = {"start": low, "middle": low + (high - low) / 2, "end": high}[stamp]
    coral = xr.DataArray([sst[k : k + length].mean() for k in starts], {"time": stamps}).expand_dims(CELL)
    ds = xr.Dataset({"d18O": coral, "time_bnds": (("time", "nv"), np.column_stack([low, high]))})
    ds["time"].attrs["bounds"] = "time_bnds"
    ds["time"].encoding = {"units": "hours since 1950-01-01", "dtype": float}
    return ds, xr.DataArray(sst, {"time": 1950 + (np.arange(300) + 0.5) / 12}, name="sst")


def assert_paired(ds, count):
    assert ds.sizes["time"] == count and ds.d18O.squeeze().values == approx(ds.sst.values)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("stamp", ["start", "middle", "end"])
@pytest.mark.parametrize(
    "first, length, step",
    [(3, 12, 12), (6, 12, 12), (0, 12, 12), (11, 3, 3), (11, 3, 12), (6, 1, 12), (0, 1, 1), (0, 60, 60)],
)
def test_time_bounds_say_which_months_a_mean_covers(reopened, first, length, step, stamp, calendar):
    ds, sst = means_with_bounds(first, length, step, stamp, calendar)
    assert_paired(paleocal.combine(reopened(ds, "d18O"), sst), ds.sizes["time"])


def test_a_season_does_not_relabel_other_months(reopened):
    ds, sst = means_with_bounds(3, 12, 12, "start")
    field = reopened(ds, "d18O")
    assert_paired(paleocal.combine(field, sst, season="Apr-Mar"), 24)
    with pytest.raises(PaleocalError, match="No season is covered"):
        paleocal.combine(field, sst, season="annual")


@pytest.mark.parametrize("inward", [(0, 1), (15, 16)], ids=["to the last day", "first to last stamp"])
def test_bounds_that_stop_short_of_their_months(reopened, inward):
    ds, sst = means_with_bounds(3, 12, 12, "middle")
    ds["time_bnds"] = ds.time_bnds.copy(data=ds.time_bnds.values + np.array([inward[0], -inward[1]], "timedelta64[D]"))
    assert_paired(paleocal.combine(reopened(ds, "d18O"), sst), 24)


def test_bounds_in_decimal_years_on_a_time_of_another_name(reopened):
    ds, sst = means_with_bounds(6, 12, 12, "start")
    years = 1950.5 + np.arange(24)
    ds = ds.assign_coords(time=("time", years, {"units": "year", "bounds": "time_bnds"}))
    ds["time_bnds"] = ("time", "nv"), np.column_stack([years, years + 1])
    assert_paired(paleocal.combine(reopened(ds.rename(time="year"), "d18O"), sst), 24)


def test_a_variable_alone_keeps_the_readers_bounds_and_says_that_it_lost_xarrays(tmp_path):
    ds, sst = means_with_bounds(6, 12, 12, "start")
    ds.to_netcdf(tmp_path / "synthetic.nc")
    assert_paired(paleocal.combine(paleocal.open_field(tmp_path / "synthetic.nc", "d18O").d18O, sst), 24)
    with pytest.warns(UserWarning, match="bounds 'time_bnds' are missing"):
        paleocal.combine(ds.d18O, sst)
    assert_paired(paleocal.combine(ds.d18O, sst, stamps=["start", "auto"]), 24)


def test_bounds_that_were_averaged_or_guessed_move_nothing():
    ds, sst = means_with_bounds(0, 1, 1, "middle")
    for months in (3, 12):
        assert_paired(paleocal.combine(ds.isel(time=slice(288)).coarsen(time=months).mean(), sst), 288 // months)
    ds, sst = means_with_bounds(0, 1, 1, "start")
    assert_paired(paleocal.combine(ds.assign(time_bnds=ds.time_bnds - np.timedelta64(15, "D")), sst), 299)


@pytest.mark.filterwarnings("ignore:The time bounds", "ignore:The data were read as means")
@pytest.mark.parametrize("length, count", [(2, 6), (6, 2), (3, 4), (4, 3), (12, 2)])
def test_means_that_were_coarsened_leave_their_bounds_behind(reopened, length, count):
    ds, sst = means_with_bounds(0, length, length, "middle")
    coarse = reopened(ds, "d18O").isel(time=slice(288 // length)).coarsen(time=count).mean()
    both = paleocal.combine(coarse, sst)
    assert xr.corr(both.d18O.squeeze(), both.sst) > 0.99


def test_the_readers_bounds_yield_to_stamps_that_were_changed(tmp_path):
    ds, sst = means_with_bounds(0, 12, 12, "middle")
    ds.to_netcdf(tmp_path / "synthetic.nc")
    field = paleocal.open_field(tmp_path / "synthetic.nc", "d18O")
    assert_paired(paleocal.combine(field.assign_coords(time=field.time.copy(data=field.time // 1)), sst), 24)
    assert_paired(paleocal.combine(field.isel(time=[2, 3, 9, 20]), sst), 4)
    with pytest.warns(UserWarning, match="only selected"):
        paleocal.combine(field.isel(time=slice(None, None, 3)), sst)


def test_lazy_bounds_are_read_once():
    ds, _ = means_with_bounds(0, 1, 1, "start")
    ds["time_bnds"] = (ds.time_bnds - np.timedelta64(15, "D")).chunk()
    reads = []
    with Callback(start=reads.append):
        paleocal.combine(ds)
    assert len(reads) == 1


def test_a_short_first_mean(reopened):
    ds, sst = means_with_bounds(2, 3, 3, "end")
    ds["time_bnds"][0, 0], ds["d18O"][..., 0] = np.datetime64("1950-04-01"), sst[3:5].mean()
    assert_paired(paleocal.combine(reopened(ds, "d18O"), sst), ds.sizes["time"])


@pytest.mark.parametrize("length", [3, 12])
def test_bounds_that_were_guessed_from_start_stamps_are_passed_over(reopened, length):
    ds, sst = means_with_bounds(0, length, length, "start")
    half = np.diff(ds.time_bnds.values) / 2
    ds["time_bnds"] = ds.time_bnds.copy(data=ds.time.values[:, None] + np.hstack([-np.roll(half, 1), half]))
    with pytest.warns(UserWarning, match="stamps are taken to be right"):
        assert_paired(paleocal.combine(reopened(ds, "d18O"), sst), ds.sizes["time"])


def test_positions_and_times_are_found_alike(reopened):
    """As NEMO and POP write them: a dummy time, a nominal axis, and a second, staggered pair of positions."""
    y, x = np.indices((2, 3)).astype(float)
    north, east = {"units": "degrees_north"}, {"units": "degrees_east"}
    coords = {
        "time_counter": np.repeat(np.datetime64("1900-01-01", "ns"), 3),
        "time_centered": ("time_counter", pd.date_range("2000-01-01", periods=3, freq="MS") + pd.Timedelta(days=15)),
        "y": ("y", [50.0, 60.0], north),
        "ULAT": (("y", "x"), y + 0.5, north),
        "ULONG": (("y", "x"), x + 0.5, east),
        "TLAT": (("y", "x"), y, north),
        "TLONG": (("y", "x"), x, east),
    }
    ds = xr.Dataset({"tos": (("time_counter", "y", "x"), np.tile(10 * y + x, (3, 1, 1)))}, coords)
    ds["tos"].encoding["coordinates"] = "time_centered TLAT TLONG"
    record = xr.Dataset({"d18O": ("sample", [1.0, 2, 3]), "year": ("sample", 2000 + (np.arange(3) + 0.5) / 12)})
    both = paleocal.collocate(record.assign_coords(record="core", lat=1.0, lon=2.0), reopened(ds, "tos"))
    assert both.tos.values.tolist() == [[12] * 3] and both.distance_km.item() == approx(0)


@pytest.fixture
def winters():
    ocean = paleocal.datasets.synthetic_ocean(years=30).sel(lat=[0], lon=[180, 200])
    return ocean, paleocal.combine(ocean[["d18O", "d18O_err", "sst", "sst_err"]], season="DJF")


@pytest.mark.parametrize(
    "rebuild",
    [
        lambda ds: xr.Dataset({name: ds[name] for name in ds.data_vars}),
        lambda ds: ds.drop_attrs(deep=False).rename(time="winter"),
        lambda ds: ds.assign_coords(time=ds.time.values.astype(float)),
    ],
)
def test_a_rebuilt_dataset_keeps_its_season(winters, rebuild):
    ocean, ds = winters[0], rebuild(winters[1])
    dim = "time" if "time" in ds.dims else "winter"
    fit = ds.calib.eiv("sst", "d18O", dim=dim)
    assert (fit.season, fit.year_label, fit.calib.predict(ds).season) == ("Dec-Feb", "end", "Dec-Feb")
    assert fit.calib.forward_operator(ocean)(ocean).sizes["time"] == 29
    again = paleocal.combine(ds.rename({dim: "time"}), ocean.sst.rename("again"))
    assert again.again.values == approx(again.sst.values)


def test_a_saved_season_is_read_as_one(reopened, winters):
    both = paleocal.combine(reopened(winters[1], "sst"), winters[0].sst.rename("again"))
    assert both.season == "Dec-Feb" and both.again.values == approx(both.sst.values)


def test_a_users_own_word_for_a_season_stays(winters):
    assert winters[1].assign_attrs(season="wet").calib.eiv("sst", "d18O").season == "wet"


def test_a_prior_of_another_season_is_reported(winters):
    op = winters[1].calib.eiv("sst", "d18O").calib.forward_operator(winters[0])
    with pytest.warns(UserWarning, match="holds Jun-Aug means"):
        op(paleocal.combine(winters[0].sst, season="JJA"))


def test_two_seasons_on_one_dataset_are_reported(winters):
    with pytest.warns(UserWarning, match="Jun-Aug means, which is assumed"):
        assert winters[1].assign_attrs(season="JJA").calib.eiv("sst", "d18O").season == "JJA"


def test_a_long_name_of_ours_steers_nothing(pair, tmp_path):
    def renamed(ds):
        for each in ds.variables.values():
            each.attrs["long_name"] = "something else"
        return ds

    july = renamed(paleocal.combine(pair[0]).isel(time=slice(6, None, 12)))
    assert paleocal.combine(july, pair[1].rename("sst")).sst.squeeze().values == approx(pair[1][0, 0, 6::12].values)
    coarse = renamed(paleocal.combine(pair[0].isel(time=slice(None, None, 2))))
    with pytest.raises(PaleocalError, match="one call"):
        paleocal.combine(coarse, pair[1].rename("sst"))
    frame = pd.DataFrame({"sst": pair[1].values.ravel(), "sst ±": 0.4, "d18O": pair[0].d18O.values})
    frame.to_csv(tmp_path / "synthetic.csv", index=False)
    assert stated_variance(renamed(paleocal.read_table(tmp_path / "synthetic.csv")), y_err=0.05) == approx(0.16)


def test_data_that_were_saved_without_a_sample_span_keep_their_months(pair, tmp_path):
    def saved_without_it(ds):
        del ds.time.attrs["sample_span"]
        ds.to_netcdf(tmp_path / "synthetic.nc")
        return xr.load_dataset(tmp_path / "synthetic.nc")

    july, sst = saved_without_it(paleocal.combine(pair[0]).isel(time=slice(6, None, 12))), pair[1].rename("sst")
    assert paleocal.combine(july, sst).sst.squeeze().values == approx(sst[0, 0, 6::12].values)
    with pytest.raises(PaleocalError, match="one call"):
        paleocal.combine(saved_without_it(paleocal.combine(pair[0].isel(time=slice(None, None, 2)))), sst)
