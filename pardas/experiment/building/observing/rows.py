"""Observations that are placed on the state and in its units, before they are one time's data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardas.arrays import Array, Indices
from pardas.observations.joining import picking, stacked_places
from pardas.state.description import State


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array  # NaN where missing
    error_std: Array
    entries: Indices  # of the state or an operator's outputs; −1 for a row between cells
    matrix: Any = None  # (R, n) CSR, if any row lies between cells
    coordinates: Array | None = None  # (R, d)
    times: Array | None = None  # in a window

    def __getitem__(self, rows: slice | Indices) -> "Rows":
        entries = self.entries[rows]
        matrix = self.matrix[rows] if (entries < 0).any() else None
        coordinates = None if self.coordinates is None else self.coordinates[rows]
        times = None if self.times is None else self.times[rows]
        return Rows(self.values[rows], self.error_std[rows], entries, matrix, coordinates, times)

    @property
    def nearest(self) -> Indices:
        return self.entries if self.matrix is None else np.ravel(self.matrix.argmax(axis=1))

    def as_matrix(self, width: int) -> Any:
        return picking(self.entries, width) if self.matrix is None else self.matrix


def concatenated(parts: Sequence[Rows], state: State) -> Rows:
    if len(parts) == 1:
        return parts[0]
    matrix = coordinates = None
    if any(part.matrix is not None for part in parts):
        from scipy.sparse import vstack

        matrix = vstack([part.as_matrix(state.width) for part in parts], format="csr")
    if any(part.coordinates is not None for part in parts):
        places = [
            state.coordinates(part.nearest) if part.coordinates is None else part.coordinates
            for part in parts
        ]
        coordinates = stacked_places(places)
    values, error_std, entries = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("values", "error_std", "entries")
    )
    times = [part.times for part in parts if part.times is not None]
    return Rows(
        values, error_std, entries, matrix, coordinates, np.hstack(times) if times else None
    )


def superobs(rows: Rows, angles: State | None = None) -> Rows:
    """One row for all that are nearest to one entry, weighted by the inverse of their variances.

    Their operators are averaged like their values, so a slope within the cell adds no error.
    Each has the position of its most precise row, and the error of independent ones together.
    Values of the periodic variables in `angles` are averaged the short way round. In a window,
    each has the time of the row that is nearest to their mean time.
    """
    from scipy.sparse import csr_array

    missing = np.isnan(rows.values)
    keys = np.where(missing, -1 - np.arange(len(missing)), rows.nearest)
    order = np.argsort(rows.error_std, kind="stable")
    _, first, back = np.unique(keys[order], return_index=True, return_inverse=True)
    best = rows[order[first]]
    # Relative to the most precise, so that no square overflows.
    precision = (best.error_std[back] / rows.error_std[order]) ** 2
    total = np.bincount(back, precision)
    mean = csr_array((precision / total[back], (back, order)), shape=(len(first), len(keys)))
    given = rows.values.copy()
    for part in angles or ():
        if part.period:
            own = (keys >= part.entries.start) & (keys < part.entries.stop)
            gaps = best.values[back[np.argsort(order)]][own] - given[own]
            given[own] += part.period * np.rint(gaps / part.period)
    values, error_std = mean @ given, best.error_std / np.sqrt(total)
    merged = replace(best, values=values, error_std=error_std)
    if rows.times is not None:
        times = rows.times[order]
        ranked = np.lexsort((np.abs(times - (mean @ rows.times)[back]), back))
        merged = replace(merged, times=times[ranked[np.unique(back[ranked], return_index=True)[1]]])
    if rows.matrix is None:
        return merged
    return replace(merged, entries=np.full(len(first), -1), matrix=mean @ rows.matrix)
