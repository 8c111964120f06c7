"""The time column, numbers or dates."""

import re

import numpy as np

from pardas.arrays import Array
from pardas.io.cf.times import REAL, Times
from pardas.io.observed import Choices
from pardas.io.tables.cells import Cells
from pardas.io.tables.dates import COMPACT, parse_dates
from pardas.io.tables.numbers import MISSING, is_number, parse_numbers
from pardas.io.tables.options import TableOptions

# The days of 1954 to 2119, as spreadsheets number them.
_SERIAL_DATES = (20_000, 80_000)
_TIME_NAME = re.compile(
    r"(time|date|date[ _/-]?time|time[ _]?stamp|year)( ?[(\[].*|[ _]utc)?", re.I
)
_LOOSE_TIME_NAME = re.compile(
    r"(t|(?i:days?|hours?|minutes?|seconds?|months?|years|yr|jd|mjd|doy|epoch|step|cycle))"
    r"( ?[(\[].*)?|(?i:zeit|datum|jahr|temps|ann[ée]e|fecha|tiempo|a[ñn]n?o|tempo|tijd|jaar)"
    r"|(?i:(.*[ _])?(time|date|year)s?([ _].*)?)"
)


def times_and_numbers(
    cells: Cells, column: int | None, others: list[int], choices: Choices, options: TableOptions
) -> tuple[Times | None, Array]:
    """The times in `column`, and the (rows, others) numbers, which share their decimal mark."""
    if column is None:
        return None, parse_numbers(cells.select(others), options)
    own = cells.select([column])
    _require_times(own)
    if _holds_dates(own, options.date_format):
        return _dated_times(own, options.date_format), parse_numbers(cells.select(others), options)
    numbers = parse_numbers(cells.select([column, *others]), options)
    return _numeric_times(own, numbers[:, 0], choices), numbers[:, 1:]


def names_time(name: str) -> bool:
    """Whether a column of this name can only be the time."""
    return _TIME_NAME.fullmatch(name) is not None


def may_name_time(name: str) -> bool:
    return names_time(name) or _LOOSE_TIME_NAME.fullmatch(name) is not None


def _require_times(cells: Cells) -> None:
    texts = cells.column(0)
    for text in dict.fromkeys(texts):
        if text.lower() in MISSING:
            raise cells.error(texts.index(text), "is no time, and every row needs one")


def _holds_dates(cells: Cells, date_format: str | None) -> bool:
    texts = cells.column(0)
    return bool(date_format) or not is_number(texts[0]) or all(map(COMPACT.match, texts))


def _numeric_times(cells: Cells, time: Array, choices: Choices) -> Times:
    """Check `time`, the numbers in the only column of `cells`."""
    if np.isnan(time).any():
        raise cells.error(int(np.isnan(time).argmax()), "is no time, and every row needs one")
    low, high = _SERIAL_DATES
    # Under another name, it takes times that lie far from the start and close together.
    is_suspect = "date" in cells.names[0].lower() or 0 < np.ptp(time) < time.min() / 4
    if is_suspect and low <= time.min() and time.max() <= high and not choices.times_are_numbers:
        raise cells.error(
            0,
            "looks like a spreadsheet's number for a date; save the column as dates, "
            "or set start_time to a number on the same scale",
        )
    return Times(time)


def _dated_times(cells: Cells, date_format: str | None) -> Times:
    moments, has_offsets = parse_dates(cells, date_format)
    in_utc = re.search(r"(?i)(z|utc|gmt|\+00:?(00)?)$", cells.text[0, 0])
    zone = "offset" if has_offsets else "utc" if in_utc else ""
    return Times(moments.astype("M8[us]").astype(np.int64), REAL, zone)
