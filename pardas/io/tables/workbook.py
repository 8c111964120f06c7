"""An xlsx workbook as comma-separated text, with a line for each row."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, time
from pathlib import Path
from typing import Any

from pardas.errors import InputError
from pardas.io.text import MAX_BYTES

_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def sheet_text(path: Path, data: bytes, most_cells: int) -> tuple[str, list[str]]:
    """The first visible sheet that holds numbers, and a doubt if others do too."""
    import openpyxl

    try:
        _check_contents(path, data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = [sheet for sheet in sheets if _has_numbers(sheet)] or sheets[:1]
            text = _as_text(path, sheets[0], most_cells)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl raise many kinds
        raise InputError(f"{path} is a damaged xlsx workbook: {error}") from None
    first, *others = (sheet.title for sheet in sheets)
    return text, [f"{path}: sheet {first!r} is read, and {name!r} is not" for name in others[:1]]


def _check_contents(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path} is too large: unpacked, the limit is {MAX_BYTES:,} bytes")
        names = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        for sheet in map(archive.read, names):
            for end in (found.start() for found in _UNCOMPUTED.finditer(sheet)):
                # A formula whose result is empty text is marked as text.
                if b't="str"' not in sheet[sheet.rfind(b"<c ", 0, end) : end]:
                    raise InputError(
                        f"{path} has formulas without results; open it in a spreadsheet and save it"
                    )


def _has_numbers(sheet: Any) -> bool:
    sheet.reset_dimensions()  # which some programs state wrongly
    rows = sheet.iter_rows(max_row=1000, values_only=True)
    return any(
        sum(cell is not None for cell in row) > 1 and any(isinstance(c, int | float) for c in row)
        for row in rows
    )


def _as_text(path: Path, sheet: Any, most_cells: int) -> str:
    rows: list[list[str]] = []
    width = 0
    for row in sheet.iter_rows(values_only=True):
        rows.append([_spelt(cell) for cell in row])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
        if len(rows) * (width := max(width, len(rows[-1]))) > most_cells:
            raise InputError(f"{path} is too large: the limit is {most_cells:,} cells or lines")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _spelt(cell: object) -> str:
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    return "" if cell is None else " ".join(str(cell).split())
