"""The times of samples: from one array, a base with offsets, or the parts of a date."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pardas.errors import InputError
from pardas.io.cf.files import Stored
from pardas.io.cf.times import DAY, REAL, Times, counts_from_date, decode_times
from pardas.io.cf.units import conversion, is_stated
from pardas.io.observations.layout import Layout, Samples

Known = NDArray[np.bool_]


def read_times(layout: Layout, clock: Sequence[Stored], samples: Samples) -> tuple[Times, Known]:
    """Also which samples have one; the others' are arbitrary."""
    first, *offsets = clock
    if offsets and not (first.is_text or counts_from_date(first.text("units"))):
        return _from_parts(layout, clock, samples)
    times, known = (_from_text if first.is_text else _from_numbers)(layout, first, samples)
    for offset in offsets:
        if not is_stated(units := offset.text("units")):
            raise InputError(f"{offset.name!r} is added to {first.name!r}, so it needs units")
        # Some products write "seconds since reference time".
        step = conversion(re.split(r"\s+(?:since|after|from)\s+\D", units)[0], "s").scale
        seconds = layout.numbers(offset, samples) * step
        known &= np.abs(seconds) < 1e11
        ticks = np.rint(np.where(known, seconds, 0) * 1e6).astype(np.int64)
        times = Times(times.values + ticks, times.calendar, times.zone)
    return times, known


def _from_numbers(layout: Layout, array: Stored, samples: Samples) -> tuple[Times, Known]:
    values, units = layout.numbers(array, samples), array.text("units")
    if re.search(r"\bsince\b.*\d{4}", units, re.I) and not counts_from_date(units):
        raise InputError(f"the units {units!r} are not like 'hours since 2020-01-31 06:00'")
    known = np.isfinite(values)
    raw = layout.stored(array, samples) if array.data.dtype == np.int64 else None
    if raw is not None and (raw == values)[known].all():
        values = raw  # a float cannot hold nanoseconds
    found = decode_times(values[known], units, array.text("calendar"))
    ticks = np.zeros(len(known), found.values.dtype)
    ticks[known] = found.values
    return Times(ticks, found.calendar, found.zone), known


def _from_text(layout: Layout, array: Stored, samples: Samples) -> tuple[Times, Known]:
    texts, back = np.unique(layout.stored(array, samples), return_inverse=True)
    ticks, zones = np.zeros(len(texts), np.int64), set()
    for at in np.flatnonzero(texts != ""):
        text = re.sub(r"^(\d{8})(\d{4,6})$", r"\1T\2", str(texts[at])).replace(" UTC", "Z")
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(
                f"{array.name!r} has {text[:40]!r}, which is no date like 2020-01-31T06:00; "
                "observations.time_column names another time"
            ) from None
        ticks[at] = Times.of(moment).values[0]
        zones.add("offset" if moment.utcoffset() else "utc")
    return Times(ticks[back], REAL, min(zones, default="utc")), (texts != "")[back]


def _from_parts(layout: Layout, clock: Sequence[Stored], samples: Samples) -> tuple[Times, Known]:
    names = ", ".join(array.name for array in clock)
    advice = "observations.time_column takes a year, month, day, hour, minute and second"
    if not 3 <= len(clock) <= 6:
        raise InputError(f"{names} make no date; {advice}, or a date and offsets from it")
    parts = np.array([layout.numbers(array, samples) for array in clock])
    known = np.isfinite(parts).all(axis=0)
    days, back = np.unique(parts[:3, known], axis=1, return_inverse=True)
    starts = np.zeros(days.shape[1], np.int64)
    for at, (year, month, day) in enumerate(days.T):
        try:
            midnight = datetime.fromisoformat(f"{year:04g}-{month:02g}-{day:02g}")
        except ValueError:
            midnight = datetime.min
        if midnight.year < 100:
            raise InputError(f"{names} give {year:g}-{month:g}-{day:g}, which is no date; {advice}")
        starts[at] = Times.of(midnight).values[0]
    ticks = np.zeros(len(known), np.int64)
    ticks[known] = starts[back.reshape(-1)]
    for array, part, count in zip(clock[3:], parts[3:, known], (24, 1440, 86400), strict=False):
        for value in part[(part < 0) | (part > min(count, 60))][:1]:
            raise InputError(f"{array.name!r} is {value:g}, which is no time of day; {advice}")
        ticks[known] += np.rint(part * (DAY // count)).astype(np.int64)
    return Times(ticks, REAL, "utc"), known
