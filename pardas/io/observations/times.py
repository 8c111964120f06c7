"""CF times, measured against `start_time` as a table's are."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.io.observations.variables import attribute
from pardas.io.tables.times import Start, Times, all_at, in_utc

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_FIRST_GREGORIAN_DAY = datetime(1582, 10, 15)


def measured(variable: Any, values: Array, start: Start) -> Times:
    """`values` are finite, and come from `variable`."""
    if start.one_time:
        if (count := len(np.unique(values))) > 1:
            raise InputError(f"it has {count} different times, and one analysis takes one time")
        return all_at(start.time, len(values))
    if " since " in attribute(variable, "units").lower():
        times = _dated(variable, values, start.time)
    elif isinstance(start.time, date):
        raise InputError(
            f"start_time is a date, so {variable.name!r} needs units like 'days since 2020-01-01'"
        )
    else:
        times = Times(values, float(start.time or 0), None)
    if times.time.min() < times.start_time:
        raise InputError(f"{variable.name!r} begins before start_time = {start.time or 0}")
    return times


def _dated(variable: Any, values: Array, start_time: float | date | None) -> Times:
    from netCDF4 import num2date

    units = attribute(variable, "units")
    calendar = attribute(variable, "calendar").lower() or "standard"
    if start_time is not None and not isinstance(start_time, date):
        raise InputError(
            f"{variable.name!r} holds dates, but start_time is {start_time!r}; "
            "make that a date, or leave it out"
        )
    if calendar not in _REAL_CALENDARS:
        raise InputError(
            f"{variable.name!r} has the calendar {calendar!r}, whose dates are not real ones; "
            "remove its units to use the numbers as model time"
        )
    try:
        zero, one, earliest = np.asarray(num2date([0, 1, values.min()], units, calendar))
        first = datetime.fromisoformat(earliest.isoformat())
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"{variable.name!r} in {units!r} gives no dates: {error}") from None
    if first < _FIRST_GREGORIAN_DAY and calendar != "proleptic_gregorian":
        raise InputError(f"{variable.name!r} has dates before the Gregorian calendar began")
    epoch = first if start_time is None else in_utc(start_time)
    tick = timedelta(microseconds=1)
    ticks = np.round((values - values.min()) * ((one - zero) / tick)) + (first - epoch) / tick
    return Times(ticks / (timedelta(days=1) / tick), 0.0, epoch)
