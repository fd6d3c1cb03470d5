"""Whatever a file holds, a reader gives a result or paleocal's own error."""

import contextlib
import gzip
import io
import json
import zipfile

import numpy as np
import pytest

import paleocal
from paleocal import PaleocalError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = "Core 7\nYear,Month,Sr/Ca,sst\n" + "".join(f"1990,{k + 1},9.{k} ± 0.01,2{k % 7}.5\n" for k in range(12))
COLUMNS = [
    {"number": 1, "variableName": "year", "units": "AD", "TSid": "t"},
    {
        "number": 2,
        "variableName": "SrCa",
        "units": "mmol/mol",
        "analyticalError": 0.1,
        "calibration": {"equationSlope": "-0.05"},
    },
]
METADATA = {
    "archiveType": "coral",
    "dataSetName": "synthetic",
    "geo": {"geometry": {"coordinates": [1, 2]}, "siteName": "nowhere"},
    "pub": [{"author": [{"name": "synthetic"}], "year": 2000}],
    "paleoData": [{"measurementTable": [{"filename": "t.csv", "columns": COLUMNS}]}],
}


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def lipd(metadata):
    return zipped({"data/m.jsonld": json.dumps(metadata), "data/t.csv": "1990,9.1\n1991,9.2\n1992,9.0\n"})


def mutations(content, count, within=None):
    rng = np.random.default_rng(0)
    for _ in range(count):
        at, width = rng.integers(within or len(content)), rng.integers(1, 6)
        filler = bytes(rng.choice(list(b'0,;.-\n" e\x00\xff'), width).tolist())
        yield (
            content[:at]
            + [filler + content[at + width :], content[at + width :], b""][rng.choice(3, p=[0.7, 0.2, 0.1])]
        )


def count_results(contents, path, read):
    results = 0
    for content in contents:
        path.write_bytes(content)
        with contextlib.suppress(PaleocalError):
            read(path).compute()
            results += 1
    return results


def read_records(path):
    return paleocal.open_records(path, proxy="SrCa")


@pytest.mark.parametrize("read", [paleocal.read_table, read_records])
def test_mutated_tables(tmp_path, read):
    assert 0 < count_results(mutations(TABLE.encode(), 300), tmp_path / "t.csv", read) < 300


def test_mutated_lipd_bytes(tmp_path):
    assert 0 < count_results(mutations(lipd(METADATA), 300), tmp_path / "t.lpd", read_records) < 300


def test_lipd_metadata_of_any_type(tmp_path):
    def replaced(node):
        yield from (None, "NA", -1, [], {}, [[1]], 1e400)
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            for value in replaced(node[key]):
                yield node | {key: value} if isinstance(node, dict) else [*node[:key], value, *node[key + 1 :]]

    assert count_results(map(lipd, replaced(METADATA)), tmp_path / "t.lpd", read_records) > 50


@pytest.mark.parametrize("product", ["ersst", "en4"])
def test_mutated_netcdf_headers(written, tmp_path, product):
    content = min((written[0] / product).iterdir()).read_bytes()
    read = getattr(paleocal, f"open_{product}")
    assert 0 < count_results(mutations(content, 200, 1500), tmp_path / "t.nc", read) < 200


def test_archives_past_their_limits_are_refused(tmp_path):
    nested = lipd(METADATA)
    for _ in range(5):
        nested = zipped({"inner.zip": nested})
    crowded = zipped(dict.fromkeys((f"{k}.lpd" for k in range(50_001)), b""))
    huge = bytearray(zipped({"a.lpd": b"0" * 100}))
    size_at = huge.index(b"PK\x01\x02") + 24
    huge[size_at : size_at + 4] = (2**31).to_bytes(4, "little")
    for content in (nested, crowded, huge):
        (tmp_path / "database.zip").write_bytes(content)
        with pytest.raises(PaleocalError, match="database.zip.*(more than|limit)"):
            read_records(tmp_path / "database.zip")


def test_no_member_is_written_outside_its_folder(written, tmp_path, monkeypatch):
    monkeypatch.setenv("PALEOCAL_CACHE", str(tmp_path / "a" / "cache"))
    path = min((written[0] / "en4").iterdir())
    (tmp_path / "year.zip").write_bytes(zipped({f"../../../{path.name}": path.read_bytes()}))
    assert paleocal.open_en4(tmp_path / "year.zip").sss.count() > 0
    outside = [
        each.name for each in tmp_path.rglob("*") if each.is_file() and "cache" not in each.relative_to(tmp_path).parts
    ]
    assert outside == ["year.zip"]


def test_a_cut_gz_is_named(written, tmp_path):
    (tmp_path / "cut.nc.gz").write_bytes(gzip.compress(min((written[0] / "en4").iterdir()).read_bytes())[:-99])
    with pytest.raises(PaleocalError, match="cut.nc.gz"):
        paleocal.open_en4(tmp_path / "cut.nc.gz")
