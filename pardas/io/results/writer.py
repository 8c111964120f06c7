"""Writing results.h5 as the cycles come."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.io.durable import drafting, partial, sync
from pardas.io.hdf5 import (
    Piece,
    open_alone,
    open_stored,
    pieces,
    require_space,
    reserve,
    shifted,
    storing_in,
    write_pieces,
    writing,
)
from pardas.io.results.cells import VariableCells
from pardas.io.results.checkpoint import CHECKPOINT
from pardas.io.results.layout import FORMAT_VERSION, ResultsLayout
from pardas.parallel.shares import Shares

RESULTS = "results.h5"
_ADVICE = "--resume needs the results so far, and --overwrite starts again"

# Quick cycles are written in batches, because HDF5 takes longer than they do.
BATCH_SECONDS = 1.0
BATCH_VALUES = 2**19


def stored_experiment(folder: Path) -> str:
    with open_stored(folder / RESULTS, FORMAT_VERSION, _ADVICE) as file:
        return str(file.attrs["experiment"])


class ResultsWriter:
    """Every method is collective. A rank gives its `shares` of the states."""

    def __init__(
        self,
        folder: Path,
        layout: ResultsLayout,
        shares: Shares,
        done: int = 0,
        is_shared: bool = True,
    ) -> None:
        """The first `done` cycles of the file that exists are kept."""
        self.path, self._layout, self._team = folder / RESULTS, layout, shares.team
        self._shares, self._is_shared = shares, is_shared
        self._variables = [VariableCells(part) for part in layout.variables]
        self._batch: list[Mapping[str, Any]] = []
        self._written, self._written_at = done, -np.inf
        self._team.on_root(self._prepare)

    def _prepare(self) -> None:
        with writing(self.path, InputError):
            for name in (RESULTS, CHECKPOINT):  # a killed run's drafts take space
                partial(self.path.with_name(name)).unlink(missing_ok=True)
        if self._written:
            self._reopen()
        else:
            self._create()

    def _create(self, earlier: h5py.File | None = None) -> None:
        with writing(self.path, InputError), drafting(self.path) as draft:
            require_space(self.path, self._layout.bytes)
            with open_alone(draft, "w") as file:
                self._layout.create(file)
                if earlier is not None:
                    self._copy_cycles(earlier, file)
            reserve(draft)
            if earlier is None:
                # First, so that no checkpoint is ever beside another run's results.
                self.path.with_name(CHECKPOINT).unlink(missing_ok=True)

    def _reopen(self) -> None:
        with open_stored(self.path, FORMAT_VERSION, _ADVICE) as earlier:
            if (found := earlier.attrs["cycles_done"]) < self._written:
                cause = f"has {found} cycles, but the checkpoint {self._written}"
                raise InputError(f"{self.path} {cause}; {_ADVICE}")
            if not self._layout.fits(earlier):
                return self._create(earlier)
        with writing(self.path, InputError), open_alone(self.path, "r+") as file:
            file.attrs.modify("cycles_done", self._written)
            file.attrs.modify("ranks", self._team.size)

    def _copy_cycles(self, earlier: h5py.File, file: h5py.File) -> None:
        """Into a file that has other times to come, and perhaps more observations at each."""
        last = self._layout.times[self._written - 1]
        kept = {"time": self._written, "snapshot": int(np.sum(self._layout.snapshot_times <= last))}
        if self._layout.field_times is not None:
            kept["field_time"] = int(np.sum(self._layout.field_times <= last))
        kept["member"] = self._layout.members * (self._written == len(self._layout.times))
        # A run that is cut short ends at a time whose fields may not have been stored.
        lacks_last = (row := kept.get("field_time", 0) - 1) >= 0 and (
            earlier["field_time"][row] != file["field_time"][row]
        )
        for name, axes in self._layout.datasets():
            if name in earlier and kept.get(axes[0]):
                shape = map(min, earlier[name].shape, (kept[axes[0]], *file[name].shape[1:]))
                for box in pieces(tuple(shape)):
                    file[name][box] = earlier[name][box]
            if lacks_last and axes[0] == "field_time":
                file[name][row] = np.nan
        file.attrs.modify("cycles_done", self._written)

    def __enter__(self) -> "ResultsWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._flush()
        elif self._team.rank == 0 and not self._shares.is_split:
            # Other ranks may never get here, so no collective.
            self._finish(*self._take_batch())

    def append(self, fields: Mapping[str, Array], scalars: Mapping[str, float]) -> None:
        """Add one cycle: states, rows of observations and numbers under the layout's names.

        A cycle that is not among the layout's `field_times` has no states.
        """
        self._batch.append({**fields, **scalars})
        size = len(self._batch) * sum([values.size for values in fields.values()])
        is_late = time.monotonic() > self._written_at + BATCH_SECONDS
        if self._team.any(size > BATCH_VALUES or is_late):
            self._flush()

    def secure(self) -> None:
        """Bring every cycle so far to the disk, as a checkpoint counts on them."""
        self._flush()
        with self._team.together(), writing(self.path):
            sync(self.path)

    def _flush(self) -> None:
        batch, first, states = self._take_batch()
        if states and self._shares.is_split:
            self._write(states, self._states(states, first))
            states = {}
        with self._team.together():
            if self._team.rank == 0:
                self._finish(batch, first, states)
        self._written, self._written_at = self._written + len(batch), time.monotonic()

    def _take_batch(self) -> tuple[list[Mapping[str, Any]], int, dict[str, list[Array]]]:
        """The cycles, the row of the first one's states, and each statistic's states."""
        batch, self._batch = self._batch, []
        if not (thinned := [cycle for cycle in batch if "mean" in cycle]):
            return batch, 0, {}
        first, every = self._written, self._layout.field_times
        if every is not None:
            first = int(np.searchsorted(every, self._layout.times[first]))
        names = [name for name in (*self._layout.fields, "quantiles") if name in thinned[0]]
        return batch, first, {name: [cycle[name] for cycle in thinned] for name in names}

    def _finish(
        self, batch: list[Mapping[str, Any]], first: int, states: dict[str, list[Array]]
    ) -> None:
        """Rank 0 writes what is left of these cycles, and counts them."""
        if not batch:
            return
        rows = slice(self._written, self._written + len(batch))
        with writing(self.path), open_alone(self.path, "r+") as file:
            for name in (*self._layout.scalars, *self._layout.observed):
                file[name][rows] = np.array([cycle[name] for cycle in batch], np.float64)
            store = storing_in(file)
            for piece in self._states(states, first):
                store(*piece)
            file.flush()  # the rows must be there before they are counted
            file.attrs.modify("cycles_done", rows.stop)

    def write_numbers(self, name: str, index: slice | tuple[int, ...], values: ArrayLike) -> None:
        """Into a dataset that is no state, by rank 0."""
        with self._team.together(), writing(self.path):
            if self._team.rank == 0:
                with open_alone(self.path, "r+") as file:
                    file[name][index] = values

    def write_fields(self, row: int, fields: Mapping[str, Array]) -> None:
        """Some statistics at once. A cycle that is appended later leaves them out."""
        self.write_states(row, {name: values[None] for name, values in fields.items()})

    def write_states(self, row: int, states: Mapping[str, Sequence[Array] | Array]) -> None:
        """Several rows of each statistic, from `row` on."""
        has_share = self._shares.is_split or self._team.rank == 0
        self._write(states, self._states(states, row) if has_share else ())

    def write_outlook(self, lead: int, statistics: Mapping[str, Array]) -> None:
        self.write_fields(lead, {f"outlook_{name}": values for name, values in statistics.items()})
        with self._team.together(), writing(self.path):
            if self._team.rank == 0:
                with open_alone(self.path, "r+") as file:
                    if "leads_done" in file.attrs:  # or else the file was filled with NaN
                        file.attrs.modify("leads_done", lead + 1)

    def write_members(self, ensemble: Ensemble, snapshot: int | None = None) -> None:
        """The final members, or those of a snapshot."""
        suffix, weights = "members", "weights"
        index: tuple[int, ...] = ()
        if snapshot is not None:
            suffix, weights, index = "snapshots", "snapshot_weights", (snapshot,)
        own = self._states({suffix: ensemble.local}, ensemble.rows.start, slice(0, ensemble.width))
        self._write([suffix], (((name, (*index, *at)), values) for (name, at), values in own))
        # Last, as they tell a reader that the members are whole.
        self.write_numbers(weights, index, ensemble.weights)

    def _write(self, suffixes: Iterable[str], own: Iterable[Piece]) -> None:
        names = [f"{part.name}_{suffix}" for suffix in suffixes for part in self._layout.variables]
        write_pieces(self.path, names, own, self._team, self._is_shared)

    def _states(
        self, states: Mapping[str, Sequence[Array] | Array], first: int, owned: slice | None = None
    ) -> Iterator[Piece]:
        """For each suffix, (rows, ..., owned entries) values, from the datasets' row `first` on."""
        for suffix, rows in states.items():
            for part in self._variables:
                name = f"{part.variable.name}_{suffix}"
                for place, values in part.pieces(rows, owned or self._shares.entries):
                    yield (name, (shifted(place[0], first), *place[1:])), values
