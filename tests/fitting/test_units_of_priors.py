"""The same synthetic data in other units give the same line, or a refusal."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

from paleocal import PaleocalError, Prior
from paleocal.priors import CORAL_D18O, CORAL_SRCA


@pytest.fixture(scope="module")
def ds():
    rng = np.random.default_rng(0)
    sst, sss = rng.normal(28, 1, 240), rng.normal(35, 0.4, 240)
    columns = {
        "sst": (sst, 0.02, "degC"),
        "sss": (sss, 0.02, "psu"),
        "d18O": (-8 - 0.22 * sst + 0.27 * sss, 0.05, "permil"),
        "SrCa": (10.5 - 0.055 * sst, 0.05, "mmol/mol"),
    }
    ds = xr.Dataset(coords={"time": 1980 + np.arange(240) / 12})
    for name, (values, error, units) in columns.items():
        ds[name], ds[f"{name}_err"] = ("time", rng.normal(values, error), {"units": units}), error
    return ds


def in_units(ds, name, units, factor, offset=0):
    values = (ds[name] * factor + offset).drop_attrs().assign_attrs({"units": units} if units else {})
    return ds.assign({name: values, f"{name}_err": ds[f"{name}_err"] * factor})


def slopes(ds, name, method="eiv"):
    x, y, prior = (["sst"], "SrCa", CORAL_SRCA) if name == "SrCa" else (["sst", "sss"], "d18O", CORAL_D18O)
    return getattr(ds.calib, method)(x, y, prior=prior).slope


@pytest.mark.parametrize(
    ("name", "units", "factor"),
    [
        *(("sss", units, 1e-3) for units in ("kg/kg", "kg kg-1", "g/g", "msu")),
        *(("sss", units, 1) for units in ("g/kg", "g kg-1", "gram/kilogram", "1", "1e-3", "‰", "PSU (PSS-78)", "")),
        *(("sst", units, 1) for units in ("K", "°C (ITS-90)", "degC anomaly", "unknown")),
        ("sst", "degF", 1.8),
        ("SrCa", "mol/mol", 1e-3),
        ("SrCa", "µmol/mol", 1e3),
        ("SrCa", "umol mol-1", 1e3),
        *(("d18O", units, 1) for units in ("per mil VPDB", "‰ vs. PDB", "permil (VSMOW)", "1e-3")),
    ],
)
def test_a_prior_is_converted(ds, name, units, factor):
    expected = slopes(ds, name)
    expected = (
        expected * factor if name in ("SrCa", "d18O") else expected.where(expected.predictor != name, expected / factor)
    )
    assert slopes(in_units(ds, name, units, factor), name).values == approx(expected.values)


def test_mepsm_reports_the_converted_prior(ds):
    fit = in_units(ds, "sst", "degF", 1.8, 32).calib.mepsm("sst", "SrCa", prior=CORAL_SRCA, noise="white")
    assert (fit.prior_slope.item(), fit.prior_slope_se.item()) == approx((-0.06 / 1.8, 0.01 / 1.8))


@pytest.mark.parametrize(
    ("name", "units"),
    [
        ("sst", "psu"),
        ("sst", "0.01 degC"),
        ("sss", "mS/cm"),
        ("SrCa", "ppm"),
        ("SrCa", "permil"),
        ("d18O", "psu"),
        ("d18O", "%"),
    ],
)
def test_other_units_are_refused(ds, name, units):
    with pytest.raises(PaleocalError, match="The prior is for a"):
        slopes(in_units(ds, name, units, 1), name)


BELIED = [
    *(("sss", units, 1e-3, 0) for units in ("", "1", "1e-3", "psu")),
    ("sst", "", 1.8, 32),
    ("SrCa", "", 1e-3, 0),
    ("SrCa", "mmol/mol", 1e3, 0),
    ("d18O", "1", 1e-3, 0),
]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("case", [*BELIED, ("sss", "kg/kg", 1, 0), ("sst", "degF", 1, 0), ("SrCa", "mol/mol", 1, 0)])
def test_values_that_belie_their_units_are_refused(ds, case, lazy):
    other = in_units(ds, *case)
    with pytest.raises(PaleocalError, match="values look like"):
        slopes(other.chunk(time=1) if lazy else other, case[0]).compute()


def test_anomalies_are_no_mass_fractions(ds):
    anomalies = ds.assign(sss=ds.sss - ds.sss.median() + 0.035)
    assert slopes(anomalies, "sss").values == approx(slopes(ds, "sss").values, rel=1e-3)


def test_new_names_keep_the_units_and_a_plain_prior_has_none(ds):
    data = in_units(ds, "sss", "kg/kg", 1e-3).rename(sss="salt", sss_err="salt_err")
    own = Prior({"salt": (0.2619, 0.15)}, x_units={"salt": "psu"})
    for prior in (CORAL_D18O.rename(sss="salt"), CORAL_D18O._for_names({"salt": "sss"}), own):
        assert data.calib.eiv("salt", "d18O", prior=prior).prior == "salt: 261.9 +/- 150"
    assert data.calib.eiv("salt", "d18O", prior=Prior({"salt": (270, 9)})).prior == "salt: 270 +/- 9"
    with pytest.raises(PaleocalError, match="x_units"):
        Prior({"sst": (-0.2, 0.1)}, x_units={"tos": "K"})


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("case", [*BELIED, ("sst", "", 1, 273.15), ("sst", "degC", 1, 273.15)])
def test_a_fit_refuses_data_of_another_size(ds, case, lazy):
    y, other = "SrCa" if case[0] == "SrCa" else "d18O", in_units(ds, *case)
    for fitted, new in ((ds, other), (other, ds)):
        fit = (fitted.chunk() if lazy else fitted).calib.eiv(["sst", "sss"], y)
        with pytest.raises(PaleocalError, match="look like|is in"):
            (fit.calib.reconstruct(new, target="sst") if case[0] == y else fit.calib.predict(new)).compute()


def as_model(ds):
    return ds.expand_dims(lat=[0.0, 2], lon=[180.0, 182])


@pytest.mark.parametrize("case", [*BELIED[:5], ("sss", "kg/kg", 1e-3, 0), ("sst", "degF", 1.8, 32)])
def test_an_operator_refuses_a_state_of_another_size(ds, case):
    fit, other = ds.calib.eiv(["sst", "sss"], "d18O"), as_model(in_units(ds, *case))
    op = fit.calib.forward_operator(as_model(ds), site=(0, 180))
    for call in (
        lambda: fit.calib.forward_operator(other, site=(0, 180)),
        lambda: op(other),
        lambda: op(other.chunk(), baseline="calibration").compute(),
        lambda: op(other, baseline="anomaly", reference=other),
        lambda: op.pack(other),
    ):
        with pytest.raises(PaleocalError, match="look like|Cannot convert"):
            call()


def test_an_operator_refuses_observations_of_another_size(ds, tmp_path):
    op = ds.calib.eiv("sst", "SrCa").calib.forward_operator(as_model(ds), site=(0, 180))
    with pytest.raises(PaleocalError, match="look like mol/mol"):
        op.to_dash(tmp_path / "synthetic.mat", observations=ds.SrCa.values[None] / 1000)
