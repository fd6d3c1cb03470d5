"""A description overrules a title only where it says that the column is something else. All files are synthetic."""

import numpy as np
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError
from tests.io.made_files import AGE, D18O, SRCA, WAVE, YEARS, csv_file, lipd_file, noaa_file

ANOMALY = {"d18O_anom": ("delta 18 Oxygen anomaly, , ,permil VPDB, ,corals,normalized to 1900-1993", WAVE / 4)}


@pytest.mark.parametrize(
    "what",
    [
        "delta 18 Oxygen",
        "delta Oxygen 18",
        "oxygen isotopes (temperature proxy)",
        "oxygen isotopes as a record of temperature and salinity",
        "delta 18O temperature proxy",
        "delta 18 Oxygen of the high density band",
        "age corrected delta 18O",
        "delta 18O at 5 m water depth",
        "delta 18O corrected for seawater",
        "delta 18 Oxygen annually averaged",
        "mean delta 18 Oxygen at 2 samples per year",
        "Sauerstoffisotope",
    ],
)
def test_unknown_wording_is_no_evidence(tmp_path, what):
    records = paleocal.open_records(
        noaa_file(tmp_path, AGE | {"d18O": (f"{what}, , ,permil", D18O)} | ANOMALY), proxy="d18O"
    )
    assert records.d18O.values == approx(D18O[None]) and not records.is_anomaly


@pytest.mark.parametrize("what", ["Sr to Ca", "Strontium Calcium ratio", "Sr/Ca (a proxy of SST)", "Sr content"])
def test_nor_is_it_for_a_ratio(tmp_path, what):
    path = noaa_file(tmp_path, AGE | {"Sr/Ca": (f"{what}, , ,mmol/mol", SRCA)})
    assert paleocal.open_records(path, proxy="SrCa").SrCa.values == approx(SRCA[None])


@pytest.mark.parametrize(
    "what",
    [
        "delta 13 Carbon",
        "Strontium/Calcium",
        "average of Mg/Ca ratios",
        "sea surface temperature from delta 18O",
        "delta 18 Oxygen based sea surface salinity reconstruction",
        "Number of records averaged for the delta-18O composite",
    ],
)
def test_something_else_is_refused_and_no_anomaly_stands_in(tmp_path, what):
    path = noaa_file(tmp_path, AGE | {"d18O": (f"{what}, , ,", D18O)} | ANOMALY)
    with pytest.raises(PaleocalError, match="something else.*columns="):
        paleocal.open_records(path, proxy="d18O")
    assert paleocal.open_records(path, proxy="d18O", columns="d18O").d18O.values == approx(D18O[None])


def test_anomalies_are_a_record_only_where_the_file_has_no_values(tmp_path):
    assert paleocal.open_records(noaa_file(tmp_path, AGE | ANOMALY), proxy="d18O").is_anomaly.values.tolist() == [True]
    cores = {f"d18O_{core}": ("delta 18 Oxygen, , ,permil", D18O + k) for k, core in enumerate(("X1", "X2"))}
    assert paleocal.open_records(noaa_file(tmp_path, AGE | cores | ANOMALY), proxy="d18O").record.values.tolist() == [
        "X1",
        "X2",
    ]


def test_yearly_means_beside_their_series_are_no_core(tmp_path):
    columns = {"d18O_avg": ("delta 18O, , ,permil,annual,corals,averaged", 0 * D18O - 4.5), "d18O": ("d18O, , ,", D18O)}
    assert paleocal.open_records(noaa_file(tmp_path, AGE | columns), proxy="d18O").d18O.values == approx(D18O[None])


@pytest.mark.parametrize("title", ["Fluid d18O_VSMOW", "d18Osw", "d18O_precip", "groundwater d18O", "Leaf d18O"])
def test_the_corals_range_masks_nothing_else(tmp_path, title):
    values = np.r_[D18O[:-2], -42.9, -999]
    with pytest.warns(UserWarning) as said:
        ds = paleocal.read_table(csv_file(tmp_path, {"year": YEARS, title: values}))
    assert ds[title].values == approx(np.r_[values[:-1], np.nan], nan_ok=True)
    assert any("but are kept" in str(each.message) for each in said) == (title == "Leaf d18O")


@pytest.mark.parametrize("title", ["PAL1 d18O", "Palmyra coral d18O", "d18O (‰ VPDB)"])
def test_but_it_masks_a_corals_values(tmp_path, title):
    with pytest.warns(UserWarning, match="are masked"):
        assert np.isnan(
            paleocal.read_table(csv_file(tmp_path, {"year": YEARS, title: np.r_[D18O[1:], -42.9]}))[title][-1]
        )


def test_any_space_in_a_cores_name_is_a_space(tmp_path):
    cores = np.where(np.arange(24) % 5, "Alpha reef", "Alpha\xa0reef")
    records = paleocal.open_records(csv_file(tmp_path, {"core": cores, "year": YEARS, "Sr/Ca": SRCA}), proxy="SrCa")
    assert records.record.values.tolist() == ["Alpha reef"]


@pytest.mark.parametrize("line", ["delta 18O,shallow water coral, ,permil", "d18O, , ,permil, , , ,outliers filtered"])
def test_a_remark_on_the_coral_or_the_method_changes_nothing(tmp_path, line):
    records = paleocal.open_records(noaa_file(tmp_path, AGE | {"d18O": (line, D18O)} | ANOMALY), proxy="d18O")
    assert records.d18O.values == approx(D18O[None])


@pytest.mark.parametrize(
    "line",
    [
        "delta 18O of shallow water coral, , ,permil",
        "delta 18O,shallow-water Porites, ,permil",
        "per mil deviation of 18O/16O from VPDB, , ,permil",
        "proxy of sea surface temperature, , ,permil",
    ],
)
def test_what_is_only_mentioned_is_not_what_a_column_holds(tmp_path, line):
    records = paleocal.open_records(noaa_file(tmp_path, AGE | {"d18O": (line, D18O)} | ANOMALY), proxy="d18O")
    assert records.d18O.values == approx(D18O[None])


@pytest.mark.parametrize("material", ["sea water", "Seawater (reconstructed)", "surface water at the reef"])
def test_water_is_no_carbonate_whatever_its_values(tmp_path, material):
    with pytest.raises(PaleocalError, match="seawater values"):
        paleocal.open_records(noaa_file(tmp_path, AGE | {"d18O": (f"delta 18O,{material}, ,", D18O)}), proxy="d18O")


@pytest.mark.parametrize("detail", ["3 point running average", "detrended", "used to compute anomalies"])
def test_treated_values_are_read_with_a_warning_unless_the_file_has_rawer_ones(tmp_path, detail):
    treated = {"d18O": (f"delta 18 Oxygen, , ,permil, ,corals,{detail}", D18O)}
    lipd = [({"variableName": "year"}, YEARS), ({"variableName": "d18O", "description": detail}, D18O)]
    for path in noaa_file(tmp_path, AGE | treated | ANOMALY), lipd_file(tmp_path, lipd):
        with pytest.warns(UserWarning, match=detail):
            records = paleocal.open_records(path, proxy="d18O")
        assert records.d18O.values == approx(D18O[None]) and not records.is_anomaly
    path = noaa_file(tmp_path, AGE | treated | {"d18O_X1": ("delta 18 Oxygen, , ,permil", D18O + 1)})
    assert paleocal.open_records(path, proxy="d18O").d18O.values == approx(D18O[None] + 1)


def test_scores_are_no_values_under_any_title(tmp_path):
    path = noaa_file(tmp_path, AGE | {"d18O": ("delta 18 Oxygen, , , , ,corals,z-scores", WAVE)})
    with pytest.raises(PaleocalError, match="derived"):
        paleocal.open_records(path, proxy="d18O")
