"""The kind of a field's error, as the readers find it. All data are synthetic."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import paleocal
from paleocal import PaleocalError
from paleocal.cf.units import canonical_units, molar_factor, scale_of
from paleocal.io.grids import field_names

ANALYSIS = {"sd": 0.4, "error_kind": "analysis"}


@pytest.fixture
def field(written):
    return written[1][["sst", "sst_err"]].isel(lat=[7, 8], lon=[20, 21])


def opened(field, uncertainty=None):
    return paleocal.open_field(field, "sst", uncertainty=uncertainty)


def marked(field, kind):
    return field.assign(sst_err=field.sst_err.assign_attrs(error_kind=kind))


def test_en4s_own_errors_are_analysis_errors_and_others_are_noise(written):
    en4 = paleocal.open_en4(written[0] / "en4", temperature=True)
    assert en4.sss_err.error_kind == en4.sst_err.error_kind == "analysis"
    assert "error of sss is taken for an analysis error" in en4.assumptions and "x_error_kind=" in en4.assumptions
    assert paleocal.open_en4(written[0] / "en4", uncertainty=0.1).sss_err.error_kind == "noise"
    assert paleocal.open_ersst(written[0] / "ersst").sst_err.error_kind == "noise"


@pytest.mark.parametrize("mark", ["weights", "file name", "description", None])
def test_open_field_knows_en4_by_any_of_its_marks(written, save, mark):
    ds = xr.load_dataset(min((written[0] / "en4").iterdir()))
    ds = ds if mark == "weights" else ds.drop_vars("salinity_observation_weights")
    if mark != "description":
        ds.salinity_uncertainty.attrs["long_name"] = "standard error"
    path = save(ds, "EN.4.2.2.subset.nc" if mark == "file name" else "other.nc")
    assert paleocal.open_field(path, "salinity").salinity_err.error_kind == ("analysis" if mark else "noise")
    assert paleocal.open_en4(path).sss_err.error_kind == "analysis"
    ds.salinity_uncertainty.attrs["error_kind"] = "unknown"
    assert paleocal.open_en4(ds).sss_err.error_kind == "unknown"


@pytest.mark.parametrize(
    "uncertainty, kind",
    [
        (0.3, "noise"),
        (ANALYSIS, "analysis"),
        ([0.3, ANALYSIS], approx(0.36)),
        ([{"sd": 0.3, "error_kind": 0.5}, ANALYSIS], approx(0.18)),
        ([0, {"variable": "sst_err", "error_kind": "analysis"}], "analysis"),
        (["sst_err", 0.2], "noise"),
        (["sst_err", ANALYSIS, {"sd": 0.1, "error_kind": "unknown"}], "unknown"),
    ],
)
def test_components_give_one_kind_where_they_can(field, uncertainty, kind):
    ds = opened(field, uncertainty)
    assert ds.sst_err.error_kind == kind and list(ds) == ["sst", "sst_err"]


def test_an_errors_own_kind_counts_unless_another_is_given(field, save):
    own = marked(field, 0.25)
    for given in (own.sst_err, own, save(own)):
        assert opened(field, given).sst_err.error_kind == 0.25
    for key, given in (("sd", own.sst_err), ("path", save(own))):
        assert opened(field, {key: given, "error_kind": "noise"}).sst_err.error_kind == "noise"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("store", ["mixed.nc", "mixed.zarr"])
def test_a_mixed_error_has_lazy_shares_that_survive_saving(field, tmp_path, store):
    ds, variance, path = opened(field, ["sst_err", ANALYSIS]), field.sst_err.values**2, tmp_path / store
    assert (ds.sst_err.error_kind, ds.sst_err.noise_share) == ("mixed", "sst_noise_share") and ds.sst_noise_share.chunks
    assert ds.sst_noise_share.values == approx(variance / (variance + 0.16))
    (ds.to_netcdf if store.endswith("nc") else ds.to_zarr)(path)
    again = paleocal.open_field(path, "sst", name="t")
    assert again.t_err.noise_share == "t_noise_share" and "Not used" not in again.assumptions
    assert again.t_noise_share.values == approx(ds.sst_noise_share.values)
    assert opened(field, [path, 0.3]).sst_noise_share.values == approx((variance + 0.09) / (variance + 0.25))
    assert field_names(path) == ["sst"]


def test_errors_that_are_joined_in_time_keep_their_kinds(field, save):
    mixed = opened(field, ["sst_err", ANALYSIS]).compute()
    parts = [field.isel(time=slice(8)), marked(field, "analysis").isel(time=slice(8, 16))]
    paths = [save(each, f"{k}.nc") for k, each in enumerate([*parts, mixed.isel(time=slice(16, None))])]
    expected = np.concatenate([np.ones((8, 2, 2)), np.zeros((8, 2, 2)), mixed.sst_noise_share[16:]])
    for ds in (opened(paths), opened(field, paths), opened(field, {"path": paths})):
        assert ds.sst_noise_share.values == approx(expected)
    assert opened(paths[:2]).sst_noise_share.values == approx(expected[:16])


def test_daily_errors_keep_the_kinds_that_they_are_given(stored):
    days, described = np.arange(59) + 0.5, {"units": "degC", "long_name": "standard error"}
    field = stored(time=days, sst=(27.0, "f8", {"units": "degC"}))
    first, second, third = (
        stored(f"{k}.nc", time=each, e=(0.2, "f8", described)) for k, each in enumerate(np.split(days, [10, 31]))
    )
    ds = opened(field, [first, second, {"path": third, "error_kind": "analysis"}])
    assert ds.sst_noise_share.values[:, 0, 0] == approx([1, 0]) and ds.sst_err.values == approx(0.2)


def test_kinds_that_cannot_be_used_are_refused(field):
    mixed = opened(field, ["sst_err", ANALYSIS])
    for given, message in (
        ({"sd": 0.2, "error_kind": "berkson"}, "error_kind in uncertainty"),
        ({"sd": 0.2, "error_kind": "mixed"}, "error_kind in uncertainty"),
        ({"sd": 0.2, "kind": "variance"}, "goes only with"),
        ({"sd": "err.nc"}, "a number or a DataArray"),
        (marked(field, 1.5), "attribute error_kind"),
        (mixed.sst_err, "without 'sst_noise_share'"),
        (mixed[["sst_err"]], "without 'sst_noise_share'"),
    ):
        with pytest.raises(PaleocalError, match=message):
            opened(field, given)


def test_an_error_that_is_given_twice_is_refused(field, save, monkeypatch):
    path = save(field.assign(other=field.sst_err))
    monkeypatch.chdir(path.parent)
    own = {"path": path, "variable": "sst_err"}
    for twice in (["sst_err", "sst_err"], [own, own | {"path": path.name}], ["sst_err", own], [field, field]):
        with pytest.raises(PaleocalError, match="given twice"):
            opened(path, twice)
    assert opened(path, [own, own | {"variable": "other"}]).sst_err.values == approx(2**0.5 * field.sst_err.values)


@pytest.mark.parametrize("units, level", [("kg/kg", 0.035), ("kg kg-1", 0.035), ("kg/kg", 35.0)])
def test_flags_in_a_salinity_that_is_a_mass_fraction_are_masked(stored, units, level):
    values = np.array([level, -1, 1.01 * level, 1.02 * level])
    with pytest.warns(UserWarning, match="impossible for a salinity"):
        ds = paleocal.open_field(stored(s=(values, "f8", {"units": units})), "s", name="sss")
    assert ds.sss.values[:, 0, 0] == approx(np.where(values < 0, np.nan, values), nan_ok=True)


def test_spellings_of_permil_and_of_molar_ratios():
    for units in ("VPDB", "V-PDB", "PDB", "%o", "%o VPDB"):
        assert canonical_units(units) == "permil" and scale_of(units, "permil") == 1
    assert canonical_units("%") == "%" and molar_factor("mol m-1", "mmol/mol") is None
    for units, factor in (("mol mol-1", 1e3), ("mmol mol^-1", 1), ("µmol.mol-1", 1e-3), ("nmol mol⁻¹", 1e-6)):
        assert molar_factor(units, "mmol/mol") == approx(factor) and scale_of(units, "mmol/mol") == approx(factor)
