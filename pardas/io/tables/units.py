"""The units that a header or a row of units gives a column, and what follows from them."""

import re

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.coordinates import direction_of
from pardas.io.cf.units import conversion, kind_of, root_of
from pardas.io.tables.cells import Cells
from pardas.io.tables.names import plain, role_of
from pardas.state.cells import Measure

_BRACKET = re.compile(r"\[([^\[\]]*)\]$|\(((?:[^()]|\([^()]*\))*)\)$")
# Pint would find units in these, but they name a gauge, a statistic or a sensor's height.
_LABEL = re.compile(
    r"[^\W\dmKCF]|[\d.]+|[-+]?[\d.]+ ?[cmk]?m|\d+ ?[a-df-zA-Z].*|min|[ap]m|[NS][EW]"
)
# "ms-1" is no rate per millisecond.
_RUN_TOGETHER = re.compile(r"^(l|L|[mck]?m3?|k?g|W)([sdhm]-\d)")
_WEST_OR_SOUTH = re.compile(r"(?i)(.*[^a-z]|deg(rees?)?)?(w|west|s|south)")


def written_units(cells: Cells, column: int) -> str:
    found = _BRACKET.search(cells.units[column]) if cells.units[column][:1] in "([" else None
    if cells.units[column] and not found:
        return cells.units[column]
    found = found or _BRACKET.search(cells.names[column])
    return (found[1] or found[2] or "").strip() if found else ""


def units_of(cells: Cells, column: int) -> str:
    return known_units(written_units(cells, column))


def known_units(text: str) -> str:
    """Empty unless the text is a unit."""
    units = _RUN_TOGETHER.sub(r"\1 \2", text)
    return units if units and not _LABEL.fullmatch(units) and kind_of(units) else ""


def coordinate(cells: Cells, column: int, role: str, values: Array) -> tuple[Array, Measure]:
    """With angles in degrees north and east."""
    name, written = cells.names[column], written_units(cells, column).lower()
    if role not in ("lat", "lon"):
        units = units_of(cells, column)
        positive = direction_of(plain(name)) if role == "z" else ""
        if role == "z" and not positive and units and kind_of(units) == "pressure":
            positive = "down"
        return values, Measure(name, units, positive)
    if _WEST_OR_SOUTH.fullmatch(written):
        values = -values
    elif re.fullmatch(r"rad(ians?)?", written):
        values = np.degrees(values)
    return values, Measure(name, "degree")


def standard_deviations(cells: Cells, column: int, errors: Array, value: int) -> tuple[Array, str]:
    """And their units, from a column that may hold variances of the column `value`."""
    units, name = units_of(cells, column), cells.names[column]
    if "%" in name + units and "%" not in cells.names[value] + cells.units[value]:
        raise InputError(
            f"{cells.path}: {cells.label(column)} must be in the value's unit; "
            "observations.error_from = false ignores it"
        )
    root = root_of(units) if units else None
    is_named = role_of(name) == "variance" or re.search(r"variance|(^|_)var$", plain(name))
    if not is_named and (not root or _alike(units, units_of(cells, value))):
        return errors, units
    for row in np.flatnonzero(errors < 0)[:1]:
        raise cells.select([column]).error(row, "is a variance below 0")
    return np.sqrt(errors), root or ""


def _alike(one: str, other: str) -> bool:
    try:
        conversion(one, other)
    except InputError:
        return False
    return bool(other)
