"""Dates from their parts in several columns, and from local times and a column of zones."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.io.cf.times import DAY, Times
from pardas.io.tables.cells import Cells
from pardas.io.tables.dates import CLOCK, MONTHS, parse_dates
from pardas.io.tables.names import plain
from pardas.io.tables.numbers import parse_numbers
from pardas.io.tables.options import TableOptions
from pardas.io.tables.timing import Timing

Ticks = NDArray[np.int64]

_HOUR = DAY // 24
# Hours from UTC.
_ZONES = {"utc": 0, "gmt": 0, "z": 0, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8}
_ZONES |= {"pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "cet": 1, "cest": 2, "jst": 9}
# Other countries use these names too, so they count only in the USGS's column.
_AMERICAN_ZONES = {"cst": -6, "cdt": -5, "ast": -4, "adt": -3, "hdt": -9, "gst": 10, "sst": -11}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-]?)([01]?\d)(?::?([0-5]\d))?")


def midnights(cells: Cells, timing: Timing, options: TableOptions) -> Ticks:
    """From a year, with a month and perhaps a day, or with a day of the year."""
    years = _part(cells, timing["year"], "year", 0, 9999, options)
    if years.min() < 100 and "%y" in (options.date_format or ""):
        years = np.where(years < 100, years + np.where(years < 69, 2000, 1900), years)
    elif years.min() < 100 and "%Y" not in (options.date_format or ""):
        raise cells.select([timing["year"]]).error(
            int(years.argmin()),
            'has no century; observations.date_format = "%y" means 1969 to 2068, and "%Y" '
            "takes it as it stands",
        )
    period = (years.astype(np.int64) - 1970).astype("M8[Y]")
    if "month" in timing:
        months = _part(cells, timing["month"], "month", 1, 12, options).astype(np.int64)
        period = period.astype("M8[M]") + (months - 1).astype("m8[M]")
    starts = period.astype("M8[us]")
    if (column := timing.get("day", timing.get("doy"))) is not None:
        is_whole = "hour" in timing or "day" in timing
        days = _part(cells, column, "day", 1, 367, options, is_whole)
        starts = starts + np.rint((days - 1) * DAY).astype("m8[us]")
        for row in np.flatnonzero(starts.astype(period.dtype) != period)[:1]:
            raise cells.select([column]).error(row, "is not a day that exists")
    return starts.astype(np.int64)


def times_of_day(cells: Cells, timing: Timing, options: TableOptions) -> tuple[Ticks, bool]:
    """From 06:30, 0630, or hours, minutes and seconds; and whether they had offsets from UTC."""
    own = cells.select([timing["hour"]])
    texts = set(own.column(0))
    if texts == {"--:--"}:  # daily values
        return np.zeros(len(cells.line), np.int64), False
    if CLOCK.match(own.text[0, 0]):
        for text in (text for text in texts if not CLOCK.match(text)):
            raise own.error(own.column(0).index(text), "is no time of day")
        moments, has_offsets = parse_dates(replace(own, text="1970-01-01 " + own.text), None)
        return moments.astype("M8[us]").astype(np.int64), has_offsets
    hours = _part(own, 0, "time of day", 0, 2400, options, is_whole=False)
    is_packed = all(map(str.isdigit, texts)) and max(map(len, texts)) > 2
    if is_packed or plain(own.names[0]) in ("hhmm", "hrmn"):
        for row in np.flatnonzero(hours % 100 >= 60)[:1]:
            raise own.error(row, "is no time of day")
        hours = hours // 100 + hours % 100 / 60
    for row in np.flatnonzero(hours > 24)[:1]:
        raise own.error(row, "is no time of day")
    for part, share in (("minute", 60), ("second", 3600)):
        if part in timing:
            hours = hours + _part(cells, timing[part], part, 0, 60, options, False) / share
    return np.rint(hours * _HOUR).astype(np.int64), False


def in_utc(times: Times, zones: Cells) -> Times | None:
    """By the only column of `zones`. None if that names one zone, which is not known."""
    known = _ZONES | (_AMERICAN_ZONES if plain(zones.names[0]) == "tz_cd" else {})
    texts, ticks = zones.text[:, 0], times.values.copy()
    for zone in (distinct := dict.fromkeys(texts)):
        rows = np.flatnonzero(texts == zone)
        if offset := _OFFSET.fullmatch(zone.lower()):
            minutes = 60 * int(offset[2]) + int(offset[3] or 0)
            ticks[rows] -= (-minutes if offset[1] == "-" else minutes) * 60_000_000
        elif zone.lower() in known:
            ticks[rows] -= known[zone.lower()] * _HOUR
        elif len(distinct) == 1:
            return None
        else:
            raise zones.error(rows[0], "is no zone that pardas knows; write it like -05:00")
    return replace(times, values=ticks, zone="offset" if (ticks != times.values).any() else "utc")


def _part(
    cells: Cells,
    column: int,
    part: str,
    low: int,
    high: int,
    options: TableOptions,
    is_whole: bool = True,
) -> Array:
    own = cells.select([column])
    if part == "month" and own.text[0, 0].isalpha():
        numbers = np.array([MONTHS.get(text.lower(), np.nan) for text in own.column(0)])
    else:
        numbers = parse_numbers(own, options)[:, 0]
    is_valid = (low <= numbers) & (numbers <= high) & ((numbers % 1 == 0) | (not is_whole))
    if not is_valid.all():
        cause = f"is no {part}; observations.time_column says which columns hold the time"
        raise own.error(int(is_valid.argmin()), cause)
    return numbers
