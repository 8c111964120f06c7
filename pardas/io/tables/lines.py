"""From a file to the lines that hold something, and from lines to cells."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import compress, repeat
from pathlib import Path

import numpy as np

from pardas.arrays import Indices
from pardas.errors import InputError
from pardas.io.tables.workbook import is_workbook, sheet_text
from pardas.io.text import UnknownEncodingError, as_text, read_bytes

MAX_CELLS = 20_000_000
_MAX_LINES_IN_A_CELL = 50

# A spreadsheet's #N/A, #REF! or ##### at the start of a row is a broken time, not a comment.
_COMMENT = r'"?(?!#N/A|#[A-Z/0]+[!?]|#{3,}[,;\t][-+0-9])(?:#|%|//|```)'
_RULE = r"[-=_+|:*~ \t]*$"
_EMPTY_CELLS = r'(?:[\s,;|]|"")*+$'
_SKIPPED = re.compile(rf"\s*+(?:{_COMMENT}|{_RULE}|{_EMPTY_CELLS})")
_END_COMMENT = re.compile(r'^( *+[-+.0-9][^"#\n]*)[ \t]#[ \t].*', re.M)
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*$', re.I)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t| ])"(?:[^"]|"")*+$')
# The widths and types under the header of an RDB file.
_FORMATS = re.compile(r"^\d+[sdn](?:\t\d+[sdn]){2,}$", re.M | re.I)
_DATA_START = re.compile(r"\s*[-+]?[0-9][-+0-9.:/T ]*[,;\t|]")


@dataclass(frozen=True, eq=False)
class Lines:
    path: Path
    text: list[str]  # without comments, rules and empty rows
    number: Indices  # where each stands in the file, from 1
    everything: list[str]  # all the file's lines
    declared_delimiter: str | None  # from Excel's "sep=;" line
    doubts: list[str]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number[row]}: {cause}")


def read_lines(path: Path, encoding: str | None, wanted: Collection[str]) -> Lines:
    data = read_bytes(path)
    doubts: list[str] = []
    if is_sheet := is_workbook(data):
        text, doubts = sheet_text(path, data, MAX_CELLS)
    else:
        text = _decode(path, data, encoding, wanted)
    del data
    if formats := _FORMATS.search(text, 0, 2**16):
        text = text.replace(f"\n{formats[0]}\n", "\n\n")
    require_size(path, text.count("\n"))
    if not is_sheet and (" # " in text or "\t# " in text):
        text = _END_COMMENT.sub(r"\1", text)
    lines = text.split("\n")
    declared = _SEP_LINE.match(lines[0])
    if declared:
        lines[0] = ""
    kept = ~np.fromiter(map(bool, map(_SKIPPED.match, lines)), bool, len(lines))
    if '"' in text:
        _join_broken_cells(path, lines, kept)
    if not kept.any():
        raise InputError(f"{path} has no data: it is empty, or holds only comments")
    numbers = np.flatnonzero(kept) + 1
    delimiter = "," if is_sheet else declared and declared[1]
    return Lines(path, list(compress(lines, kept)), numbers, lines, delimiter, doubts)


def require_size(path: Path, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{path} is too large: the limit is {MAX_CELLS:,} cells or lines")


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def split_lines(path: Path, lines: list[str], delimiter: str) -> tuple[list[str], Indices]:
    """All the cells, row after row, and how many each row has."""
    joined = "\n".join(lines)
    if delimiter == " ":
        joined = re.sub(r"[ \t]{2,}|\t", " ", joined).replace(" \n", "\n").replace("\n ", "\n")
        joined = joined.strip(" ")
        lines = joined.split("\n")
    require_size(path, joined.count(delimiter) + len(lines))
    if '"' not in joined:
        marks = np.fromiter(map(str.count, lines, repeat(delimiter)), np.intp, len(lines))
        return list(map(str.strip, joined.replace("\n", delimiter).split(delimiter))), marks + 1
    cells: list[str] = []
    widths: list[int] = []
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            cells += row
            widths.append(len(row))
    except csv.Error as error:
        raise InputError(f"{path}: a cell is too long ({error})") from None
    if len(widths) != len(lines):
        raise InputError(f"{path}: the quotation marks do not pair up")
    return list(map(str.strip, cells)), np.array(widths, np.intp)


def _decode(path: Path, data: bytes, encoding: str | None, wanted: Collection[str]) -> str:
    try:
        return as_text(path, data, encoding)
    except UnknownEncodingError as error:
        problem = InputError(f"{error}, or set observations.encoding")
    # Digits and delimiters are the same in all code pages: a wrong one garbles only names.
    # So a guess counts only if it spells the names that were asked for.
    names = [name for name in wanted if not name.isascii()]
    if not all(name in data[: 2**16].decode("cp1252", "replace") for name in names):
        from charset_normalizer import from_bytes

        for guess in from_bytes(data):
            if all(name in str(guess) for name in names):
                return as_text(path, data, guess.encoding)
    try:
        return as_text(path, data, "cp1252")
    except InputError:
        raise problem from None


def _join_broken_cells(path: Path, lines: list[str], kept: np.ndarray) -> None:
    """Put a quoted cell that has line breaks on one line, unless that would swallow data."""
    quotes = np.fromiter(map(str.count, lines, repeat('"')), np.intp, len(lines))
    unpaired = iter(np.flatnonzero(quotes % 2).tolist())
    for start in unpaired:
        if not (kept[start] and _OPEN_QUOTE.search(lines[start])):
            continue
        end = next(unpaired, start + _MAX_LINES_IN_A_CELL) + 1
        if end - start > _MAX_LINES_IN_A_CELL or any(
            map(_DATA_START.match, lines[start + 1 : end])
        ):
            raise InputError(f"{path}, line {start + 1}: a quotation mark is not closed")
        lines[start] = " ".join(lines[start:end])
        kept[start + 1 : end] = False
