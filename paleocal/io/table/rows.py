"""A text file or a workbook as rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from paleocal.errors import PaleocalError, unknown_name
from paleocal.io.archives import Archive, is_gzip, is_zip, read_gzip
from paleocal.io.table.cells import Cell, is_value
from paleocal.io.table.decoding import decode

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SAMPLE = 200
_SPACES = " "


class Row(NamedTuple):
    line: int
    cells: list[Cell]


class Sheet(NamedTuple):
    """Rows that are not empty. ``separator`` is None for a workbook."""

    label: str
    rows: list[Row]
    separator: str | None = None


def is_workbook(content: bytes, archive: Archive | None) -> bool:
    members = archive.names if archive else []
    return content.startswith(_OLD_WORKBOOK) or any(name.startswith("xl/") or name == "content.xml" for name in members)


def read_sheet(content: bytes, label: str, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    """The format is told by the content, since spreadsheets save text under the name .xls."""
    if is_gzip(content):
        content = read_gzip(content, label)
    if is_zip(content):
        with Archive(content, label) as archive:
            if not is_workbook(content, archive):
                raise PaleocalError(f"{label} is a zip, not a table. Unpack it or, for LiPD, use open_records.")
    if is_zip(content) or is_workbook(content, None):
        return _workbook_sheet(content, label, sheet)
    if sheet is not None:
        raise PaleocalError(f"{label} is a text file, which has no sheets. Leave sheet out.")
    return text_sheet(decode(content, label, encoding), label)


def text_sheet(text: str, label: str, first_line: int = 1) -> Sheet:
    lines = text.split("\n")
    comments = {k: line for k, line in enumerate(lines) if re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|```|sep=.$)", line)}
    lines = ["" if k in comments else line for k, line in enumerate(lines)]
    separator = _separator([line for line in lines if line.strip()][-_SAMPLE:], label)
    rows = list(_split(lines, separator, label, first_line))
    # NumPy and others write the header as the last comment.
    if rows and any(map(is_value, rows[0].cells)) and (above := comments.get(rows[0].line - first_line - 1)):
        header = list(_split([above.lstrip(" #")], separator, label, rows[0].line - 1))
        rows = [row for row in header if len(row.cells) == len(rows[0].cells) > 1] + rows
    return Sheet(label, rows, separator)


def _split(lines: list[str], separator: str, label: str, first_line: int = 1) -> Iterator[Row]:
    if separator == _SPACES:
        lines = [re.sub(r"\s*(±|\+/-)\s*", "±", line.strip()).replace("\t", " ") for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if reader.line_num - start > 20:
                raise csv.Error("a quotation mark is never closed")
            if any(cell.strip() for cell in cells):
                yield Row(first_line + start, [cell.strip() for cell in cells])
            start = reader.line_num
    except csv.Error as error:
        raise PaleocalError(f"{label}, line {first_line + start}: {error}. Correct that line.") from error


def _separator(lines: list[str], label: str) -> str:
    """Of those that split most lines alike, the one that leaves most of the text as numbers and dates."""
    scores = {}
    for separator in ("\t", ";", ",", "|", _SPACES):
        try:
            rows = [row.cells for row in _split(lines, separator, label)]
        except PaleocalError:
            continue
        widths = Counter(len(row) > 1 for row in rows)
        if widths[True] and widths[True] >= widths[False]:
            cells = [cell for row in rows for cell in row if cell]
            share = sum(len(str(cell)) for cell in cells if is_value(cell)) / sum(len(str(cell)) for cell in cells)
            scores[separator] = share
    marked = [each for each in ("\t", ";") if scores.get(each, 0) > 0]
    if marked and scores[marked[0]] >= scores.get(_SPACES, 0) - 0.3:
        return marked[0]
    return max(scores, key=lambda each: scores[each] - 0.1 * (each == _SPACES), default=",")


def _workbook_sheet(content: bytes, label: str, wanted: str | None) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
            if wanted in (None, name)
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise PaleocalError(f"Cannot read the workbook {label} ({error}). Save it again, as xlsx or CSV.") from error
    if wanted is not None and not grids:
        raise unknown_name(f"sheet of {label} called", wanted, book.sheet_names)
    sheets = {name: _sheet_rows(grid) for name, grid in grids.items()}
    tables = [name for name, rows in sheets.items() if sum(sum(map(is_value, row.cells)) > 1 for row in rows) > 2]
    if len(tables) > 1:
        raise PaleocalError(f"{label} has tables on several sheets: {tables}. Name one as sheet.")
    name = tables[0] if tables else max(sheets, key=lambda each: len(sheets[each]), default="")
    return Sheet(f"{label}, sheet {name!r}", sheets.get(name, []))


def _sheet_rows(grid: list[list]) -> list[Row]:
    rows = (Row(line, [_workbook_cell(cell) for cell in cells]) for line, cells in enumerate(grid, start=1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _workbook_cell(cell: object) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    return cell if isinstance(cell, date) else unicodedata.normalize("NFC", str(cell)).strip()
