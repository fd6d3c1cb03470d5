"""Tables with a row for each year and a column for each month, as one series."""

from dataclasses import replace
from itertools import pairwise

from paleocal.io.table.columns import Column, Table, without_units
from paleocal.io.table.rows import Cell, Row, Sheet, readings
from paleocal.times.seasons import MONTH_NAMES, month_of_word

_TITLES: list[Cell] = ["year", "month", "value"]
_MOST_TITLES = 50  # rows above the header


def with_month_titles(sheet: Sheet) -> Sheet:
    """Mends a header that numbers its months, has no title for the years, or gives only PSL's span of years."""
    for k, (row, below) in enumerate(pairwise(sheet.rows[:_MOST_TITLES])):
        words = [str(cell).removesuffix(".0").lstrip("0").lower() for cell in row.cells]
        if words[1:13] == [str(month) for month in range(1, 13)] and words[0] in ("year", "yr", "yyyy"):
            cells = [row.cells[0], *MONTH_NAMES, *row.cells[13:]]
        elif sheet.separator == " " and len(below.cells) == 13 and list(map(month_of_word, words)) == list(range(12)):
            cells = ["year", *row.cells]  # as R prints a series
        else:
            continue
        return sheet._replace(rows=[*sheet.rows[:k], Row(row.line, cells), *sheet.rows[k + 1 :]])
    return _psl_index(sheet) or sheet


def _psl_index(sheet: Sheet) -> Sheet | None:
    """NOAA PSL's layout: the first and the last year, a row for each year, the code for no value, and then prose."""
    span = [str(cell) for cell in sheet.rows[0].cells] if sheet.rows else []
    if len(span) != 2 or not all(each.isdecimal() and len(each) == 4 for each in span):
        return None
    first, rest = int(span[0]), sheet.rows[1:]
    # Years may have been added without a change to the first line.
    end = next((k for k, row in enumerate(rest) if (row.cells[0], len(row.cells)) != (str(first + k), 13)), len(rest))
    body, after = rest[:end], rest[end:]
    if not 0 <= int(span[1]) - first < end:
        return None
    code = readings(after[0].cells[0]).get(".") if after else None
    rows = [
        Row(row.line, [row.cells[0], str(month), "" if code and readings(cell).get(".") == code else cell])
        for row in body
        for month, cell in enumerate(row.cells[1:], start=1)
    ]
    return sheet._replace(rows=[Row(sheet.rows[0].line, list(_TITLES)), *rows])


def as_one_series(table: Table) -> Table:
    """The table itself, unless twelve months follow a column of years. Other columns, such as a mean, are left out."""
    titles = [without_units(each.title).lower().rstrip(".") for each in table.columns]
    numbers = [month_of_word(each.lstrip("0")) + 1 for each in titles]
    starts = [k for k in range(1, len(numbers)) if numbers[k : k + 12] == list(range(1, 13))]
    is_untitled = len(titles) == 13 and not any(titles[1:]) and _count_years(table.columns[0])
    if len(starts) != 1 and not is_untitled:
        return table
    start = starts[0] if starts else 1
    before, months = table.columns[:start], table.columns[start : start + 12]
    year = next((each for each in before if _count_years(each)), before[-1])
    columns = [
        replace(year, title=year.title or "year", cells=[cell for cell in year.cells for _ in months]),
        Column("month", "month", [str(month) for _ in year.cells for month in range(1, 13)]),
        Column("value", "value", [cell for row in zip(*(e.cells for e in months), strict=True) for cell in row]),
    ]
    columns[2].units = months[0].known_units or months[0].units
    series = replace(table, columns=columns, lines=[line for line in table.lines for _ in months])
    said = f"the twelve columns after {year.name!r} are read as January to December."
    if is_untitled:
        series.warn(said)
    else:
        series.assumptions.append(said[0].upper() + said[1:])
    return series


def _count_years(column: Column) -> bool:
    years = [int(each) for cell in column.cells if (each := str(cell).removesuffix(".0")).isdecimal()]
    return len(years) == len(column.cells) and years == list(range(years[0], years[-1] + 1)) and 1600 < years[0] < 2200
