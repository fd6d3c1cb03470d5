from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal.cli import map_command


@pytest.fixture
def pseudo(cli, inputs):
    return lambda *more: cli("map", inputs / "pseudo.nc", "--variable", "d18O", "--sst", inputs / "ersst", *more)


def test_one_record_against_a_region_across_the_date_line(cli, inputs):
    record = inputs / "cores.csv", "--proxy", "d18O", "--record", "good", "--method", "pearsont"
    run = cli("map", *record, "--sst", inputs / "ersst", "--region", -4, 4, 170, -170, "--out", "r.nc")
    r = xr.load_dataset("r.nc").r
    assert run.code == 0 and Path("r.png").exists() and "significant" in run.out
    assert r.lon.values.tolist() == list(range(170, 191, 2)) and r.sel(lat=0, lon=180) == r.min()


def test_gridded_pseudoproxies(pseudo, inputs, ocean):
    assert pseudo("--sss", inputs / "en4", "--out", "map.nc", "--workers", 1).code == 0
    fit = xr.load_dataset("map.nc")
    assert fit.slope.values == approx(
        ocean.calib.eiv(["sst", "sss"], "d18O").slope.values, rel=1e-3, abs=1e-4, nan_ok=True
    )
    assert "synthetic" in fit.attrs


def test_an_interrupted_zarr_run_resumes_without_redoing_chunks(pseudo, monkeypatch):
    write, started = map_command._write_band, []

    def stop_at_the_third(work, dim, band):
        started.append(int(band[map_command._ROW][0]))
        if len(started) == 3:
            raise KeyboardInterrupt
        return write(work, dim, band)

    monkeypatch.setattr(map_command, "_CELLS_A_CHUNK", 120)
    monkeypatch.setattr(map_command, "_write_band", stop_at_the_third)
    assert pseudo("--out", "map.zarr", "--workers", 1).code == 130 and not Path("map.zarr").exists()
    assert "other inputs or options" in pseudo("--out", "map.zarr", "--detrend").err
    assert "2 of 5 chunks" in pseudo("--out", "map.zarr").out
    assert len(started) == 6 and not set(started[:2]) & set(started[2:]) and not Path("map.zarr.partial").exists()
    pseudo("--out", "whole.nc")
    xr.testing.assert_equal(xr.open_zarr("map.zarr").load(), xr.load_dataset("whole.nc"))


def test_the_demo_recovers_the_true_slopes(cli):
    run = cli("demo")
    assert run.code == 0 and "synthetic" in run.out and "-0.12869" in run.out
    error = xr.load_dataset("paleocal-demo/synthetic_fit.nc").slope - paleocal.datasets.synthetic_ocean().true_slope
    assert np.all(abs(error.mean(["lat", "lon"])) < 0.005)
    assert paleocal.open_operator("paleocal-demo/synthetic_operator.nc").H.shape == (531, 1200)
    assert cli("demo").code == 1
