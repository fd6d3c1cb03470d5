"""The tables in two archives' text files, with what their headers state of each column: NOAA's and PANGAEA's."""

import re

from paleocal.errors import PaleocalError
from paleocal.io.archives import is_gzip, is_zip, read_gzip
from paleocal.io.table.by_month import with_month_titles
from paleocal.io.table.columns import BRACKETS, Table, find_table
from paleocal.io.table.decoding import decode_leniently
from paleocal.io.table.rows import Sheet, is_workbook, read_sheet, readings, text_sheet
from paleocal.io.table.settings import TableOptions
from paleocal.times.eras import era_of

TABLE_SUFFIXES = (".txt", ".csv", ".tsv", ".tab", ".xls", ".xlsx", ".ods", ".txt.gz", ".csv.gz")

_DATA_HEADING = re.compile(r"^#\s*Data:?[ \t]*$", re.MULTILINE | re.IGNORECASE)
_COLUMN_LINE = re.compile(r"^[# \t]*Column +(\d+) *[:=][ \t]*(.*\S)", re.MULTILINE | re.IGNORECASE)
_VARIABLE_LINE = re.compile(r"^##[ \t]*([^\s#]\S*)[ \t]+(.*,.*,.*)", re.MULTILINE)


def is_noaa(text: str) -> bool:
    return bool(re.search(r"^#\s*(Archive|Northernmost_Latitude)\s*:", text, re.MULTILINE))


def is_pangaea(text: str) -> bool:
    return text.lstrip().startswith("/* DATA DESCRIPTION")


def text_of(content: bytes, label: str, options: TableOptions) -> str:
    """Empty for a workbook or a zip."""
    is_binary = is_zip(content) or is_workbook(content, None)
    return "" if is_binary else decode_leniently(content, label, options.encoding)


def load_table(content: bytes, label: str, options: TableOptions) -> Table:
    """Of any text file or workbook."""
    content = read_gzip(content, label) if is_gzip(content) else content
    text = text_of(content, label, options)
    if is_pangaea(text):
        return pangaea_table(text, label, options)
    if is_noaa(text) and _DATA_HEADING.search(text):
        return noaa_table(text, label, options)
    sheet = read_sheet(content, label, options.sheet, options.encoding)
    table = find_table(with_month_titles(sheet), options)
    _describe_columns(table, text)
    return table


def noaa_keys(text: str) -> dict[str, str]:
    """The first value of each key, in lower case."""
    pairs = re.findall(r"^#[ \t]*(\w[\w ]*):[ \t]*(.*\S)", text, re.MULTILINE)[::-1]
    return {key.strip().lower().replace(" ", "_"): value for key, value in pairs}


def noaa_table(text: str, label: str, options: TableOptions) -> Table:
    # A dating table, which has no # either, can come before this heading.
    headings = list(_DATA_HEADING.finditer(text))
    if not headings:
        raise PaleocalError(f"{label} has no Data section, so it is cut short. Download it again.")
    keys, sheet = noaa_keys(text), _sheet_after(text, headings[-1].end(), label)
    code = keys.get("missing_values", keys.get("missing_value", ""))
    number = readings(code).get(".")
    for row in sheet.rows:
        row.cells[:] = ["" if c == code or (number and readings(c).get(".") == number) else c for c in row.cells]
    table = find_table(sheet, options)
    _describe_columns(table, text)
    for column in table.columns:
        if not column.units and column.title.lower().startswith("age") and not era_of(column.title):
            column.units = keys.get("time_unit", "")
    return table


def _describe_columns(table: Table, text: str) -> None:
    """From NOAA's ## lines: what, material, error, units, seasonality, archive, detail and so on.

    Its older files have a line such as ``Column 1: Year`` for each.
    """
    numbered = _COLUMN_LINE.findall(text)
    if [int(number) for number, _ in numbered] == list(range(1, len(table.columns) + 1)):
        for column, (_, what) in zip(table.columns, numbered, strict=True):
            column.what = what
    lines = dict(_VARIABLE_LINE.findall(text))
    in_any_case = {name.casefold(): line for name, line in lines.items()}
    for column in table.columns:
        if line := lines.get(column.title) or in_any_case.get(column.title.casefold()):
            fields = [each.strip() for each in line.split(",")] + [""] * 3
            column.what, column.material, column.stated_error, units, column.season, column.archive, *details = fields
            column.detail = "; ".join(details[:2])
            column.units = column.units or units


def pangaea_header(text: str, label: str) -> str:
    end = re.search(r"^\*/", text, re.MULTILINE)
    if end is None:
        raise PaleocalError(f"{label} ends within its header, so it is cut short. Download it again.")
    return text[: end.end()]


def pangaea_table(text: str, label: str, options: TableOptions) -> Table:
    header = pangaea_header(text, label)
    table = find_table(_sheet_after(text, len(header), label), options)
    listed = re.search(r"^Parameter\(s\):\t(.*(\n\t.*)*)", header, re.MULTILINE)
    lines = listed[1].split("\n\t") if listed else []
    # A line for each column, in their order: its full name, units and title, and then fields such as COMMENT.
    for column, line in zip(table.columns, lines, strict=True) if len(lines) == len(table.columns) else ():
        name, *fields = line.split(" * ")
        column.material = "seawater" if re.search(r"\b(sea ?)?water\b", BRACKETS.sub("", name).lower()) else ""
        column.detail = "; ".join(each for each in fields if each.startswith("COMMENT:"))
    return table


def _sheet_after(text: str, start: int, label: str) -> Sheet:
    return text_sheet(text[start:], label, text.count("\n", 0, start) + 1)
