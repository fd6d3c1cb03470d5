"""Synthetic files on a loopback server that knows tags, dates and ranges. The real addresses are never contacted."""

import gzip
import hashlib
import io
import os
import threading
import zipfile
from datetime import date, datetime
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import paleocal
from paleocal import PaleocalError
from paleocal.io import downloads, transfer

THIS_YEAR = date.today().year
NOON = 1_700_000_000


class Versioned(BaseHTTPRequestHandler):
    """Serves ``content`` under every name. Each request takes one of ``faults``; ``habits`` last."""

    def do_GET(self):
        server, habits = self.server, self.server.habits
        if self.path.endswith(".txt") or self.path.endswith(server.absent):
            return self.send_error(404)
        fault = server.faults.pop(0) if server.faults else None
        body, tag = server.content, f'"{hashlib.sha256(server.content).hexdigest()}"'
        headers = {"ETag": "W/" * ("weak" in habits) + tag, "Last-Modified": formatdate(server.modified, usegmt=True)}
        headers = {name: text for name, text in headers.items() if f"no {name}" not in habits}
        status, asked = 200, self.headers
        is_same = asked["If-Range"] in (tag, headers.get("Last-Modified")) or "no If-Range" in habits
        if "gzip" in habits:
            body, headers["Content-Encoding"] = gzip.compress(body), "gzip"
        if isinstance(fault, tuple):
            status, body, headers = fault[0], b"", {"Retry-After": fault[1]}
        elif asked["Range"] and "416" in habits:
            status, body = 416, b""
        elif asked["Range"] and is_same and "no Range" not in habits:
            start = int(asked["Range"][6:-1]) + 7 * ("wrong Range" in habits)
            status, headers["Content-Range"], body = 206, f"bytes {start}-{len(body) - 1}/{len(body)}", body[start:]
        elif "no conditions" not in habits and {asked["If-None-Match"], asked["If-Modified-Since"]} & {
            *headers.values()
        }:
            status, body = 304, b""
        server.log.append(SimpleNamespace(status=status, range=asked["Range"], path=self.path))
        self.send_response(status)
        for name, text in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, text)
        self.end_headers()
        self.wfile.write(body[:5000] if fault == "cut" else body)

    def date_time_string(self, timestamp=None):
        return formatdate(NOON, usegmt=True)

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Versioned) as server:
        server.log, server.faults, server.habits, server.slept, server.absent = [], [], (), [], ()
        server.content, server.modified, server.cache = year_zip(1980), NOON, tmp_path / "cache"
        monkeypatch.setattr(
            downloads, "SITES", dict.fromkeys(downloads.SITES, f"http://127.0.0.1:{server.server_port}")
        )
        monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=server.slept.append, time=transfer.time.time))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("PALEOCAL_CACHE", str(server.cache))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def year_zip(year, months=range(1, 13), seed=0, kind="f"):
    packed, rng = io.BytesIO(), np.random.default_rng(seed)
    with zipfile.ZipFile(packed, "w") as archive:
        for month in months:
            name = f"EN.4.2.2.{kind}.analysis.g10.{year}{month:02d}.nc"
            archive.writestr(zipfile.ZipInfo(name), rng.bytes(4000))
    return packed.getvalue()


def netcdf(value):
    return bytes(xr.Dataset({"sst": ("time", np.full(2000, float(value)))}).to_netcdf(engine="scipy"))


def en4(year=1980):
    return paleocal.fetch("en4", period=(year, year))[0]


def publish(server, content):
    server.content, server.modified = content, server.modified + 86400


def statuses(server):
    return [each.status for each in server.log]


def visible(server):
    return [path.name for path in server.cache.glob("*/[!.]*")]


@pytest.mark.parametrize("habits", [(), ("no ETag",), ("weak",), ("no conditions",), ("no ETag", "no Last-Modified")])
@pytest.mark.parametrize("year", [THIS_YEAR, THIS_YEAR - 1])
def test_a_growing_year_is_renewed(server, year, habits):
    server.habits, server.content = habits, year_zip(year, [1, 2])
    written = en4(year).stat().st_mtime_ns
    assert en4(year).stat().st_mtime_ns == written
    assert statuses(server)[1] == (200 if "no conditions" in habits or len(habits) == 2 else 304)
    publish(server, year_zip(year, [1, 2, 3]))
    assert en4(year).read_bytes() == server.content


def test_a_year_is_asked_for_until_it_is_whole_and_final(server):
    for content in (year_zip(1980, kind="p"), year_zip(1980), year_zip(1980, seed=1)):
        publish(server, content)
        path = en4()
    assert path.read_bytes() == year_zip(1980) and len(server.log) == 2


def test_a_file_without_a_note_is_renewed_and_a_damaged_one_replaced(server):
    path = server.cache / "en4-g10" / "EN.4.2.2.analyses.g10.1980.zip"
    path.parent.mkdir(parents=True)
    for held in (year_zip(1980, [1, 2]), year_zip(1980)[:9000]):
        path.write_bytes(held)
        assert en4().read_bytes() == server.content


def test_the_file_of_all_months_is_renewed_though_its_size_stays(server):
    for value in (1, 2):
        publish(server, netcdf(value))
        assert paleocal.fetch("ersst").read_bytes() == paleocal.fetch("ersst").read_bytes() == server.content
    assert statuses(server) == [200, 304, 200, 304]


def test_a_month_that_was_fetched_while_new_is_renewed_once(server):
    server.content = netcdf(1)
    december = paleocal.fetch("ersst", period=(1990, 1990))[-1]
    os.utime(december, (datetime(1991, 1, 4).timestamp(),) * 2)
    publish(server, netcdf(2))
    for _ in range(2):
        paleocal.fetch("ersst", period=(1990, 1990))
    assert december.read_bytes() == server.content and len(server.log) == 13


def test_offline_the_held_files_are_used_at_once(server):
    server.content, server.absent = netcdf(1), (f"{date.today():%Y%m}.nc",)
    with pytest.warns(UserWarning, match="The server has no"):
        paths = paleocal.fetch("ersst", period=(THIS_YEAR - 1, THIS_YEAR))
    server.shutdown()
    server.server_close()
    with pytest.warns(UserWarning, match="Cannot renew .* may lack the latest"), pytest.warns(match="or later"):
        assert paleocal.fetch("ersst", period=(THIS_YEAR - 1, THIS_YEAR)) == paths
    assert server.slept == []


def test_a_bad_renewal_leaves_the_held_file(server):
    server.content = held = year_zip(THIS_YEAR, [1])
    en4(THIS_YEAR)
    publish(server, b"<html>Down for maintenance</html>")
    with pytest.warns(UserWarning, match="Cannot renew .*not a whole .zip"):
        assert en4(THIS_YEAR).read_bytes() == held


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (year_zip(1980)[:9000] + b"rot" + year_zip(1980)[9003:], "not a whole .zip"),
        (year_zip(1981), "lacks the analysis of 1980-01"),
        (year_zip(1980, range(1, 12)), "lacks the analysis of 1980-12"),
    ],
    ids=["checksum", "another year", "a month short"],
)
def test_a_bad_archive_is_not_kept(server, content, fault):
    server.content = content
    with pytest.raises(PaleocalError, match=fault):
        en4()
    assert list(server.cache.glob("*/*")) == []


def test_an_empty_archive_is_no_database(server):
    server.content = year_zip(1980, [])
    with pytest.raises(PaleocalError, match="no data files"):
        paleocal.fetch("coralhydro2k")


@pytest.mark.parametrize("habits", [(), ("no ETag",), ("weak",)])
def test_a_download_goes_on_for_as_long_as_it_grows(server, habits):
    server.habits, server.faults = habits, ["cut"] * 8
    assert en4().read_bytes() == server.content
    assert [each.range for each in server.log] == [None, *(f"bytes={5000 * k}-" for k in range(1, 9))]
    assert list(server.cache.glob("*/*.partial")) == []


def break_off(server):
    server.faults = ["cut", (403, "")]
    with pytest.raises(PaleocalError, match="403"):
        en4()
    assert visible(server) == [] and downloads.cached("en4", period=(1980, 1980)) is None
    server.log.clear()


def test_the_next_call_resumes(server):
    break_off(server)
    assert en4().read_bytes() == server.content
    assert [(each.status, each.range) for each in server.log] == [(206, "bytes=5000-")]


@pytest.mark.parametrize("habits", [(), ("no If-Range",), ("no If-Range", "no ETag")])
def test_two_versions_are_never_spliced(server, habits):
    """netCDF has no checksum, so a splice of two files of one size would pass for whole."""
    server.habits, server.content, server.faults = habits, netcdf(1), ["cut", (403, "")]
    with pytest.raises(PaleocalError, match="403"):
        paleocal.fetch("ersst")
    publish(server, netcdf(2))
    assert paleocal.fetch("ersst").read_bytes() == server.content


@pytest.mark.parametrize("habit", ["no Range", "416", "wrong Range", "gzip"])
def test_a_server_that_cannot_resume_sends_all_again(server, habit):
    break_off(server)
    server.habits = (habit,)
    assert en4().read_bytes() == server.content and statuses(server)[-1] == 200


def test_an_encoded_answer_is_not_resumed(server):
    server.habits, server.faults = ("gzip",), ["cut"]
    assert en4().read_bytes() == server.content
    assert [each.range for each in server.log] == [None, None]


def test_an_interruption_during_the_check_costs_one_byte(server, monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(downloads, "_check", interrupt)
        en4()
    assert visible(server) == []
    assert en4().read_bytes() == server.content and server.log[-1].range == f"bytes={len(server.content) - 1}-"


@pytest.mark.parametrize(
    ("asked", "wait"), [("40", 40), (formatdate(NOON + 90, usegmt=True), 90), ("soon", 1), ("-5", 1), ("0", 1)]
)
@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_is_honoured(server, status, asked, wait):
    server.faults = [(status, asked)]
    assert en4().read_bytes() == server.content and server.slept == [wait]


def test_a_long_retry_after_ends_the_call(server):
    server.faults = [(429, "7200")]
    with pytest.raises(PaleocalError, match="pause of 7200 seconds.* at most 300"):
        en4()
    assert server.slept == [] and len(server.log) == 1
