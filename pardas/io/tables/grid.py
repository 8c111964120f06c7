"""From a file to the rectangle of its data cells, whatever the layout."""

from collections.abc import Collection
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Indices
from pardas.errors import InputError
from pardas.io.tables.cells import Cells
from pardas.io.tables.dates import CLOCK
from pardas.io.tables.delimiter import find_delimiter, is_value
from pardas.io.tables.header import Frame, find_frame, from_wanted_header, trimmed
from pardas.io.tables.lines import Lines, read_lines, require_size, split_line, split_lines
from pardas.io.tables.names import may_name_time
from pardas.io.tables.numbers import MISSING
from pardas.io.tables.options import TableOptions


def read_cells(path: Path, options: TableOptions, wanted: Collection[str] = ()) -> Cells:
    """The data cells of a table. `wanted` are names that its header is expected to have."""
    lines = read_lines(path, options.encoding, wanted)
    declared = options.delimiter or lines.declared_delimiter
    delimiter = declared or find_delimiter(lines)
    lines = from_wanted_header(lines, delimiter, wanted)
    frame = find_frame(lines, delimiter, wanted)
    if frame.header is None:
        _refuse_hidden_header(lines, frame, delimiter, bool(declared))

    body, numbers = lines.text[frame.start : frame.stop], lines.number[frame.start : frame.stop]
    if frame.header_row is not None and (header := lines.text[frame.header_row]) in body:
        is_data = np.array([line != header for line in body])  # Joined files repeat the header.
        body, numbers = list(compress(body, is_data)), numbers[is_data]

    names = _column_names(lines, frame, delimiter)
    units = frame.units if names is frame.header else []
    needed = len(trimmed(names)) if frame.header else frame.filled
    if delimiter == " ":  # Here an empty flag or remark at the end leaves no trace.
        rows = [split_line(line, delimiter) for line in body[:1000]]
        last = max((at for row in rows for at, cell in enumerate(row) if is_value(cell)), default=0)
        words = {cell.lower() for row in rows for cell in row[last + 1 : last + 2]}
        needed = min(needed, last + 1) if last and words - MISSING else needed
        if 0 < last < len(names) and (extra := max(map(len, rows)) - len(names)) > 0:
            names = names + [""] * extra
    text = _rectangle(path, *split_lines(path, body, delimiter), numbers, needed, len(names))
    cells = Cells(
        path=path,
        text=text,
        line=numbers,
        position=np.arange(1, len(names) + 1),
        names=names,
        has_header=frame.header is not None,
        delimiter=delimiter,
        units=(units + [""] * len(names))[: len(names)],
        is_aligned=delimiter == " " or all(f"{delimiter}  " in line for line in body[:100]),
        doubts=lines.doubts,
    )
    return _without_margins(cells)


def _column_names(lines: Lines, frame: Frame, delimiter: str) -> list[str]:
    if frame.header is None:
        return [""] * frame.width
    names = frame.header
    if len(names) == frame.filled - 1:
        line = lines.text[frame.start]
        first = split_line(line, delimiter)
        if len(first) > 1 and CLOCK.match(first[1]):
            return [names[0], "", *names[1:]]
        # R's write.table has no name for its row names. Between commas, unless those are
        # quoted, the extra cell is more likely the end of a number with a decimal comma.
        is_quoted = line.startswith('"') and not line.rstrip().endswith('"')
        if is_quoted or (delimiter != "," and _numbers_its_rows(lines, frame, delimiter)):
            return ["", *names]
    return names


def _numbers_its_rows(lines: Lines, frame: Frame, delimiter: str) -> bool:
    """Whether the rows are numbered from 0 or 1, with increasing times after those numbers."""
    body = lines.text[frame.start : frame.stop][:100]
    rows = [[*split_line(line, delimiter), ""] for line in body]
    labels, times = [row[0] for row in rows], [row[1] for row in rows]
    if not (frame.header and may_name_time(frame.header[0]) and counts_rows(labels)):
        return False
    try:
        return len(rows) > 2 and bool((np.diff(np.array(times, dtype=np.float64)) > 0).all())
    except ValueError:
        return times == sorted(times)


def counts_rows(labels: list[str]) -> bool:
    first = 0 if labels[0] == "0" else 1
    return all(label == str(number) for number, label in enumerate(labels, first))


def _refuse_hidden_header(lines: Lines, frame: Frame, delimiter: str, declared: bool) -> None:
    rows = [split_line(line, delimiter) for line in lines.text[frame.start : frame.stop][:2]]
    numbered = rows[0][0] == "0" and counts_rows(rows[0])
    if numbered and len(rows) > 1 and all("." in cell for cell in rows[1][1:]):
        cause = "this may be data, or pandas' numbers for columns; start the table with names"
        raise lines.error(frame.start, cause)
    one_name = frame.start and lines.text[frame.start - 1].strip().isidentifier()
    pair = len(rows[0]) == 2 and rows[0][1].isdigit()
    if one_name and pair and delimiter == "," and not declared:
        raise lines.error(
            frame.start,
            "this may be one column with decimal commas; if it is a time and a value, "
            'set observations.delimiter = ","',
        )


def _rectangle(
    path: Path, flat: list[str], widths: Indices, numbers: Indices, needed: int, width: int
) -> NDArray[np.object_]:
    """Rows of `width` cells. Each must have `needed` cells, and none filled past `width`."""
    cells = np.array(flat, dtype=object)
    if (widths == width).all():
        return cells.reshape(-1, width)
    require_size(path, len(widths) * width)
    row = np.repeat(np.arange(len(widths)), widths)
    column = np.arange(len(cells)) - (np.cumsum(widths) - widths)[row]
    inside = column < width
    ragged = widths < needed
    ragged[row[~inside & (cells != "")]] = True
    if ragged.any():
        bad = int(ragged.argmax())
        if widths[bad] < needed:
            fix = "write NA for a missing value, or start a note with #"
        else:
            fix = "name every column, and quote a cell that has the delimiter in it"
        raise InputError(
            f"{path}, line {numbers[bad]}: the table has {needed} columns, "
            f"but this row has {widths[bad]}; {fix}"
        )
    text = np.full((len(widths), width), "", dtype=object)
    text[row[inside], column[inside]] = cells[inside]
    return text


def _without_margins(cells: Cells) -> Cells:
    """Drop columns with neither name nor content. With no header, inner ones keep their place."""
    kept = [at for at, name in enumerate(cells.names) if name or (cells.text[:, at] != "").any()]
    if not cells.has_header:
        kept = list(range(kept[0], kept[-1] + 1))
    return cells if len(kept) == len(cells.names) else cells.select(kept)
