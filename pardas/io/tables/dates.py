"""A column of dates, all in one spelling, as microseconds."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pardas.errors import InputError
from pardas.io.tables.cells import Cells
from pardas.io.tables.numbers import to_ascii

Integers = NDArray[np.int64]

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_YEAR, _MONTH, _DAY = r"(?P<year>\d{4})", r"(?P<month>\d\d?)", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = rf"(?P<month>{'|'.join(MONTHS)})\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_ZONE = r"(?: ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?[0-5]\d)?))?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    rf"(?: ?(?P<half>[ap])m)?{_ZONE}"
)
_AND_CLOCK = rf"(?:(?:t|_|,? +){_CLOCK})?"


def _spelling(pattern: str) -> re.Pattern[str]:
    return re.compile(f"^{pattern}$", re.ASCII | re.IGNORECASE | re.MULTILINE)


CLOCK = _spelling(_CLOCK)
COMPACT = _spelling(
    r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])"
    r"(?:[t_ ]?(?P<hour>[01]\d|2[0-4])"
    rf"(?::?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d))?)?{_ZONE})?"
)
# Read as day first, until `_month_comes_first` says otherwise.
_EITHER_ORDER = _spelling(rf"{_DAY}[-/.] ?{_MONTH}[-/.] ?{_YEAR}{_AND_CLOCK}")
_SPELLINGS = (
    _spelling(rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_AND_CLOCK}"),
    _EITHER_ORDER,
    _spelling(rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}{_AND_CLOCK}"),
    _spelling(rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}{_AND_CLOCK}"),
    _spelling(rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_AND_CLOCK}"),
    _spelling(rf"{_YEAR}[-/]{_MONTH}"),
    _spelling(rf"{_MONTH}[-/]{_YEAR}"),
    _spelling(rf"{_NAME}[-/ ]{_YEAR}"),
    COMPACT,
)
_ORDER_FORMAT = re.compile(r"(?:%d[-/.]%m|%m[-/.]%d)[-/.]%Y(?: %H:%M(?::%S)?)?")
_DATE_LIKE = re.compile(rf"\d+[-/.]\d+[-/.]\d+{_AND_CLOCK}|\d\d?[- ][a-z]{{3,9}}\.?[- ]\d+", re.I)
_FORMAT_HINT = 'observations.date_format, such as "%d/%m/%y %H:%M"'


class Dates(NamedTuple):
    moments: NDArray[np.datetime64]  # UTC where the table gives an offset
    has_offsets: bool  # whether any is other than zero


def is_date(text: str) -> bool:
    """Whether it has the look of a date, though it may take `date_format` to read it."""
    text = to_ascii(text)
    return any(pattern.fullmatch(text) for pattern in (_DATE_LIKE, *_SPELLINGS))


def parse_dates(cells: Cells, date_format: str | None) -> Dates:
    """The dates in the only column of `cells`."""
    texts = cells.column(0)
    # A long table repeats its dates. Each is read once, as if on the first line that has it.
    first_rows: dict[str, int] = {}
    rows = np.fromiter(map(first_rows.setdefault, texts, range(len(texts))), np.intp, len(texts))
    firsts = np.fromiter(first_rows.values(), np.intp, len(first_rows))
    distinct = replace(cells, text=cells.text[firsts], line=cells.line[firsts])
    moments, has_offsets = _parse_distinct(distinct, date_format)
    return Dates(moments[np.searchsorted(firsts, rows)], has_offsets)


def _parse_distinct(cells: Cells, date_format: str | None) -> Dates:
    if date_format and not _ORDER_FORMAT.fullmatch(date_format):
        return _parse_with_format(cells, date_format)
    joined = to_ascii("\n".join(cells.column(0))).lower()
    first = joined.partition("\n")[0]
    choices = (_EITHER_ORDER,) if date_format else _SPELLINGS
    spelling = next((pattern for pattern in choices if pattern.match(first)), choices[0])
    found = spelling.findall(joined)
    if len(found) < len(cells.line):
        row = next(row for row, text in enumerate(joined.split("\n")) if not spelling.match(text))
        if date_format:
            raise _misfit(cells, row, date_format)
        if row:
            raise cells.error(row, f"is not a date spelled like the one on line {cells.line[0]}")
        raise cells.error(0, f"is no number or known date; if it is a date, set {_FORMAT_HINT}")

    parts = {name: [row[at - 1] for row in found] for name, at in spelling.groupindex.items()}
    if spelling is _EITHER_ORDER and _month_comes_first(cells, parts, date_format):
        parts["day"], parts["month"] = parts["month"], parts["day"]
    return _to_utc(cells, _assemble(cells, parts), parts.get("zone", []))


def _integers(words: list[str], blank: int = 0) -> Integers:
    known = {word: MONTHS.get(word) or int(word or blank) for word in set(words)}
    return np.fromiter(map(known.__getitem__, words), np.int64, len(words))


def _month_comes_first(cells: Cells, parts: dict[str, list[str]], date_format: str | None) -> bool:
    if date_format:
        return date_format.startswith("%m")
    first, second = _integers(parts["day"]), _integers(parts["month"])
    if first.max() > 12 and second.max() > 12:
        earlier, later = sorted((int((first > 12).argmax()), int((second > 12).argmax())))
        if earlier != later:
            cause = f"has its day and month in the other order from line {cells.line[earlier]}"
            raise cells.error(later, cause)
    if max(first.max(), second.max()) <= 12 and (first != second).any():
        row = int((first != second).argmax())
        mark = next(mark for mark in to_ascii(cells.text[row, 0]) if mark in "-/.")
        formats = '"%d/%m/%Y" or "%m/%d/%Y"'.replace("/", mark)
        cause = f"may have its day or its month first; set observations.date_format to {formats}"
        raise cells.error(row, cause)
    return bool(second.max() > 12 >= first.max())


def _assemble(cells: Cells, parts: dict[str, list[str]]) -> NDArray[np.datetime64]:
    blanks = [""] * len(cells.line)
    year, month, hour, minute, second = (
        _integers(parts.get(name, blanks)) for name in ("year", "month", "hour", "minute", "second")
    )
    day = _integers(parts.get("day", blanks), blank=1)
    micro = _integers([digits[:6].ljust(6, "0") for digits in parts.get("fraction", blanks)])
    half = np.array(parts.get("half", blanks), dtype="U1")
    valid = (half == "") | (hour <= 12)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    clock = ((hour * 60 + minute) * 60 + second) * 10**6 + micro

    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid &= (year >= 1) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    valid &= (minute < 60) & (second < 60) & (clock <= 86400 * 10**6)  # 24:00 ends a day
    if not valid.all():
        raise cells.error(int(valid.argmin()), "is not a date or time that exists")
    return np.asarray(days + clock.astype("timedelta64[us]"))


def _to_utc(cells: Cells, moments: NDArray[np.datetime64], zones: list[str]) -> Dates:
    minutes = {zone: _offset_minutes(zone) for zone in set(zones)}
    if not any(minutes.values()):
        return Dates(moments, has_offsets=False)
    if "" in minutes:
        raise cells.error(zones.index(""), "has no offset from UTC, but other times have one")
    offsets = np.array([minutes[zone] for zone in zones], dtype="timedelta64[m]")
    return Dates(moments - offsets, has_offsets=True)


def _offset_minutes(zone: str) -> int:
    if not zone.startswith(("+", "-")):
        return 0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return -minutes if zone[0] == "-" else minutes


def _parse_with_format(cells: Cells, date_format: str) -> Dates:
    if "%" not in date_format or (
        re.search("%[djmbB]", date_format) and not re.search("%[YyG]", date_format)
    ):
        raise InputError(f"{date_format!r} has no year, and so cannot be {_FORMAT_HINT}")
    texts, origin, tick = cells.column(0), datetime(1970, 1, 1), timedelta(microseconds=1)
    known: dict[str, int] = {}
    has_offsets = False
    for text in dict.fromkeys(texts):
        try:
            moment = datetime.strptime(text, date_format)
        except (ValueError, re.error):
            raise _misfit(cells, texts.index(text), date_format) from None
        offset = moment.utcoffset() or timedelta(0)
        has_offsets |= bool(offset)
        known[text] = (moment.replace(tzinfo=None) - origin - offset) // tick
    return Dates(np.array([known[text] for text in texts], dtype="datetime64[us]"), has_offsets)


def _misfit(cells: Cells, row: int, date_format: str) -> InputError:
    return cells.error(row, f"does not fit observations.date_format = {date_format!r}")
