"""A forecast under way: the model's calls, and the search for a member that fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pardas.arrays import Array, non_finite_rows
from pardas.cycle.forcing import ForRows
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import Blob, sealed
from pardas.errors import InputError, RunError, cause_in_users_code, user_frames
from pardas.models.calling import Caller
from pardas.parallel.crews import Crews
from pardas.parallel.isolation import Communicated
from pardas.parallel.random import MemberRandom
from pardas.parallel.supervision import Supervision
from pardas.parallel.watchdog_process import TRUTH, subject


@dataclass
class Batch:
    """Consecutive members, at home or on their way."""

    first: int  # the number of the first
    block: Array
    blobs: list[Blob]  # none, unless the model keeps any
    live: np.ndarray | None = None  # which rows are run, if not all
    causes: dict[int, str] = field(default_factory=dict)  # of failures, by member

    @property
    def members(self) -> slice:
        return slice(self.first, self.first + len(self.block))

    def among(self, members: slice) -> "Batch":
        """Those that it has, which share its memory."""
        first = max(members.start, self.first)
        rows = slice(first - self.first, max(members.stop, first) - self.first)
        live = None if self.live is None else self.live[rows]
        causes = {at: cause for at, cause in self.causes.items() if first <= at < members.stop}
        return Batch(first, self.block[rows], self.blobs[rows], live, causes)

    def update(self, part: "Batch") -> None:
        rows = slice(part.first - self.first, part.members.stop - self.first)
        self.block[rows] = part.block
        self.blobs[rows] = map(sealed, part.blobs)
        self.causes |= part.causes


@dataclass
class Leg:
    """One ensemble from `t0` to `t1`. Any rank can advance any of its members."""

    caller: Caller
    members: Ensemble  # in the memory of `home`
    home: Batch
    restart: Callable[[slice], None]  # puts some rows at home back to their start
    forcing: Callable[[slice], ForRows] | None
    t0: float
    t1: float
    seed: int
    is_truth: bool
    stops: bool  # whether a failed member raises, and is not just noted in its batch
    seconds: dict[int, float]  # that each member's program took last, known to rank 0

    def advance(self, batch: Batch, calls: Supervision, crews: Crews | None = None) -> None:
        """In place.

        A block that fails as a whole is tried again in halves, to find the member. A function
        of one member is never run twice: it may be slow, or fail only now and then.
        """
        block, pending = batch.block, self._pending(batch)
        is_away = batch is not self.home and not self.caller.model.one_by_one
        start = block.copy() if is_away else None
        forcing = self.forcing(batch.members) if self.forcing else None
        calls.begin(self.t0, self.t1, comes_first=self.is_truth)
        first_cause, blamed = "", False
        while pending:
            rows = pending.pop()
            first, last = batch.first + rows.start, batch.first + rows.stop - 1
            named = (TRUTH, TRUTH) if self.is_truth else (first, last)
            blobs = batch.blobs[rows]
            try:
                calls.call(*named, self._call, batch, rows, blobs, forcing, calls, crews)
            except Communicated as error:  # no member's fault, so none is replaced
                raise RunError(f"the model failed {self._when}: {error}") from error
            except (Exception, SystemExit) as error:
                if isinstance(error, InputError) and not user_frames(error):
                    raise
                first_cause = first_cause or cause_in_users_code(error)
                if first == last:
                    blamed = True
                    self._fail(batch, first, cause_in_users_code(error))
                    continue
                if start is None:
                    self.restart(rows)
                else:
                    block[rows] = start[rows]
                middle = (rows.start + rows.stop) // 2
                pending += [slice(middle, rows.stop), slice(rows.start, middle)]
                continue
            batch.blobs[rows] = blobs
            for row, cause in calls.from_leader(_non_finite(block[rows])):
                self._fail(batch, first + row, cause)
        if first_cause and not blamed:
            raise RunError(
                f"the model failed {self._when} for members {batch.first} to "
                f"{batch.members.stop - 1} together, though for none alone: {first_cause}"
            )

    def _pending(self, batch: Batch) -> list[slice]:
        """The rows of each call, the last first."""
        runs = [slice(0, len(batch.block))] if len(batch.block) else []
        if batch.live is not None:
            edges = np.flatnonzero(np.diff(batch.live, prepend=False, append=False))
            runs = [slice(*run) for run in edges.reshape(-1, 2)[::-1].tolist()]
        if not self.caller.model.one_by_one:
            return runs
        each = (row for run in runs for row in reversed(range(run.start, run.stop)))
        return [slice(row, row + 1) for row in each]

    def _call(
        self,
        batch: Batch,
        rows: slice,
        blobs: list[Blob],
        forcing: ForRows | None,
        calls: Supervision,
        crews: Crews | None,
    ) -> None:
        part, blobs = calls.from_leader((batch.block[rows], blobs))
        rng = MemberRandom(self.seed, slice(batch.first + rows.start, batch.first + rows.stop))
        inputs = {"forcing": forcing(rows)} if forcing else {}
        self.caller(part, blobs, self.t0, self.t1, rng, crews, **inputs)

    @property
    def _when(self) -> str:
        return f"between times {self.t0:.10g} and {self.t1:.10g}"

    def _fail(self, batch: Batch, member: int, cause: str) -> None:
        if self.stops:
            who = subject(*(TRUTH, TRUTH) if self.is_truth else (member, member))
            raise RunError(f"the model failed for {who} {self._when}: {cause}")
        batch.causes[member] = cause


def _non_finite(part: Array) -> list[tuple[int, str]]:
    if math.isfinite(np.add.reduce(part, None)):  # the usual case, at the least cost
        return []
    found = (
        (int(row), np.flatnonzero(~np.isfinite(part[row]))[0]) for row in non_finite_rows(part)
    )
    return [(row, f"it returned {part[row, entry]} in entry {entry}") for row, entry in found]
