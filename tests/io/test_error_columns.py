"""Whatever a column's title says of its level, the error that reaches a fit is one standard deviation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError

pytestmark = pytest.mark.filterwarnings("ignore:.*synthetic.csv")
YEARS, SST = 1990 + (np.arange(24) + 0.5) / 12, 27 + np.sin(np.arange(24))
SRCA = 10.5 - 0.06 * SST + 0.01 * np.cos(5 * np.arange(24))


@pytest.fixture
def table(tmp_path):
    def write(columns):
        pd.DataFrame({"year": YEARS, "SST": SST} | columns).to_csv(tmp_path / "synthetic.csv", index=False)
        return tmp_path / "synthetic.csv"

    return write


def error_used(ds, y, **options):
    return ds.calib.ols("SST", y, n_boot=20, **options).y_observed_err.values


@pytest.mark.parametrize(
    "name, title, stated",
    [
        ("Sr/Ca (mmol/mol)", "Sr/Ca error (mmol/mol)", 0.02),
        ("Sr/Ca", "Sr/Ca error (1σ)", 0.02),
        ("Sr/Ca", "Sr/Ca 1sd", 0.02),
        ("Sr/Ca", "sd_Sr/Ca", 0.02),
        ("Sr/Ca", "St. error of mean", 0.02),
        ("Sr/Ca", "Sr/Ca +/-", 0.02),
        ("PAL95 Sr/Ca", "PAL95 Sr/Ca err", 0.02),
        ("Sr/Ca core 2", "Sr/Ca core 2 SD", 0.02),
        ("Sr/Ca", "Sr/Ca error (2σ)", 0.04),
        ("Sr/Ca", "Sr/Ca err (2xSD)", 0.04),
        ("Sr/Ca", "Sr/Ca err (3 sigma)", 0.06),
        ("Sr/Ca", "Sr/Ca 95% CI", 0.0392),
        ("Sr/Ca", "Sr/Ca error (%)", 2 / SRCA),
        ("Sr/Ca", "%RSD", 2 / SRCA),
        ("Sr/Ca", "Sr/Ca error (1σ, 68%)", 0.02),
        ("Sr/Ca", "Sr/Ca error (95.4%)", 0.04),
        ("Sr/Ca", "Sr/Ca error (90% CI)", 0.0328),
        ("Sr/Ca", "Sr/Ca err (1.96σ)", 0.0392),
        ("Sr/Ca", "Sr/Ca err (2 sigmas)", 0.04),
        ("Sr/Ca", "Sr/Ca error (95)", 0.0392),
        ("d18O A", "2 sigma", 0.04),
        ("Sr/Ca S", "Sr/Ca S 2sd", 0.04),
        ("Sr/Ca 2", "2se", 0.04),
        ("d18O", "error (‰)", 0.02),
        ("d18O", "d18O err (%o)", 0.02),
        ("d18O", "d18O error (%)", 0.02),
    ],
)
def test_both_readers_find_and_scale_the_error(table, name, title, stated):
    path, proxy = table({name: SRCA, title: stated}), "d18O" if "18" in name else "SrCa"
    assert error_used(paleocal.read_table(path), name) == approx(0.02)
    assert paleocal.open_records(path, proxy=proxy)[f"{proxy}_err"].values == approx(np.full((1, 24), 0.02))


def test_a_converted_column_is_reported_and_cannot_be_named_by_mistake(table):
    path = table({"SrCa": SRCA, "SrCa error (2σ)": 0.04})
    with pytest.warns(UserWarning, match="2 standard deviations"):
        ds = paleocal.read_table(path)
    assert ds["SrCa error (2σ)"].values == approx(0.04)
    assert "2 standard deviations" in paleocal.open_records(path, proxy="SrCa").notes.item()
    with pytest.raises(PaleocalError, match="Use 'SrCa_err'"):
        error_used(ds, "SrCa", y_err="SrCa error (2σ)")


def test_a_row_of_units_can_state_the_level(table):
    path = table({"SST_err": 0.6, "SrCa": SRCA, "SrCa_err": 2 / SRCA})
    header, body = path.read_text().split("\n", 1)
    path.write_text(f"{header}\n,degC,2σ,mmol/mol,%\n{body}", encoding="utf-8")
    ds = paleocal.read_table(path)
    assert ds.SST_err.values == approx(0.3) and ds.SrCa_err.values == approx(0.02) and ds.SrCa_err.units == "mmol/mol"


@pytest.mark.parametrize(
    "titles",
    [
        ["SrCa mean"],
        ["depth"],
        ["SrCa sd", "SrCa se"],
        ["error (°C)", "error (mmol/mol)"],
        ["error (yr)"],
        ["SrCa error (µmol/mol)"],
        ["sd(SST)", "sd(SrCa)"],
        ["95% CI (lower)", "95% CI (upper)"],
        ["SrCa (B)", "SrCa error (B)"],
    ],
)
def test_no_error_is_guessed_from_other_columns(table, titles):
    ds = paleocal.read_table(table({"SrCa": SRCA} | dict.fromkeys(titles, 0.1)))
    assert np.isnan(error_used(ds, "SrCa")).all()


def test_the_south_east_is_no_standard_error(table):
    assert "ancillary_variables" not in paleocal.read_table(table({"SST SE": SST + 0.5})).SST.attrs


def test_cores_named_like_errors_stay_cores_and_impossible_errors_are_not_used(table):
    columns = {f"Sr/Ca {core}": SRCA + k / 10 for k, core in enumerate(("CI", "3S", "n", "PAL"))}
    found = paleocal.open_records(table(columns | {"Sr/Ca PAL error (µmol/mol)": 12.0}), proxy="SrCa")
    assert found.record.values.tolist() == ["CI", "3S", "n", "PAL"] and found.SrCa_err.isnull().all()
