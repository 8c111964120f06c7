"""A rectangle of text cells that knows where in the file each one stands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Indices, suggestion
from pardas.errors import InputError
from pardas.io.tables.names import fold


@dataclass(frozen=True, eq=False)
class Cells:
    path: Path
    text: NDArray[np.object_]  # (rows, columns) of stripped str, none with a line end in it
    line: Indices  # (rows,), from 1
    position: Indices  # (columns,), from 1
    names: list[str]  # "" for a column that the header does not name
    has_header: bool
    delimiter: str
    units: list[str]  # from a row of units; "" where there is none
    is_aligned: bool  # padded with spaces, as by a program's fixed format
    doubts: Sequence[str]

    def select(self, columns: Sequence[int]) -> Self:
        chosen = list(columns)
        names = [self.names[column] for column in chosen]
        units = [self.units[column] for column in chosen]
        text, position = self.text[:, chosen], self.position[chosen]
        return replace(self, text=text, position=position, names=names, units=units)

    def find(self, key: str, name: str) -> int:
        """The column that a key of [observations] names, with or without its bracket."""
        titles = [self.title(column) for column in range(len(self.names))]
        for form in (str, fold, lambda title: fold(re.sub(r"(?<=.)[(\[].*", "", title))):
            wanted = name if form is str else fold(name)
            if found := [at for at, title in enumerate(titles) if form(title) == wanted]:
                break
        if len(found) == 1:
            return found[0]
        if found:
            problem = f"which fits both {self.label(found[0])} and {self.label(found[1])}"
        elif not self.has_header:
            problem = "but the table has no header; its columns are 'column 1' and so on"
        else:
            problem = f"which is not in the header; {suggestion(name, titles[:100])}"
            if not name.isascii():
                problem += " (if names are garbled, set observations.encoding)"
        raise InputError(f"{self.path}: observations.{key} names {quote(name)}, {problem}")

    def title(self, column: int) -> str:
        return self.names[column] or self.label(column)

    def without(self, column: int) -> Self:
        return self.select([other for other in range(len(self.names)) if other != column])

    def column(self, column: int) -> list[str]:
        texts: list[str] = self.text[:, column].tolist()
        return texts

    def label(self, column: int) -> str:
        name = self.names[column]
        return f"column {self.position[column]}" + (f" ({quote(name)})" if name else "")

    def error(self, cell: int, cause: str) -> InputError:
        """The error for a cell, counted row by row. `cause` follows the cell's text."""
        row, column = divmod(int(cell), len(self.names))
        place = f"{self.path}, line {self.line[row]}, {self.label(column)}"
        return InputError(f"{place}: {quote(self.text[row, column])} {cause}")


def quote(text: str) -> str:
    """Users' text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
