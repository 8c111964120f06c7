"""Observation tables: delimited text files of times and values."""

from pardas.io.observed import ObservationTable
from pardas.io.tables.options import TableOptions
from pardas.io.tables.reader import read_table

__all__ = ["ObservationTable", "TableOptions", "read_table"]
