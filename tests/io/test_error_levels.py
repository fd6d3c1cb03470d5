"""Every reader reads an error's level alike. All files are synthetic, with one standard deviation of 0.02."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import norm

import paleocal
from paleocal import PaleocalError
from paleocal.cf.error_levels import level_of
from tests.io.made_files import AGE, D18O, SRCA, SST, YEARS, csv_file, lipd_file, noaa_file, pangaea_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LEVELS = {
    "one standard deviation": 0.02,
    "two standard deviations": 0.04,
    "two standard errors": 0.04,
    "three standard deviations": 0.06,
    "2 sigma": 0.04,
    "68% confidence interval margin of error": 0.0198,
    "95% confidence interval margin of error": 0.0392,
    "80% confidence interval": 0.0256,
    "variance": 0.0004,
}


def line(error="", units="millimole per mole"):
    return f"strontium/calcium,Porites sp.,{error},{units}"


def errors_read(path, name="Sr/Ca", proxy="SrCa"):
    """By each of the two readers."""
    table = paleocal.read_table(path)
    linked = table[name].attrs.get("ancillary_variables")
    records = paleocal.open_records(path, proxy=proxy)
    assert records.sizes["record"] == 1
    return [table[linked].mean().item() if linked else np.nan, records[f"{proxy}_err"].mean().item()]


@pytest.mark.parametrize("title", ["Sr/Ca_err", "Sr/Ca_x", "precision"])
@pytest.mark.parametrize("level", LEVELS)
def test_noaas_field_for_errors(tmp_path, level, title):
    path = noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA), title: (line(level), LEVELS[level])})
    assert errors_read(path) == approx([0.02, 0.02])


@pytest.mark.parametrize(
    "title, described",
    [("err", "error value per sample, , ,2 sem"), ("Sr/Ca_u", "2 sigma error of Strontium/Calcium, , ,unitless")],
)
def test_a_level_in_the_units_or_the_description(tmp_path, title, described):
    path = noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA), title: (described, 0.04)})
    assert errors_read(path) == approx([0.02, 0.02])


@pytest.mark.parametrize("stated", ["NA", "unknown", "1 sigma"])
def test_words_in_that_field_do_not_turn_the_only_values_into_errors(tmp_path, stated):
    path = noaa_file(tmp_path, AGE | {"Sr/Ca": (line(stated), SRCA)})
    assert paleocal.open_records(path, proxy="SrCa").SrCa.values[0] == approx(SRCA)


@pytest.mark.parametrize("level", LEVELS)
def test_lipds_column_of_errors(tmp_path, level):
    values = {"variableName": "Sr/Ca", "units": "mmol/mol", "hasUncertainty": "u"}
    error = {"variableName": "uncertainty", "TSid": "u", "description": level}
    table = [({"variableName": "year"}, YEARS), (values, SRCA), (error, 0 * SRCA + LEVELS[level])]
    assert paleocal.open_records(lipd_file(tmp_path, table), proxy="SrCa").SrCa_err.values == approx(0.02)


@pytest.mark.parametrize("level", LEVELS)
def test_one_stated_size(tmp_path, level):
    path = noaa_file(tmp_path, AGE | {"Sr/Ca": (line(f"{LEVELS[level]} ({level})"), SRCA)})
    assert paleocal.open_records(path, proxy="SrCa").SrCa_err.values == approx(0.02)


@pytest.mark.parametrize("level", LEVELS)
def test_a_fields_description(stored, level):
    described = {"units": "degC2" if level == "variance" else "degC", "long_name": f"error of sst, {level}"}
    path = stored(
        sst=(SST, "f8", {"units": "degC", "ancillary_variables": "spread"}),
        spread=(0 * SST + LEVELS[level], "f8", described),
    )
    with xr.open_dataset(path) as plain:
        for ds in (paleocal.open_field(path, "sst"), plain):
            ds = ds.isel(lat=0, lon=0).assign(x=("time", SRCA))
            assert ds.calib.ols("x", "sst", n_boot=20).y_observed_err.values == approx(0.02)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("level, half", [("one standard deviation", 0.02), ("95% confidence interval", 0.0392)])
def test_two_bounds_give_one_error(tmp_path, level, half, sign):
    lower = {"Sr/Ca_lb": (line(f"{level} lower bound"), SRCA - sign * 0.5 * half)}
    upper = {"Sr/Ca_ub": (line(f"{level} upper bound"), SRCA + sign * 1.5 * half)}
    assert errors_read(noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA)} | lower | upper)) == approx([0.02, 0.02])
    alone = noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA)} | lower)
    assert np.isnan(errors_read(alone)).all()
    with pytest.raises(PaleocalError, match="is a bound"):
        paleocal.read_table(alone, errors={"Sr/Ca": "Sr/Ca_lb"})


@pytest.mark.parametrize(
    "titles, expected",
    [
        (("Sr/Ca lower 95%", "Sr/Ca upper 95%"), 0.02),
        (("95% CI (lower)", "95% CI (upper)"), 0.02),
        (("Sr/Ca 2.5%", "Sr/Ca 97.5%"), 0.02),
        (("Sr/Ca_lo", "Sr/Ca_hi"), np.nan),
        (("Sr/Ca -2sd", "Sr/Ca +2sd"), 0.0196),
    ],
)
def test_bounds_in_a_table_of_ones_own_need_a_level(tmp_path, titles, expected):
    path = csv_file(tmp_path, {"year": YEARS, "Sr/Ca": SRCA, titles[0]: SRCA - 0.0392, titles[1]: SRCA + 0.0392})
    assert errors_read(path) == approx([expected] * 2, nan_ok=True)


@pytest.mark.parametrize(
    "name, title, size",
    [
        ("δ18O [‰ PDB]", "δ18O std e [±]", 0.02),
        ("δ18O [‰ PDB]", "δ18O e [±]", 0.02),
        ("δ18O [‰ PDB]", "δ18O std dev [±] (2 sigma)", 0.04),
        ("P. lutea δ18O [‰ PDB]", "δ18O std dev [±]", 0.02),
        ("δ18O [‰ PDB]", "total_uncertainty", 0.02),
    ],
)
def test_pangaeas_titles(tmp_path, name, title, size):
    path = pangaea_file(tmp_path, {"Age [a AD/CE]": YEARS, name: D18O, title: size})
    assert errors_read(path, name, "d18O") == approx([0.02, 0.02])


def test_a_missing_code_is_not_halved(tmp_path):
    path = csv_file(tmp_path, {"year": YEARS, "Sr/Ca": SRCA, "2 sigma": np.r_[999, np.full(23, 0.04)]})
    assert errors_read(path) == approx([0.02, 0.02])


@given(st.floats(1, 49).map(lambda each: round(each, 1)))
def test_a_percentile_is_a_bound_of_the_normal_distribution(share):
    lower, upper = (level_of(f"{each:g}th percentile") for each in (share, 100 - share))
    assert (lower.side, upper.side) == (-1, 1) and [lower.sigmas, upper.sigmas] == approx(
        [norm.isf(share / 100)] * 2, abs=0.005
    )


@pytest.mark.parametrize("method", ["3 s integration", "bracketed with 2 standard solutions", "99% pure acid"])
def test_a_method_states_no_level(tmp_path, method):
    columns = {"Sr/Ca": (line(), SRCA), "Sr/Ca_sd": (f"{line('standard deviation')}, , , ,{method}", 0.02)}
    assert errors_read(noaa_file(tmp_path, AGE | columns)) == approx([0.02, 0.02])


@pytest.mark.parametrize("title, size", [("Sr/Ca 2RSD (%)", 4 / SRCA), ("Sr/Ca ±2σ", 0.04), ("Sr/Ca CI95", 0.0392)])
def test_levels_without_a_space(tmp_path, title, size):
    assert errors_read(csv_file(tmp_path, {"year": YEARS, "Sr/Ca": SRCA, title: size})) == approx([0.02, 0.02])


def test_a_bound_under_the_conventional_name_is_not_used(tmp_path):
    columns = {"Sr/Ca": (line(), SRCA), "Sr/Ca_err": (line("unspecified error upper bound"), SRCA + 0.1)}
    assert np.isnan(errors_read(noaa_file(tmp_path, AGE | columns))).all()


@pytest.mark.parametrize(
    "level, size, expected",
    [("95% confidence interval width", 0.0784, 0.02), ("interquartile range", 0.0268, 0.02), ("range", 0.1, np.nan)],
)
def test_a_whole_width_is_no_margin(tmp_path, level, size, expected):
    path = noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA), "Sr/Ca_err": (line(level), size)})
    assert errors_read(path) == approx([expected] * 2, nan_ok=True)


@pytest.mark.parametrize("ends", [("2.5th percentile", "97.5th percentile"), ("lower 95% limit", "upper 95% limit")])
def test_declared_bounds_under_any_titles_are_no_cores(tmp_path, ends):
    bounds = {f"Sr/Ca_{k}": (line(end), SRCA + (2 * k - 1) * 0.0392) for k, end in enumerate(ends)}
    assert errors_read(noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA)} | bounds)) == approx([0.02, 0.02])


def test_errors_in_another_molar_ratio(tmp_path):
    errors = {"Sr/Ca_err": (line("two standard deviations", "micromole per mole"), 40)}
    assert errors_read(noaa_file(tmp_path, AGE | {"Sr/Ca": (line(), SRCA)} | errors)) == approx([0.02, 0.02])


@pytest.mark.parametrize("title", ["Sr/Ca two sigma", "Sr/Ca 2 SE", "Sr/Ca 2 standard errors"])
def test_both_readers_know_the_same_titles(tmp_path, title):
    assert errors_read(csv_file(tmp_path, {"year": YEARS, "Sr/Ca": SRCA, title: 0.04})) == approx([0.02, 0.02])


@pytest.mark.parametrize("title", ["Sr/Ca ± 2σ", "Sr/Ca (±2 SD)"])
def test_errors_in_the_cells_have_the_titles_level(tmp_path, title):
    path = csv_file(tmp_path, {"year": YEARS, title: [f"{each:.3f} ± 0.04" for each in SRCA]})
    assert errors_read(path, title) == approx([0.02, 0.02])


def test_lipds_key_for_the_level(tmp_path):
    values = {"variableName": "Sr/Ca", "uncertaintyAnalytical": 0.04, "uncertaintyLevel": "2 sigma"}
    path = lipd_file(tmp_path, [({"variableName": "year"}, YEARS), (values, SRCA)])
    assert paleocal.open_records(path, proxy="SrCa").SrCa_err.values == approx(0.02)
