import netCDF4
import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy.io import loadmat

import paleocal


def test_a_saved_operator_opens_whole(fit, sites, prior, tmp_path):
    op = fit.calib.forward_operator(prior, weights="bilinear", residuals_of=sites)
    op.to_netcdf(tmp_path / "H.nc")
    again = paleocal.open_operator(tmp_path / "H.nc")
    assert (again.H != op.H).nnz == 0 and np.array_equal(again.R, op.R) and again.attrs == op.attrs
    for part in ("rows", "columns", "covariance"):
        xr.testing.assert_identical(getattr(again, part), getattr(op, part))
    xr.testing.assert_identical(again(prior), op(prior))
    again.to_netcdf(tmp_path / "H.nc")


def test_the_file_is_usable_without_paleocal(op, prior, tmp_path):
    op.to_netcdf(tmp_path / "H.nc")
    with netCDF4.Dataset(tmp_path / "H.nc") as file:
        x = np.concatenate([prior[name].values[0].ravel() for name in file["state_variable"][:]])
        ye = np.bincount(file["H_row"][:], file["H_value"][:] * x[file["H_column"][:]]) + file["offset"][:].data
        assert "H x + offset" in file.description and file.paleocal_format_version == 1
    assert ye == approx(op(prior).values[:, 0])


def test_dash_shapes(op, prior, observed, tmp_path):
    op.to_dash(tmp_path / "dash.mat", prior, observed)
    saved = loadmat(tmp_path / "dash.mat")
    assert [saved[name].shape for name in ("Ye", "Y", "R")] == [(5, 40), (5, 3), (5, 1)]
    used = np.isfinite(saved["rows"][0])
    state = op.pack(prior).values[saved["rows"][0, used].astype(int) - 1]
    assert saved["coefficients"][0, used] @ state + saved["offset"][0] == approx(saved["Ye"][0])


@pytest.mark.filterwarnings("ignore")
def test_cfrs_filter_gives_our_analysis(op, prior, observed):
    cfr = pytest.importorskip("cfr", reason="needs cfr: pip install cfr cartopy requests")
    fields = {name: cfr.ClimateField(prior[name].rename(member="time").assign_coords(time=range(40))) for name in prior}
    solver = cfr.da.EnKF(fields, op.to_cfr(prior, observed), nens=40, recon_vars=list(fields))
    solver.run(recon_yrs=np.array([2000, 2001]), recon_loc_rad=1e12, trim_prior=False, allownan=True)
    ours = paleocal.assimilate(prior, op, observed).isel(time=[0, 1])
    for name in fields:
        theirs = solver.recon_fields[name]
        assert theirs.mean(axis=1) == approx(ours[name].values, abs=1e-9, nan_ok=True)
        assert theirs.std(axis=1, ddof=1) == approx(ours[f"{name}_spread"].values, abs=1e-9, nan_ok=True)
