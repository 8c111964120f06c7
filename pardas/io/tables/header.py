"""Where the data start and end among titles, names, units, totals and notes.

A row that may be data with a mistake in it counts as data, so that it is refused, not dropped.
"""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from pardas.io.tables.dates import is_date
from pardas.io.tables.delimiter import SAMPLE_LINES, is_value, no_data
from pardas.io.tables.lines import Lines, split_line
from pardas.io.tables.names import fold, may_name_time, names_time, part_of
from pardas.io.tables.numbers import MISSING, to_ascii

Row = list[str]

_SAMPLE_CELLS = 100_000
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|n|rows|sd"
    r"|std\.?( ?dev)?|stdev|summe|gesamt|mittelwert|moyenne|somme|suma|totale|totaal)|[^\W\d].*:",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[-\u2013]*|[(\[].*[)\]]")
_TIME_UNIT = re.compile(r"[(\[]?(yr|s|sec|min|h|d|days|hours|utc|\w+ since \d.*)[)\]]?", re.I)


class Frame(NamedTuple):
    header: Row | None
    header_row: int | None  # None also for a header that stands in a comment
    start: int
    stop: int
    width: int  # cells in most rows
    filled: int  # the same, without trailing columns that are empty in all of those
    units: Row


def find_frame(lines: Lines, delimiter: str, wanted: Collection[str]) -> Frame:
    """Find the rows of `lines` that are data. `wanted` are names that the header should have."""
    rows = _sample(lines, delimiter)
    # A row of units may pass for data, since "1" is a unit too.
    unit_rows = [at for at in range(1, len(rows)) if _gives_time_unit(rows[at - 1], rows[at])][:1]
    for at in unit_rows:
        rows[at] = ["-"] * len(rows[at])
    data = [row for row in rows if len(row) > 1 and any(map(is_value, row))]
    if not data:
        raise no_data(lines)
    key = _key_column(data)
    data = [row for row in data if _has_value(row, key)]
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    filled = max(len(trimmed(row)) for row in data if len(row) == width)

    start = _first_sure_row(rows, key, filled)
    top = [_names(line, delimiter, width) for line in lines.text[:start]]
    for at in (at for at in unit_rows if at < start):
        top[at] = rows[at]
    header_row, start = _find_header(top, key, range(filled, width + 1), delimiter, wanted)
    header: Row | None
    if header_row is None:
        header, units = _commented_header(lines, start, delimiter, width)
    else:
        header, below = top[header_row], lines.text[header_row + 1 : start][:1]
        units = _names(below[0], delimiter, width) if below else []
    if delimiter == " " and len(units) != len(header or ()):
        units = []  # Nothing says which columns they belong to.

    # Station names may stand first, and one called "Max" does not make its row a summary.
    if header and header[0] and not may_name_time(header[0]):
        key = next((at for at, name in enumerate(header) if names_time(name) or name == "t"), key)
    stop = len(lines.text)
    while stop > start + 1 and _is_footer(split_line(lines.text[stop - 1], delimiter), key, filled):
        stop -= 1
    return Frame(header, header_row, start, stop, width, filled, units)


def trimmed(row: Row) -> Row:
    return row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)]


def from_wanted_header(lines: Lines, delimiter: str, wanted: Collection[str]) -> Lines:
    """Without the blocks of metadata, which may be tables too, above the header with `wanted`."""
    rows, names = _sample(lines, delimiter) if wanted else [], set(map(fold, wanted))
    for at, row in enumerate(rows):
        if len(row) > 1 and names <= set(map(fold, row)) and not any(map(is_value, row)):
            if len(rows[0]) == len(row) and _starts_like_data(rows[0], 0):
                break
            return replace(lines, text=lines.text[at:], number=lines.number[at:])
    return lines


def _sample(lines: Lines, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    cells = 0
    for line in lines.text[:SAMPLE_LINES]:
        rows.append(split_line(line, delimiter))
        cells += len(rows[-1])
        if cells > _SAMPLE_CELLS and len(rows) > 10:
            break
    return rows


def _gives_time_unit(names: Row, row: Row) -> bool:
    pairs = zip(names, row, strict=False)
    return any(_TIME_UNIT.fullmatch(unit) and names_time(name) for name, unit in pairs)


def _key_column(data: list[Row]) -> int:
    """The first column that usually holds a number or a date; the time, as a rule."""
    firsts = Counter(next(at for at, cell in enumerate(row) if is_value(cell)) for row in data)
    if firsts[0]:
        return 0
    return min(at for at, count in firsts.items() if 2 * count >= max(firsts.values()))


def _has_value(row: Row, key: int) -> bool:
    return key < len(row) and is_value(row[key])


def _first_sure_row(rows: list[Row], key: int, filled: int) -> int:
    """The first row with a time and a value, or with a time under a header; "2020,," is a title."""
    under_header = False
    for at, row in enumerate(rows):
        if _has_value(row, key):
            if under_header or any(map(is_value, row[key + 1 :])):
                return at
        elif len(trimmed(row)) == filled > 1 and not any(map(is_value, row)):
            under_header |= names_time(row[key])
    return next(at for at, row in enumerate(rows) if len(row) > 1 and _has_value(row, key))


def _starts_like_data(row: Row, key: int) -> bool:
    cell = to_ascii(row[key]) if key < len(row) else ""
    return bool(re.match(r"[-+]?[.,]?\d|#[A-Z#]|[-+]?inf$", cell, re.I)) or is_date(cell)


def _names(line: str, delimiter: str, width: int) -> Row:
    """A line above the data, split as a header: among spaces, "depth (m)" is one name."""
    row = split_line(line, delimiter)
    if delimiter == " " and len(row) > width and '"' not in line:
        for gap in (r"\s{2,}|\t", r"\s++(?![(\[])"):
            if len(names := re.split(gap, line.strip())) == width:
                return names
    return row


def _find_header(
    top: list[Row], key: int, widths: range, delimiter: str, wanted: Collection[str]
) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row of data."""

    def fits(row: Row) -> bool:
        return len(row) >= widths.start and 2 <= len(trimmed(row)) < widths.stop

    def may_be_data(row: Row) -> bool:
        return any(map(is_value, row)) or _starts_like_data(row, key)

    def rank(at: int) -> tuple[bool, ...]:
        row = top[at]
        names = set(map(fold, row))
        return (
            bool(wanted) and all(fold(name) in names for name in wanted),
            not all(map(_UNIT.fullmatch, row[key + 1 :])),
            fits(row),
            any(names_time(name) or part_of(name) == "year" for name in row),
            all(trimmed(row)[key:]),
        )

    end = len(top)
    while end and may_be_data(top[end - 1]) and not any(map(names_time, top[end - 1][: key + 1])):
        end -= 1
    begin = end
    while begin and (begin == end or not may_be_data(top[begin - 1])):
        begin -= 1
    candidates = [at for at in range(begin, end) if len(trimmed(top[at])) > 1]
    if delimiter == " ":  # Here every title has several cells.
        candidates = [
            at
            for at in candidates
            if len(top[at]) in (widths.start - 1, widths.start) or may_name_time(top[at][0])
        ]
    best = max(reversed(candidates), key=rank, default=None)
    if best is not None and (fits(top[best]) or end == len(top)):
        return best, end

    # What is left is a header with numbers among its names, or no header.
    for at in range(end, len(top)):
        if _starts_like_data(top[at], key) or "".join(top[at][key : key + 1]).lower() in MISSING - {
            ""
        }:
            return best, at
    if end < len(top) and fits(top[-1]):
        is_header = _has_numbers_for_names(top[-1], key)
        return (len(top) - 1, len(top)) if is_header else (None, len(top) - 1)
    return None, len(top)


def _has_numbers_for_names(row: Row, key: int) -> bool:
    """Whether it is a header such as "t,10,20" or ",0,1", and not data with a damaged time."""
    others = trimmed(row)[key + 1 :]
    if may_name_time(row[key]) or not all(is_value(c) or c.lower() in MISSING for c in others):
        return True
    first = 1 if len(others) > 2 and others[0] == "1" else 0
    is_counted = others == [str(first + at) for at in range(len(others))]
    return is_counted and not re.search(r"\d", row[key])


def _commented_header(
    lines: Lines, start: int, delimiter: str, width: int
) -> tuple[Row | None, Row]:
    """The names in a comment just above the data, where numpy.savetxt writes them, and units."""
    above = lines.everything[: lines.number[start] - 1]
    written = (line.strip() for line in reversed(above) if re.search(r"[^\W_]", line))
    last, earlier = (_commented_names(next(written, ""), delimiter, width) for _ in range(2))
    if last and earlier and may_name_time(earlier[0]) and _TIME_UNIT.fullmatch(last[0]):
        return earlier, last
    return last, []


def _commented_names(comment: str, delimiter: str, width: int) -> Row | None:
    if not comment.startswith(("#", "%")):
        return None
    for mark in (delimiter, ",", " "):
        names = _names(comment.lstrip("#% "), mark, width)
        if len(names) != width or is_value(names[0]) or names[0].endswith(":"):
            continue
        if mark == delimiter or may_name_time(names[0]):
            return names
    return None


def _is_footer(row: Row, key: int, filled: int) -> bool:
    if _starts_like_data(row, key) or (_has_value(row, key) and not _SUMMARY.fullmatch(row[0])):
        return False
    if not any(map(is_value, row)):
        return True
    label = row[0] or "".join(row[key : key + 1])
    is_prose = sum(not is_value(cell) and cell.lower() not in MISSING for cell in row) > 1
    return bool(_SUMMARY.fullmatch(label)) or (is_prose and len(row) != filled)
