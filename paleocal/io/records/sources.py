"""Telling a file's format by its content, and walking through zips."""

import posixpath
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from paleocal.errors import PaleocalError
from paleocal.io.archives import Archive, ArchiveLimitError
from paleocal.io.paths import read_bytes
from paleocal.io.records.lipd import read_lipd
from paleocal.io.records.proxies import Proxy
from paleocal.io.records.series import Found, LeftOut

SUFFIXES = (".lpd", ".zip")


def read_file(path: Path, proxy: Proxy) -> list[Found]:
    return _guarded(partial(read_bytes, path), str(path), proxy, None)


def _guarded(load: Callable[[], bytes], label: str, proxy: Proxy, parent: Archive | None) -> list[Found]:
    try:
        with Archive(load(), label, parent) as archive:
            return list(_read_zip(archive, proxy))
    except ArchiveLimitError:
        raise
    except PaleocalError as error:
        return [LeftOut(label, str(error), fault=True)]


def _read_zip(archive: Archive, proxy: Proxy) -> Iterator[Found]:
    described = [name for name in archive.names if name.lower().endswith(".jsonld")]
    for name in described:
        beside = lambda table, name=name: archive.read(posixpath.join(posixpath.dirname(name), table))
        yield from read_lipd(archive.read(name), beside, archive.label, proxy)
    for name in archive.names:
        if name.lower().endswith(SUFFIXES):
            yield from _guarded(partial(archive.read, name), f"{archive.label}/{name}", proxy, archive)
