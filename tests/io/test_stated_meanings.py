"""What synthetic files state of their columns beats their titles, and what cannot be a measurement is masked."""

import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError

YEARS = 1990 + (np.arange(24) + 0.5) / 12
WAVE = np.sin(np.arange(24)).round(2)
D18O, SRCA, SST = -4.5 + WAVE / 4, 9 + WAVE / 10, 27 - WAVE


@pytest.fixture
def write(tmp_path):
    def table(columns, name="synthetic.csv"):
        text = columns if isinstance(columns, str) else pd.DataFrame(columns).to_csv(index=False)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return table


@pytest.fixture
def noaa(write):
    def file(columns):
        """By name: the start of its variable line, and its values."""
        head = "# Synthetic reef\n# Archive: Corals and Sclerosponges\n#\tCollection_Name: REEF1\n"
        lines = "".join(f"##{name}\t{line}, , , , , ,N\n" for name, (line, _) in columns.items())
        data = pd.DataFrame({name: values for name, (_, values) in columns.items()}).to_csv(sep="\t", index=False)
        return write(f"{head}{lines}# Data:\n# Missing Values: -77\n{data}", "synthetic.txt")

    return file


AGE, CORAL = {"age": ("age, , ,years AD", YEARS)}, {"d18O": ("delta 18O,Porites, ,permil VPDB", D18O)}


@pytest.mark.parametrize(
    "name, line, values",
    [
        ("Dd18O_Sr/Ca", "delta 18O of seawater from paired ratios, , ,permil", WAVE / 9),
        ("d18O_x", "delta 18O,sea water, ,permil", WAVE / 9),
        ("d18O_x", "delta 18O, , ,permil VSMOW", WAVE / 9 + 0.5),
        ("d18O_x", "delta 18O, , ,permil", WAVE / 9 + 0.5),
        ("d18O_sa", "smoothed delta 18O, , ,permil VPDB", D18O),
        ("d18O_7", "delta 18O, , ,permil VPDB, ,corals,7-year running mean", D18O),
        ("d18O_m", "delta 18O, , ,permil VPDB, ,corals, ,13-month running average", D18O),
        ("d18O_an", "delta 18O, , ,permil VPDB, ,corals,anomalized", WAVE),
        ("d18O_T", "sea surface temperature,from oxygen isotopes, ,degrees Celsius", SST),
    ],
)
def test_only_the_carbonate_is_a_record(noaa, name, line, values):
    path = noaa(AGE | CORAL | {name: (line, values), "Sr/Ca": ("strontium/calcium, , ,mmol/mol", SRCA)})
    records = paleocal.open_records(path, proxy="d18O")
    assert records.record.values.tolist() == ["REEF1"] and records.d18O.values[0] == approx(D18O)
    assert name in records.left_out
    assert paleocal.open_records(path, proxy="SrCa").record.values.tolist() == ["REEF1"]


@pytest.mark.parametrize("title", ["Δδ18O", "d18O-Sr/Ca", "d18O recon", "d18O (‰ VSMOW)", "d18O lowpass"])
def test_so_in_a_table_of_ones_own_unless_it_is_named(write, title):
    path = write({"year": YEARS, "d18O": D18O, title: WAVE / 9 + 0.7})
    assert paleocal.open_records(path, proxy="d18O").d18O.values == approx(D18O[None])
    with pytest.warns(UserWarning, match="implausible"):
        assert paleocal.open_records(path, proxy="d18O", columns=title).d18O.values[0] == approx(WAVE / 9 + 0.7)


@pytest.mark.parametrize(
    "name, units, values",
    [("age_int", "years AD", YEARS), ("age", "years before 1950", 1950 - YEARS), ("chron", "year Common Era", YEARS)],
)
def test_a_variable_line_makes_a_time(noaa, name, units, values):
    path = noaa({name: (f"age, , ,{units}", values), "d18O": ("delta 18O, , ,permil", np.r_[-77, D18O[1:]])})
    assert paleocal.open_records(path, proxy="d18O").year.values[0] == approx(YEARS[1:])
    table = paleocal.read_table(path)
    assert table.time.values == approx(YEARS) and table.d18O.units == "permil" and np.isnan(table.d18O[0])


@pytest.mark.parametrize(
    "stated, factor",
    [
        ({"description": "stack anomaly in mol/mol"}, 1e-3),
        ({"description": "anomalies (µmol per mol)", "units": "ratio"}, 1e3),
        ({"description": "anomaly, once in mol/mol", "units": "mmol/mol"}, 1),
    ],
)
def test_lipds_description_gives_units(tmp_path, stated, factor):
    columns = [{"number": 1, "variableName": "year", "units": "AD"}, {"number": 2, "variableName": "Sr/Ca"} | stated]
    metadata = {
        "archiveType": "Coral",
        "paleoData": [{"measurementTable": [{"filename": "t.csv", "columns": columns}]}],
    }
    with zipfile.ZipFile(tmp_path / "synthetic.lpd", "w") as archive:
        archive.writestr("data/metadata.jsonld", json.dumps(metadata))
        archive.writestr("data/t.csv", "".join(f"{t},{v * factor}\n" for t, v in zip(YEARS, WAVE / 50, strict=True)))
    records = paleocal.open_records(tmp_path / "synthetic.lpd", proxy="SrCa")
    assert records.SrCa.values[0] == approx(WAVE / 50) and records.is_anomaly and not records.implausible


@pytest.mark.parametrize("title", ["d18O (12-month mean)", "d18O (5-yr avg)", "d18O (deseasonalized)"])
def test_a_treatment_in_brackets_counts(write, title):
    assert title in paleocal.open_records(write({"year": YEARS, "d18O": D18O, title: D18O}), proxy="d18O").left_out


def test_pangaeas_parameters_and_a_heading_count(write):
    head = "/* DATA DESCRIPTION:\nCitation:\tA synthetic coral\nParameter(s):\tAge [a AD] (Age)\n\tδ18O [‰] (δ18O)\n"
    head += "\tδ18O [‰] (δ18O) * COMMENT: 12-month running mean\n\tδ18O, seawater, reconstructed [‰] (δ18O)\n*/\n"
    rows = "".join(f"{t}\t{v}\t{v + 0.1}\t{v + 4.5}\n" for t, v in zip(YEARS, D18O, strict=True))
    records = paleocal.open_records(write(head + "Age [a AD]" + "\tδ18O [‰]" * 3 + f"\n{rows}"), proxy="d18O")
    assert records.d18O.values == approx(D18O[None])
    text = ",Coral,Seawater\nYear,d18O,d18O\n" + "".join(
        f"{t},{v},{v + 4.5}\n" for t, v in zip(YEARS, D18O, strict=True)
    )
    assert paleocal.open_records(write(text), proxy="d18O").d18O.values == approx(D18O[None])


def test_normalising_to_a_standard_derives_nothing(noaa):
    path = noaa(AGE | {"d18O": ("delta 18O, , ,permil, ,corals,normalized to VPDB", D18O)})
    assert paleocal.open_records(path, proxy="d18O").d18O.values[0] == approx(D18O)


@pytest.mark.parametrize("title", ["Sr/Ca anomaly, mol/mol", "Sr/Ca anomaly [mol mol-1]"])
def test_spellings_of_a_ratio(write, title):
    assert paleocal.open_records(write({"year": YEARS, title: WAVE / 5e4}), proxy="SrCa").SrCa[0].values == approx(
        WAVE / 50
    )


def test_a_titled_column_beside_a_plain_one_is_a_core_only_with_a_warning(write):
    with pytest.warns(UserWarning, match="sa: taken for a core of its own"):
        paleocal.open_records(write({"year": YEARS, "d18O": D18O, "d18O_sa": D18O}), proxy="d18O")


def test_errors_in_another_ratio_are_converted(write):
    path = write({"year": YEARS, "Sr/Ca (mol/mol)": SRCA / 1000, "Sr/Ca error (mmol/mol)": 0.02})
    assert paleocal.open_records(path, proxy="SrCa").SrCa_err.values == approx(0.02)


def test_a_plain_ratio_is_told_by_its_size(write):
    with pytest.warns(UserWarning, match="converted from mol/mol"):
        records = paleocal.open_records(write({"year": YEARS, "Sr/Ca": SRCA / 1000}), proxy="SrCa")
    assert records.SrCa.values[0] == approx(SRCA)


@pytest.mark.parametrize(
    "title, values, wrong",
    [
        *(("SST", SST, each) for each in (-1000, -9.99, 85, 99, np.inf)),
        *(("Temp (°C)", SST, each) for each in (-1000, -40)),
        *(("Salinity", 35 + WAVE, each) for each in (-1, 350)),
        *(("Sr/Ca", SRCA, each) for each in (0, 90.1, -np.inf)),
        *(("d18O", D18O, each) for each in (-9.99, -45.2)),
    ],
)
def test_impossible_values_are_masked_with_a_warning(write, title, values, wrong):
    path = write({"year": YEARS, title: np.r_[values[:-1], wrong]})
    with pytest.warns(UserWarning, match="1 values such as"):
        assert paleocal.read_table(path)[title].values == approx(np.r_[values[:-1], np.nan], nan_ok=True)
    if title in ("Sr/Ca", "d18O"):
        with pytest.warns(UserWarning, match="1 (impossible )?values such as"):
            assert paleocal.open_records(path, proxy=title).sizes["sample"] == 23
    if np.isfinite(wrong):
        assert paleocal.read_table(path, mask=False)[title][-1] == wrong


@pytest.mark.parametrize(
    "title, values",
    [
        ("SST anomaly", 6 * WAVE),
        ("SST", 5 * WAVE),
        ("SST (K)", SST + 273.15),
        ("SST (°F)", 1.8 * SST + 32),
        ("Temp (°C)", np.r_[SST[:-2], 250, 800]),
        ("d18O", -35 + 8 * WAVE),
        ("d18O", -8 + 14 * WAVE),
        ("Sr/Ca", 1.4 + WAVE / 10),
        ("Days SST above 29", 40 + 40 * WAVE),
        ("Sea salt", 50 + 40 * WAVE),
        ("Salinity", 18 + 17 * WAVE),
    ],
)
def test_unusual_but_possible_values_stay(write, title, values):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert paleocal.read_table(write({"year": YEARS, title: values}))[title].values == approx(values)


@pytest.mark.parametrize("filler", ["NA,NA,NA", ",,", "nan,-,#N/A", "pad,NA,NA"])
def test_padding_that_outnumbers_the_data(write, filler):
    text = pd.DataFrame({"year": YEARS, "SrCa": SRCA, "SST": SST}).to_csv(index=False) + f"{filler}\n" * 99
    assert paleocal.read_table(write(text)).SST.values == approx(SST)


def test_errors_are_linked_by_letter_case_brackets_or_the_users_word(write):
    ds = paleocal.read_table(write({"D47": SST, "d47": SRCA, "d47_SD": 0.1, "D47_SD": 0.2}))
    assert (ds.D47.ancillary_variables, ds.d47.ancillary_variables) == ("D47_SD", "d47_SD")
    for cell, separator in (("{}(±0.5)", ","), ("{} (± 0.5)", " "), ("{} [+/-0.5]", "\t")):
        ds = paleocal.read_table(write(f"Temp{separator}b\n" + "".join(f"{cell.format(v)}{separator}1\n" for v in SST)))
        assert ds.Temp.values == approx(SST) and (ds.Temp_err == 0.5).all()
    path = write({"year": YEARS, "SrCa": SRCA, "SrCa_err": 0.5, "spread": 0.02})
    assert paleocal.read_table(path, errors={"SrCa": "spread"}).SrCa.ancillary_variables == "spread"
    assert "SrCa_err" not in paleocal.read_table(path, errors={"SrCa": None})
    assert (paleocal.open_records(path, proxy="SrCa", errors={"SrCa": "spread"}).SrCa_err == 0.02).all()


@pytest.mark.parametrize("name, separator", [('"{}"', " "), ('"r{}"', "\t"), ("r{}", ","), ("{}", " ")])
def test_rs_row_names(write, name, separator):
    lines = [['"SST"', '"SrCa"'], *([name.format(k + 1), str(SST[k]), str(SRCA[k])] for k in range(24))]
    with pytest.warns(UserWarning, match="row names"):
        ds = paleocal.read_table(write("".join(separator.join(each) + "\n" for each in lines)))
    assert ds.SST.values == approx(SST) and ds.SrCa.values == approx(SRCA)


def test_decimal_commas_are_not_row_names(write):
    with pytest.raises(PaleocalError, match="3 cells where 2"):
        paleocal.read_table(write("year,SST\n" + "".join(f"{1990 + k},27,{k}\n" for k in range(9))))


def test_a_site_list_is_matched_by_the_names_that_it_holds(write):
    cores = write({"year": YEARS, "A1 Sr/Ca": SRCA, "A2 Sr/Ca": SRCA + 0.1, "A3 Sr/Ca": SRCA})
    sites = {
        "Site": "North Island",
        "ID": [7, 8],
        "Reef_Site": ["A2", "A1"],
        "Latitude": [-14.2, -14.1],
        "Longitude": 123,
    }
    with pytest.warns(UserWarning, match="no position for 'A3'"):
        records = paleocal.open_records(cores, proxy="SrCa", sites=write(sites, "sites.csv"))
    assert records.lat.values == approx([-14.1, -14.2, np.nan], nan_ok=True)


def test_the_column_of_cores_can_be_named(write):
    path = write({"Location": np.repeat(["A", "B"], 24), "year": np.tile(YEARS, 2), "SrCa": np.r_[SRCA, SRCA + 0.1]})
    with pytest.raises(PaleocalError, match="core_column='Location'"):
        paleocal.open_records(path, proxy="SrCa")
    assert paleocal.open_records(path, proxy="SrCa", core_column="Location").record.values.tolist() == ["A", "B"]
