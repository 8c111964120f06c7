"""The wide layout: a column of times, then a column for each observed state entry."""

import re
from collections.abc import Mapping

import numpy as np

from pardas.arrays import Array, require_integer, suggestion
from pardas.errors import InputError
from pardas.io.observed import Choices, ObservationTable, Quantity
from pardas.io.tables.cells import Cells, quote
from pardas.io.tables.dates import CLOCK, is_date
from pardas.io.tables.grid import counts_rows
from pardas.io.tables.header import fold
from pardas.io.tables.numbers import is_number, missing_words, without_fill_values
from pardas.io.tables.options import TableOptions
from pardas.io.tables.times import may_name_time, names_time, times_and_numbers

# What pandas and readr call a column that had no name.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_FINER_PART = re.compile(r"month|mon?|mm|day|dd|doy|hour|hr|hh", re.IGNORECASE)
_NUMERIC = re.compile(r"^\W*(\d|inf(inity)?$)|^#|\d\.\d", re.IGNORECASE)


def wide_table(
    cells: Cells, columns: Mapping[str, int] | None, choices: Choices, options: TableOptions
) -> ObservationTable:
    """The first column is time and the others observe entries 0, 1, ..., or those of `columns`."""
    cells = _time_first(_without_row_labels(cells, columns or {}), columns or {})
    entries = _named_entries(cells, columns) if columns else _all_entries(cells, options)
    times, values = times_and_numbers(cells, 0, list(entries), choices, options)
    values = without_fill_values(values, cells.select(list(entries)), options)
    assert times is not None
    if not columns and len(entries) > 1:
        _refuse_other_layouts(cells, times.values, values[:, 0])

    names: dict[int, str] = {}
    for column, entry in entries.items():
        names.setdefault(entry, cells.names[column] or cells.label(column))
    return ObservationTable(
        path=cells.path,
        times=times[np.repeat(np.arange(len(values)), len(entries))],
        value=values.ravel(),
        line=np.repeat(cells.line, len(entries)),
        quantities=[Quantity(cells.names[at] or cells.label(at)) for at in entries],
        quantity=np.tile(np.arange(len(entries)), len(values)),
        index=np.tile(np.array(list(entries.values()), np.intp), len(values)),
        names=names,
        time_name=cells.names[0] or cells.label(0),
    )


def _refuse_other_layouts(cells: Cells, time: Array, second: Array) -> None:
    """Row numbers before the time, and long tables, can pass for wide when no name tells."""
    steps = np.diff(second)
    rises = len(steps) > 1 and (steps > 0).all()
    if (
        not cells.has_header
        and rises
        and (len(steps) > 5 or np.allclose(steps, steps[0]))
        and counts_rows(cells.column(0))
    ):
        raise InputError(
            f"{cells.path}: the first column may hold times, or row numbers with the times "
            "beside them; add a header in which the right one is named 'time'"
        )
    places = second[~np.isnan(second)]
    if (
        len(places) == len(time)
        and 2 * len(np.unique(time)) <= len(time)
        and 1 < len(np.unique(places)) <= len(time) / 2
        and len(np.unique(time + 1j * places)) == len(time)
    ):
        raise InputError(
            f"{cells.path}: {cells.label(1)} seems to say where each row was observed; if so, "
            "name the columns as in time,index,value, and if not, in observations.columns"
        )


def check_columns(columns: Mapping[str, int]) -> None:
    if not columns:
        raise InputError("observations.columns is empty; name a column, or leave the key out")
    for name, entry in columns.items():
        require_integer(f"observations.columns.{name}", entry, least=0)
        if entry > np.iinfo(np.intp).max:
            raise InputError(f"observations.columns.{name} = {entry} is outside any state")


def _without_row_labels(cells: Cells, columns: Mapping[str, int]) -> Cells:
    """Drop the unnamed first columns in which pandas and R number their rows."""
    while cells.has_header and len(cells.names) > 2 and _NO_NAME.fullmatch(cells.names[0]):
        labels, name = cells.column(0), cells.names[1]
        if is_date(labels[0]) or fold(name) in map(fold, columns):
            break
        if is_number(labels[0]) and not all(label.isdigit() for label in labels):
            break
        if not (may_name_time(name) or _NO_NAME.fullmatch(name) or is_date(cells.text[0, 1])):
            if counts_rows(labels) or _never_decreases(cells.column(1)):
                raise InputError(
                    f"{cells.path}: the first column has no name, and may hold times or row "
                    "numbers; name it 'time', or give that name to the second column"
                )
            break
        cells = cells.without(0)
    return cells


def _never_decreases(texts: list[str]) -> bool:
    try:
        numbers = np.array([text.replace(",", ".") for text in texts], dtype=np.float64)
    except ValueError:
        return False
    return bool((numbers[1:] >= numbers[:-1]).all())


def _time_first(cells: Cells, columns: Mapping[str, int]) -> Cells:
    """Make sure that the first column is the time, and all of it."""
    names, observed = cells.names, set(map(fold, columns))
    if len(names) < 2:
        raise InputError(f"{cells.path} has no data: it needs a column of times and one of values")
    others = [at for at in range(1, len(names)) if fold(names[at]) not in observed]
    named = [at for at in others if names_time(names[at])]
    if len(named) == 1 and (
        fold(names[0]) in observed or (len(names) == 2 and not may_name_time(names[0]))
    ):
        return cells.select([*named, *(at for at in range(len(names)) if at not in named)])
    first = cells.text[0, 0]
    if named and not (names_time(names[0]) or names[0] == "t" or is_date(first)):
        raise InputError(
            f"{cells.path}: the first column must be the time, but {cells.label(named[0])} seems "
            "to be; move that to the front, or name the first column 'time'"
        )
    if 1 in others:
        is_year = fold(names[0]) in ("year", "yr", "yy", "yyyy")
        if (is_year and _FINER_PART.fullmatch(names[1])) or (
            is_date(first) and not re.search(r"\d:\d", first) and _is_time_of_day(cells, 1)
        ):
            raise InputError(
                f"{cells.path}: the time seems to go on in {cells.label(1)}; join the parts in "
                "one column, as in 2020-03-31 12:00, or move it right if it is something else"
            )
    return cells


def _is_time_of_day(cells: Cells, column: int) -> bool:
    name = fold(cells.names[column])
    return bool(CLOCK.match(cells.text[0, column])) or name in ("time", "hour", "hr", "hh")


def _all_entries(cells: Cells, options: TableOptions) -> dict[int, int]:
    """Column -> state entry, for the columns after the time."""
    missing = missing_words(options)
    stop = len(cells.names)
    # Remarks at the right-hand end can go, since no column's entry depends on them.
    while stop > 2 and _holds_remarks(cells.column(stop - 1), missing):
        stop -= 1
    for column in range(1, stop):
        texts = cells.text[:, column]
        if cells.has_header and not cells.names[column]:
            problem = "has no name"
        elif stop > 2 and not any(map(is_number, texts)):
            word = next((text for text in texts if text.lower() not in missing), None)
            if word is None:
                continue
            problem = f"holds no numbers, only text such as {quote(word)}"
        else:
            continue
        raise InputError(
            f"{cells.path}: {cells.label(column)} {problem}; "
            "to ignore it, name the observed columns in observations.columns"
        )
    return {column: column - 1 for column in range(1, stop)}


def _holds_remarks(texts: list[str], missing: frozenset[str]) -> bool:
    if any(map(_NUMERIC.search, texts)):
        return False
    return any(text.lower() not in missing for text in texts)


def _named_entries(cells: Cells, columns: Mapping[str, int]) -> dict[int, int]:
    """Column -> state entry, in the order of the entries."""
    if not cells.has_header:
        raise InputError(f"{cells.path} has no header, so observations.columns cannot name columns")
    by_name: dict[str, list[int]] = {}
    for column, name in enumerate(cells.names):
        by_name.setdefault(fold(name), []).append(column)
    entries: dict[int, int] = {}
    for name, entry in sorted(columns.items(), key=lambda item: item[1]):
        alike = by_name.get(fold(name), [])
        found = [column for column in alike if cells.names[column] == name] or alike
        if not found:
            problem = f"which is not in the header; {suggestion(name, cells.names[1:100])}"
            if not name.isascii():
                problem += " (if names are garbled, set observations.encoding)"
        elif len(found) > 1:
            problem = f"which fits both {cells.label(found[0])} and {cells.label(found[1])}"
        elif found[0] == 0:
            problem = "but the first column is the time"
        elif found[0] in entries:
            problem = f"and has already named {cells.label(found[0])}"
        else:
            entries[found[0]] = int(entry)
            continue
        raise InputError(f"{cells.path}: observations.columns names {quote(name)}, {problem}")
    return entries
