"""Priors and observations that do not suit the operator: matched properly, or reported."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError


@pytest.fixture
def in_kelvin(prior):
    return prior.assign(sst=(prior.sst + 273.15).assign_attrs(units="K"))


@pytest.fixture(scope="module")
def winters(ocean):
    return paleocal.combine(ocean[["sst", "d18O"]].sel(lat=[0], lon=[180, 190]), season="DJF")


@pytest.fixture(scope="module")
def winter_op(winters, ocean):
    return winters.calib.ols("sst", "d18O", n_boot=20).calib.forward_operator(ocean)


def test_two_cores_at_one_site_keep_their_own_observations(sites, prior):
    twins = sites.isel(record=[0, 1]).assign_coords(lat=("record", [0, 0]), lon=("record", [180, 180]))
    twins = twins.rename(record="core")
    op, observed = twins.calib.eiv("sst", "d18O").calib.forward_operator(prior), twins.d18O.isel(time=0, drop=True)
    expected = paleocal.assimilate(prior, op, observed.values)
    xr.testing.assert_allclose(paleocal.assimilate(prior, op, observed.isel(core=[1, 0])), expected)
    with pytest.raises(PaleocalError, match="share a position"):
        paleocal.assimilate(prior, op, observed.drop_vars("core"))


@pytest.mark.parametrize("baseline", ["anomaly", "calibration"])
def test_the_reference_may_be_in_other_units(op, prior, in_kelvin, baseline):
    expected = op(prior, baseline=baseline, reference=prior).values
    assert op(in_kelvin, baseline=baseline, reference=prior).values == approx(expected)
    assert op(prior, baseline=baseline, reference=in_kelvin).values == approx(expected)
    unstated = in_kelvin.mean("member", keep_attrs=False)
    assert op(in_kelvin, baseline=baseline, reference=unstated).values == approx(expected)


def test_values_that_belie_their_units_or_the_baseline(op, prior):
    with pytest.raises(PaleocalError, match="units attribute"):
        op(prior.assign(sst=prior.sst.assign_attrs(units="K")))
    with pytest.warns(UserWarning, match="baseline='anomaly'"):
        op(prior - prior.mean("member"))


def test_masked_fits_are_left_out(fit, prior):
    assert fit.where(fit.record != "b").calib.forward_operator(prior).left_out == {"b": "masked"}


def test_a_saved_map_puts_each_slope_on_the_cell_that_it_was_fitted_to(ocean, tmp_path):
    coral = ocean[["d18O"]].sel(lat=0, lon=200)
    coral = coral.assign_coords(lat=coral.lat.assign_attrs(units="degrees_north"))
    ds = paleocal.combine(coral, ocean[["sst"]].sel(lat=[4, 6], lon=[170, 172]))
    ds.calib.ols("sst", "d18O", n_boot=20).to_netcdf(tmp_path / "map.nc")
    op = xr.load_dataset(tmp_path / "map.nc").sel(lat=6, lon=170).calib.forward_operator(ocean)
    assert (op.rows.lat.item(), op.rows.lon.item()) == (6, 170)


def test_a_season_of_a_model_that_stamps_the_end_of_each_month(winter_op, ocean):
    edges = xr.date_range("1980", periods=241, freq="MS", calendar="noleap", use_cftime=True).values
    model = ocean[["sst"]].assign_coords(time=("time", edges[1:], {"bounds": "time_bound"}))
    model["time_bound"] = ("time", "d2"), np.column_stack([edges[:-1], edges[1:]])
    xr.testing.assert_allclose(winter_op(model), winter_op(ocean))


def test_other_time_steps_are_refused(winter_op, winters, ocean):
    decimal = ocean[["sst", "d18O"]].assign_coords(time=1980 + (np.arange(240) + 0.5) / 12)
    with pytest.raises(PaleocalError, match="no dates"):
        winter_op(decimal)
    assert paleocal.assimilate(ocean[["sst"]], winter_op, winters).sizes["time"] == 19
    summers = paleocal.combine(ocean[["d18O"]], season="JJA").d18O
    for observed, fault in ((decimal, "finer"), (ocean, "finer"), (summers, "Jun-Aug")):
        with pytest.raises(PaleocalError, match=fault):
            paleocal.assimilate(ocean[["sst"]], winter_op, observed)
