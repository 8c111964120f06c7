"""Times as numbers, or as dates in any CF calendar."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.errors import InputError

REAL = "proleptic_gregorian"
DAY = 86_400_000_000  # microseconds

_TICK = timedelta(microseconds=1)
_FIRST_GREGORIAN = (datetime(1582, 10, 15) - datetime(1970, 1, 1)) // _TICK
_CALENDARS = {
    **{name: name for name in (REAL, "standard", "julian", "noleap", "all_leap", "360_day")},
    **dict.fromkeys(("", "gregorian", "utc", "tai"), "standard"),
    **dict.fromkeys(("365_day", "no_leap", "gregorian_noleap", "365_days"), "noleap"),
    **dict.fromkeys(("360", "thirty_day_months"), "360_day"),
    "366_day": "all_leap",
}
_STEPS = {
    r"d|days?": DAY,
    r"weeks?": 7 * DAY,
    r"h|hrs?|hours?": DAY // 24,
    r"min(ute)?s?": 60_000_000,
    r"s|sec(ond)?s?": 1_000_000,
    r"ms|msecs?|millisec(ond)?s?": 1000,
    r"us|microsec(ond)?s?": 1,
    r"ns|nanosec(ond)?s?": 0.001,
    r"common_years?": 365 * DAY,
}
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366}
# Hours from UTC. Names that several zones share, such as CST and IST, are left out.
_ZONES = {"": 0, "z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7, "cet": 1, "cest": 2, "jst": 9}
_UNITS = re.compile(
    r"(?P<step>\w+)\s+(?:since|after|from)\s+"
    r"(?:(?P<packed>\d{8})|(?P<year>-?\d{1,4})(?:[-/](?P<month>\d\d?)(?:[-/](?P<day>\d\d?))?)?)"
    r"(?:(?:t|_|\s+)(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?P<zone>[a-z]*)\s*(?:(?P<sign>[-+]?)(?P<hours>\d\d?):?(?P<minutes>\d\d?)?)?(?:\s*utc)?"
)


@dataclass(frozen=True, eq=False)
class Times:
    # Model time as floats; or with a calendar, whole microseconds since its 1970-01-01.
    values: NDArray[Any]
    calendar: str | None = None
    # "offset" if some were converted to UTC, "utc" if they say that they are in it, or "".
    zone: str = ""

    @staticmethod
    def of(moment: Any) -> "Times":
        """One number, date, or date of cftime's."""
        if isinstance(moment, date):
            offset = moment.utcoffset() if isinstance(moment, datetime) else None
            zone = "" if offset is None else "offset" if offset else "utc"
            return Times(np.array([in_utc(moment)], "M8[us]").astype(np.int64), REAL, zone)
        if hasattr(moment, "calendar"):
            return Times(np.array([(moment - _origin(moment.calendar)) // _TICK]), moment.calendar)
        return Times(np.array([moment], np.float64))

    def __getitem__(self, rows: Any) -> "Times":
        return replace(self, values=np.atleast_1d(self.values[rows]))

    def moment(self, row: int = 0) -> Any:
        """A float, a datetime, or in a model's calendar a date of cftime's."""
        if self.calendar is None:
            return float(self.values[row])
        try:
            return _origin(self.calendar) + int(self.values[row]) * _TICK
        except OverflowError:
            raise InputError("a date is outside the years 1 to 9999") from None

    def in_calendar(self, calendar: str) -> tuple["Times", NDArray[np.bool_]]:
        """The dates of the same names, and which of them exist there, as 29 February may not."""
        if calendar == self.calendar:
            return self, np.ones(len(self.values), bool)
        days, back = np.unique(self.values // DAY, return_inverse=True)
        starts, exists = np.zeros(len(days), np.int64), np.ones(len(days), bool)
        for row in range(len(days)):
            day = replace(self, values=days * DAY).moment(row)
            try:
                starts[row] = _midnight(day.year, day.month, day.day, calendar)
            except ValueError:
                exists[row] = False
        return Times(starts[back] + self.values % DAY, calendar, self.zone), exists[back]


def in_utc(moment: date) -> datetime:
    if not isinstance(moment, datetime):
        return datetime.combine(moment, datetime.min.time())
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def counts_from_date(units: str) -> bool:
    return re.match(r"\s*\w+\s+(since|after|from)\s+-?\d", units, re.IGNORECASE) is not None


def decode_times(values: NDArray[Any], units: str, calendar: str = "") -> Times:
    """Finite numbers, as dates if `units` are like "hours since 2020-01-01 06"."""
    if not counts_from_date(units):
        return Times(np.asarray(values, np.float64))
    if (name := _CALENDARS.get(calendar.strip().lower())) is None:
        raise InputError(f"the calendar {calendar!r} is not one of CF's")
    if (parts := _UNITS.fullmatch(units.strip().lower())) is None:
        raise InputError(f"the units {units!r} have no date such as 2020-01-31 06:00")
    step, reference = _step(parts["step"], name, units), _reference(parts, name, units)
    if np.abs(values).max(initial=0) * float(step) > 2e4 * 365 * DAY:
        raise InputError(f"{np.abs(values).max():g} {units} is no date; it may be a fill value")
    ticks = reference + _microseconds(np.asarray(values), step)
    if name == "standard" and ticks.min(initial=0) >= _FIRST_GREGORIAN:
        name = REAL
    return Times(ticks, name, "utc")


def _step(word: str, calendar: str, units: str) -> float:
    for form, step in _STEPS.items():
        if re.fullmatch(form, word):
            return step
    if re.fullmatch("years?", word) and calendar in _DAYS_IN_YEAR:
        return _DAYS_IN_YEAR[calendar] * DAY
    if re.fullmatch("months?", word) and calendar == "360_day":
        return 30 * DAY
    raise InputError(
        f"in {units!r}, {word!r} is no fixed length of time in the {calendar} calendar"
    )


def _reference(parts: re.Match[str], calendar: str, units: str) -> int:
    day = [int(parts[name] or 1) for name in ("year", "month", "day")]
    if packed := parts["packed"]:
        day = [int(packed[:4]), int(packed[4:6]), int(packed[6:])]
    if parts["zone"] not in _ZONES:
        raise InputError(f"the zone in {units!r} is unknown, or has several meanings; give +hh:mm")
    hour, minute, second, hours, minutes = (
        float(parts[name] or 0) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    ahead = 60 * _ZONES[parts["zone"]] + (60 * hours + minutes) * (
        -1 if parts["sign"] == "-" else 1
    )
    try:
        midnight = _midnight(day[0], day[1], day[2], calendar)
    except ValueError:
        raise InputError(f"the date in {units!r} is not in the {calendar} calendar") from None
    return midnight + round(1e6 * (60 * (60 * hour + minute - ahead) + second))


def _microseconds(values: NDArray[Any], step: float) -> NDArray[np.int64]:
    """What is a whole second but for the rounding of a float becomes one."""
    if step < 1:
        return np.asarray(values // round(1 / step), np.int64)
    if values.dtype.kind in "iu":
        return values.astype(np.int64) * int(step)
    whole: Array = np.floor(values)
    rest = (values - whole) * step
    seconds = np.rint(rest / 1e6) * 1e6
    is_whole = np.abs(rest - seconds) <= np.spacing(np.abs(values)) * step
    return whole.astype(np.int64) * int(step) + np.where(is_whole, seconds, np.rint(rest)).astype(
        np.int64
    )


def _midnight(year: int, month: int, day: int, calendar: str) -> int:
    if calendar == REAL and year >= 1:
        return (datetime(year, month, day) - _origin(REAL)) // _TICK
    import cftime

    there, origin = (
        cftime.datetime(*at, calendar=calendar) for at in ((year, month, day), (1970, 1, 1))
    )
    return (there - origin) // _TICK


def _origin(calendar: str) -> Any:
    if calendar == REAL:
        return datetime(1970, 1, 1)
    import cftime

    return cftime.datetime(1970, 1, 1, calendar=calendar)
