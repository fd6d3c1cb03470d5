import io
import json
import zipfile

import numpy as np
import pytest
from pytest import approx

import paleocal
from paleocal import PaleocalError

YEARS, VALUES = 1990 + (np.arange(24) + 0.5) / 12, 9 + np.sin(np.arange(24)).round(2) / 10


def lipd(columns, name="synthetic", archive_type="coral"):
    """The bytes of a LiPD file, from pairs of a column's metadata and its values."""
    table = {"filename": "t.csv", "columns": [meta | {"number": k + 1} for k, (meta, _) in enumerate(columns)]}
    metadata = {"dataSetName": name, "archiveType": archive_type, "paleoData": [{"measurementTable": [table]}]}
    metadata["geo"] = {"geometry": {"coordinates": [-170.5, 6.0, "NA"]}}
    rows = zip(*(values for _, values in columns), strict=True)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("bag/data/metadata.jsonld", json.dumps(metadata))
        archive.writestr("bag/data/t.csv", "\n".join(",".join(map(str, row)) for row in rows))
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="synthetic.lpd", proxy="Sr/Ca", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return paleocal.open_records(tmp_path / name, proxy=proxy, **options)

    return write_and_read


TIME, PROXY = {"variableName": "year", "units": "AD"}, {"variableName": "SrCa", "units": "mmol/mol"}


def test_percent_rsd_descending_ages_bp_and_undeclared_missing_codes(read):
    values = np.where(np.arange(24) == 3, -999, VALUES)
    error = {"analyticalError": "0.2", "analyticalErrorUnits": "% RSD"}
    ds = read(lipd([(PROXY | error, values[::-1]), ({"variableName": "age", "units": "yr BP"}, 1950 - YEARS[::-1])]))
    one = ds.isel(record=0).dropna("sample")
    assert one.year.values == approx(np.delete(YEARS, 3)) and one.SrCa.values == approx(np.delete(VALUES, 3))
    assert one.SrCa_err.values == approx(0.002 * one.SrCa.values)
    assert (one.lat, one.lon % 360) == (6, 189.5)


def test_a_missing_error_is_never_guessed(read):
    content = lipd([(TIME, YEARS), (PROXY, VALUES)])
    assert read(content).SrCa_err.isnull().all()
    assert (read(content, default_error=0.02).SrCa_err == 0.02).all()


def test_one_bad_file_does_not_stop_a_database(read):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("good.lpd", lipd([(TIME, YEARS), (PROXY, VALUES)], "good"))
        archive.writestr("large.lpd", lipd([(TIME, YEARS), (PROXY, 10 * VALUES)], "large"))
        archive.writestr("ice.lpd", lipd([(TIME, YEARS), (PROXY, VALUES)], "ice", "GlacierIce"))
        archive.writestr("cut.lpd", lipd([(TIME, YEARS), (PROXY, VALUES)])[:200])
    with pytest.warns(UserWarning, match="cut.lpd"):
        ds = read(content.getvalue(), "database.zip")
    assert dict(zip(ds.record.values, ds.implausible.values, strict=True)) == {"good": False, "large": True}
    assert "ice.lpd" in ds.left_out and "cut.lpd" in ds.left_out


def test_own_tables_long_and_wide(read, tmp_path):
    pairs = list(zip(YEARS, VALUES, strict=True))
    wide = "Year,A Sr/Ca,B Sr/Ca,Sr/Ca SST_A\n" + "".join(f"{t},{v},{v + 0.1},27\n" for t, v in pairs)
    long = "core id,Year,Sr/Ca\n" + "".join(f"A,{t},{v}\nB,{t},{v + 0.1}\n" for t, v in pairs)
    (tmp_path / "sites.csv").write_text("core,lat,lon\nB,3,4\nA,1,2\n")
    for content in (wide, long):
        ds = read(content, "cores.csv", sites=tmp_path / "sites.csv")
        assert ds.record.values.tolist() == ["A", "B"] and ds.lat.values.tolist() == [1, 3]
        assert ds.SrCa.values == approx(np.array([VALUES, VALUES + 0.1]))


def test_a_pangaea_table(read):
    header = "/* DATA DESCRIPTION:\nCitation:\tA synthetic coral\nCoverage:\tLATITUDE: -5.5 * LONGITUDE: 71.25\n*/\n"
    rows = "".join(f"{(1950 - t) / 1000}\t{v - 14}\t0.07\n" for t, v in zip(YEARS, VALUES, strict=True))
    ds = read(header + "Age [ka BP]\tPorites δ18O [‰ PDB]\tPorites δ18O std dev [±]\n" + rows, "x.tab", "d18O")
    assert (ds.lat.item(), ds.lon.item()) == (-5.5, 71.25) and (ds.d18O_err == 0.07).all()
    assert ds.year.values[0] == approx(YEARS) and ds.d18O.values[0] == approx(VALUES - 14)


def test_coralhydro2k(reference):
    d18o, srca = (paleocal.open_records(reference / "corals/CoralHydro2k1_0_1.zip", proxy=p) for p in ("d18O", "SrCa"))
    assert (d18o.sizes["record"], srca.sizes["record"]) == (133, 100)
    assert d18o.record[d18o.is_anomaly].values.tolist() == ["HE02GBR01"]
    assert d18o.d18O_err.median("sample").median() == approx(0.066, abs=0.005)
    assert srca.SrCa_err.isnull().all("sample").sum() <= 3 and srca.SrCa_err.median("sample").max() < 0.07
    assert srca.published_slope.sel(record="DE14DTO01") == approx(-0.044, abs=0.001)
    assert not (d18o.year.diff("sample") < 0).any()


def test_the_guam_noaa_file_equals_its_database_copy(reference):
    paths = [reference / "corals" / name for name in ("CoralHydro2k1_0_1.zip", "05guam01a.txt")]
    ds = paleocal.open_records(paths, proxy="d18O")
    text, database = (
        ds[["year", "d18O"]].sel(record=name).dropna("sample") for name in (ds.record.values[-1], "AS05GUA01")
    )
    assert text.duplicate_of == "AS05GUA01" and text.sizes["sample"] == 2520
    assert np.array_equal(text.d18O, database.d18O[3:]) and np.array_equal(text.year, database.year[3:])
    assert (text.lat.item(), text.lon.item()) == approx((database.lat.item(), database.lon.item()), abs=0.01)


def test_iso2k_keeps_carbonate_only(reference):
    ds = paleocal.open_records(reference / "corals/iso2k", proxy="d18O")
    assert ds.sizes["record"] > 85 and ds.d18O.min() > -9
    assert ((ds.d18O.mean("sample") < -1.5) | ds.is_anomaly | ds.implausible).all()
    assert "seawater" in ds.left_out


def test_older_lipd_dialects(reference):
    ds = paleocal.open_records(reference / "corals/lipd_variants", proxy="d18O")
    assert sorted(ds.lat.values.round()) == [6, 6, 28] and (ds.d18O.mean("sample") < -2).all()


@pytest.mark.parametrize("name", ["830587_data.tsv", "IC00EIGG.lpd", "khider2011.txt"])
def test_other_archives_are_left_out(reference, name):
    with pytest.raises(PaleocalError, match=name):
        paleocal.open_records(reference / "corals/not_coral" / name, proxy="d18O")
