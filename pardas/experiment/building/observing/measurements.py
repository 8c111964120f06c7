"""An experiment's observations, surveyed before the run and read as it reaches them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.windows import analysis_times
from pardas.errors import InputError, warn
from pardas.experiment.building.method import is_static
from pardas.experiment.building.observing.batch import Batch, Outline, read_batch
from pardas.experiment.building.observing.feed import Feed, Piece
from pardas.experiment.building.observing.rows import Rows, concatenated, superobs
from pardas.experiment.building.observing.timeline import (
    require_one_time,
    timeline_of,
    warn_of_long_lead,
)
from pardas.io.cf.times import Times
from pardas.observations.fates import FATES, in_words
from pardas.observations.joining import joined
from pardas.observations.observations import Observations
from pardas.parallel.team import Team
from pardas.state.description import State

MOST_AT_ONCE = 10_000_000
# Rank 0 keeps this many rows from the survey, beside a source's only piece, to read them once.
_KEPT_ROWS = 1_000_000


class Measurements(Protocol):
    times: Array
    start_time: float
    epoch: Any  # the date of time 0, if times count days
    truth: Array | None  # a twin's state at the time that `stream` yielded last
    window: float | None  # the longest, if a run has any
    most: int  # no time has more observations than this
    dropped: Mapping[str, Indices]  # by fate, how many at each time; known once it is streamed
    names: Mapping[int, str]  # what the table calls the state entries that it observes

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        """Collective. Each time after the first `done`, with its observations."""


@dataclass(eq=False)
class Surveyed:
    source: int
    piece: Piece
    outline: Outline
    cycles: Indices  # of each of its times; −1 for those that are left out
    moments: Array  # each of its times in the model's, or NaN

    def total(self, fate: str) -> int:
        if fate == "untimely":
            return int(
                sum(counts[self.cycles < 0].sum() for counts in self.outline.counts.values())
            )
        return (
            int(self.outline.counts[fate][self.cycles >= 0].sum())
            if fate in self.outline.counts
            else 0
        )


class _ByCycle:
    def __init__(self, batch: Batch, cycles: Indices, moments: Array | None) -> None:
        if moments is not None:
            times = np.repeat(moments, np.diff(batch.bounds))
            batch = replace(batch, rows=replace(batch.rows, times=times))
        self._batch, self._taken = batch, np.flatnonzero(cycles >= 0)
        self._cycles = cycles[self._taken]
        self.last = self._cycles[-1]

    def rows(self, cycle: int) -> Rows | None:
        first, stop = np.searchsorted(self._cycles, (cycle, cycle + 1))
        if first == stop:
            return None
        bounds, taken = self._batch.bounds, self._taken
        return self._batch.rows[bounds[taken[first]] : bounds[taken[stop - 1] + 1]]


class FileMeasurements:
    """Every file is read before the run, so that a bad one is found at once."""

    truth: Array | None = None

    def __init__(self, feeds: Sequence[Feed], members: Times | None, team: Team) -> None:
        self.feeds, self._members, self._team = feeds, members, team
        self._kept: dict[tuple[int, int], Batch] = {}
        pieces = team.on_root(lambda: [feed.pieces() for feed in feeds])
        outlines = [self._survey(number, own) for number, own in enumerate(pieces)]
        for doubt in dict.fromkeys(
            doubt for own in outlines for one in own for doubt in one.doubts
        ):
            warn(doubt)
        with team.together():
            self._arrange(pieces, outlines, members)

    def placed_on(self, state: State) -> "FileMeasurements":
        """Collective. The same files, read anew onto other cells."""
        feeds = [replace(feed, state=state) for feed in self.feeds]
        return FileMeasurements(feeds, self._members, self._team)

    def _survey(self, source: int, pieces: Sequence[Piece]) -> list[Outline]:
        """The ranks share the files out."""
        team, found, rows = self._team, {}, 0
        with team.together():
            for at in range(team.rank, len(pieces), team.size):
                batch = read_batch(self.feeds[source], pieces[at])
                found[at], rows = batch.outline, rows + len(batch.rows.values)
                if team.rank == 0 and (len(pieces) == 1 or rows <= _KEPT_ROWS):
                    self._kept[source, at] = batch
        everyone = team.collect(found)
        return [everyone[at % team.size][at] for at in range(len(pieces))]

    def _arrange(
        self, pieces: list[list[Piece]], outlines: list[list[Outline]], members: Times | None
    ) -> None:
        settings, flat = self.feeds[0].settings, [one for own in outlines for one in own]
        is_run, given = settings.model is not None, settings.ensemble.start_time
        self.timeline = timeline = timeline_of(given, members, flat if is_run else None)
        self.start_time, self.epoch = timeline.start_time, timeline.epoch
        if not is_run:
            pairs = zip(self.feeds, outlines, strict=True)
            require_one_time(
                [one for feed, own in pairs if feed.keys.window is None for one in own]
            )
        when = []
        for feed, own in zip(self.feeds, outlines, strict=True):
            when += [
                (timeline.in_run if is_run else timeline.in_analysis)(feed, one) for one in own
            ]
        times = np.unique(np.concatenate([*when, [] if is_run else [self.start_time]]))
        self.times = times[~np.isnan(times)]
        if not len(self.times):
            raise InputError(
                f"{flat[0].path}: all data are before the start, {self.epoch or self.start_time}, "
                "or after observations.until; ensemble.start_time sets another start"
            )
        warn_of_long_lead(timeline, self.times)
        keys = [(source, piece) for source, own in enumerate(pieces) for piece in own]
        self.window = max(feed.keys.window or 0 for feed in self.feeds) * is_run or None
        if self.window:
            windows = [self.feeds[source].keys.window for source, _ in keys]
            limited = [feed for feed in self.feeds if feed.keys.until is not None]
            self.times = analysis_times(
                [(at[~np.isnan(at)], window) for at, window in zip(when, windows, strict=True)],
                self.start_time,
                max((timeline.until(feed, flat[0].path) for feed in limited), default=-np.inf),
            )
        self.surveyed = [
            Surveyed(*key, outline, np.where(np.isnan(at), -1, np.searchsorted(self.times, at)), at)
            for key, outline, at in zip(keys, flat, when, strict=True)
        ]
        self._numbers = [
            (source, at) for source, own in enumerate(pieces) for at in range(len(own))
        ]
        self._count()

    def _count(self) -> None:
        counts = defaultdict[str, Indices](lambda: np.zeros(len(self.times), np.intp))
        for one in self.surveyed:
            for fate, own in one.outline.counts.items():
                np.add.at(counts[fate], one.cycles[one.cycles >= 0], own[one.cycles >= 0])
            if untimely := one.total("untimely"):
                counts["untimely"][0] += untimely
        used = counts.pop("used")
        if used.max() > MOST_AT_ONCE:
            raise InputError(
                f"{self.feeds[0].name}: one analysis would have {used.max():,} observations, and "
                f"the limit is {MOST_AT_ONCE:,}; observations.keep and window choose fewer"
            )
        self.most = int((used + counts.pop("missing")).max())
        if any(feed.keys.superob for feed in self.feeds):
            counts["merged"] *= 0
        self._untimely = int(counts["untimely"][0]) if "untimely" in counts else 0
        if self._has_no_outputs_yet(0):
            counts["untimely"] += 0
        self.dropped: Mapping[str, Indices] = dict(counts)
        self.names: Mapping[int, str] = {}
        for number, feed in enumerate(self.feeds):
            self._warn_of_losses(number)
            for one in self.surveyed:
                if one.source == number and one.outline.names:
                    self.names = {**_by_entry(one.outline.names, feed), **self.names}
                    break

    def _has_no_outputs_yet(self, cycle: int) -> bool:
        has_outputs = any(part.role == "output" for part in self.feeds[0].state)
        if is_static(self.feeds[0].settings, self.feeds[0].state):
            return False
        return has_outputs and bool(self.times[cycle] == self.start_time)

    def totals(self, source: int) -> dict[str, int]:
        own = [one for one in self.surveyed if one.source == source]
        return {fate: sum(one.total(fate) for one in own) for fate in FATES}

    def _warn_of_losses(self, source: int) -> None:
        """Missing values, and flags and a window that the user chose, are meant."""
        totals, feed = self.totals(source), self.feeds[source]
        is_chosen = feed.keys.window is not None and feed.settings.model is None
        lost = (
            totals["outside"]
            + totals["masked"]
            + totals["untimely"] * (not is_chosen and feed.keys.until is None)
        )
        if lost > totals["used"] or not totals["used"]:
            trouble = (
                "loses most of its observations" if totals["used"] else "has no usable observation"
            )
            warn(f"{feed.name} {trouble}: {in_words(totals)}; `pardas check` says more")

    def stream(self, done: int = 0) -> Iterator[tuple[float, Observations]]:
        # Each piece is held from the first cycle that needs it to the last.
        arriving = defaultdict(list)
        for number, one in enumerate(self.surveyed):
            if len(needed := one.cycles[one.cycles >= done]):
                arriving[int(needed[0])].append(number)
        held: dict[int, _ByCycle] = {}
        for cycle in range(done, len(self.times)):
            for number in arriving.pop(cycle, ()):
                one = self.surveyed[number]
                moments = one.moments if self.window else None
                held[number] = _ByCycle(self._load(number), one.cycles, moments)
            parts = defaultdict(list)
            for number, piece in sorted(held.items()):
                if (rows := piece.rows(cycle)) is not None:
                    parts[self.surveyed[number].source].append(rows)
                if cycle == piece.last:
                    del held[number]
            yield float(self.times[cycle]), self._data(cycle, parts)

    def _load(self, number: int) -> Batch:
        one = self.surveyed[number]

        def read() -> Batch:
            batch = self._kept.get(self._numbers[number]) or read_batch(
                self.feeds[one.source], one.piece
            )
            before, now = (
                np.r_[at.counts["used"], at.times.values if at.times else []]
                for at in (one.outline, batch.outline)
            )
            if not np.array_equal(before, now):
                raise InputError(
                    f"{one.piece.path} has changed since the run began; --resume reads it anew"
                )
            return batch

        return self._team.large_from_root(read)

    def _data(self, cycle: int, parts: Mapping[int, list[Rows]]) -> Observations:
        state, each, merged = self.feeds[0].state, [], 0
        limits = [feed.keys.reject_beyond for feed in self.feeds]
        for source, own in sorted(parts.items()):
            feed = self.feeds[source]
            rows = concatenated([part for part in own if len(part.values)] or own[:1], state)
            if feed.keys.superob and len(rows.values):
                given = len(rows.values)
                rows = superobs(rows, state if feed.instrument.is_direct else None)
                merged += given - len(rows.values)
            chosen = rows.entries if rows.matrix is None else rows.matrix
            # Indices imply their coordinates, unless they are of a function's outputs or numbers.
            numbers = [part.start for part in state if part.place.size == 1]
            is_implied = rows.matrix is None and not np.isin(rows.entries, numbers).any()
            places = None if is_implied and not feed.instrument.is_function else rows.coordinates
            data = feed.instrument.observations(rows.values, chosen, rows.error_std, places)
            data.tags = {**data.tags, "source": np.full(len(data), source)}
            if rows.times is not None:
                data.tags = {**data.tags, "time": rows.times[~np.isnan(rows.values)]}
            if any(limits):
                data.tags = {
                    **data.tags,
                    "reject_beyond": np.full(len(data), limits[source] or np.inf),
                }
            each.append(data)
        if self._has_no_outputs_yet(cycle):
            given, each = sum(map(len, each)), [_without_outputs(data, state) for data in each]
            self.dropped["untimely"][0] = self._untimely + given - sum(map(len, each))
        if merged:
            self.dropped["merged"][cycle] = merged
        data = joined(each, state) if each else Observations([], [], 1.0)
        if times := [
            rows.times for own in parts.values() for rows in own if rows.times is not None
        ]:
            data._stops = np.unique(np.concatenate(times)).tolist()
        return data


def _without_outputs(data: Observations, state: State) -> Observations:
    """Those that see no output: their predictions stay finite when the outputs are NaN."""
    probe = np.ones((2, state.width))
    for part in state:
        probe[1, part.entries] = np.nan if part.role == "output" else 1
    with np.errstate(all="ignore"):
        plain, lacking = np.isnan(data.operator(probe)) if len(data) else np.empty((2, 0), bool)
    return data.select(np.flatnonzero(plain | ~lacking))


def _by_entry(names: Mapping[int, str], feed: Feed) -> Mapping[int, str]:
    if feed.instrument.is_function or not names:
        return names
    entries = np.concatenate([part.entry_of_cell() for part in feed.state if not part.is_parameter])
    return {int(entries[cell]): name for cell, name in names.items() if entries[cell] >= 0}
