"""A table's values and errors, in the units of the state."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.errors import InputError, warn
from pardas.experiment.building.observing.error_sizes import ErrorSizes
from pardas.experiment.building.observing.feed import Feed
from pardas.io.cf.units import Conversion, conversion, is_stated
from pardas.io.observed import ObservationTable, Quantity
from pardas.observations.counts import no_counts
from pardas.state.description import Variable

_KEY = "observations.error_std"


def in_state_units(
    feed: Feed, table: ObservationTable, nearest: Indices, used: Indices
) -> tuple[Array, Array, list[tuple[str, str]]]:
    """Values, errors, and how they were taken. The rows `used` observe the entries `nearest`."""
    values, (std, is_own) = table.value.copy(), _error_std(feed, table, used)
    count = len(feed.state.variables)
    pairs = table.quantity[used] * count + feed.state.owners(nearest) * feed.instrument.is_direct
    order = np.argsort(pairs, kind="stable")
    distinct, starts = np.unique(pairs[order], return_index=True)
    notes = []
    for pair, rows in zip(distinct, np.split(used[order], starts[1:]), strict=False):
        quantity = table.quantities[pair // count]
        variable = feed.state.variables[pair % count] if feed.instrument.is_direct else None
        units, change = _units(feed, table, quantity, variable)
        if feed.instrument.has_counts and variable and change != Conversion():
            raise InputError(
                f"{table.path}: {quantity.name!r} is in {units}, and counts cannot be converted; "
                f"the model must give {variable.name!r} in those units, not in {variable.units}"
            )
        if len(own := rows[is_own[rows]]):
            std[own] *= _error_scale(table, quantity, units) if quantity.error_units else 1
            _warn_of_small_errors(feed, quantity, std[own])
        values[rows] = change(values[rows])
        std[rows] *= change.scale
        notes.append(("value", _value_note(quantity, units, variable, change)))
        notes.append(("error", _error_note(feed, quantity, units, is_own[rows])))
    return values, std, notes


def _units(
    feed: Feed, table: ObservationTable, quantity: Quantity, variable: Variable | None
) -> tuple[str, Conversion]:
    """The key counts where the file states nothing that can be used."""
    own, key, wanted = quantity.units, feed.keys.units, variable.units if variable else ""
    if key and not is_stated(wanted):
        warn(f"{table.path}: observations.units has no effect, as the state's units are not known")
    problem = None
    for units in filter(is_stated, (own, key or "")):
        try:
            change = conversion(units, wanted)
        except InputError as error:
            problem = error
            continue
        if key and units != key and not _agree(key, units):
            warn(f"{table.path} gives {quantity.name!r} in {own}, so units = {key!r} is not used")
        return units, change
    if problem and variable:
        raise InputError(
            f"{table.path}: {quantity.name!r} observes {variable.name!r}, but {problem}; "
            "observations.units says what its units are"
        )
    return "", Conversion()


def _agree(one: str, other: str) -> bool:
    try:
        return conversion(one, other) == Conversion()
    except InputError:
        return False


def _error_scale(table: ObservationTable, quantity: Quantity, units: str) -> float:
    try:
        return conversion(quantity.error_units, units).scale
    except InputError as error:
        raise InputError(
            f"{table.path}: {quantity.error_name!r} holds the errors of {quantity.name!r}, but "
            f"{error}; name others in observations.error_from, or set that to false"
        ) from None


def _warn_of_small_errors(feed: Feed, quantity: Quantity, std: Array) -> None:
    """A sensor's accuracy leaves out all that the model cannot represent."""
    given = feed.keys.error_std
    sizes = given if isinstance(given, list) else [given]
    least = min((size for size in sizes if isinstance(size, int | float)), default=0)
    if feed.keys.error_from is None and np.median(std) < least / 10:
        warn(
            f"the errors in {quantity.error_name!r} are used, though most are under a tenth of "
            f"error_std = {least:g}; observations.error_from = false uses that instead, "
            f'and error_from = "{quantity.error_name}" confirms them'
        )


def _error_std(feed: Feed, table: ObservationTable, used: Indices) -> tuple[Array, np.ndarray]:
    """In the file's units, and which of them the file gave."""
    given, count = feed.keys.error_std, len(table.value)
    if feed.instrument.has_counts:
        for row in used[no_counts(table.value[used])][:1]:
            raise table.error(row, f"{table.value[row]:g} is no count, as the likelihood needs")
        return np.ones(count), np.zeros(count, bool)
    if given is None and table.error_std is None:
        raise feed.source.error(_KEY, f"this key is required, as {table.path.name} gives no errors")
    own = np.full(count, np.nan) if table.error_std is None else table.error_std
    found = own if given is None else np.where(np.isnan(own), _given(feed, table), own)
    std = np.ones(count)
    std[used] = np.maximum(found[used], feed.keys.error_floor or -np.inf)
    for row in np.flatnonzero((std == 0) & np.isnan(own))[:1]:
        raise table.error(
            row, "a share of this value is no error at all; set observations.error_floor"
        )
    for row in np.flatnonzero(np.isnan(std))[:1]:
        raise table.error(row, f"error_std is missing; give it, or set {_KEY} for such rows")
    for row in np.flatnonzero((std <= 0) | np.isinf(std))[:1]:
        raise table.error(
            row,
            f"error_std must be a finite number above 0, not {std[row]:g}; "
            "observations.error_from = false ignores the file's errors",
        )
    return std, ~np.isnan(own)


def _given(feed: Feed, table: ObservationTable) -> Array:
    given, columns = feed.keys.error_std, feed.columns
    if not table.names and isinstance(given, list) and len(given) != 1:
        raise feed.source.error(_KEY, "must be one number here; errors that differ go in the file")
    with feed.source.at(_KEY):
        sizes = ErrorSizes.of(
            feed.keys, len(table.quantities) if table.names else 1, "observed columns"
        )
    # Quantities come in the order of their entries, and errors in that of the key `columns`.
    if table.names and columns is not None:
        sizes = sizes[np.argsort(list(columns.values()), kind="stable")]
    return sizes[table.quantity * bool(table.names)].at(table.value)


def _value_note(
    quantity: Quantity, units: str, variable: Variable | None, change: Conversion
) -> str:
    text = repr(quantity.name) + f" in {units}" * bool(units)
    if variable is None:
        return f"{text}, against observations.operator"
    text += f" observes {variable.name}"
    if change != Conversion():
        steps = [f"× {change.scale:.6g}"] * (change.scale != 1)
        steps += [f"{change.offset:+.6g}"] * (change.offset != 0)
        return f"{text}, converted to {variable.units} ({', '.join(steps)})"
    if is_stated(variable.units) != bool(units):
        return f"{text}, " + (
            f"taken to be in {variable.units}" if not units else "which has no stated units"
        )
    return text


def _error_note(feed: Feed, quantity: Quantity, units: str, is_own: np.ndarray) -> str:
    given = feed.keys.error_std
    if feed.instrument.has_counts:
        return f"{feed.keys.likelihood}, of the predicted count"
    parts = [f"{quantity.error_name!r} of the file"] * bool(is_own.any())
    if not is_own.all():
        size = f"{given:g} {units}".strip() if isinstance(given, float) else given
        parts.append(f"error_std = {size}")
    floor = feed.keys.error_floor
    return ", or else ".join(parts) + (f", at least {floor:g}" if floor else "")
