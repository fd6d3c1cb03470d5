"""Flags, valid ranges, units and multiples of an error. All data here are synthetic."""

import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAN = np.nan
DEGC = {"units": "degC"}
SD = DEGC | {"long_name": "error standard deviation"}


def series(ds, name="sst"):
    return ds[name].values[:, 0, 0]


@pytest.fixture(params=["file", "decoded", "undecoded", "dask"])
def opened(request):
    """open_field by each route, computed."""

    def read(path, variable="sst", **options):
        if request.param != "file":
            with warnings.catch_warnings(action="ignore"):
                path = xr.load_dataset(path, decode_cf=request.param != "undecoded")
        return paleocal.open_field(
            path.chunk(time=2) if request.param == "dask" else path, variable, **options
        ).compute()

    return read


def test_hadissts_ice_is_no_temperature(stored):
    rng = np.random.default_rng(0)
    true = 4 + 3 * np.sin(np.arange(240) * np.pi / 6) + rng.normal(0, 0.3, 240)
    flagged = np.where(true < 1, -1000, true)
    path = stored(
        sst=(flagged, "f4", {"units": "C", "_FillValue": -1e30}), err=(np.where(true < 1, -1, 0.05), "f4", SD)
    )
    with pytest.warns(UserWarning, match="impossible for (a sea temperature, such as -1000|an error)") as caught:
        ds = paleocal.open_field(path, "sst", uncertainty="err").compute()
    assert len(caught) == 2
    assert series(ds) == approx(np.where(true < 1, NAN, true), nan_ok=True)
    fit = ds.assign(d18O=("time", -0.22 * true + rng.normal(0, 0.05, 240))).calib.eiv("sst", "d18O", y_err=0.05)
    assert fit.slope.values == approx(-0.22, abs=0.005) and (fit.status == 0).all()


@pytest.mark.parametrize(
    "variable, name, units, good, bad, shift",
    [
        ("sst", None, "degC", 27, -9.99, 0),
        ("t", "sst", "degC", 27, 60, 0),
        ("tos", None, "K", 300, 0, 273.15),
        ("so", None, "1", 35, -1, 0),
        ("salt", None, "g/kg", 35, 1e20, 0),
        ("d18O", None, "permil", -5, -999, 0),
        ("SrCa", None, "mmol/mol", 9, -9.99, 0),
        ("anything", None, "m", 1e6, np.inf, 0),
    ],
)
def test_impossible_values_are_masked(stored, opened, variable, name, units, good, bad, shift):
    path = stored(**{variable: ([good, bad, good + 0.5, good + 0.25], "f8", {"units": units})})
    with pytest.warns(UserWarning, match="impossible"):
        found = series(opened(path, variable, name=name), name or variable)
    assert found + shift == approx([good, NAN, good + 0.5, good + 0.25], nan_ok=True)


def test_a_flag_that_the_probe_misses_is_reported_once_by_the_tasks(stored):
    values = np.full(400, 27.0)
    values[[5, 130, 250, 390]] = -999
    ds = paleocal.open_field(stored(sst=(values, "f4", DEGC)), "sst")
    with pytest.warns(UserWarning, match="-999") as caught:
        assert int(ds.sst.isnull().sum()) == 16
    assert len(ds.chunks["time"]) == 4 and len(caught) == 1 and "mask=" not in str(caught[0].message)


def test_days_are_masked_before_they_are_averaged(stored, opened):
    values, errors = 20 + np.arange(31.0) / 10, np.full(31, 0.2)
    values[3], errors[3], errors[8] = -1000, -1, 1e20
    with pytest.warns(UserWarning, match="impossible"):
        ds = opened(stored(time=np.arange(31) + 0.5, sst=(values, "f8", DEGC), sst_err=(errors, "f8", SD)))
    assert series(ds) == approx([np.delete(values, 3).mean()]) and series(ds, "sst_err") == approx([0.2])


@pytest.mark.parametrize("values, dtype", [([300, 301], "f4"), ([2700, 2750], "i2"), (np.arange(30, 90), "f4")])
def test_a_field_in_other_units_than_it_states_is_refused(stored, opened, values, dtype):
    path = stored(sst=(values, dtype, DEGC))
    with pytest.raises(PaleocalError, match="kelvin labelled degC"):
        opened(path)
    kept = opened(path, mask=False)
    assert series(kept) == approx(values) and kept.sst.quantity == "other"


def test_land_under_an_undeclared_flag_is_no_reason_to_refuse(written, save):
    sst = written[1].sst.where(written[1].lon > 215)
    with pytest.warns(UserWarning, match="give mask=False"):
        xr.testing.assert_allclose(paleocal.open_ersst(save(sst.fillna(-1e10))).sst, sst)


def test_fahrenheit(stored, opened):
    error = ([0.81, 3.24], "f8", {"units": "degF^2", "long_name": "error variance"})
    ds = opened(stored(sst=([32, 86], "f8", {"units": "degrees_F"}), sst_err=error))
    assert series(ds) == approx([0, 30]) and series(ds, "sst_err") == approx([0.5, 1])
    assert ds.sst.units == ds.sst_err.units == "degC"
    assert series(opened(stored("anomalies.nc", sst=([-1.8, 3.6], "f8", {"units": "degF"})))) == approx([-1, 2])
    with pytest.raises(PaleocalError, match="temperatures or anomalies"):
        opened(stored("air.nc", tas=([5, 10], "f8", {"units": "degF"})), "tas")


@pytest.mark.parametrize(
    "values, dtype, attrs",
    [
        ([25, -999, 26], "f4", {"valid_range": np.float32([-3, 45])}),
        ([-1.8, -50, 26], "f4", {"valid_min": np.float32(-1.8)}),
        ([2500, 4501, -300], "i2", {"scale_factor": 0.01, "valid_min": np.int16(-300), "valid_max": np.int16(4500)}),
        ([2500, 9000, 2600], "i2", {"scale_factor": 0.01, "valid_range": np.float32([-300, 4500])}),
    ],
)
def test_a_valid_range_masks_as_in_netcdf4(stored, opened, values, dtype, attrs):
    path = stored(sst=(values, dtype, DEGC | attrs))
    with netCDF4.Dataset(path) as file:
        expected = file["sst"][:, 0, 0].filled(NAN)
    assert np.isnan(expected[1]) and series(opened(path)) == approx(expected, nan_ok=True)


@pytest.mark.parametrize("limits", [np.float32([0, 35]), np.int16([0, 35]), np.int16([0, 3500])])
def test_a_valid_range_that_masks_possible_values_says_so(stored, opened, limits):
    path = stored(sst=([2500, 4000, 2600], "i2", DEGC | {"scale_factor": 0.01, "valid_range": limits}))
    with pytest.warns(UserWarning, match="outside its valid range, such as 40"):
        assert series(opened(path)) == approx([25, NAN, 26], nan_ok=True)
    assert series(opened(path, mask=False)) == approx([25, 40, 26])


@pytest.mark.parametrize(
    "values, attrs, expected",
    [
        ([290, 300], {"units": "K", "valid_range": [-5.0, 45.0]}, [16.85, 26.85]),
        ([17, 27], DEGC | {"valid_range": [271.0, 310.0]}, [17, 27]),
        ([-2.5, 1], DEGC | {"valid_range": [-1.8, 45.0], "long_name": "SST anomaly"}, [-2.5, 1]),
    ],
)
def test_a_stale_valid_range_is_ignored(stored, opened, values, attrs, expected):
    assert series(opened(stored(sst=(values, "f8", attrs)))) == approx(expected)


def test_anomalies_that_kept_all_attributes_keep_their_values(written):
    sst = written[1].sst
    anomalies = (2 * (sst - sst.mean("time"))).assign_attrs(DEGC, valid_range=[-1.8, 45])
    assert anomalies.min() < -3
    xr.testing.assert_allclose(paleocal.open_field(anomalies, "sst").sst, anomalies)


def test_a_float_missing_value_on_integers(stored):
    attrs = DEGC | {"_FillValue": -32767, "scale_factor": 0.01}
    path = stored(sst=([0, 5, -32767], "i2", attrs | {"missing_value": np.float32(-9.96921e36)}))
    assert series(paleocal.open_field(path, "sst")) == approx([0, 0.05, NAN], nan_ok=True)
    path = stored("unpacked.nc", sst=([-99, -9999, 5], "i2", attrs | {"missing_value": np.float32(-99.99)}))
    assert series(paleocal.open_field(path, "sst")) == approx([-0.99, NAN, 0.05], nan_ok=True)


@pytest.fixture
def doubled(stored):
    error = DEGC | {"standard_name": "sea_surface_temperature standard_error", "standard_error_multiplier": 2.0}
    sst = 27 + 2 * np.sin(np.arange(24.0))
    coral = -0.22 * sst + 0.05 * np.cos(7 * np.arange(24.0))
    return stored(sst=(sst, "f8", DEGC | {"ancillary_variables": "e"}), e=(0.6, "f8", error), d18O=(coral, "f8", {}))


def test_a_readers_error_is_divided_by_its_multiplier(doubled, opened):
    for given in (None, "e", {"variable": "e", "kind": "sd"}, doubled, xr.load_dataset(doubled).e):
        ds = opened(doubled, uncertainty=given)
        assert ds.sst_err.values == approx(0.3) and "standard_error_multiplier of 2" in ds.assumptions
    assert paleocal.combine(ds).sst_err.values == approx(0.3)


@pytest.mark.parametrize(
    "prepare", [lambda ds: ds, paleocal.combine, lambda ds: paleocal.combine(paleocal.combine(ds.chunk()))]
)
@pytest.mark.parametrize("x_err", [None, "e"])
def test_a_multiplier_in_memory_is_applied_once(doubled, prepare, x_err):
    with pytest.warns(UserWarning, match="divided by that"):
        fit = prepare(xr.load_dataset(doubled)).calib.eiv("sst", "d18O", x_err=x_err, y_err=0.05)
    assert fit.x_error_variance.values == approx(0.09)


def test_flags_in_an_error_given_apart(stored):
    path = stored(sst=([27, 28, 29], "f4", DEGC))
    errors = stored("errors.nc", err=([0.3, -999, 1e20], "f4", SD))
    for given in (errors, xr.load_dataset(errors).err, xr.load_dataset(errors).err.chunk()):
        with pytest.warns(UserWarning, match="impossible for an error"):
            found = series(paleocal.open_ersst(path, uncertainty=given), "sst_err")
        assert found == approx([0.3, NAN, NAN], nan_ok=True)
