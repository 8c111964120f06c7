"""The long layout: a row for each value, with its time, its place and perhaps its error."""

import re
from dataclasses import replace

import numpy as np

from pardas.arrays import Indices
from pardas.errors import InputError
from pardas.io.observed import Choices, ObservationTable, Quantity
from pardas.io.tables.cells import Cells
from pardas.io.tables.grid import counts_rows
from pardas.io.tables.numbers import missing_words, without_fill_values
from pardas.io.tables.options import TableOptions
from pardas.io.tables.roles import COORDINATES, find_roles, plain
from pardas.io.tables.times import may_name_time, names_time, times_and_numbers

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|avg|summe|gesamt):?", re.IGNORECASE)
# From coarse to fine: a column of one of these goes on in a column of a later one.
_PARTS = (
    ("year", "yr", "yy", "yyyy"),
    ("month", "mon", "mo"),
    ("date", "day", "dd", "doy"),
    ("hour", "hr", "hh"),
    ("minute",),
)


def long_table(cells: Cells, choices: Choices, options: TableOptions) -> ObservationTable:
    roles = find_roles(cells)
    if "index" in roles and roles.keys() & set(COORDINATES):
        # pandas' reset_index leaves its row numbers under this name.
        if not counts_rows(cells.column(roles["index"])):
            raise InputError(
                f"{cells.path} has both {cells.label(roles['index'])} and coordinates; "
                "rename or remove whichever should not place the observations"
            )
        del roles["index"]
    if roles.get("variable") != 0:
        cells = _without_totals(cells)
    variable = roles.pop("variable", None)
    time = _time_column(cells)
    times, numbers = times_and_numbers(cells, time, list(roles.values()), choices, options)
    columns = dict(zip(roles, numbers.T, strict=True))
    for role in ("value", "error_std"):
        if role in roles:
            chosen = cells.select([roles[role]])
            columns[role] = without_fill_values(columns[role][:, None], chosen, options)[:, 0]

    names: tuple[str, ...]
    names, codes = ("",), np.zeros(len(cells.line), np.intp)
    if variable is not None:
        names, codes = _coded(cells.column(variable), options)
    errors = cells.names[roles["error_std"]] if "error_std" in roles else ""
    return ObservationTable(
        path=cells.path,
        times=times,
        value=columns["value"],
        line=cells.line,
        quantities=[
            Quantity(cells.names[roles["value"]], name, error_name=errors) for name in names
        ],
        quantity=codes,
        index=columns.get("index"),
        coordinates={name: columns[name] for name in COORDINATES if name in columns},
        error_std=columns.get("error_std"),
        time_name="" if time is None else cells.names[time],
    )


def _without_totals(cells: Cells) -> Cells:
    """Under a column of station names, a row of totals may have a number for its time too."""
    labels = cells.column(0)
    stop = len(labels)
    while stop and _TOTAL.fullmatch(labels[stop - 1]):
        stop -= 1
    if stop in (0, len(labels)) or not set(labels[stop:]).isdisjoint(labels[:stop]):
        return cells
    return replace(cells, text=cells.text[:stop], line=cells.line[:stop])


def _coded(texts: list[str], options: TableOptions) -> tuple[tuple[str, ...], Indices]:
    code = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    missing = missing_words(options)
    names = tuple("" if text.lower() in missing else text for text in code)
    return names, np.fromiter(map(code.__getitem__, texts), np.intp, len(texts))


def _time_column(cells: Cells) -> int | None:
    names = cells.names
    found = [at for at, name in enumerate(names) if names_time(name)] or [
        at for at, name in enumerate(names) if may_name_time(name) or (at, name) == (0, "T")
    ]
    if not found:
        return None
    words = [plain(name) for name in names]
    level = next((at for at, part in enumerate(_PARTS) if words[found[0]] in part), len(_PARTS))
    if ":" in cells.text[0, found[0]]:
        level = len(_PARTS)
    elif "-" in cells.text[0, found[0]][1:] or "/" in cells.text[0, found[0]]:
        level = 2
    finer = [at for at, word in enumerate(words) if any(word in p for p in _PARTS[level + 1 :])]
    for other in (*found[1:], *finer):
        if other != found[0]:
            raise InputError(
                f"{cells.path}: both {cells.label(found[0])} and {cells.label(other)} seem to hold "
                "the time; join its parts in one column, as in 2020-03-31 12:00, or rename one"
            )
    return found[0]
