"""From the bytes of a text file or a workbook to rows of cells, and what one cell holds."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from paleocal.errors import PaleocalError, unknown_name
from paleocal.io.archives import Archive, is_gzip, is_zip, read_gzip
from paleocal.times.written import date_parts

Cell = str | float | date
Reading = tuple[float, float | None]  # a value and its error

_MISSING = re.compile(r"|n/?a|n\.[ad]\.?|nd|[+-]?(nan|inf(inity)?|∞)|null|none|missing|[-–—.?]+|#[a-z/0]+[!?]?", re.I)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([ed][+-]?\d+)?", re.I
    )
    for mark, group in ((".", ","), (",", "."))
}

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SAMPLE = 200
_SPACES = " "

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "a netCDF or HDF file",
    (b"%PDF",): "a PDF",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"): "a picture",
    (b"MATLAB 5", b"MATLAB 7"): "a MATLAB file",
    (b"<!doctype", b"<!DOCTYPE", b"<html", b"<HTML", b"<?xml"): "a web page or XML, as a failed download leaves",
    (b"version https://git-lfs",): "a Git LFS pointer",
}
_CONTROLS = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u200b\ufeff]")
_STRAY = re.compile("[\udc80-\udcff]")
# Other code pages, read as Western, give rare signs or runs of accented letters.
_NOT_WESTERN = re.compile("[^\x00-\x7fÀ-ÿŒœŠšŽž°±‰µ²³º–—‘’“”…·€©®\xa0]|[À-ÿ]{3}")


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(readings(cell)) or date_parts(cell) is not None


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_value(cell)


@lru_cache(maxsize=2**16)
def readings(cell: Cell) -> dict[str, Reading]:
    """The cell as a number, for each decimal mark with which it is one."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBER, (cell, None)) if isinstance(cell, float) else {}
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell))
    parts = re.split(r"\s*(?:±|\+/-|\+-)\s*", text)
    found = {}
    for mark in _NUMBER:
        numbers = [_number(part, mark) for part in parts]
        if len(parts) <= 2 and not any(map(math.isnan, numbers)):
            found[mark] = numbers[0], numbers[1] if len(parts) == 2 else None
    return found


def _number(text: str, mark: str) -> float:
    if not _NUMBER[mark].fullmatch(text) or text.endswith(","):
        return math.nan
    return float(re.sub(rf"[^\deE+{mark}-]", "", re.sub("[dD]", "e", text)).replace(",", "."))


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


def decode(content: bytes, label: str, encoding: str | None = None) -> str:
    """The text, with plain line ends and no control characters. An unmarked code page other than Western is refused."""
    text = decode_leniently(content, label, encoding)
    if encoding or _marked_encoding(content):
        return text
    escaped = content.decode("utf-8", "surrogateescape")
    strays = _STRAY.sub(_western, re.sub("[^\x00-\x7f\udc80-\udcff]", " ", escaped))
    if _STRAY.search(escaped) and (odd := _NOT_WESTERN.search(strays)):
        from charset_normalizer import from_bytes

        guess = from_bytes(content[:100_000]).best()
        line = strays.count("\n", 0, odd.start()) + 1
        hint = f" (perhaps {guess.encoding!r})" if guess else ""
        raise PaleocalError(
            f"{label}, line {line}: the text is in neither UTF-8 nor the Western code page, and the file does not say "
            f"which encoding it has. Save it as UTF-8, or give encoding={hint}."
        )
    return text


def decode_leniently(content: bytes, label: str, encoding: str | None = None) -> str:
    """Like :func:`decode`, for formats in which only prose can suffer: what is not UTF-8 is taken as Western."""
    start = content.removeprefix(codecs.BOM_UTF8).lstrip()[:32]
    for signatures, kind in _OTHER_KINDS.items():
        if start.startswith(signatures):
            raise PaleocalError(f"{label} is {kind}, not a table. Give a text file or a workbook.")
    encoding = encoding or _marked_encoding(content)
    try:
        text = (
            content.decode(encoding) if encoding else _STRAY.sub(_western, content.decode("utf-8", "surrogateescape"))
        )
    except LookupError:
        raise PaleocalError(f"There is no text encoding {encoding!r}. Give one such as 'cp1252' or 'gbk'.") from None
    except UnicodeError as error:
        raise PaleocalError(f"{label} is cut short or is not {encoding} text ({error}). Save it as UTF-8.") from error
    plain = _CONTROLS.sub("", text)
    if len(text) - len(plain) > 16 + len(text) / 20 and len(_CONTROLS.findall(text)) > len(text) / 20:
        raise PaleocalError(f"{label} holds binary data, not a table. Give a text file or a workbook.")
    return unicodedata.normalize("NFC", plain.replace("\r\n", "\n").replace("\r", "\n"))


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _western(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")
