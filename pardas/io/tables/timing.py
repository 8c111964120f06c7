"""Which columns hold the time: by observations.time_column, or by their names and content."""

import re
from collections.abc import Collection

import numpy as np

from pardas.errors import InputError
from pardas.io.observed import Choices
from pardas.io.tables.cells import Cells
from pardas.io.tables.dates import CLOCK, COMPACT, is_date
from pardas.io.tables.names import may_name_time, names_time, part_of, plain, role_of
from pardas.io.tables.numbers import is_number

# Part -> column. "whole" is a date or a number, and "hour" may hold a whole time of day.
Timing = dict[str, int]

_ZONE = re.compile(r"tz(_cd)?|time_?zone(_code)?|utc_offset")
_SAYS_DATE = re.compile(r"dat[eu]|time|yyyy|ymd", re.I)
_OF_DAY = ("hour", "minute", "second")
# These also name rain, wind direction, humidity and minima, unless they follow a coarser part.
_AMBIGUOUS = {"mm", "mn", "min", "mi", "dd", "hr", "h", "m", "d", "s", "ss", "sec"}


def find_timing(cells: Cells, choices: Choices, taken: Collection[int], is_wide: bool) -> Timing:
    """`taken` are known to hold something else. Only a long table may have no time."""
    free = [at for at in range(len(cells.names)) if at not in taken]
    zones = [at for at in free if _ZONE.fullmatch(plain(cells.names[at]))]
    free = [at for at in free if at not in zones]
    timing = _chosen(cells, choices) if choices.time_column else _found(cells, free, is_wide)
    return timing | {"zone": zones[0]} if zones and timing else timing


def _chosen(cells: Cells, choices: Choices) -> Timing:
    columns = [cells.find("time_column", name) for name in choices.time_column]
    columns = [at for at in columns if not _ZONE.fullmatch(plain(cells.names[at]))] or columns
    if len(columns) == 1:
        return {"whole": columns[0]}
    parts = ["year", "month", "day", *_OF_DAY]
    second = part_of(cells.names[columns[1]])
    if is_date(cells.text[0, columns[0]]) or not cells.text[0, columns[0]].isalnum():
        parts = ["whole", *_OF_DAY]
    elif second in ("doy", "day") or (second != "month" and _largest(cells, columns[1]) > 31):
        parts = ["year", "doy", *_OF_DAY]
    if len(columns) > len(parts) or len(set(columns)) < len(columns):
        raise InputError(
            f"{cells.path}: observations.time_column must name each part once, in the order "
            + ", ".join(parts).replace("whole", "date")
        )
    return dict(zip(parts, columns, strict=False))


def _found(cells: Cells, free: list[int], is_wide: bool) -> Timing:
    names, first = cells.names, cells.text[0]
    parts = _named_parts(cells, free)
    dated = [at for at in free if _holds_dates(cells, at)]
    clocks = [at for at in free if CLOCK.match(first[at])]
    named = [at for at in free if names_time(names[at]) or names[at] == "t"]
    named = [at for at in named if at not in clocks]
    loose = [at for at in free if may_name_time(names[at]) or (at, names[at]) == (0, "T")]
    leads = is_wide and 0 in free and 0 not in clocks
    is_split = "year" in parts and bool(parts.keys() & {"month", "day", "doy"})

    if leads and (0 in dated or (not part_of(names[0]) and 0 in (named or loose))):
        whole = dated if names[0].lower() == "time" and _is_hhmm(cells, 0) and dated else [0]
    elif dated and not (leads and not is_split and _is_constant(cells, dated[0], unlike=0)):
        whole = [at for at in dated if at in named] or [at for at in dated if at in loose] or dated
        if not is_wide:  # a time in numbers beside it, unless that is the time of day
            rivals = [at for at in named if at not in dated and not part_of(names[at])]
            if rivals and not any(at in named for at in dated):
                whole = rivals
    elif is_split:
        return _with_time_of_day(cells, _calendar(cells, parts), parts, free)
    elif not cells.has_header and (unnamed := _unnamed_parts(cells)):
        return unnamed
    else:
        whole = [0] if leads and 0 in named else named or ([] if leads else loose)
    if len(whole) > 1:
        raise _unclear(cells, f"both {_both(cells, *whole[:2])} seem to hold the time")
    if not whole:
        return {"whole": _first_column(cells, free, loose, parts)} if is_wide else {}
    if whole[0] not in dated:
        _refuse_finer_parts(cells, whole[0], parts)
    elif "day" in parts and len(re.findall(r"\w+", first[whole[0]])) == 2:
        raise _unclear(cells, f"both {_both(cells, whole[0], parts['day'])} seem to hold the time")
    elif not re.search(r"\d:\d|\d{10}|\d{8}\D\d", first[whole[0]]):
        return _with_time_of_day(cells, {"whole": whole[0]}, parts, free)
    return {"whole": whole[0]}


def _named_parts(cells: Cells, free: list[int]) -> Timing:
    parts: Timing = {}
    for at in free:
        word, part = plain(cells.names[at]), part_of(cells.names[at])
        before = next((name for name, column in parts.items() if column == at - 1), "")
        if word in _AMBIGUOUS:
            after = part_of(cells.names[at + 1]) if at + 1 < len(cells.names) else None
            if not before and at and _holds_dates(cells, at - 1):
                before = "day"
            follows = {
                "year": ("month", "mm mn m"),
                "month": ("day", "dd d"),
                "day": ("hour", "hr") if "year" not in parts else ("hour", "hr h"),
                "doy": ("hour", "hr h"),
                "hour": ("minute", "mm mn min mi"),
                "minute": ("second", "ss sec"),
            }
            part, words = follows.get(before, ("", ""))
            if word == "mm" and before != "hour" and (before == "day" or after in ("day", "year")):
                part = "month"
            elif word == "dd" and after == "month":
                part = "day"
            elif word not in words.split():
                continue
        if part:
            parts.setdefault(part, at)
    return parts


def _calendar(cells: Cells, parts: Timing) -> Timing:
    if "month" in parts and ("day" in parts or "doy" not in parts):
        return {part: parts[part] for part in ("year", "month", "day") if part in parts}
    if "doy" not in parts and _largest(cells, parts["day"]) <= 31:
        cause = f"{cells.label(parts['day'])} may count the days of the year, or of a month"
        raise _unclear(cells, cause)
    return {"year": parts["year"], "doy": parts["doy" if "doy" in parts else "day"]}


def _with_time_of_day(cells: Cells, day: Timing, parts: Timing, free: list[int]) -> Timing:
    timing = day | {part: parts[part] for part in _OF_DAY if part in parts}
    last = max(day.values())
    for at in sorted(set(free) - set(day.values()), key=lambda at: abs(at - last - 0.5)):
        name, is_next = cells.names[at], at == last + 1
        # The name tells the time of the observation from, say, that of sunrise.
        is_named = names_time(name) or part_of(name) == "hour" or plain(name) in ("utc", "gmt")
        if CLOCK.match(cells.text[0, at]):
            if is_named or (is_next and (not name or may_name_time(name))):
                return day | {"hour": at}
            if (is_next or may_name_time(name)) and _repeats(cells, list(day.values())):
                raise _unclear(cells, f"the time seems to go on in {cells.label(at)}")
        elif plain(name) == "time" and "hour" not in timing and is_number(cells.text[0, at]):
            if _is_hhmm(cells, at):
                return day | {"hour": at}
            if is_next or _repeats(cells, list(day.values())):
                raise _unclear(cells, f"both {_both(cells, last, at)} seem to hold the time")
    if "hour" in timing and "year" in day and not day.keys() & {"day", "doy"}:
        raise _unclear(cells, f"{cells.label(timing['hour'])} holds hours, but none holds days")
    return timing if "hour" in timing else day


def _unnamed_parts(cells: Cells) -> Timing:
    """A year, a month, a day and so on, in a table whose first column alone tells no rows apart."""
    if len(set(cells.column(0))) == len(cells.line) and not _is_padded(cells.text[0, :3]):
        return {}
    width = len(cells.names)
    year = next((at for at in range(min(3, width)) if _within(cells, at, 1700, 2200)), width)
    if year + 3 >= width or not (
        _within(cells, year + 1, 1, 12) and _within(cells, year + 2, 1, 31)
    ):
        return {}
    timing = {"year": year, "month": year + 1, "day": year + 2}
    for at, part, most in zip(range(year + 3, width - 1), _OF_DAY, (24, 59, 59), strict=False):
        repeats = _repeats(cells, list(range(at)))
        if not ((repeats or _is_padded(cells.text[:, at])) and _within(cells, at, 0, most)):
            break
        timing[part] = at
    return timing


def _first_column(cells: Cells, free: list[int], loose: list[int], parts: Timing) -> int:
    """The time of a wide table in which nothing else claims to be it."""
    if 0 not in free:
        raise _unclear(cells, "the first column is the time, unless another is named so")
    if 0 not in loose and (
        role_of(cells.names[0]) == "station"
        or (len(cells.line) > 2 and _is_constant(cells, 0) and len(cells.names) > 2)
        or (parts.keys() & {"day", "doy", "hour"} and len(set(cells.column(0))) < len(cells.line))
    ):
        raise _unclear(cells, f"{cells.label(0)} does not seem to hold the time")
    _refuse_finer_parts(cells, 0, parts)
    return 0


def _refuse_finer_parts(cells: Cells, whole: int, parts: Timing) -> None:
    order = ["year", "month", "doy", "day", *_OF_DAY]
    if own := part_of(cells.names[whole]):
        for part in order[order.index(own) + 1 :]:
            if part in parts:
                raise _unclear(cells, f"the time seems to go on in {cells.label(parts[part])}")


def _holds_dates(cells: Cells, at: int) -> bool:
    first, name = cells.text[0, at], cells.names[at]
    if not is_number(first):
        return is_date(first)
    # Stations have numbers of eight digits too.
    may_be = _SAYS_DATE.search(name) or (at == 0 and role_of(name) != "station")
    may_be = may_be or (at == 1 and not name and _is_constant(cells, 0, unlike=1))
    return bool(may_be and COMPACT.match(first)) and all(map(COMPACT.match, set(cells.column(at))))


def _is_hhmm(cells: Cells, at: int) -> bool:
    texts = set(cells.column(at))
    if not all(re.fullmatch(r"\d?\d|([01]?\d|2[0-4])[0-5]\d", text) for text in texts):
        return False
    return all(len(text) == 4 for text in texts) or (
        max(map(int, texts)) >= 100 and all(int(text) % 5 == 0 for text in texts)
    )


def _is_constant(cells: Cells, at: int, unlike: int | None = None) -> bool:
    is_constant = bool((cells.text[:, at] == cells.text[0, at]).all())
    if unlike is None or not is_constant:
        return is_constant
    is_plain = not part_of(cells.names[unlike]) and role_of(cells.names[unlike]) != "station"
    is_unclaimed = not names_time(cells.names[at]) and is_number(cells.text[0, unlike])
    return is_plain and is_unclaimed and not _is_constant(cells, unlike)


def _repeats(cells: Cells, columns: list[int]) -> bool:
    return len(set(map(tuple, cells.text[:, columns]))) < len(cells.line)


def _is_padded(texts: np.ndarray) -> bool:
    return any(re.fullmatch(r"0[0-9]+", text) for text in set(texts))


def _within(cells: Cells, at: int, low: int, high: int) -> bool:
    texts = set(cells.column(at))
    return all(re.fullmatch("[0-9]{1,4}", text) and low <= int(text) <= high for text in texts)


def _largest(cells: Cells, at: int) -> float:
    found = (re.match(r"[0-9]{1,9}", text) for text in set(cells.column(at)))
    return max((int(digits[0]) for digits in found if digits), default=0)


def _both(cells: Cells, one: int, other: int) -> str:
    return f"{cells.label(one)} and {cells.label(other)}"


def _unclear(cells: Cells, cause: str) -> InputError:
    return InputError(
        f"{cells.path}: {cause}; name the time's column in observations.time_column, "
        "or list its parts there from coarse to fine"
    )
