"""From files as they are distributed to values that others got from them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal


@pytest.fixture(scope="module")
def sst(reference):
    return paleocal.open_ersst(reference / "gridded/ersst_v5_tropics_190001-202212.nc", uncertainty=0.3)


@pytest.fixture(scope="module")
def corals(reference):
    return paleocal.open_records(reference / "corals/CoralHydro2k1_0_1.zip", proxy="d18O")


def test_the_raw_files_give_fischers_palau_columns(reference, corals, sst):
    ds = paleocal.collocate(corals.sel(record="OS14RIP01"), sst, period=("1950-02", 2007)).isel(record=0)
    assert (ds.cell_lat.item(), ds.cell_lon.item()) == (8, 134)
    ours, theirs = ds.calib.detrend(), paleocal.read_table(reference / "published/palau.csv", time="t")
    for name, column in (("d18O", "ya"), ("sst", "ersstv5a")):
        assert np.corrcoef(ours[name], theirs[column])[0, 1] > 0.9999
        assert ours[name].mean().item() == approx(theirs[column].mean().item(), abs=0.001)


def test_site_sst_agrees_with_an_independent_interpolation(reference, corals, sst):
    table = pd.read_csv(reference / "corals/ersst5_at_ch2k_sites.csv").query("1950 <= year <= 2007")
    monthly = corals.sel(record=corals.resolution == "monthly")
    ours = paleocal.collocate(monthly, sst, period=(1950, 2007)).sst.dropna("record", thresh=120)
    theirs = ours.copy(data=table[ours.record.values].values.T)
    r, early, late = (xr.corr(ours, theirs.shift(time=months), "time") for months in (0, -1, 1))
    assert ours.sizes["record"] > 35 and r.median() > 0.995 and (r > np.maximum(early, late)).all()
    assert np.sqrt(((ours - theirs) ** 2).mean("time")).median() < 0.15


def test_the_tortugas_workbook(reference):
    ds = paleocal.read_table(reference / "corals/tortugas2011.xls")
    sst = {"x": "DRTO SST (ºC)", "x_err": "DRYF1 and PLSF1 St. error of mean"}
    for core, least_squares in (("A1-A", -0.0398), ("F1-A", -0.0417), ("B3-A", -0.0288)):
        assert ds.calib.ols(sst["x"], f"{core} Mean Sr/Ca (mmol/mol)").slope == approx(least_squares, abs=5e-5)
    fit = ds.calib.eiv(y="A1-A Mean Sr/Ca (mmol/mol)", y_err="A1-A St. error of mean", **sst)
    assert fit.slope == approx(-0.04, abs=0.003)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method, options", [("wlsxy", {}), ("mepsm", {"repair": "spectral"})])
def test_a_pseudo_coral_against_the_whole_grid(sst, method, options):
    site, rng = {"lat": 0, "lon": 200}, np.random.default_rng(0)
    true = sst.sst.sel(site, drop=True).compute()
    coral = (-0.22 * true + rng.normal(0, 0.08, true.size)).to_dataset(name="d18O").assign(d18O_err=0.08)
    ds = paleocal.combine(coral, sst, period=(1950, 2007))
    fit = getattr(ds.calib, method)("sst", "d18O", **options).compute()
    land = sst.sst[0].isnull().values
    assert np.array_equal(fit.status == 1, land) and fit.slope.isnull().equals(fit.status != 0)
    assert fit.sel(site).n == 696 and fit.reduced_chi2.sel(site) == fit.reduced_chi2.min()
    assert fit.slope.sel(site) == approx(-0.22, rel=0.1)
