"""A table in either layout."""

from collections.abc import Mapping
from pathlib import Path

from pardas.errors import InputError
from pardas.io.observed import Choices, ObservationTable
from pardas.io.tables.grid import read_cells
from pardas.io.tables.long import long_table
from pardas.io.tables.options import TableOptions
from pardas.io.tables.roles import is_long
from pardas.io.tables.wide import check_columns, wide_table

_DETECT, _UNCHOSEN = TableOptions(), Choices()


def read_table(
    path: Path,
    *,
    columns: Mapping[str, int] | None = None,
    options: TableOptions = _DETECT,
    choices: Choices = _UNCHOSEN,
) -> ObservationTable:
    """`columns` maps a wide table's names to entries, and other columns are then ignored."""
    value = choices.value_column
    if columns is not None:
        check_columns(columns)
        if value:
            raise InputError(f"{path}: set observations.columns or value_column, not both")
    cells = read_cells(path, options, [value] if value else list(columns or ()))
    if columns is None and is_long(cells, choices):
        return long_table(cells, choices, options)
    return wide_table(cells, columns, choices, options)
