"""A text table in either layout."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from pardas.io.tables.grid import read_cells
from pardas.io.tables.long import long_table
from pardas.io.tables.options import TableOptions
from pardas.io.tables.roles import is_long
from pardas.io.observed import ObservationTable
from pardas.io.tables.times import Start
from pardas.io.tables.wide import check_columns, wide_table

_DETECT = TableOptions()


def read_table(
    path: Path,
    *,
    columns: Mapping[str, int] | None = None,
    start_time: float | date | None = None,
    options: TableOptions = _DETECT,
    one_time: bool = False,
) -> ObservationTable:
    """`columns` maps a wide table's names to entries, and other columns are then ignored.

    With `one_time`, all rows are for `start_time`, and a long table needs no times.
    """
    if columns is not None:
        check_columns(columns)
    cells = read_cells(path, options, columns or ())
    start = Start(start_time, one_time)
    if columns is None and is_long(cells):
        return long_table(cells, start, options)
    return wide_table(cells, columns, start, options)
