"""When a run starts, and to which of its cycles each time in a file belongs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError, warn
from pardas.experiment.building.observing.batch import Outline
from pardas.experiment.building.observing.feed import Feed
from pardas.io.cf.times import DAY, REAL, Times

# Data this many days from the members' date were probably not meant for them.
_FAR_DAYS = 1.0
_LONG_LEAD_DAYS = 366.0


@dataclass(frozen=True)
class Timeline:
    start: Times
    origin: str  # where the start came from, in words; "" if from the data themselves
    is_given: bool  # by start_time

    @property
    def epoch(self) -> Any:
        return self.start.moment() if self.start.calendar else None

    @property
    def start_time(self) -> float:
        return 0.0 if self.start.calendar else self.start.moment()

    def in_run(self, feed: Feed, outline: Outline) -> Array:
        """The model time of each of a file's times, or NaN if it is left out."""
        if outline.times is None:
            raise InputError(
                f"{outline.path} has no time: it needs a column named 'time', or a time "
                "coordinate; observations.time_column names another"
            )
        times = self.model_times(outline.times, outline.path, outline.place(0))
        early = np.flatnonzero(times < self.start_time)
        if len(early) and (self.is_given or not self.start.calendar):
            at = early[outline.first_lines[early].argmin()]
            moment, start = outline.times.moment(at), self.start.moment()
            raise InputError(
                f"{outline.place(at)}: {spelt(moment)} is before start_time = {spelt(start)}"
            )
        times[early] = np.nan
        if feed.keys.until is not None:
            times[times > self.until(feed, outline.path)] = np.nan
        return times

    def until(self, feed: Feed, path: Path) -> float:
        assert feed.keys.until is not None
        last = replace(Times.of(feed.keys.until), zone=self.start.zone)
        return float(self.model_times(last, path, feed.source.place("observations.until"))[0])

    def in_analysis(self, feed: Feed, outline: Outline) -> Array:
        """The start for each of a file's times that the one analysis takes, and NaN for others."""
        times, window = outline.times, feed.keys.window
        taken = np.full(len(outline.first_lines), self.start_time)
        if times is None or not self.origin:
            return taken
        if window is None and bool(times.calendar) != bool(self.start.calendar):
            return taken
        away = np.abs(self.model_times(times, outline.path, outline.place(0)) - self.start_time)
        if window is not None:
            return np.where(away <= window / 2 * (1 + 1e-12), taken, np.nan)
        if times.calendar and (away > _FAR_DAYS).any():
            warn(
                f"{outline.path} is for {spelt(times.moment())}, {away[0]:.4g} days from "
                f"{self.origin}, {spelt(self.epoch)}; observations.window leaves out such data"
            )
        return taken

    def model_times(self, times: Times, path: Path, place: str) -> Array:
        """NaN for dates that the run's calendar lacks. `place` is that of the first."""
        if not len(times.values):
            return np.zeros(0)
        start, first = self.start, f"{place}: {spelt(times.moment())}"
        whence = self.origin or "the first time"
        if not times.calendar or not start.calendar:
            if times.calendar or start.calendar:
                kind = "a date" if times.calendar else "a number"
                raise InputError(
                    f"{first} is {kind}, but {whence} is {spelt(start.moment())}; "
                    "make both dates or numbers"
                )
            return np.array(times.values, np.float64)
        if self.is_given and times.zone == "offset" and not start.zone:
            cause = f"so start_time = {spelt(start.moment())} needs one too"
            raise InputError(f"{place}: its time has an offset from UTC, {cause}")
        if start.zone == "offset" and self.is_given and not times.zone:
            raise InputError(f"{first} has no offset from UTC, but start_time has one")
        times, exists = times.in_calendar(start.calendar)
        if not exists.all():
            warn(f"{path} loses dates that the {start.calendar} calendar lacks")
        return np.where(exists, (times.values - start.values[0]) / DAY, np.nan)


def timeline_of(
    given: float | date | None, members: Times | None, outlines: Sequence[Outline] | None
) -> Timeline:
    """From start_time, or else the members' own time, or else the data of a run."""
    found = [
        outline.times for outline in outlines or () if outline.times and len(outline.times.values)
    ]
    dated = [times for times in found if times.calendar]
    calendars = [times.calendar for times in (members, *dated) if times and times.calendar]
    calendar = next((name for name in calendars if name != REAL), REAL)
    if given is not None:
        start = Times.of(given)
        if start.calendar:
            start, exists = start.in_calendar(calendar)
            if not exists.all():
                raise InputError(f"start_time = {given} is no date of the {calendar} calendar")
        return Timeline(start, "start_time", True)
    if members is not None and members.calendar and (dated or not found):
        return Timeline(members.in_calendar(calendar)[0], "the members' date", False)
    if members is not None and outlines is None:
        return Timeline(members, "the members' time", False)
    if not dated:
        return Timeline(Times.of(0.0), "", False)
    converted = (times.in_calendar(calendar) for times in dated)
    ticks = np.concatenate([times.values[exists] for times, exists in converted])
    return Timeline(Times(ticks, calendar)[int(ticks.argmin())], "", False)


def require_one_time(outlines: Sequence[Outline]) -> None:
    """Without a window, an analysis takes one time."""
    times = [(at, one) for one in outlines if one.times for at in range(len(one.times.values))[:2]]
    moments = [spelt(one.times.moment(at)) for at, one in times if one.times]
    for (at, outline), moment in zip(times, moments, strict=True):
        if moment != moments[0]:
            raise InputError(
                f"{outline.place(at)}: {moment} is another time than {moments[0]}, and one "
                "analysis takes one time; observations.window says how far apart they may be"
            )


def warn_of_long_lead(timeline: Timeline, times: Array) -> None:
    """Members are often made from a climatology, and still bear its date."""
    longest = max(_LONG_LEAD_DAYS, 10 * np.diff(times).max(initial=0))
    if timeline.origin and not timeline.is_given and times[0] > longest:
        warn(
            f"the first data come {times[0]:.0f} days after the members' date, "
            f"{spelt(timeline.epoch)}, which the run starts from; ensemble.start_time sets another"
        )


def spelt(moment: Any) -> str:
    if isinstance(moment, float):
        return f"{moment:.15g}"
    return str(moment).removesuffix(" 00:00:00")
