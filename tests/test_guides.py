"""The guides of docs/architecture.md, followed to the letter on a copy of the package. The coral is synthetic."""

import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import paleocal

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guides")
    shutil.copytree(ROOT / "paleocal", folder / "paleocal", ignore=shutil.ignore_patterns("__pycache__"))
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    module, method, row = (
        (folder / name, code) for name, code in re.findall(r"^```python\n# (\S+)\n(.*?)^```", page, re.S | re.M)
    )
    module[0].write_text(module[1], "utf-8")
    method[0].write_text(method[0].read_text("utf-8") + "\n" + textwrap.indent(method[1], "    "), "utf-8")
    row[0].write_text(row[0].read_text("utf-8").replace("PROXIES = (", f"PROXIES = ({row[1]},"), "utf-8")
    return folder


def python(folder, *arguments):
    run = subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def test_a_new_estimator_calibrates_a_new_proxy(folder):
    sst = paleocal.datasets.synthetic_ocean(folder, years=4).sst.sel(lat=0, lon=180).values
    rng = np.random.default_rng(0)
    error = rng.uniform(0.005, 0.02, 48)
    ratio = 2 - 0.03 * sst + error * rng.standard_normal(48)
    columns = {"year": 1980 + (np.arange(48) + 0.5) / 12, "U/Ca (nmol/mol)": 1e3 * ratio, "U/Ca 2sd": 2e3 * error}
    pd.DataFrame(columns).to_csv(folder / "synthetic.csv", index=False)
    options = "--proxy", "U/Ca", "--method", "wls", "--sst", "ersst", "--position", 0, 180, "--out", "fit.nc"
    assert "top_weight" in python(folder, "-m", "paleocal", "batch", "synthetic.csv", *options)
    fit = xr.load_dataset(folder / "fit.nc")
    (slope, _), covariance = np.polyfit(sst, ratio, 1, w=1 / error, cov="unscaled")
    assert (fit.slope.item(), fit.slope_se.item()) == approx((slope, covariance[0, 0] ** 0.5), rel=1e-4)
    assert fit.y_units == "umol/mol" and not fit.implausible and not fit.unexpected_sign


def test_both_reach_the_help_the_priors_and_the_scores(folder):
    text = " ".join(python(folder, "-m", "paleocal", "batch", "--help").split())
    assert re.search(r"\bwls\b", text) and "UCa or d18O" in text and "coral_UCa" in text
    code = """if True:
        import paleocal
        ds = paleocal.simulate(60)
        print(paleocal.priors.CORAL_UCA, ds.calib.validate("x", "y", method="wls").calib.summary())
        fit = ds.calib.compare("x", "y", methods=["wls"]).sel({"method": "wls"})
        print(fit.calib.predict(ds).attrs["method"])
    """
    text = python(folder, "-c", code)
    assert "(-0.03, 0.01)" in text and "rmse" in text and text.endswith("wls\n")
