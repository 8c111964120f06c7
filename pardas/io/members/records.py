"""Which of a file's times is read, and what date it has."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from pardas.errors import InputError, warn
from pardas.io.cf.coordinates import named_in, read_coordinate, role_of_name, stated_role
from pardas.io.cf.files import Stored, written_dates
from pardas.io.cf.times import REAL, Times, counts_from_date, decode_times
from pardas.io.members.fields import Field, Member, is_time_name

Record = int | date | Literal["all"] | None


def _is_time(array: Stored) -> bool:
    is_other = array.text("standard_name").startswith("forecast_")
    return (stated_role(array) or role_of_name(array.short_name)) == "time" and not is_other


def record_axis(
    variable: Stored, arrays: Mapping[str, Stored], member_axis: int | None
) -> int | None:
    for at, name in enumerate(variable.dimensions):
        own = named_in(variable, name, arrays) if name else None
        is_time = is_time_name(name) or (own and own is not variable and _is_time(own))
        if is_time and at != member_axis:
            return at
    return None


def times_of(field: Field, arrays: Mapping[str, Stored]) -> Times | None:
    """One for each record. Members that lie along a file's times have none."""
    variable, axis = arrays[field.key], field.record_axis
    count = 1 if axis is None else variable.shape[axis]
    dimension = "" if axis is None else variable.dimensions[axis]
    texts, calendar = written_dates(variable)
    if len(texts) == count and all(texts):
        dates = [decode_times(np.zeros(1), f"s since {text}", calendar or REAL) for text in texts]
        return Times(np.concatenate([one.values for one in dates]), dates[0].calendar, "utc")
    names = [dimension, *variable.text("coordinates").split(), "time", "Time", "ocean_time"]
    named = [named_in(variable, name, arrays) for name in names if name]
    along = [one for one in arrays.values() if dimension and one.dimensions == (dimension,)]
    found = [*filter(None, named), *(one for one in along if one.text("standard_name") == "time")]
    # NEMO has a bare counter beside its dates.
    for array in sorted(found, key=lambda one: not counts_from_date(one.text("units"))):
        if array is variable or not (_is_time(array) or is_time_name(array.name)):
            continue
        if array.dimensions == (dimension,) != ("",) or count == np.prod(array.shape) == 1:
            values = np.ravel(read_coordinate("time", array))
            if not np.isfinite(values).all():
                raise InputError(f"{array.name!r} has missing values")
            if array.data.dtype == np.float32 and "scale_factor" not in array.attributes:
                values = values.astype(np.float32)  # whose rounding is then allowed for
            calendar = array.text("calendar") or array.text("calendar_type")
            times = decode_times(values, array.text("units"), calendar)
            # To the millisecond, or data for the same minute would come too early.
            return replace(times, values=times.values.round(-3)) if times.calendar else times
    return None


def record_of(field: Field, arrays: Mapping[str, Stored], wanted: Record) -> int:
    if field.record_axis is None and not isinstance(wanted, date):
        return 0
    count = 1 if field.record_axis is None else arrays[field.key].shape[field.record_axis]
    if isinstance(wanted, date):
        times = times_of(field, arrays)
        if times is None and field.record_axis is None:
            return 0
        if times is None or times.calendar is None:
            raise InputError(f"{field.key!r} has no dates, so ensemble.record must be a number")
        moment, exists = Times.of(wanted).in_calendar(times.calendar)
        found = np.flatnonzero(exists[0] & (np.abs(times.values - moment.values[0]) < 5e5))
        if len(found) != 1:
            span = f"{times.moment()}" + f" to {times.moment(-1)}" * (count > 1)
            raise InputError(
                f"{field.key!r} has {len(found) or 'no'} records for ensemble.record = {wanted}; "
                f"its {count} are for {span}"
            )
        return int(found[0])
    if isinstance(wanted, int) and not -count <= wanted < count:
        raise InputError(f"ensemble.record is {wanted}, but {field.key!r} has {count} record(s)")
    if wanted is None and count > 1:
        raise InputError(
            f"{field.key!r} has {count} records; ensemble.record must choose one, by its date or "
            'its number from 0 (-1 is the last), or be "all" for a state that holds them all'
        )
    return wanted % count if isinstance(wanted, int) else 0


def common_time(members: Sequence[Member], times: Sequence[Times | None]) -> Times | None:
    """That of most members. Any other is named."""
    told = ["no time" if time is None else str(time.moment()) for time in times]
    usual, count = Counter(told).most_common(1)[0]
    odd = [f"{one} is for {own}" for one, own in zip(members, told, strict=True) if own != usual]
    if 2 * count <= len(told):
        first = members[told.index(usual)]
        warn(f"the members have no common time: {first} is for {usual}, but {odd[0]}")
        return None
    if odd:
        more = f" and {len(odd) - 3} more differ" * (len(odd) > 3)
        warn(
            f"{', '.join(odd[:3])}{more}, but the other members are for {usual}; "
            "ensemble.exclude leaves out a stale member"
        )
    return times[told.index(usual)]
