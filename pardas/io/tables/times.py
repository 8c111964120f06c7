"""A table's times, numbers or dates."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.cf.times import REAL, Times, counts_from_date, decode_times
from pardas.io.observed import Choices
from pardas.io.tables.cells import Cells, quote
from pardas.io.tables.dates import CLOCK, COMPACT, parse_dates
from pardas.io.tables.names import names_time
from pardas.io.tables.numbers import MISSING, is_number, parse_numbers
from pardas.io.tables.options import TableOptions
from pardas.io.tables.parts import in_utc, midnights, times_of_day
from pardas.io.tables.timing import Timing
from pardas.io.tables.units import written_units

__all__ = ["names_time", "times_and_numbers"]

# The days of 1954 to 2119, as spreadsheets number them.
_SERIAL_DATES = (20_000, 80_000)
_YEAR = "(1[89]|2[01])[0-9]{2}"
_PACKED = {
    "%Y%m": re.compile(rf"{_YEAR}(0[1-9]|1[0-2])"),
    "%Y%j": re.compile(rf"{_YEAR}(?!000)([0-2][0-9]{{2}}|3[0-5][0-9]|36[0-6])"),
}
_SAYS_DATE = re.compile(r"dat[eu]|stamp|month|yyyy", re.I)
_SAYS_UTC = re.compile(r"(?i)(\dz|utc|gmt|\+00:?(00)?)[)\]]?$")


class Reading(NamedTuple):
    times: Times | None
    name: str  # of the columns that they came from
    numbers: Array  # (rows, others)
    doubts: list[str]


def times_and_numbers(
    cells: Cells, timing: Timing, others: list[int], choices: Choices, options: TableOptions
) -> Reading:
    """The times, and the numbers in the columns `others`, which share their decimal mark."""
    if not timing:
        return Reading(None, "", parse_numbers(cells.select(others), options), [])
    name = ", ".join(cells.title(at) for at in timing.values())
    if "whole" in timing:
        own = cells.select([timing["whole"]])
        distinct = _distinct_times(own)
        date_format = options.date_format or _packed_format(own, distinct, choices)
        if not date_format and is_number(distinct[0]) and not all(map(COMPACT.match, distinct)):
            if "hour" in timing:
                raise own.error(0, "is no date, so it cannot have a time of day")
            numbers = parse_numbers(cells.select([timing["whole"], *others]), options)
            return Reading(_numeric_times(own, numbers[:, 0], choices), name, numbers[:, 1:], [])
    times, doubts = _dates(cells, timing, date_format if "whole" in timing else None, options), []
    if "zone" in timing and not times.zone:
        zones = cells.select([timing["zone"]])
        if (converted := in_utc(times, zones)) is None:
            zone = quote(zones.text[0, 0])
            doubts.append(f"{cells.path}: the zone {zone} is not known, so times are as written")
        times = converted or times
    said = (cells.title(at) + cells.units[at] for at in timing.values())
    if not times.zone and any(map(_SAYS_UTC.search, said)):
        times = replace(times, zone="utc")
    return Reading(times, name, parse_numbers(cells.select(others), options), doubts)


def _dates(cells: Cells, timing: Timing, date_format: str | None, options: TableOptions) -> Times:
    has_hours, has_offsets = "hour" in timing, False
    if "whole" in timing:
        own = cells.select([timing["whole"]])
        is_joined = not date_format or re.search("%[HI]", date_format)
        if has_hours and is_joined and CLOCK.match(cells.text[0, timing["hour"]]):
            text = own.text + " " + cells.text[:, [timing["hour"]]]
            own, has_hours = replace(own, text=text), False
        moments, has_offsets = parse_dates(own, date_format)
        ticks, last = moments.astype("M8[us]").astype(np.int64), own.text[0, 0]
    else:
        ticks, last = midnights(cells, timing, options), ""
    if has_hours:
        clock, has_offsets = times_of_day(cells, timing, options)
        ticks = ticks + clock
    return Times(ticks, REAL, "offset" if has_offsets else "utc" if _SAYS_UTC.search(last) else "")


def _distinct_times(cells: Cells) -> list[str]:
    texts = cells.column(0)
    for text in (distinct := list(dict.fromkeys(texts))):
        if text.lower() in MISSING:
            raise cells.error(texts.index(text), "is no time, and every row needs one")
    return distinct


def _packed_format(cells: Cells, texts: list[str], choices: Choices) -> str | None:
    """That of months such as 202003, or of days such as 2020091."""
    for date_format, pattern in _PACKED.items():
        if not choices.times_are_numbers and all(map(pattern.fullmatch, texts)):
            if _SAYS_DATE.search(cells.names[0]):
                return date_format
            raise cells.error(
                0,
                f'may be a date; set observations.date_format = "{date_format}" if it is, '
                "or else start_time to a number",
            )
    return None


def _numeric_times(cells: Cells, time: Array, choices: Choices) -> Times:
    """Check `time`, the numbers in the only column of `cells`."""
    if np.isnan(time).any():
        raise cells.error(int(np.isnan(time).argmax()), "is no time, and every row needs one")
    if choices.times_are_numbers:
        return Times(time)
    if counts_from_date(units := written_units(cells, 0)):
        try:
            return decode_times(time, units)
        except InputError as error:
            cause = f"{error}; a number as start_time takes the times as they stand"
            raise InputError(f"{cells.path}, {cells.label(0)}: {cause}") from None
    low, high = _SERIAL_DATES
    # Under another name, it takes times that lie far from the start and close together.
    is_suspect = "date" in cells.names[0].lower() or 0 < np.ptp(time) < time.min() / 4
    if is_suspect and low <= time.min() and time.max() <= high:
        raise cells.error(
            0,
            "looks like a spreadsheet's number for a date; save the column as dates, "
            "or set start_time to a number on the same scale",
        )
    return Times(time)
