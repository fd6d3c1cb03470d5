"""From the bytes of a text file or a workbook to rows of cells, and what one cell holds."""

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

from paleocal.cf.units import is_known_unit
from paleocal.errors import PaleocalError, keyword, remedy, unknown_name
from paleocal.io.archives import Archive, is_gzip, is_zip, read_gzip
from paleocal.io.table.aligned import aligned_cells
from paleocal.io.table.decoding import decode
from paleocal.times.eras import era_of
from paleocal.times.written import date_parts

Cell = str | float | date
Reading = tuple[float, float | None]  # a value and its error

_MISSING = re.compile(r"|n/?a|n\.[ad]\.?|nd|[+-]?(nan|inf(inity)?|∞)|null|none|missing|[-–—.?*]+|#[a-z/0]+[!?]?", re.I)
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([ed][+-]?\d+)?", re.I
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_BRACKETED_ERROR = re.compile(r"(.*\S)\s*[(\[]\s*((?:±|\+/?-).*?)\s*[)\]]")
_OTHER_UNITS = re.compile(
    r"[(\[].*[)\]]|[mck]?m|k?g|% ?(rsd)?|-|y(ea)?rs?|units?|days?|[ymd/-]{6,}|±? ?[123] ?(σ|s[de]?|sigma)"
    r"|mo|dy|hr|mn|sec|utc|[hk]?pa|[md]bar|nmi|mi|ft|deg(t|rees?(_\w+)?)?|pp[tmb]|\w{1,4}/(s|m|cm|l|kg|yr|mol)|m s-1",
    re.IGNORECASE,
)

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_SAMPLE = 200
_SPACES = " "


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_value(cell: Cell) -> bool:
    if not isinstance(cell, str) or _PLAIN_NUMBER.fullmatch(cell):
        return True
    return date_parts(cell) is not None or bool(readings(cell))


def is_infinite(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lstrip("+-").lower() in ("inf", "infinity", "∞")


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_value(cell)


@lru_cache(maxsize=2**16)
def readings(cell: Cell) -> dict[str, Reading]:
    """The cell as a number, for each decimal mark with which it is one."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBER, (cell, None)) if isinstance(cell, float) else {}
    if cell.isascii() and cell.isdecimal():
        return dict.fromkeys(_NUMBER, (float(cell), None))
    if ":" in cell:
        return {}
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell))
    text = "".join(match.groups()) if (match := _BRACKETED_ERROR.fullmatch(text)) else text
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
    starts_quoted: bool = False  # each row does, as with R's row names
    name: str = ""


def is_workbook(content: bytes, archive: Archive | None) -> bool:
    members = archive.names if archive else []
    return content.startswith(_OLD_WORKBOOK) or any(name.startswith("xl/") or name == "content.xml" for name in members)


def read_sheet(content: bytes, label: str, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    sheets = read_sheets(content, label, encoding, sheet)
    if len(sheets) > 1:
        names = [each.name for each in sheets]
        raise PaleocalError(
            f"{label} has tables on several sheets: {names}. Name one, as in {keyword('sheet', names[0])}."
        )
    return sheets[0]


def read_sheets(content: bytes, label: str, encoding: str | None, sheet: str | None = None) -> list[Sheet]:
    """Those that hold tables. The format is told by the content, since spreadsheets save text under the name .xls."""
    if is_gzip(content):
        content = read_gzip(content, label)
    if is_zip(content):
        with Archive(content, label) as archive:
            if not is_workbook(content, archive):
                lipd = remedy("use open_records", "give it as a record file, with --proxy")
                raise PaleocalError(f"{label} is a zip, not a table. Unpack it or, for LiPD, {lipd}.")
    if is_zip(content) or is_workbook(content, None):
        return _workbook_sheets(content, label, sheet)
    if sheet is not None:
        raise PaleocalError(f"{label} is a text file, which has no sheets. Leave {keyword('sheet')} out.")
    return [text_sheet(decode(content, label, encoding), label)]


def text_sheet(text: str, label: str, first_line: int = 1) -> Sheet:
    lines = text.split("\n")
    comments = {k: line for k, line in enumerate(lines) if re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|```|sep=.$)", line)}
    lines = ["" if k in comments else line for k, line in enumerate(lines)]
    separator = _separator([line for line in lines if line.strip()][-_SAMPLE:], label)
    rows = list(_split(lines, separator, label, first_line))
    if separator == _SPACES and (aligned := aligned_cells(lines, lambda cell: not is_text(cell))):
        rows = [Row(first_line + k, list(cells)) for k, cells in sorted(aligned.items())]
    if rows and any(map(is_value, rows[0].cells)):
        rows = _commented_header(comments, rows[0], separator, label, first_line) + rows
    _blank_buoys_gaps(rows)
    return Sheet(label, rows, separator, all(line.startswith('"') for line in lines if line))


def _commented_header(comments: dict[int, str], first: Row, separator: str, label: str, first_line: int) -> list[Row]:
    """NumPy and others write the header as the last comment, and NDBC its names and units as the last two."""
    header: list[Row] = []
    for line in (first.line - 1, first.line - 2):
        text = comments.get(line - first_line, "").strip()
        text = text if text.startswith(f"#{separator}") and separator in ",;" else text.lstrip(" #")  # HOBO's "#"
        found = [row for row in _split([text], separator, label, line) if len(row.cells) == len(first.cells) > 1]
        if not found or (header and not is_units_row(header[0])):
            break
        header = found + header
    return header


def is_units_row(row: Row) -> bool:
    cells = [str(cell) for cell in row.cells if cell != ""]
    units = [is_known_unit(cell) or bool(_OTHER_UNITS.fullmatch(cell)) or _is_bare_era(cell) for cell in cells]
    return 2 * sum(units) > len(cells)


def _is_bare_era(text: str) -> bool:
    return era_of(text) is not None and "age" not in text.lower()


def _blank_buoys_gaps(rows: list[Row]) -> None:
    """NDBC writes MM for a missing value, in rows that start with a year, a month and a day."""
    for row in rows:
        if "MM" in row.cells[3:] and all(str(cell).isdecimal() for cell in row.cells[:3]):
            row.cells[:] = ["NA" if cell == "MM" else cell for cell in row.cells]


def _split(lines: list[str], separator: str, label: str, first_line: int = 1) -> Iterator[Row]:
    if separator == _SPACES:
        lines = [re.sub(r"\s*([(\[]?)(±|\+/-)\s*", r"\1±", line.strip()).replace("\t", " ") for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if reader.line_num - start > 20:
                raise csv.Error("a quotation mark is never closed")
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(first_line + start, list(stripped))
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


def _workbook_sheets(content: bytes, label: str, wanted: str | None) -> list[Sheet]:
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
    names = tables or [max(sheets, key=lambda each: len(sheets[each]), default="")]
    return [Sheet(f"{label}, sheet {name!r}", sheets.get(name, []), name=name) for name in names]


def _sheet_rows(grid: list[list]) -> list[Row]:
    rows = (Row(line, [_workbook_cell(cell) for cell in cells]) for line, cells in enumerate(grid, start=1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _workbook_cell(cell: object) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell)
    return cell if isinstance(cell, date) else unicodedata.normalize("NFC", str(cell)).strip()
