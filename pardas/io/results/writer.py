"""Writing results.h5 as the cycles come."""

import time
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.io.durable import drafting, partial, sync
from pardas.io.hdf5 import (
    open_alone,
    open_stored,
    pieces,
    require_space,
    write_rows,
    write_through_root,
    writing,
)
from pardas.io.results.checkpoint import CHECKPOINT
from pardas.io.results.layout import FORMAT_VERSION, ResultsLayout
from pardas.parallel.team import Team

RESULTS = "results.h5"
_ADVICE = "--resume needs the results so far, and --overwrite starts again"

# Quick cycles are written in batches, because HDF5 takes longer than they do.
_BATCH_SECONDS = 1.0
_BATCH_VALUES = 2**20


def stored_experiment(folder: Path) -> str:
    with open_stored(folder / RESULTS, FORMAT_VERSION, _ADVICE) as file:
        return str(file.attrs["experiment"])


class ResultsWriter:
    """Every method is collective. Statistics, which all ranks hold, are written by rank 0."""

    def __init__(
        self, folder: Path, layout: ResultsLayout, team: Team, done: int = 0, is_shared: bool = True
    ) -> None:
        """The first `done` cycles of the file that exists are kept."""
        self.path, self._layout, self._team = folder / RESULTS, layout, team
        self._is_shared = is_shared
        self._batch: list[Mapping[str, Array | float]] = []
        self._written, self._written_at = done, -np.inf
        team.on_root(self._prepare)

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
                if earlier is None:
                    # First, so that no checkpoint is ever beside another run's results.
                    self.path.with_name(CHECKPOINT).unlink(missing_ok=True)
                else:
                    self._copy_cycles(earlier, file)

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
        """Into a file that has more times, and perhaps more observations at each."""
        last = self._layout.times[self._written - 1]
        kept = {"time": self._written, "snapshot": int(np.sum(self._layout.snapshot_times <= last))}
        if self._layout.field_times is not None:
            kept["field_time"] = int(np.sum(self._layout.field_times <= last))
        kept["member"] = self._layout.members * (self._written == len(self._layout.times))
        for name, axes in self._layout.datasets():
            if name in earlier and kept.get(axes[0]):
                shape = map(min, earlier[name].shape, (kept[axes[0]], *file[name].shape[1:]))
                for box in pieces(tuple(shape)):
                    file[name][box] = earlier[name][box]
        file.attrs.modify("cycles_done", self._written)

    def __enter__(self) -> "ResultsWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._team.on_root(self._flush)
        else:  # other ranks may never get here, so no collective
            self._flush()

    def append(self, fields: Mapping[str, Array], scalars: Mapping[str, float]) -> None:
        """Add one cycle: (n,) states, rows of observations and numbers under the layout's names.

        A cycle that is not among the layout's `field_times` has no states.
        """
        with self._team.together():
            if self._team.rank == 0:
                self._batch.append({**fields, **scalars})
                size = len(self._batch) * sum(values.size for values in fields.values())
                if size > _BATCH_VALUES or time.monotonic() > self._written_at + _BATCH_SECONDS:
                    self._flush()

    def secure(self) -> None:
        """Bring every cycle so far to the disk, as a checkpoint counts on them."""
        with self._team.together(), writing(self.path):
            self._flush()
            sync(self.path)

    def _flush(self) -> None:
        batch, self._batch = self._batch, []
        if not batch:
            return
        rows = slice(self._written, self._written + len(batch))
        with writing(self.path), open_alone(self.path, "r+") as file:
            for name in (*self._layout.scalars, *self._layout.observed):
                file[name][rows] = [cycle[name] for cycle in batch]
            if thinned := [cycle for cycle in batch if "mean" in cycle]:
                first, every = rows.start, self._layout.field_times
                if every is not None:
                    first = int(np.searchsorted(every, self._layout.times[rows.start]))
                for name in (*self._layout.fields, *thinned[0].keys() & {"quantiles"}):
                    self._store(file, name, first, np.array([cycle[name] for cycle in thinned]))
            file.flush()  # the rows must be there before they are counted
            file.attrs.modify("cycles_done", rows.stop)
        self._written, self._written_at = rows.stop, time.monotonic()

    def _store(self, file: h5py.File, name: str, first: int, states: Array) -> None:
        """(rows, ..., n) states, from the row `first` on."""
        flat = states.reshape(-1, states.shape[-1])
        for dataset, values in self._by_variable(flat, name).items():
            shape = (*states.shape[:-1], *values.shape[1:])
            file[dataset][first : first + len(states)] = values.reshape(shape)

    def write_outlook(self, lead: int, statistics: Mapping[str, Array]) -> None:
        with self._team.together(), writing(self.path):
            if self._team.rank == 0:
                with open_alone(self.path, "r+") as file:
                    for name, values in statistics.items():
                        self._store(file, f"outlook_{name}", lead, values[None])

    def write_members(self, ensemble: Ensemble, snapshot: int | None = None) -> None:
        """The final members, or those of a snapshot."""
        names = ("members", "weights") if snapshot is None else ("snapshots", "snapshot_weights")
        blocks = self._by_variable(ensemble.local, names[0])
        blocks[names[1]] = ensemble.weights[ensemble.rows]
        index = () if snapshot is None else (snapshot,)
        write = write_rows if self._is_shared else write_through_root
        write(self.path, blocks, index, self._team, ensemble.partition)

    def _by_variable(self, states: Array, suffix: str) -> dict[str, Array]:
        return {f"{part.name}_{suffix}": part.unpack(states) for part in self._layout.variables}
