"""From rows to named columns: where the data begin and end, which rows name them, and what those state."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from paleocal.cf.quantities import is_called_temperature
from paleocal.cf.units import canonical_units, is_known_unit
from paleocal.errors import PaleocalError, keyword, unknown_name
from paleocal.io.table.rows import Cell, Row, Sheet, is_missing, is_text, is_units_row, is_value, readings
from paleocal.io.table.settings import TableOptions

BRACKETS = re.compile(r"[(\[（［](.*?)[)\]）］]")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|avg|median|st(d|dev)|sd|min|max|count", re.IGNORECASE)
_TRAILING_UNITS = re.compile(r"(?:[\s,_.-]+|(?=[°º]))((?:[°º˚*]|deg(?:rees?)?)[ _.]?[a-z]+|psu|[mµμun]?mol/mol)$", re.I)
_ERROR_WORD = r"(err(or)?s?|uncertaint(y|ies)|deviations?|sig(ma)?|[123]?(σ|s[de]m?)|variance|precision)"
_ERROR_KIND = re.compile(rf"\b({_ERROR_WORD}|bound|limit|interval|ci|(perce|qua)ntile|range|[123]s)\b", re.IGNORECASE)
_ERROR_SIZE = re.compile(r"(?<!\d)0?\.\d|\d\.\d+(?![\d.]* ?(%|th|sig|σ|st?d))|(±|\+/-) ?\d+ ?(%|‰|per|pp)")
_DESCRIBED_ERROR = re.compile(
    rf"((?!\b(with|and|of|at|for|per ?mil)\b)[^;:])*\b{_ERROR_WORD}( (value|calculation|estimate)s?)?"
    r"($| (of|per|for|on|in) )",
    re.I,
)
_SAMPLE = 1000


@dataclass(eq=False)
class Column:
    """``name`` is unique, ``title`` is as written, and ``groups`` are the headings above it, nearest first."""

    name: str
    title: str
    cells: list[Cell]
    units: str = ""
    groups: list[str] = field(default_factory=list)
    has_given_units: bool = False  # by the user
    block: int = 0  # counts the empty columns to its left
    # What a file's header states of it.
    what: str = ""
    material: str = ""
    detail: str = ""
    season: str = ""
    archive: str = ""
    stated_error: str = ""

    @property
    def in_brackets(self) -> list[str]:
        return BRACKETS.findall(self.title)

    @property
    def unit_texts(self) -> list[str]:
        """All that may be its units, the surest first."""
        trailing = _TRAILING_UNITS.search(BRACKETS.sub("", self.title).strip())
        texts = [self.units, *self.in_brackets, trailing[1] if trailing else ""]
        return ["degF" if each == "F" and is_called_temperature(self.title) else each for each in texts if each]

    @property
    def known_units(self) -> str:
        return next((canonical_units(each) for each in self.unit_texts if is_known_unit(each)), "")

    @cached_property
    def is_declared_error(self) -> bool:
        """NOAA's field for errors holds either the size of the column's error, or the kind of error that it is."""
        is_kind = _ERROR_KIND.search(self.stated_error) and not _ERROR_SIZE.search(self.stated_error)
        return bool(is_kind or _DESCRIBED_ERROR.match(BRACKETS.sub("", self.what).strip()))

    @cached_property
    def filled(self) -> list[Cell]:
        missing = set(filter(is_missing, set(self.cells)))
        return [cell for cell in self.cells if cell not in missing]

    @property
    def sample(self) -> list[Cell]:
        return self.filled[:: max(2 * len(self.filled) // _SAMPLE, 1)]


@dataclass
class Table:
    """``assumptions`` gathers what is assumed as it is read."""

    label: str
    columns: list[Column]
    lines: list[int]
    separator: str | None
    options: TableOptions
    assumptions: list[str] = field(default_factory=list)

    def column(self, name: str) -> Column:
        names = [each.name for each in self.columns]
        alike = names_like(name, names)
        if len(alike) != 1:
            raise unknown_name(f"column of {self.label} called", name, names)
        return self.columns[names.index(alike[0])]

    @cached_property
    def given_errors(self) -> dict[Column, Column | None]:
        """The columns whose errors the user named, or said to have none."""
        given = self.options.errors or {}
        return {self.column(name): self.column(error) if error else None for name, error in given.items()}

    def nearest(self, column: Column, among: Sequence[Column]) -> Column | None:
        """Of two equally near, the one to its right."""
        place = self.columns.index(column) + 0.1
        return min(among, key=lambda each: abs(self.columns.index(each) - place), default=None)

    def place(self, column: Column, row: int) -> str:
        return f"{self.label}, line {self.lines[row]}, column {column.name!r}"

    def warn(self, text: str) -> None:
        """For an assumption that can change a result."""
        if (line := text[0].upper() + text[1:]) not in self.assumptions:
            self.assumptions.append(line)
            warnings.warn(f"{self.label}: {text}", stacklevel=4)


def folded(name: object) -> str:
    return re.sub(r"[\s_.-]+", " ", str(name).casefold()).strip()


def without_units(title: str) -> str:
    return _TRAILING_UNITS.sub("", re.sub(r"\s*[(\[（［].*", "", title))


def names_like(name: str, names: Iterable[str]) -> list[str]:
    """As it is written; or else without units, and in any letter case and spacing."""
    known = list(names)
    for plain in (str, folded, without_units, lambda each: folded(without_units(each))):
        wanted = name if plain in (str, without_units) else folded(name)
        if found := [each for each in known if plain(each) == wanted]:
            return found
    return []


def find_table(sheet: Sheet, options: TableOptions) -> Table:
    head, body, assumed = _head_and_body(sheet)
    if head and _has_row_names(sheet, head[-1], body):
        head[-1] = Row(head[-1].line, ["row", *head[-1].cells])
        assumed.append("the header is one name short, as R writes it, so the first column is taken for row names.")
    width = _width(sheet, head[-1] if head else None, body)
    head = [row for row in head if not _is_title(row, width)]
    units = _padded(head.pop(), width) if len(head) > 1 and is_units_row(head[-1]) else [""] * width
    titles = [cell_text(cell) for cell in _padded(head[-1], width)] if head else [""] * width
    groups = [_spread(_padded(row, width)) for row in head[-2::-1]]
    columns: list[Column] = []
    for k, cells in enumerate(zip(*(_padded(row, width) for row in body), strict=True)):
        if titles[k] or any(cell != "" for cell in cells):
            stated, above = str(units[k]).strip("()[]"), [row[k] for row in groups]
            columns.append(Column(titles[k], titles[k], list(cells), stated, above, block=k - len(columns)))
    _name(columns, options.names, sheet.label)
    table = Table(sheet.label, columns, [row.line for row in body], sheet.separator, options)
    table.assumptions.append(_layout(table, head[-1].line if head else None))
    if sheet.separator == " " and (blank := [row.line for row in body if "" in row.cells]):
        assumed.append(f"some cells are blank, as in line {blank[0]}, so all are told by where they stand.")
    for text in assumed:
        table.warn(text)
    for name, given in (options.units or {}).items():
        column = table.column(name)
        column.units, column.has_given_units = given, True
    return table


def _layout(table: Table, header: int | None) -> str:
    names = f"names from line {header}" if header and table.options.names is None else "no names from the file"
    separator = {None: "", "\t": ", split at tabs", " ": ", split at spaces"}.get(table.separator)
    split = f", split at {table.separator!r}" if separator is None else separator
    return f"Data from lines {table.lines[0]} to {table.lines[-1]}{split}; {names} ({keyword('names')})."


def _head_and_body(sheet: Sheet) -> tuple[list[Row], list[Row], list[str]]:
    rows = sheet.rows
    # Padding, such as rows of NA, can outnumber the data, and says nothing of the columns.
    end = next((k for k in range(len(rows), 0, -1) if any(map(is_value, rows[k - 1].cells))), 0)
    telling = [row for row in rows[:end] if not all(map(is_missing, row.cells))]
    later = telling[len(telling) // 2 :]
    lead: Counter[int] = Counter()
    for row in later[:: max(len(later) // _SAMPLE, 1)]:
        lead.update({k: is_value(cell) - is_text(cell) for k, cell in enumerate(row.cells)})
    numeric = sorted(k for k, count in lead.items() if count > 0)
    values, texts = [], []
    for row in rows:
        cells = [row.cells[k] for k in numeric if k < len(row.cells)]
        others = [cell for cell in cells if not is_value(cell)]
        values.append(len(cells) - len(others))
        texts.append(len(others) - sum(map(is_missing, others)))
    data = [k for k in range(len(rows)) if values[k] and values[k] >= texts[k]]
    if not data:
        raise PaleocalError(f"{sheet.label} has no rows of numbers. Give a table with a column for each variable.")
    headings = [k for k in range(data[-1]) if texts[k] > values[k] and 2 * texts[k] > len(numeric)]
    headings = [k for k in headings if k < data[0] or len(numeric) > 1]
    first = min(k for k in data if k > max(headings, default=-1))
    # A lone row of numbers under a label, and of another length than the table's, is an entry of a preamble.
    earlier = [k for k in range(first) if values[k] > 1 and not texts[k]]
    if any(not k or values[k - 1] or len(rows[k].cells) == len(rows[first].cells) for k in earlier):
        raise PaleocalError(
            f"{sheet.label}, line {rows[headings[-1]].line}: a row of text lies between rows of numbers. Keep one "
            "table in the file, with one header."
        )
    last, assumed = data[-1], []
    while last > first and _SUMMARY.fullmatch(str(next(c for c in rows[last].cells if c != "")).rstrip(":")):
        assumed.append(f"line {rows[last].line} sums up the table, and is left out.")
        last -= 1
    head = [rows[k] for k in range(max(earlier, default=0), first) if texts[k] > values[k]]
    return head, [rows[k] for k in range(first, last + 1) if values[k] or not _is_title(rows[k], 3)], assumed


def _has_row_names(sheet: Sheet, header: Row, body: list[Row]) -> bool:
    """Decimal commas or a missing title also give each row a cell too many, so the names must look like names."""
    if sheet.separator is None or len(header.cells) < 2 or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    names = [row.cells[0] for row in body]
    are_counted = names == [str(k + 1) for k in range(len(names))] and sheet.separator != ","
    are_words = not any(map(readings, names)) and not re.search("date|time|id|name|sample", str(header.cells[0]), re.I)
    is_last_used = any(row.cells[-1] != "" for row in body)
    return is_last_used and len(set(names)) == len(names) and (sheet.starts_quoted or are_counted or are_words)


def _filled(row: Row) -> int:
    return max(k for k, cell in enumerate(row.cells) if cell != "") + 1


def _is_title(row: Row, width: int) -> bool:
    return width > 1 and _filled(row) == 1 and is_text(row.cells[0])


def _width(sheet: Sheet, header: Row | None, body: list[Row]) -> int:
    """A row with too many or too few cells would put its values under the wrong names."""
    if sheet.separator is None:
        return max(len(row.cells) for row in body)
    lengths = Counter(len(row.cells) for row in body)
    usual = lengths.most_common(1)[0][0]
    named = header is not None and not _is_title(header, usual)
    width = len(header.cells) if header and named else usual
    # Some programs leave off a row's empty cells. Then many rows are short, where a file cut short has one.
    may_be_short = sheet.separator == "\t" or (sheet.separator != " " and len(body) - lengths[usual] > 1)
    for row in body:
        is_short = len(row.cells) < (width if sheet.separator == " " else min(width, usual))
        if (len(row.cells) > width and _filled(row) > width) or (is_short and not may_be_short):
            raise PaleocalError(
                f"{sheet.label}, line {row.line} has {len(row.cells)} cells where {width} are expected. The file may "
                "be cut short, or have decimal commas or spaces within cells. Save it as CSV or xlsx from a "
                "spreadsheet, or write NaN in empty cells."
            )
    return width


def _padded(row: Row, width: int) -> list[Cell]:
    return row.cells if len(row.cells) == width else (row.cells + [""] * width)[:width]


def cell_text(cell: Cell) -> str:
    return f"{cell:g}" if isinstance(cell, float) else " ".join(str(cell).split())


def _spread(cells: list[Cell]) -> list[str]:
    """A heading over merged cells stands in the first of them only."""
    spread: list[str] = []
    for cell in cells:
        spread.append(cell_text(cell) or (spread[-1] if spread else ""))
    return spread


def _name(columns: list[Column], names: Sequence[str] | None, label: str) -> None:
    if names is not None:
        if isinstance(names, str) or len(set(names)) != len(names) or len(names) != len(columns):
            raise PaleocalError(
                f"{label} has {len(columns)} columns. Give that many different names as {keyword('names')}."
            )
        for column, name in zip(columns, names, strict=True):
            column.name = column.title = str(name)
        return
    repeats, taken = Counter(column.title for column in columns), set()
    for position, column in enumerate(columns, start=1):
        group = column.groups[0] if column.groups and (repeats[column.title] > 1 or not column.title) else ""
        stem = column.name = f"{group} {column.title}".strip() or f"column_{position}"
        copy = 1
        while column.name in taken:
            copy += 1
            column.name = f"{stem}_{copy}"
        taken.add(column.name)
