"""Every path gives the same for synthetic data that are flagged or NaN, and lazy or in memory."""

import warnings

import numpy as np
import pytest
import xarray as xr

import paleocal

YEARS = 1980 + (np.arange(120) + 0.5) / 12


@pytest.fixture(scope="module")
def box(ocean):
    return ocean[["sst", "sst_err", "d18O", "d18O_err"]].sel(lat=[-2, 0, 2, 4], lon=[178, 180, 182, 184])


@pytest.fixture(scope="module")
def fit(box):
    return box.sel(lat=[0], lon=[180, 182]).calib.eiv("sst", "d18O")


def coral(ds):
    return ds[["d18O"]].sel(lat=0, lon=180, drop=True)


def core(ds):
    values = coral(ds).d18O.variable
    columns = {"d18O": ("sample", values.data, values.attrs), "year": ("sample", YEARS)}
    return xr.Dataset(columns, {"record": "core", "lat": 0.0, "lon": 180.0})


def shifted(ds):
    return ds[["d18O"]].assign_coords(lon=ds.lon + 0.5)


def analysis(ds, fit):
    prior, observed = ds[["sst"]].isel(time=slice(20, 60)), ds.d18O.isel(time=slice(10, 15))
    return paleocal.assimilate(prior, fit.calib.forward_operator(ds), observed)


PATHS = {
    "combine": lambda ds, fit: paleocal.combine(coral(ds), ds[["sst", "sst_err"]]),
    "season": lambda ds, fit: paleocal.combine(coral(ds), ds[["sst", "sst_err"]], season="annual"),
    "nearest": lambda ds, fit: paleocal.combine(shifted(ds), ds[["sst", "sst_err"]]),
    "area mean": lambda ds, fit: paleocal.combine(shifted(ds), ds[["sst", "sst_err"]], regrid="mean"),
    "collocate": lambda ds, fit: paleocal.collocate(core(ds), ds[["sst", "sst_err"]], season="annual"),
    "detrend": lambda ds, fit: ds.calib.detrend(),
    "deseasonalize": lambda ds, fit: ds.calib.deseasonalize(),
    "eiv": lambda ds, fit: ds.calib.eiv("sst", "d18O"),
    "prior": lambda ds, fit: ds.calib.eiv("sst", "d18O", prior=paleocal.priors.CORAL_D18O),
    "one series": lambda ds, fit: ds.sel(lat=0, lon=180).calib.eiv("sst", "d18O"),
    "compare": lambda ds, fit: ds.calib.compare("sst", "d18O", methods=["eiv", "ols"], n_boot=20),
    "validate": lambda ds, fit: ds.calib.validate("sst", "d18O"),
    "significant": lambda ds, fit: ds.calib.eiv("sst", "d18O").calib.significant(),
    "predict": lambda ds, fit: ds.calib.eiv("sst", "d18O").calib.predict(ds),
    "reconstruct": lambda ds, fit: fit.calib.reconstruct(ds[["d18O"]]),
    "Ye": lambda ds, fit: fit.calib.forward_operator(ds, weights="bilinear")(ds, season="JJA", baseline="calibration"),
    "pack": lambda ds, fit: fit.calib.forward_operator(ds).pack(ds),
    "full R": lambda ds, fit: xr.DataArray(fit.calib.forward_operator(ds, residuals_of=ds).R),
    "assimilate": analysis,
}
each_path = pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)


def with_values(box, sst, d18O):
    ds = box.copy(deep=True)
    ds.sst[13, 1, 1] = ds.sst[30, 3, 3] = sst
    ds.d18O[14, 1, 1] = d18O
    return ds


@each_path
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("flags", [(-1000, -999), (np.inf, 1e20)])
def test_flags_are_gaps(box, fit, path, flags, lazy):
    flagged = with_values(box, *flags)
    with pytest.warns(UserWarning, match="impossible and are taken as missing"):
        found = path(flagged.chunk(time=50, lat=2) if lazy else flagged, fit).compute()
    xr.testing.assert_allclose(found, path(with_values(box, np.nan, np.nan), fit))
    assert flagged.sst[13, 1, 1] == flags[0]


@each_path
@pytest.mark.parametrize("chunks", [{"time": (0, 50, 0, 70)}, {"lat": (0, 2, 0, 2, 0), "lon": (1, 0, 3)}])
def test_empty_blocks(box, fit, path, chunks):
    xr.testing.assert_allclose(path(box.chunk(chunks), fit).compute(), path(box, fit))


@pytest.mark.parametrize("name", ["combine", "nearest", "detrend", "prior", "validate", "predict", "reconstruct"])
def test_lazy_data_stay_lazy(box, fit, name, nothing_computed):
    with nothing_computed():
        found = PATHS[name](with_values(box, -1000, -999).chunk(lat=2), fit)
    assert all(each.chunks for each in found.data_vars.values())


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        (np.arange(940, 1060), {"units": "degC"}),  # hundredths of a degree
        (np.arange(120.0), {"units": "degC"}),
        (np.linspace(300, 310, 120), {"units": "degC"}),
        (np.r_[-999, np.full(119, 27.0)], {"units": "degC", "quantity": "other"}),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_rescaled_data_that_kept_their_attributes_are_left_alone(values, attrs, lazy):
    ds = xr.Dataset({"sst": ("time", values, attrs)}, {"time": YEARS})
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(paleocal.combine(ds.chunk(time=60) if lazy else ds).sst, values)


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_flag_among_rescaled_data(dtype):
    ds = xr.Dataset({"sst": ("time", np.r_[-999, np.arange(2600, 2719)].astype(dtype))}, {"time": YEARS})
    with pytest.warns(UserWarning, match="-999"):
        np.testing.assert_array_equal(paleocal.combine(ds).sst, np.r_[np.nan, np.arange(2600, 2719)])


@pytest.mark.parametrize("season", ["annual", "DJF", "Apr-Mar"])
@pytest.mark.parametrize("seed", range(4))
def test_seasons_with_missing_months_are_the_same_lazily(box, season, seed):
    rng = np.random.default_rng(seed)
    holed = box.map(lambda each: each.where(rng.random(each.shape) > 0.1), keep_attrs=True)
    parts = coral(holed), holed[["sst"]].sel(lat=0, lon=180, drop=True), holed[["sst"]].rename(sst="tos")
    for chosen in (parts, parts[:2], parts[::2], parts[:1]):
        lazy = paleocal.combine(*(each.chunk(time=7) for each in chosen), season=season)
        xr.testing.assert_allclose(lazy.compute(), paleocal.combine(*chosen, season=season))


def test_a_lazy_copy_of_the_time_is_not_detrended(box):
    ds = coral(box).assign_coords(time=YEARS).assign(age=("time", YEARS))
    xr.testing.assert_identical(ds.chunk().calib.detrend().compute(), ds.calib.detrend())
