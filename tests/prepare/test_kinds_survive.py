"""An error's kind and its shares of noise, through all that prepares data. All data are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.cf.error_kinds import share_variable
from paleocal.cf.uncertainty import resolve_error
from paleocal.prepare.regridding import in_region

MONTHLY = 1980 + (np.arange(120) + 0.5) / 12


@pytest.fixture
def parts(sst):
    """A mixed error, and the same field with only its noise and with only its analysis error."""
    sst = sst.isel(lat=slice(5, 10), lon=slice(17, 24))
    mixed = paleocal.open_field(sst, "sst", uncertainty=["sst_err", {"sd": 0.3, "error_kind": "analysis"}])
    return mixed, sst, sst.assign(sst_err=sst.sst_err * 0 + 0.3)


def daily(ds):
    return ds.isel(time=slice(90)).assign_coords(time=pd.date_range("1980-01-01", periods=90))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "way", ["months", "seasons", "gaps", "samples", "nearest", "mean", "days", "sites", "site seasons", "site days"]
)
def test_the_share_is_that_of_the_noise_averaged_alone(parts, ocean, record, way, lazy):
    coral = ocean[["d18O", "d18O_err"]].sel(lat=0, lon=180)
    coarse = ocean[["sss"]].isel(lat=[6, 8], lon=[18, 20, 22])
    seasons = {"season": "Apr-Mar", "error_autocorrelation": 0.6}
    prepare = {
        "months": lambda ds: paleocal.combine(coral, ds),
        "seasons": lambda ds: paleocal.combine(ds, **seasons),
        "gaps": lambda ds: paleocal.combine(coral.where(coral.time != coral.time[17]).chunk(), ds, **seasons),
        "samples": lambda ds: paleocal.combine(record(1980 + (np.arange(30) + 0.5) / 3), ds),
        "nearest": lambda ds: paleocal.combine(coarse, ds),
        "mean": lambda ds: paleocal.combine(coarse, ds, regrid="mean"),
        "days": lambda ds: paleocal.combine(coral, daily(ds)),
        "sites": lambda ds: paleocal.collocate(record(1980 + (np.arange(30) + 0.5) / 3), ds),
        "site seasons": lambda ds: paleocal.collocate(record(MONTHLY), ds, **seasons),
        "site days": lambda ds: paleocal.collocate(record(MONTHLY), daily(ds)),
    }[way]
    mixed, noise, analysis = (prepare(each.chunk() if lazy else each.compute()) for each in parts)
    assert mixed.sst_err.error_kind == "mixed" and mixed.sst_noise_share.dims == mixed.sst_err.dims
    expected = noise.sst_err**2 / (noise.sst_err**2 + analysis.sst_err**2)
    assert expected.notnull().any()
    assert share_variable(mixed, mixed.sst_err, "").values == approx(expected.values, nan_ok=True)


def test_gaps_in_the_shares_cost_no_samples(parts):
    ds = parts[0].sel(lat=0, lon=180).compute()
    ds.sst_noise_share[5] = np.nan
    assert ds.calib.detrend().sst.notnull().all()
    means = paleocal.combine(ds, season="annual", error_autocorrelation=0)
    assert means.sst[0].item() == approx(ds.sst[:12].mean().item()) and np.isnan(means.sst_noise_share[0])


def test_anomalies_and_regions_leave_the_shares_as_they_are(parts):
    ds = parts[0]
    for done in (
        ds.calib.detrend(),
        ds.calib.deseasonalize(),
        ds.calib.detrend(variables=["sst", "sst_noise_share"]),
        in_region(ds, "sst", (-90, 90, 0, 360)),
    ):
        assert done.sst_err.error_kind == "mixed"
        xr.testing.assert_identical(done.sst_noise_share, ds.sst_noise_share)


@pytest.mark.filterwarnings("ignore:The error of")
@pytest.mark.parametrize("attrs", [{"error_measure": "variance"}, {"standard_error_multiplier": 2}])
def test_the_kind_survives_a_root_and_a_division(parts, attrs):
    ds = parts[0].rename(sst_err="e")
    ds = ds.assign(e=ds.e.assign_attrs(attrs), sst=ds.sst.assign_attrs(ancillary_variables="e"))
    for each in (ds, paleocal.combine(ds), ds.calib.detrend()):
        error = resolve_error(each, "sst", None, "x_err", required=True)
        assert error.error_kind == "mixed"
        assert share_variable(each, error, "").values == approx(ds.sst_noise_share.values)


def test_a_renamed_error_never_takes_the_shares_of_another(parts):
    ds = parts[0]
    other = ds.assign(sst_noise_share=ds.sst_noise_share / 2)
    other = other.rename(sst="cobe", sst_err="cobe_err", sst_noise_share="cobe_noise_share")
    both = paleocal.combine(ds, other)
    assert share_variable(both, both.cobe_err, "").values == approx(ds.sst_noise_share.values / 2)
    both = paleocal.combine(ds, other[["cobe", "cobe_err"]])
    with pytest.raises(PaleocalError, match="lack 'cobe_noise_share'"):
        share_variable(both, both.cobe_err, "")


@pytest.mark.parametrize("pair", [paleocal.combine, paleocal.collocate])
def test_seasonal_means_say_that_errors_are_taken_as_independent(ocean, sst, record, pair):
    coral = record(MONTHLY)
    with pytest.warns(UserWarning, match="'sst', 'sss' are taken as independent.*error_autocorrelation=0.6") as said:
        left_out = pair(coral, sst, ocean[["sss", "sss_err"]], season="annual")
    assert len(said) == 1 and left_out.sss_err.error_kind == "analysis"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        given = pair(coral, sst, ocean[["sss", "sss_err"]], season="annual", error_autocorrelation=0)
        pair(coral, sst)
        pair(coral, sst, season=[7])
        pair(coral, sst[["sst"]], season="annual")
    xr.testing.assert_identical(left_out, given)
