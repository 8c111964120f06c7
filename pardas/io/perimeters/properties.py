"""What features' properties say: which to keep, of which fire they are, and when they were mapped.

They are laid out as a table, so that `keep` and dates mean what they do in one.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pardas.errors import InputError
from pardas.io.cf.times import Times
from pardas.io.observed import Choices
from pardas.io.perimeters.features import Feature
from pardas.io.tables.cells import Cells, quote
from pardas.io.tables.dates import COMPACT, is_date
from pardas.io.tables.numbers import is_number
from pardas.io.tables.options import TableOptions
from pardas.io.tables.quality import flagged_rows
from pardas.io.tables.times import times_and_numbers

# These match names in lower case, without separators. The first are when a shape was mapped,
# as opposed to when its record was made or its fire began.
_MAPPED = re.compile(r"(poly)?(polygon|perimeter)?(date|time|datetime|timestamp)(utc)?|t")
_TIMELY = re.compile(r".*(date|time|stamp).*|day")
_FIRE = re.compile(
    r"(poly|attr|irwin)?((incident|fire)(name|id|num|number)?|irwinid|uniquefireidentifier)"
)
_EPOCH = re.compile(r"(\d{9,10}|\d{12,13})(\.\d*)?")


class Properties(Cells):
    """A row for each feature, whose number stands for the line."""

    @staticmethod
    def of(features: Sequence[Feature]) -> "Properties":
        names = list(dict.fromkeys(name for one in features for name in one.properties))
        text = np.array(
            [[_text(one.properties.get(name)) for name in names] for one in features], object
        )
        return Properties(
            path=features[0].path,
            text=text,
            line=np.array([one.number for one in features]),
            position=np.arange(1, len(names) + 1),
            names=names,
            has_header=True,
            delimiter="",
            units=[""] * len(names),
            is_aligned=False,
            doubts=(),
        )

    def label(self, column: int) -> str:
        return f"property {quote(self.names[column])}"

    def error(self, cell: int, cause: str) -> InputError:
        row, column = divmod(int(cell), len(self.names))
        place = f"{self.path}, feature {self.line[row]}, {self.label(column)}"
        cause = re.sub(r"(on|from) line\b", r"\1 feature", cause)
        return InputError(f"{place}: {quote(self.text[row, column])} {cause}")

    def matching(self, form: re.Pattern[str]) -> list[int]:
        """The columns with such a name that are not empty."""
        return [
            at
            for at, name in enumerate(self.names)
            if form.fullmatch(re.sub(r"[\W_]", "", name.lower())) and any(self.column(at))
        ]


def _text(value: Any) -> str:
    if value is None or value != value:
        return ""
    return str(value).lower() if isinstance(value, bool) else " ".join(str(value).split())


def kept(features: Sequence[Feature], choices: Choices) -> list[Feature]:
    if not (choices.keep and features):
        return list(features)
    table = Properties.of(features)
    if (refused := flagged_rows(table, choices)).all():
        name = next(iter(choices.keep))
        found = _listed(table.column(table.find("keep", name)))
        raise InputError(f"{table.path}: observations.keep leaves no feature; {name} is {found}")
    return [one for one, is_refused in zip(features, refused, strict=True) if not is_refused]


def require_one_fire(table: Properties, choices: Choices) -> None:
    """Agencies publish all fires in one file. A `keep` by name or number settles which are one."""
    columns = table.matching(_FIRE)
    if {table.find("keep", name) for name in choices.keep} & {*columns}:
        return
    for at in columns:
        names = list(filter(None, table.column(at)))
        if len({re.sub(r"[\W_]", "", name.casefold()) for name in names}) > 1:
            raise InputError(
                f"{table.path}: {table.label(at)} names several fires, {_listed(names)}; set "
                f"observations.keep = {{ {quote(table.names[at])} = [{quote(names[0])}] }}, "
                "with every name of yours"
            )


def times_of(table: Properties, choices: Choices, options: TableOptions) -> tuple[Times, str]:
    """Each feature's time, and the properties that gave it."""
    columns = [table.find("time_column", name) for name in choices.time_column]
    chosen = table.select(columns or [_time_column(table)])
    if len(columns) > 2:
        raise InputError(
            f"{table.path}: observations.time_column names one property, or a date and its time"
        )
    for cell in np.flatnonzero(chosen.text == "")[:1]:
        raise chosen.error(
            cell,
            "is no time; observations.time_column names another property, and "
            "observations.keep leaves features out",
        )
    if not options.date_format:
        text = chosen.text.copy()
        text[:, 0] = [_from_epoch(one, choices) for one in chosen.column(0)]
        chosen = replace(chosen, text=text)
    timing = dict(zip(("whole", "hour"), range(len(chosen.names)), strict=False))
    reading = times_and_numbers(chosen, timing, [], choices, options)
    assert reading.times is not None
    return reading.times, reading.name


def _time_column(table: Properties) -> int:
    dated = [
        at
        for at in range(len(table.names))
        if (texts := set(table.column(at)) - {""})
        and all(is_date(text) and not is_number(text) for text in texts)
    ]
    found = table.matching(_MAPPED) or sorted({*table.matching(_TIMELY), *dated})
    if not found:
        raise InputError(
            f"{table.path}: no property seems to be a time; observations.time_column names it"
            + f", among {_listed(table.names)}" * bool(table.names)
        )
    if any(table.column(at) != table.column(found[0]) for at in found):
        raise InputError(
            f"{table.path}: the time may be {_listed([table.names[at] for at in found])}; "
            "observations.time_column says which, or lists a date and its time of day"
        )
    return found[0]


def _from_epoch(text: str, choices: Choices) -> str:
    """Milliseconds since 1970, as ArcGIS writes dates, or seconds. From 1973 on they differ."""
    if not _EPOCH.fullmatch(text) or COMPACT.match(text):
        return text
    count = float(text)
    if count < 1e11 and choices.times_are_numbers:
        return text
    moment = datetime(1970, 1, 1) + timedelta(milliseconds=count * (1000 if count < 1e11 else 1))
    return f"{moment.isoformat()}Z"


def _listed(texts: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(texts))
    return ", ".join(map(quote, distinct[:8])) + ", ..." * (len(distinct) > 8)
