"""Observation tables: delimited text files of times and values."""

from pardas.io.tables.options import TableOptions
from pardas.io.tables.reader import read_table
from pardas.io.observed import ObservationTable

__all__ = ["ObservationTable", "TableOptions", "read_table"]
