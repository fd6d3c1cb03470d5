"""Which of a LiPD table's columns hold a series. All files are synthetic."""

import numpy as np
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError
from tests.io.made_files import D18O, SRCA, YEARS, lipd_file

YEAR = {"variableName": "year", "units": "AD"}, YEARS
SPREAD = np.array([[0.3], [-0.1], [0.0]])


def test_a_lost_column_leaves_the_table_out(tmp_path):
    table = [YEAR, ({"variableName": "d18O"}, D18O + 3), ({"variableName": "d13C", "number": 3}, None)]
    with pytest.raises(PaleocalError, match="2 columns where the metadata describe 3"):
        paleocal.open_records(lipd_file(tmp_path, table), proxy="d18O")


def test_an_ensemble_gives_its_median(tmp_path):
    ages = {"variableName": "ageEnsemble", "units": "yr BP"}, 1950 - YEARS + SPREAD
    records = paleocal.open_records(
        lipd_file(tmp_path, [ages, ({"variableName": "d18O"}, D18O + SPREAD)]), proxy="d18O"
    )
    assert records.year.values[0] == approx(YEARS) and records.d18O.values[0] == approx(D18O)
    assert records.notes.item().count("median of an ensemble of 3") == 2


def test_yearly_means_that_lost_their_name_are_no_core(tmp_path):
    monthly = [YEAR, ({"variableName": "Sr/Ca", "TSid": "XX01_SrCa"}, SRCA)]
    yearly = [(YEAR[0], [1990, 1991]), ({"variableName": "Sr/Ca", "TSid": "XX01_SrCa_annual"}, [9.0, 9.01])]
    assert paleocal.open_records(lipd_file(tmp_path, yearly, monthly), proxy="SrCa").SrCa.values == approx(SRCA[None])
    assert paleocal.open_records(lipd_file(tmp_path, yearly), proxy="SrCa").sizes["sample"] == 2


@pytest.mark.parametrize("name", ["mgca_ruber", "planktic.MgCa", "G. sacculifer Mg/Ca", "GbulloidesMgCa"])
def test_a_species_in_a_name(tmp_path, name):
    others = [({"variableName": each}, SRCA) for each in ("sst_mgca_ruber", "mgca_ruber_err", "d18o_ruber")]
    path = lipd_file(tmp_path, [YEAR, ({"variableName": name}, SRCA / 2), *others], archive="MarineSediment")
    records = paleocal.open_records(path, proxy="MgCa", archive="all")
    assert records.MgCa.values == approx(SRCA[None] / 2) and name in records.notes.item()


def test_any_other_word_in_a_name_gets_advice(tmp_path):
    path = lipd_file(tmp_path, [YEAR, ({"variableName": "MgCa_adjusted"}, SRCA)], archive="MarineSediment")
    with pytest.raises(PaleocalError, match="proxy='MgCa_adjusted'"):
        paleocal.open_records(path, proxy="MgCa", archive="all")
