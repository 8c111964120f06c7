"""The intervals that the iterative filter runs again, and the members at their start.

A model draws the same noise in every run of an interval, but an analysis must change that noise
along with the start. So the noise's effect is measured once, by a run of all members from one
state. It is analysed like the start, and its change is added to what the model returns.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import RunError
from pardas.filters.base import Advance
from pardas.filters.iterative.limits import Limits

_SEED_WORDS = 4  # of 32 bits, which a float holds exactly


@dataclass(frozen=True)
class Interval:
    t0: float
    t1: float
    seed: int
    # The noise's effect as the model draws it, and as the analyses have made it.
    noise: tuple[Ensemble, Ensemble] | None = None

    def run(self, advance: Advance, members: Ensemble) -> tuple[Ensemble, Indices | None]:
        """The members at `t1`; and if any were replaced, whose copy each one is."""
        numbers = np.arange(members.size, dtype=np.float64)[members.rows, None]
        moved = advance(members.changed(carried=numbers), self.t0, self.t1, self.seed)
        sources = None
        if moved.diagnostics.get("replaced") and moved.carried is not None:
            sources = moved.with_local(moved.carried).to_array()[:, 0].astype(np.intp)
        return moved.changed(carried=None), sources

    def measured(self, advance: Advance, centre: Array, forecast: Ensemble) -> Interval:
        """With the effect of its noise on the state `centre`, unless it has none.

        `forecast` must have the kept state of `t0`, whose effect then counts as noise.
        """
        drawn = self._from(advance, centre, forecast)
        mean, spread = forecast.moments()
        is_noisy = (drawn.spread() > 1e-10 * spread + 1e-14 * np.abs(mean)).any()
        return replace(self, noise=(drawn, drawn)) if forecast.team.any(bool(is_noisy)) else self

    def require_repeatable(self, advance: Advance, centre: Array, forecast: Ensemble) -> None:
        assert self.noise
        runs = self.noise[0], self._from(advance, centre, forecast)
        mean, spread = forecast.moments()
        differs = (np.abs(runs[0].local - runs[1].local) > spread / 100 + 1e-9 * np.abs(mean)).any()
        is_whole = not any(run.diagnostics.get("replaced") for run in runs)
        if forecast.team.any(bool(differs)) and is_whole:
            raise RunError(
                f"the model gave two results for the same members between times {self.t0:.10g} "
                f"and {self.t1:.10g}, but IEnKS needs the same noise in every pass; take it from "
                "the `rng` or the seed that the model is given"
            )

    def _from(self, advance: Advance, state: Array, like: Ensemble) -> Ensemble:
        copies = like.with_local(np.tile(state, (len(like.local), 1)))
        return self.run(advance, copies.changed(past=None))[0]


@dataclass(frozen=True)
class Window:
    start: Ensemble
    intervals: tuple[Interval, ...] = ()

    def map(self, change: Callable[[Ensemble], Ensemble]) -> Window:
        """With the same change to all that is uncertain: the start, and each interval's noise."""
        intervals = (
            replace(own, noise=(own.noise[0], change(own.noise[1]))) if own.noise else own
            for own in self.intervals
        )
        return Window(change(self.start), tuple(intervals))

    def with_past_of(self, forecast: Ensemble) -> Window:
        """A smoother's queue is then analysed with the start, and handed on to the end."""
        return replace(self, start=self.start.changed(past=forecast.past))

    def take(self, sources: Indices | None) -> Window:
        return self if sources is None else self.map(lambda members: members.take(sources))

    def run(self, advance: Advance, limits: Limits, kept: int) -> tuple[Ensemble, Window]:
        """The members at the end, and the window of the last `kept` intervals.

        The members note how many were "replaced" and "clipped" on the way.
        """
        rest, members = self, self.start.writable(overwrite=False)
        replaced, clipped = 0, limits.count(limits.hold(members.local), members)
        if len(self.intervals) <= kept:  # the next cycle's first pass continues this very run
            rest = replace(self, start=members.writable(overwrite=False))
        for left in reversed(range(len(self.intervals))):
            interval = rest.intervals[-1 - left]
            members, sources = interval.run(advance, members)
            replaced += int(members.diagnostics.get("replaced", 0))
            clipped += int(members.diagnostics.get("clipped", 0))
            if interval.noise:
                noise = (own if sources is None else own.take(sources) for own in interval.noise)
                limits.shift(members.local, *(own.local for own in noise))
                clipped += limits.count(limits.hold(members.local), members)
            rest = rest.take(sources)
            if left >= kept:  # a copy, since the next run may be in place
                start = members.writable(overwrite=not left)
                rest = Window(start, rest.intervals[1:])
        return members.noting(replaced=replaced, clipped=clipped), rest

    def carried_by(self, end: Ensemble) -> Ensemble:
        """The members at the window's end, with the window where a checkpoint will store it."""
        memory = {name: own for name, own in end.memory.items() if name != "window"}
        if not self.intervals:
            return end.changed(memory=memory, carried=None, kept_earlier=None)
        rows = [[own.t0, own.t1, bool(own.noise), *_words(own.seed)] for own in self.intervals]
        blocks = [part.local for own in self.intervals for part in own.noise or ()]
        carried = np.hstack([_fingerprints(end), self.start.local, *blocks])
        memory["window"] = np.array(rows, float)
        return end.changed(memory=memory, carried=carried, kept_earlier=self.start.kept)

    @staticmethod
    def ending_in(end: Ensemble, time: float) -> Window:
        """That which `end` carries. It is empty if someone has changed the members or the time."""
        rows, carried = end.memory.get("window"), end.carried
        bare = end.changed(carried=None, kept_earlier=None)
        if (
            rows is None
            or carried is None
            or rows[-1, 1] != time
            or end.team.any(not np.array_equal(carried[:, :1], _fingerprints(end)))
        ):
            return Window(bare.writable(overwrite=False))
        parts = map(bare.with_local, np.hsplit(carried[:, 1:], 1 + 2 * int(rows[:, 2].sum())))
        start = next(parts).changed(kept=end.kept_earlier)
        intervals = [
            Interval(t0, t1, _seed(words), (next(parts), next(parts)) if is_noisy else None)
            for t0, t1, is_noisy, *words in rows.tolist()
        ]
        return Window(start, tuple(intervals))


def _words(seed: int) -> list[int]:
    return [seed >> 32 * at & 0xFFFFFFFF for at in range(_SEED_WORDS)]


def _seed(words: list[float]) -> int:
    return sum(int(word) << 32 * at for at, word in enumerate(words))


def _fingerprints(members: Ensemble) -> Array:
    rows = enumerate(members.local, members.rows.start)
    sums = [zlib.crc32(np.ascontiguousarray(row, "<f8").data, number) for number, row in rows]
    return np.array(sums, np.float64).reshape(-1, 1)
