"""Telling a file's format by its content, and walking through zips."""

import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paleocal.errors import PaleocalError
from paleocal.io.archives import Archive, ArchiveLimitError, is_gzip, is_zip, read_gzip
from paleocal.io.paths import read_bytes
from paleocal.io.records import templates
from paleocal.io.records.lipd import read_lipd
from paleocal.io.records.proxies import Proxy
from paleocal.io.records.series import Found, LeftOut, Series
from paleocal.io.records.tables import read_records
from paleocal.io.table.columns import find_table
from paleocal.io.table.decoding import decode_leniently
from paleocal.io.table.rows import is_workbook, read_sheet

SUFFIXES = (".lpd", ".zip", ".txt", ".csv", ".tsv", ".tab", ".xls", ".xlsx", ".ods")


@dataclass(frozen=True)
class Reader:
    """``options`` are ``read_table``'s, for the files that are tables."""

    proxy: Proxy
    options: dict[str, Any]

    def read_file(self, path: Path) -> list[Found]:
        return self._guarded(partial(read_bytes, path), str(path), None)

    def _guarded(self, load: Callable[[], bytes], label: str, parent: Archive | None) -> list[Found]:
        """One bad file among many is reported, and the rest are read."""
        try:
            return list(self._read(load(), label, parent))
        except ArchiveLimitError:
            raise
        except PaleocalError as error:
            return [LeftOut(label, str(error), fault=True)]

    def _read(self, content: bytes, label: str, parent: Archive | None) -> Iterator[Found]:
        if is_gzip(content):
            content = read_gzip(content, label)
        if is_zip(content) or label.lower().endswith((".lpd", ".zip")):
            with Archive(content, label, parent) as archive:
                if not is_workbook(content, archive):
                    yield from self._read_zip(archive)
                    return
        stem = re.sub(r"(\.\w+)?(\.gz)?$", "", re.split(r"[/\\]", label)[-1], count=1)
        template = Series(stem, label, np.empty(0), np.empty(0), np.empty(0))
        text = "" if is_zip(content) or is_workbook(content, None) else decode_leniently(content, label)
        if templates.is_pangaea(text):
            yield from templates.read_pangaea(text, self.proxy, template, **self.options)
        elif templates.is_noaa(text):
            yield from templates.read_noaa(text, self.proxy, template, **self.options)
        else:
            sheet = read_sheet(content, label, self.options["sheet"], self.options["encoding"])
            yield from read_records(find_table(sheet), self.proxy, template, **self.options)

    def _read_zip(self, archive: Archive) -> Iterator[Found]:
        described = [name for name in archive.names if name.lower().endswith(".jsonld")]
        for name in described:
            beside = partial(_member_beside, archive, name)
            yield from read_lipd(archive.read(name), beside, archive.label, self.proxy)
        members = [] if described else [name for name in archive.names if name.lower().endswith(SUFFIXES)]
        for name in members:
            yield from self._guarded(partial(archive.read, name), f"{archive.label}/{name}", archive)
        if not described and not members:
            raise PaleocalError(f"{archive.label} holds neither LiPD files nor tables. Check that it is the right zip.")


def _member_beside(archive: Archive, metadata: str, table: str) -> bytes:
    name = posixpath.join(posixpath.dirname(metadata), table)
    if name not in archive.names:
        raise PaleocalError(f"{archive.label} lacks its table {table!r}. Download it again.")
    return archive.read(name)
