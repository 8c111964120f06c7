"""The wide layout: a column of times, then a column for each observed state entry."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from pardas.arrays import Array, require_integer
from pardas.errors import InputError
from pardas.io.observed import Choices, ObservationTable, Quantity
from pardas.io.tables.cells import Cells, quote
from pardas.io.tables.dates import is_date
from pardas.io.tables.grid import counts_rows
from pardas.io.tables.names import fold, may_name_time, names_flags, role_of
from pardas.io.tables.numbers import is_number, missing_words
from pardas.io.tables.options import TableOptions
from pardas.io.tables.quality import flagged_rows, mixed_stations, unread_flags, without_fills
from pardas.io.tables.roles import chosen_columns, find_roles, likely_names
from pardas.io.tables.times import times_and_numbers
from pardas.io.tables.timing import find_timing
from pardas.io.tables.units import standard_deviations, units_of

# What pandas and readr call a column that had no name.
_NO_NAME = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_NUMERIC = re.compile(r"^\W*(\d|inf(inity)?$)|^#|\d\.\d", re.IGNORECASE)


def wide_table(
    cells: Cells, columns: Mapping[str, int] | None, choices: Choices, options: TableOptions
) -> ObservationTable:
    """The columns beside the time observe entries 0, 1, ..., or those of `columns`."""
    cells = _without_row_labels(cells, columns or {})
    if len(cells.names) < 2:
        raise InputError(f"{cells.path} has no data: it needs a column of times and one of values")
    chosen = chosen_columns(cells, choices)
    entries = {chosen["value"]: 0} if "value" in chosen else _named_entries(cells, columns or {})
    if "value" in chosen:  # which has errors as a long table's value has
        chosen = find_roles(cells, choices)
    errors = [chosen["error_std"]] if "error_std" in chosen else []
    timing = find_timing(cells, choices, [*entries, *errors], is_wide=True)
    for column in entries.keys() & timing.values():
        raise InputError(f"{cells.path}: {cells.label(column)} cannot be both time and value")
    is_named = bool(entries)
    if not is_named:
        others = [*errors, *(cells.find("keep", name) for name in choices.keep)]
        if choices.error_from is False:
            roles = enumerate(map(role_of, cells.names))
            others += [at for at, role in roles if role in ("error_std", "variance")]
        entries = _all_entries(cells, list(timing.values()), others, options)
    if errors and len(entries) > 1:
        raise InputError(
            f"{cells.path}: observations.error_from names the errors of one column, but "
            f"{len(entries)} are observed; give each its own [[observations]]"
        )

    read, flagged = [*entries, *errors], flagged_rows(cells, choices)
    times, time_name, numbers, doubts = times_and_numbers(cells, timing, read, choices, options)
    numbers, unlisted = without_fills(numbers, cells.select(read), flagged, options)
    assert times is not None
    if not is_named and len(entries) > 1:
        if not choices.time_column:
            pair = cells.select([min(timing.values()), read[0]])
            _refuse_other_layouts(pair, times.values, numbers[:, 0])
        doubts += [
            f"{cells.path}: {cells.label(at)} is observed, but may hold quality flags; "
            "see observations.columns and observations.keep"
            for at in entries
            if names_flags(cells.names[at])
        ][:1]
    doubts += [*cells.doubts, *unlisted, *mixed_stations(cells, flagged)]
    doubts += likely_names(cells, chosen, choices)
    doubts += unread_flags(cells, choices, [*read, *timing.values()])

    quantities = [Quantity(cells.title(at), units=units_of(cells, at)) for at in entries]
    error_std = None
    if errors:
        error_std, units = standard_deviations(cells, errors[0], numbers[:, 1], read[0])
        quantities = [replace(quantities[0], error_name=cells.title(errors[0]), error_units=units)]
    rows = np.repeat(np.arange(len(numbers)), len(entries))
    return ObservationTable(
        path=cells.path,
        times=times[rows],
        value=numbers[:, : len(entries)].ravel(),
        line=cells.line[rows],
        quantities=quantities,
        quantity=np.tile(np.arange(len(entries)), len(numbers)),
        index=np.tile(np.array(list(entries.values()), np.intp), len(numbers)),
        names=_first_names(cells, entries),
        error_std=error_std,
        flagged=flagged[rows] if choices.keep else None,
        time_name=time_name,
        doubts=doubts,
    )


def _first_names(cells: Cells, entries: Mapping[int, int]) -> dict[int, str]:
    names: dict[int, str] = {}
    for column, entry in entries.items():
        names.setdefault(entry, cells.title(column))
    return names


def _refuse_other_layouts(cells: Cells, time: Array, second: Array) -> None:
    """Row numbers before the time, and long tables, can pass for wide when no name tells."""
    repeats_years = 1700 <= time.min() <= time.max() <= 2200 and len(set(time)) < len(time) / 2
    if not cells.has_header and repeats_years and np.isin(second, np.arange(367)).all():
        raise InputError(
            f"{cells.path}: {cells.label(1)} may hold months or days; list the time's "
            'parts, as in observations.time_column = ["column 1", "column 2"]'
        )
    steps = np.diff(second)
    rises = len(steps) > 1 and (steps > 0).all()
    if (
        not cells.has_header
        and rises
        and (len(steps) > 5 or np.allclose(steps, steps[0]))
        and counts_rows(cells.column(0))
    ):
        raise InputError(
            f"{cells.path}: the first column may hold times, or row numbers with the times "
            "beside them; add a header in which the right one is named 'time'"
        )
    places = second[~np.isnan(second)]
    if (
        len(places) == len(time)
        and 2 * len(np.unique(time)) <= len(time)
        and 1 < len(np.unique(places)) <= len(time) / 2
        and len(np.unique(time + 1j * places)) == len(time)
    ):
        raise InputError(
            f"{cells.path}: {cells.label(1)} seems to say where each row was observed; if so, "
            "name the columns as in time,index,value, and if not, in observations.columns"
        )


def check_columns(columns: Mapping[str, int]) -> None:
    if not columns:
        raise InputError("observations.columns is empty; name a column, or leave the key out")
    for name, entry in columns.items():
        require_integer(f"observations.columns.{name}", entry, least=0)
        if entry > np.iinfo(np.intp).max:
            raise InputError(f"observations.columns.{name} = {entry} is outside any state")


def _without_row_labels(cells: Cells, columns: Mapping[str, int]) -> Cells:
    """Drop the unnamed first columns in which pandas and R number their rows."""
    while cells.has_header and len(cells.names) > 2 and _NO_NAME.fullmatch(cells.names[0]):
        labels, name = cells.column(0), cells.names[1]
        if is_date(labels[0]) or fold(name) in map(fold, columns):
            break
        if is_number(labels[0]) and not all(label.isdigit() for label in labels):
            break
        if not (may_name_time(name) or _NO_NAME.fullmatch(name) or is_date(cells.text[0, 1])):
            if counts_rows(labels) or _never_decreases(cells.column(1)):
                raise InputError(
                    f"{cells.path}: the first column has no name, and may hold times or row "
                    "numbers; name it 'time', or give that name to the second column"
                )
            break
        cells = cells.without(0)
    return cells


def _never_decreases(texts: list[str]) -> bool:
    try:
        numbers = np.array([text.replace(",", ".") for text in texts], dtype=np.float64)
    except ValueError:
        return False
    return bool((numbers[1:] >= numbers[:-1]).all())


def _all_entries(
    cells: Cells, times: list[int], others: Collection[int], options: TableOptions
) -> dict[int, int]:
    """Column -> state entry, for all columns but the time's, `others` and the labels before."""
    missing = missing_words(options)
    observed = [at for at in range(len(cells.names)) if at not in times and at not in others]
    for column in [at for at in observed if at < max(times)]:
        texts, name = cells.column(column), cells.names[column]
        is_text = _holds_remarks(texts, missing)
        if role_of(name) == "station" or is_text or (not name and len(set(texts)) == 1):
            observed.remove(column)
        elif len(observed) > 1 and all(map(str.isdigit, texts)):
            raise InputError(
                f"{cells.path}: {cells.label(column)} may be observed, or label the rows; "
                "name the observed columns in observations.columns"
            )
    # Remarks at the right-hand end can go, since no column's entry depends on them.
    while len(observed) > 1 and _holds_remarks(cells.column(observed[-1]), missing):
        observed.pop()
    if not observed:
        raise InputError(f"{cells.path} has no data: it needs a column of values beside the time")
    for column in observed:
        texts = cells.column(column)
        if cells.has_header and not cells.names[column]:
            problem = "has no name"
        elif len(observed) > 1 and not any(map(is_number, texts)):
            word = next((text for text in texts if text.lower() not in missing), None)
            if word is None:
                continue
            problem = f"holds no numbers, only text such as {quote(word)}"
        else:
            continue
        raise InputError(
            f"{cells.path}: {cells.label(column)} {problem}; "
            "to ignore it, name the observed columns in observations.columns"
        )
    return {column: entry for entry, column in enumerate(observed)}


def _holds_remarks(texts: list[str], missing: frozenset[str]) -> bool:
    if any(map(_NUMERIC.search, texts)):
        return False
    return any(text.lower() not in missing for text in texts)


def _named_entries(cells: Cells, columns: Mapping[str, int]) -> dict[int, int]:
    """Column -> state entry, in the order of the entries."""
    entries: dict[int, int] = {}
    exact = Counter(cells.names)
    places = {name: at for at, name in enumerate(cells.names) if name and exact[name] == 1}
    for name, entry in sorted(columns.items(), key=lambda item: item[1]):
        if (column := places[name] if name in places else cells.find("columns", name)) in entries:
            raise InputError(
                f"{cells.path}: observations.columns names {quote(name)}, "
                f"and has already named {cells.label(column)}"
            )
        entries[column] = int(entry)
    return entries
