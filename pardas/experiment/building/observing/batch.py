"""One piece of a source: read, placed, converted, and sorted by time."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pardas.arrays import Indices
from pardas.errors import FilterWarning
from pardas.experiment.building.observing.feed import Feed, Piece
from pardas.experiment.building.observing.placement import place
from pardas.experiment.building.observing.rows import Rows
from pardas.experiment.building.observing.values import in_state_units
from pardas.io.cf.times import Times
from pardas.io.observed import ObservationTable

_LISTED = 12


@dataclass(frozen=True, eq=False)
class Outline:
    """What is kept of a batch until the run reaches it. Arrays have an item for each time."""

    path: Path
    times: Times | None  # distinct and rising
    time_name: str
    unit: str  # what lines are called
    first_lines: Indices
    counts: Mapping[str, Indices]  # of "used" rows, and of each other fate
    lines: Mapping[str, list[int]]  # the first few of each fate
    names: Mapping[int, str]  # what the file calls the cells that it observes
    notes: list[tuple[str, str]]  # what it took for the place, the value and the error
    doubts: list[str]

    def place(self, at: int) -> str:
        return f"{self.path}, {self.unit} {self.first_lines[at]}"


@dataclass(frozen=True, eq=False)
class Batch:
    outline: Outline
    rows: Rows  # those that are used or missing
    bounds: Indices  # the rows of time t are bounds[t] to bounds[t + 1]


def read_batch(feed: Feed, piece: Piece) -> Batch:
    """Local work. Its warnings are kept as doubts, since any rank may do it, and twice."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FilterWarning)
        batch = _batch(feed, feed.read(piece))
    batch.outline.doubts.extend(str(one.message) for one in caught if one.category is FilterWarning)
    return batch


def _batch(feed: Feed, table: ObservationTable) -> Batch:
    fates = {}
    if table.flagged is not None:
        fates["flagged"] = table.flagged & ~np.isnan(table.value)
        table = replace(table, value=np.where(table.flagged, np.nan, table.value))
    placement = place(table, feed.state, feed.instrument, feed.needs_heights)
    fates |= {"outside": placement.outside, "masked": placement.masked}
    dropped = np.logical_or.reduce(list(fates.values()))
    fates["missing"] = ~dropped & (np.isnan(table.value) | placement.nowhere)
    fates["used"] = ~dropped & ~fates["missing"]

    used = np.flatnonzero(fates["used"])
    placed = Rows(
        table.value, table.value, placement.entries, placement.matrix, placement.coordinates
    )
    has_several = len(feed.state.variables) > 1
    nearest = placed[used].nearest if has_several else np.zeros(len(used), np.intp)
    values, std, notes = in_state_units(feed, table, nearest, used)
    values[fates["missing"]] = np.nan

    ticks = np.zeros(len(values)) if table.times is None else table.times.values
    order = np.argsort(ticks, kind="stable")
    starts = np.flatnonzero(np.r_[True, ticks[order[1:]] != ticks[order[:-1]]])[: len(order)]
    kept = np.flatnonzero(~dropped[order])
    outline = Outline(
        path=table.path,
        times=None if table.times is None else table.times[order[starts]],
        time_name=table.time_name,
        unit=table.unit,
        first_lines=table.line[order[starts]],
        counts={
            fate: np.add.reduceat(rows[order], starts, dtype=np.intp)
            for fate, rows in fates.items()
        },
        lines={fate: table.line[rows][:_LISTED].tolist() for fate, rows in fates.items()},
        names=table.names,
        notes=[*table.notes, *(("place", note) for note in placement.notes), *notes],
        doubts=list(table.doubts),
    )
    rows = replace(placed, values=values, error_std=std)[order[kept]]
    return Batch(outline, rows, np.append(np.searchsorted(kept, starts), len(kept)))
