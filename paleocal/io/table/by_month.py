"""Tables with a row for each year and a column for each month, as one series."""

from dataclasses import replace

from paleocal.io.table.columns import Column, Table, without_units
from paleocal.io.table.rows import Cell, Row, Sheet, readings
from paleocal.times.seasons import month_of_word

_TITLES: list[Cell] = ["year", "month", "value"]


def psl_index(sheet: Sheet) -> Sheet | None:
    """NOAA PSL's layout: the first and the last year, a row for each year, the code for no value, and then prose."""
    span = [str(cell) for cell in sheet.rows[0].cells] if sheet.rows else []
    if len(span) != 2 or not all(each.isdecimal() and len(each) == 4 for each in span):
        return None
    years = [str(year) for year in range(int(span[0]), int(span[1]) + 1)]
    body, after = sheet.rows[1 : len(years) + 1], sheet.rows[len(years) + 1 :]
    if not years or [(row.cells[0], len(row.cells)) for row in body] != [(year, 13) for year in years]:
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
    months = table.columns[1:13]
    titles = [without_units(each.title).lower().rstrip(".") for each in months]
    numbers = [int(each) if each.isdecimal() else month_of_word(each) + 1 for each in titles]
    is_untitled = len(table.columns) == 13 and not any(titles) and _count_years(table.columns[0])
    if numbers != list(range(1, 13)) and not is_untitled:
        return table
    year = table.columns[0]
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
