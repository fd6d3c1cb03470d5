"""Text whose columns are lined up with spaces, where a title may hold spaces and a cell may be blank."""

import re
from collections.abc import Callable, Sequence

Span = tuple[int, int]

_WORD = re.compile(r"\S+")
_PHRASE = re.compile(r"\S+( \S+)*")
_WORD_WITH_UNITS = re.compile(r"\S+?( ?[(\[][^)\]]*[)\]]| °\w)*(?!\S)")
_RULE = re.compile(r"[\s=_*-]*")
_MOST_HEADINGS = 3


def aligned_cells(lines: Sequence[str], is_datum: Callable[[str], bool]) -> dict[int, list[str]] | None:
    """The cells of the header's and the table's lines, by index. None unless splitting at each space goes wrong.

    It is None too where a title or a value could belong to two columns.
    """
    lines = [line.expandtabs() for line in lines]
    filled = [k for k, line in enumerate(lines) if not _RULE.fullmatch(line)]
    body = _last_run(filled, lambda k: all(map(is_datum, lines[k].split())))
    starts = (lines[k].split()[:2] for k in set(filled) - set(body))
    if len(body) < 3 or any(len(each) == 2 and all(map(is_datum, each)) for each in starts):  # they would be lost
        return None
    cells = {k: lines[k].split() for k in body}
    width = max(map(len, cells.values()))
    head = _headings([k for k in filled if k < body[0]], lines)
    # A short last line alone is a file that was cut short.
    is_ragged = any(len(cells[k]) < width for k in body[:-1])
    if width < 2 or not (is_ragged or (head and len(lines[head[0]].split()) > width)):
        return None
    spans = _spans([lines[k] for k in body], width)
    if is_ragged:
        placed = {k: found for k in body if (found := _placed(lines[k], _WORD, spans))}
        if len(placed) < len(body):
            return None
        cells = placed
    for k in head:
        if not (titles := _titles(lines[k], width, spans)):
            break
        cells[k] = titles
    return cells if not head or head[0] in cells else None


def _last_run(indices: list[int], holds: Callable[[int], bool]) -> list[int]:
    run: list[int] = []
    for k in reversed(indices):
        if holds(k):
            run.append(k)
        elif run:
            break
    return run[::-1]


def _headings(above: list[int], lines: Sequence[str]) -> list[int]:
    """The lines of text that touch each other just above the numbers, nearest first."""
    nearest = above[: -_MOST_HEADINGS - 1 : -1]
    return [k for step, k in enumerate(nearest) if k == nearest[0] - step and not re.search(r":(\s|$)", lines[k])]


def _spans(lines: Sequence[str], width: int) -> list[Span]:
    """Where the columns stand, if two blanks part each from the next all the way down."""
    taken = {place for line in lines for word in _WORD.finditer(line) for place in range(*word.span())}
    outline = "".join("x" if place in taken else " " for place in range(max(taken) + 1))
    spans = [each.span() for each in _PHRASE.finditer(outline)]
    return spans if len(spans) == width else []


def _titles(line: str, width: int, spans: list[Span]) -> list[str] | None:
    for pattern in (_PHRASE, _WORD_WITH_UNITS):
        if len(titles := [each[0] for each in pattern.finditer(line)]) == width:
            return titles
    return _placed(line, _PHRASE, spans)


def _placed(line: str, pattern: re.Pattern[str], spans: list[Span]) -> list[str] | None:
    """Each piece of the line in the one column that it stands in."""
    cells = [""] * len(spans)
    for piece in pattern.finditer(line):
        under = [k for k, (start, end) in enumerate(spans) if start < piece.end() and piece.start() < end]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = piece[0]
    return cells
