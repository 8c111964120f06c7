"""Which state entries each row of a table observes, and with what weights."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices, suggestion
from pardas.errors import InputError, about, warn
from pardas.experiment.building.observing.coordinates import on_cells
from pardas.experiment.building.observing.heights import heights_of, with_heights
from pardas.experiment.building.observing.instrument import Instrument
from pardas.io.members.columns import reference_of
from pardas.io.observed import ObservationTable
from pardas.observations.interpolation import Flags, Stencil, interpolate, needed_coordinates
from pardas.state.description import State, Variable
from pardas.state.places import Columns

_LARGEST = {"lat": 90, "lon": 720}


@dataclass
class Placement:
    """A row whose value is missing stays, on entry 0, to be counted as missing."""

    entries: Indices  # (R,); −1 for a row that lies between cells
    outside: Flags
    masked: Flags
    nowhere: Flags  # it has a value but no position, and counts as missing
    matrix: Any = None  # (R, n) CSR, if any row lies between cells
    coordinates: Array | None = None  # (R, d)
    # How the coordinates were taken, in words: "depth (m, down) on lev (cm, up)".
    notes: list[str] = field(default_factory=list)


def place(
    table: ObservationTable, state: State, instrument: Instrument, needs_heights: bool = False
) -> Placement:
    """Without `needs_heights`, a z that nothing is interpolated at is not looked at."""
    count = len(table.value)
    outside, masked, nowhere = np.zeros((3, count), bool)
    placement = Placement(np.zeros(count, np.intp), outside, masked, nowhere)
    if instrument.is_function:
        if any(quantity.variable for quantity in table.quantities):
            raise InputError(
                f"{table.path}: the outputs of observations.operator have no variable; "
                "choose among them with a column 'index'"
            )
        outputs = np.arange(instrument.count)
        _by_index(table, np.arange(count), outputs, instrument.quantities, placement)
        if table.coordinates:
            _locate_outputs(table, state, placement, needs_heights)
        return placement
    fields = [part for part in state if not part.is_parameter]
    stencils = []
    for variable, rows in _by_variable(table, state):
        if not table.coordinates:
            chosen = [variable] if variable else fields
            entries = np.concatenate([part.entry_of_cell() for part in chosen])
            what = f"the cells of {variable.name!r}," if variable else instrument.quantities
            _by_index(table, rows, entries, what, placement)
            continue
        rows = rows[~np.isnan(table.value[rows])]
        if not len(rows):
            continue
        if variable is None and len(fields) != 1:
            names = ", ".join(part.name for part in fields)
            raise table.error(rows[0], f"a column 'variable' must say which of {names} is observed")
        variable = variable or fields[0]
        stencils.append((variable, *_by_coordinates(table, rows, variable, state, placement)))
    _join(placement, stencils, state.width)
    _locate_numbers(table, state, stencils, placement, needs_heights)
    return placement


def _by_variable(
    table: ObservationTable, state: State
) -> Iterator[tuple[Variable | None, Indices]]:
    targets = [quantity.variable for quantity in table.quantities]
    for name in dict.fromkeys(targets):
        rows = np.flatnonzero(np.array([target == name for target in targets])[table.quantity])
        if not len(rows):
            continue
        found = [variable for variable in state if variable.name == name] or [
            variable for variable in state if _folded(variable.name) == _folded(name)
        ]
        if name and len(found) != 1:
            advice = suggestion(name, [variable.name for variable in state])
            raise table.error(rows[0], f"the state has no variable {name[:40]!r}; {advice}")
        yield (found[0] if name else None), rows


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _by_index(
    table: ObservationTable, rows: Indices, entries: Indices, what: str, placement: Placement
) -> None:
    """`entries` has the state entry of every cell that an index may name."""
    span = f"{what} 0 to {len(entries) - 1}"
    for cell, name in table.names.items():
        if cell >= len(entries):
            raise InputError(
                f"{table.path}: column {name!r} observes entry {cell}, outside {span}; "
                "observations.columns chooses the columns and their entries"
            )
    index = np.full(len(rows), np.nan) if table.index is None else table.index[rows]
    observed, empty = ~np.isnan(table.value[rows]), np.isnan(index)
    if len(entries) > 1:
        for row in rows[empty & observed][:1]:
            raise table.error(row, f"an index or coordinates must say which of {span} is observed")
    index = np.where(empty, 0, index)
    for at in np.flatnonzero(index % 1 != 0)[:1]:
        raise table.error(rows[at], f"index {index[at]} is not a whole number")
    for at in np.flatnonzero((index < 0) | (index >= len(entries)))[:1]:
        raise table.error(rows[at], f"index {index[at]:.15g} is outside {span}")
    found = entries[index.astype(np.intp)]
    placement.entries[rows] = np.maximum(found, 0)
    placement.masked[rows] = observed & (found < 0)


def _locate_outputs(
    table: ObservationTable, state: State, placement: Placement, needs_heights: bool
) -> None:
    """A function's outputs have coordinates only so that they can be localized."""
    fields = [part for part in state if not part.is_parameter]
    variable = next((part for part in fields if part.place.size > 1), fields[0])
    names, rows = variable.cells.placed_by, np.flatnonzero(~np.isnan(table.value))
    if not (names or state.has_levels):
        return
    if not table.coordinates.keys() >= {*names}:
        raise InputError(
            f"{table.path} places the outputs of observations.operator by "
            f"{' and '.join(table.coordinates)}, but the state is placed by {' and '.join(names)}"
        )
    placement.coordinates = with_heights(state, np.zeros((len(table.value), len(names))))
    if len(rows):
        rows, places = _stated(table, rows, variable, state, placement, needs_heights)
        placement.coordinates[rows] = places


def _locate_numbers(
    table: ObservationTable,
    state: State,
    stencils: list[tuple[Variable, Indices, Stencil]],
    placement: Placement,
    needs_heights: bool,
) -> None:
    """A number beside fields, such as a gauge's flow, is localized where its rows say."""
    field = next((part for part in state if part.place.size > 1), None)
    names = field.cells.placed_by if field else ()
    lone = [rows for part, rows, _ in stencils if part.place.size == 1 and not part.cells.placed_by]
    placed = [(rows, stencil) for part, rows, stencil in stencils if part.cells.placed_by == names]
    if not (field and names and lone) or len(lone) + len(placed) < len(stencils):
        return
    rows = np.concatenate(lone)
    if all(
        name in table.coordinates and np.isfinite(table.coordinates[name][rows]).all()
        for name in names
    ):
        placement.coordinates = with_heights(state, np.zeros((len(table.value), len(names))))
        for own, stencil in placed:
            placement.coordinates[own] = stencil.coordinates
        rows, places = _stated(table, rows, field, state, placement, needs_heights)
        placement.coordinates[rows] = places


def _stated(
    table: ObservationTable,
    rows: Indices,
    field: Variable,
    state: State,
    placement: Placement,
    needs_heights: bool,
) -> tuple[Indices, Array]:
    """Of rows that observe no cell: those that have a position, and that position."""
    names = list(field.cells.placed_by)
    rows, given = _positions(table, rows, names, field, placement)
    across = np.reshape([given[name] for name in names], (len(names), len(rows))).T
    heights = np.full(len(rows), np.nan)
    if needs_heights:
        aloft = (
            np.isfinite(table.coordinates["z"][rows]) if "z" in table.coordinates else heights > 0
        )
        if aloft.any():
            tall = reference_of(state.variables) or field
            z = _positions(table, rows[aloft], ["z"], tall, placement)[1]["z"]
            heights[aloft] = z * tall.cells.height_scale
        if not aloft.all():
            placement.notes.append("rows without a height lie at the surface")
    return rows, with_heights(state, across, heights)


def _positions(
    table: ObservationTable,
    rows: Indices,
    names: list[str],
    variable: Variable,
    placement: Placement,
) -> tuple[Indices, dict[str, Array]]:
    """The rows that have all of these coordinates, and those as the variable's cells have them."""
    is_placed = np.ones(len(rows), bool)
    for name in names:
        values = table.coordinates[name][rows]
        is_placed &= np.isfinite(values)
        for at in np.flatnonzero(np.abs(values) > _LARGEST.get(name, np.inf))[:1]:
            raise table.error(rows[at], f"{name} = {values[at]:g} is not on the globe")
    if not is_placed.any():
        absent = [name for name in names if not np.isfinite(table.coordinates[name][rows[0]])]
        raise table.error(
            rows[0], f"this observation has no {absent[0]}, and no other has a whole position"
        )
    placement.nowhere[rows[~is_placed]] = True
    rows = rows[is_placed]
    given = {name: values[rows] for name, values in table.coordinates.items()}
    with about(table.path):
        given, note = on_cells(given, table.measures, names, variable)
    if note and note not in placement.notes:
        placement.notes.append(note)
    return rows, given


def _by_coordinates(
    table: ObservationTable, rows: Indices, variable: Variable, state: State, placement: Placement
) -> tuple[Indices, Stencil]:
    given = {name: values[rows] for name, values in table.coordinates.items()}
    # A surface variable's rows leave the depth empty.
    given = {name: values for name, values in given.items() if not np.isnan(values).all()}
    try:
        needed = needed_coordinates(variable.name, variable.cells, given)
    except InputError as error:
        raise table.error(rows[0], str(error)) from None
    rows, places = _positions(table, rows, needed, variable, placement)
    across = [name for name in needed if name != "z"]
    for name, values in given.items():
        if name in needed or np.nanmin(values) == np.nanmax(values):
            continue
        if name == "z" or not across:
            warn(f"{table.path}: {name} is ignored, as {variable.name!r} has no such coordinate")
        # With x and y as well as lat and lon, either pair will do.
        elif (name in _LARGEST) == (across[0] in _LARGEST):
            raise InputError(
                f"{table.path} gives {name}, but {variable.name!r} has no such coordinate"
            )
    stencil = interpolate(variable.cells, places, len(rows))
    heights = heights_of(variable, stencil, places.get("z"))
    coordinates = with_heights(state, stencil.coordinates, heights)
    return rows, stencil._replace(entries=stencil.entries + variable.start, coordinates=coordinates)


def _join(
    placement: Placement, stencils: list[tuple[Variable, Indices, Stencil]], width: int
) -> None:
    for _, rows, stencil in stencils:
        single = stencil.entries[np.arange(len(rows)), stencil.weights.argmax(axis=1)]
        between = np.count_nonzero(stencil.weights, axis=1) > 1
        placement.entries[rows] = np.where(between, -1, np.maximum(single, 0))
        placement.outside[rows], placement.masked[rows] = stencil.outside, stencil.masked
    if (placement.entries >= 0).all():
        return
    from scipy.sparse import csr_array

    count, parts = len(placement.entries), []
    for _, rows, stencil in stencils:
        station, corner = np.nonzero(stencil.weights)
        parts.append(
            (stencil.weights[station, corner], rows[station], stencil.entries[station, corner])
        )
    weights, row, entry = (np.concatenate(part) for part in zip(*parts, strict=True))
    placement.matrix = csr_array((weights, (row, entry)), shape=(count, width))
    # Variables placed in different ways share no space in which to localise.
    if len({variable.cells.placed_by for variable, _, _ in stencils}) == 1 and (
        stencils[0][0].cells.placed_by or isinstance(stencils[0][0].place, Columns)
    ):
        placement.coordinates = np.zeros((count, stencils[0][2].coordinates.shape[1]))
        for _, rows, stencil in stencils:
            placement.coordinates[rows] = stencil.coordinates
