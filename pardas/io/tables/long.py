"""The long layout: a row for each value, with its time, its place and perhaps its error."""

import re
from dataclasses import replace

import numpy as np

from pardas.arrays import Indices
from pardas.errors import InputError
from pardas.io.observed import Choices, ObservationTable, Quantity
from pardas.io.tables.cells import Cells
from pardas.io.tables.grid import counts_rows
from pardas.io.tables.names import plain
from pardas.io.tables.numbers import missing_words
from pardas.io.tables.options import TableOptions
from pardas.io.tables.quality import flagged_rows, unread_flags, without_fills
from pardas.io.tables.roles import COORDINATES, find_roles, likely_names
from pardas.io.tables.times import times_and_numbers
from pardas.io.tables.timing import find_timing
from pardas.io.tables.units import coordinate, known_units, standard_deviations, units_of

_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|avg|summe|gesamt):?", re.IGNORECASE)


def long_table(cells: Cells, choices: Choices, options: TableOptions) -> ObservationTable:
    roles = find_roles(cells, choices)
    if "index" in roles and roles.keys() & set(COORDINATES) and not choices.indexes_outputs:
        # pandas' reset_index leaves its row numbers under this name.
        if not counts_rows(cells.column(roles["index"])):
            raise InputError(
                f"{cells.path} has both {cells.label(roles['index'])} and coordinates; "
                "rename or remove whichever should not place the observations"
            )
        del roles["index"]
    if roles.get("variable") != 0:
        cells = _without_totals(cells)
    timing = find_timing(cells, choices, roles.values(), is_wide=False)
    flagged = flagged_rows(cells, choices)
    doubts = [*cells.doubts, *likely_names(cells, roles, choices)]
    doubts += unread_flags(cells, choices, [*roles.values(), *timing.values()])
    variable = roles.pop("variable", None)
    reading = times_and_numbers(cells, timing, list(roles.values()), choices, options)
    columns = dict(zip(roles, reading.numbers.T, strict=True))
    for role in ("value", "error_std"):
        if role in roles:
            own = cells.select([roles[role]])
            values, unlisted = without_fills(columns[role][:, None], own, flagged, options)
            columns[role], doubts = values[:, 0], doubts + unlisted

    quantity = Quantity(cells.title(roles["value"]), units=units_of(cells, roles["value"]))
    if (at := roles.get("error_std")) is not None:
        columns["error_std"], units = standard_deviations(
            cells, at, columns["error_std"], roles["value"]
        )
        quantity = replace(quantity, error_name=cells.title(at), error_units=units)
    places = {
        role: coordinate(cells, roles[role], role, columns[role])
        for role in COORDINATES
        if role in roles
    }
    quantities, codes = _quantities(cells, quantity, variable, options)
    return ObservationTable(
        path=cells.path,
        times=reading.times,
        value=columns["value"],
        line=cells.line,
        quantities=quantities,
        quantity=codes,
        index=columns.get("index"),
        coordinates={role: values for role, (values, _) in places.items()},
        measures={role: measure for role, (_, measure) in places.items()},
        error_std=columns.get("error_std"),
        flagged=flagged if choices.keep else None,
        time_name=reading.name,
        doubts=doubts + reading.doubts,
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


def _quantities(
    cells: Cells, shared: Quantity, variable: int | None, options: TableOptions
) -> tuple[list[Quantity], Indices]:
    """One for each variable and unit that the rows name, and which each row has."""
    stated = [at for at, name in enumerate(cells.names) if plain(name) in ("unit", "units")]
    (names, name_codes), (units, unit_codes) = (
        _coded(cells, column) for column in (variable, stated[0] if stated else None)
    )
    pairs, codes = np.arange(len(names)), name_codes
    if stated:
        pairs, codes = np.unique(name_codes * len(units) + unit_codes, return_inverse=True)
    missing = missing_words(options)
    names = ["" if name.lower() in missing else name for name in names]
    units = [known_units(text) or shared.units for text in units]
    found = (divmod(int(pair), len(units)) for pair in pairs)
    return [replace(shared, variable=names[one], units=units[other]) for one, other in found], codes


def _coded(cells: Cells, column: int | None) -> tuple[list[str], Indices]:
    if column is None:
        return [""], np.zeros(len(cells.line), np.intp)
    texts = cells.column(column)
    code = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    return list(code), np.fromiter(map(code.__getitem__, texts), np.intp, len(texts))
