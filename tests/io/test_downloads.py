"""Every site is replaced by a server that these tests start. The real addresses are never contacted."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

import paleocal
from paleocal import PaleocalError
from paleocal.io import downloads

ERSST = "/ncei/pub/data/cmb/ersst/v3b/netcdf/"
EN4 = "/metoffice/hadobs/en4/"
PSL = "/psl/Datasets/noaa.ersst.v5/sst.mnmean.nc"
CORALS = "/lipdverse/CoralHydro2k/current_version/CoralHydro2k1_0_1.zip"
YEAR = {"period": (1980, 1980), "version": "v3b"}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        content = self.server.files.get(self.path)
        faults = self.server.faults.get(self.path)
        fault = faults.pop(0) if faults else None
        if content is None or isinstance(fault, int):
            return self.send_error(fault or 404)
        content = b"<html>Down for maintenance</html>" if fault == "page" else content
        self.send_response(200)
        if fault != "cut without length":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if str(fault).startswith("cut") else content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic")
    ocean = paleocal.datasets.synthetic_ocean(folder, years=1)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path in (folder / "en4").iterdir():
            archive.write(path, path.name)
    months = {path.name: path.read_bytes() for path in (folder / "ersst").iterdir()}
    return SimpleNamespace(ocean=ocean, zip=packed.getvalue(), months=months)


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path, made):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults, server.cache = [], {}, tmp_path / "cache"
        server.files = {ERSST + name: content for name, content in made.months.items()}
        server.files |= {PSL: made.months["ersst.198001.nc"], CORALS: made.zip}
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(downloads, "SITES", {site: f"{server.url}/{site}" for site in downloads.SITES})
        monkeypatch.setattr(downloads, "_PAUSES", (0, 0, 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PALEOCAL_CACHE", str(server.cache))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def held(server):
    return sorted(path.name for path in server.cache.glob("*/*") if path.suffix != ".json")


def test_months_are_downloaded_once_and_open(server, made):
    assert downloads.cached("ersst", **YEAR) is None
    assert server.asked == []
    paths = paleocal.fetch("ERSST", **YEAR)
    np.testing.assert_allclose(paleocal.open_ersst(paths).sst, made.ocean.sst, atol=1e-5)
    assert paleocal.fetch("ersst", **YEAR) == downloads.cached("ersst", **YEAR) == paths
    assert len(server.asked) == 12
    paleocal.fetch("ersst", **YEAR, refresh=True)
    assert len(server.asked) == 24


@pytest.mark.parametrize(
    ("version", "path"),
    [
        ("v4", "/ncei/pub/data/cmb/ersst/v4/netcdf/ersst.v4.199001.nc"),
        ("v5", "/ncei/pub/data/cmb/ersst/v5/netcdf/ersst.v5.199001.nc"),
        ("v6", "/ncei/data/sea-surface-temperature-extended-reconstructed/v6/access/ersst.v6.199001.nc"),
    ],
)
def test_a_wrong_address_fails_at_the_first_file(server, version, path):
    with pytest.raises(PaleocalError, match="answers 404"):
        paleocal.fetch("ersst", period=(1990, 1999), version=version)
    assert server.asked == [path]


@pytest.mark.parametrize("fault", [503, "cut", "cut without length", "page"])
@pytest.mark.parametrize(("name", "path"), [("ersst", PSL), ("coralhydro2k", CORALS)])
def test_faults_are_retried_and_leave_no_file(server, fault, name, path):
    server.faults[path] = [fault] * 7
    with pytest.raises(PaleocalError, match="Cannot download .*" + path):
        paleocal.fetch(name)
    assert held(server) == []
    assert paleocal.fetch(name).read_bytes() == server.files[path]
    assert len(server.asked) == 8


def test_a_failed_refresh_keeps_the_old_file(server):
    path = paleocal.fetch("ersst")
    server.faults[PSL] = [403]
    with pytest.raises(PaleocalError, match="403"):
        paleocal.fetch("ersst", refresh=True)
    assert path.read_bytes() == server.files[PSL]
    assert len(server.asked) == 2


def test_an_interruption_leaves_whole_files_only(server, monkeypatch):
    def interrupt(path):
        if path.name == "ersst.198003.nc":
            raise KeyboardInterrupt

    monkeypatch.setattr(downloads, "_check", interrupt)
    with pytest.raises(KeyboardInterrupt):
        paleocal.fetch("ersst", **YEAR)
    assert held(server) == ["ersst.198001.nc", "ersst.198002.nc"]
    assert downloads.cached("ersst", **YEAR) is None


def test_only_the_end_of_a_series_may_be_missing(server):
    del server.files[ERSST + "ersst.198012.nc"]
    may = server.files.pop(ERSST + "ersst.198005.nc")
    with pytest.raises(PaleocalError, match="198005"):
        paleocal.fetch("ersst", **YEAR)
    server.files[ERSST + "ersst.198005.nc"] = may
    with pytest.warns(UserWarning, match="no ersst.198012.nc or later"):
        assert len(paleocal.fetch("ersst", **YEAR)) == 11


@pytest.mark.parametrize("listed", [True, False])
def test_en4_follows_its_list_and_shows_its_licence(server, made, capsys, listed):
    path = EN4 + ("moved/" if listed else "data/en4-2-1/EN.4.2.2/") + "EN.4.2.2.analyses.g10.1980.zip"
    server.files[path] = made.zip
    if listed:
        server.files[EN4 + "EN.4.2.2.analyses.g10.download-list.txt"] = f"{server.url}{path}\r\n".encode()
    assert paleocal.open_en4(paleocal.fetch("en4", period=(1980, 1980))).sizes["time"] == 12
    assert "Non-Commercial Government Licence" in capsys.readouterr().err


def test_ersst_is_v5_unless_a_version_is_named(server):
    server.files[PSL.replace("v5", "v6")] = server.files[PSL]
    assert paleocal.fetch("ersst") != paleocal.fetch("ersst", version="v6")
    assert server.asked == [PSL, PSL.replace("v5", "v6")]


def test_cobe2_opens_and_is_renewed_as_it_grows(server, made, cli):
    address = "/psl/Datasets/COBE2/sst.mon.mean.nc"
    server.files[address] = made.months["ersst.198001.nc"]
    path = paleocal.fetch("cobe2")
    np.testing.assert_allclose(paleocal.open_field(path, "sst").sst[0], made.ocean.sst[0], atol=1e-5)
    server.files[address] = made.months["ersst.198002.nc"]
    done = cli("fetch", "cobe2")
    assert (done.code, done.out.strip(), path.read_bytes()) == (0, str(path), server.files[address])


def test_the_palau_table(server):
    path = downloads.look_up("palau", None, None).urls[0].removeprefix(server.url)
    server.files[path], server.faults[path] = "t,ya\n1950.1,-5.6 ± 0.05\n".encode(), ["page"]
    assert paleocal.fetch("palau").read_bytes() == server.files[path]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("erst", {}, "Did you mean 'ersst'"),
        ("en4", {}, "needs a period"),
        ("ersst", {"version": "v4"}, "needs a period"),
        ("ersst", {"period": (1850, 1900)}, "between 1854"),
        ("ersst", {"period": (2000, 1990)}, "needs a period"),
        ("ersst", {"period": 1990}, "needs a period"),
        ("ersst", {"version": "v7"}, "no version option"),
        ("cobe2", {"version": "v6"}, "one file"),
        ("palau", {"period": (1950, 1960)}, "one file"),
    ],
)
def test_bad_requests_ask_the_server_nothing(server, name, options, message):
    with pytest.raises(PaleocalError, match=message):
        paleocal.fetch(name, **options)
    assert server.asked == []


def test_the_command(server, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    done = cli("fetch", "ersst", "--period", 1980, 1980, "--version", "v3b", "--folder", tmp_path / "mine")
    assert (done.code, done.out.strip()) == (0, str(tmp_path / "mine" / "ersst-v3b"))
    assert "of 12" in done.err
    assert cli("fetch", "palau").code == 1
    (tmp_path / "file").touch()
    assert "Cannot make the folder" in cli("fetch", "ersst", "--folder", tmp_path / "file").err
