"""The [ensemble] table."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import Field

from pardas.experiment.settings.schema.base import (
    NotNegative,
    Table,
    Text,
    Whole,
)

DRAWING_KEYS = ("mean", "std", "field", "position_std")
READING_KEYS: tuple[str, ...] = ("variables", "member_dimension", "select", "exclude")
READING_KEYS += ("mesh", "mask", "missing_values", "record")

_MEMBERS = 'a list of members\' numbers from 0, or of file names, such as [35] or ["m07.nc"]'


class EnsembleTable(Table):
    size: int | None = Field(None, ge=1, description="a whole number of at least 1")
    file: Text = None
    posterior: Text = None
    variables: list[str] | None = Field(
        None, min_length=1, description='a list of names, such as ["sst"]'
    )
    member_dimension: Text | Whole = Field(
        None, description="a dimension's name in quotes, or its number from 0"
    )
    select: list[Whole | str] | None = Field(None, min_length=1, description=_MEMBERS)
    exclude: list[Whole | str] | None = Field(None, description=_MEMBERS)
    mesh: Text = None
    mask: str | Literal[False] | dict[str, str | Literal[False]] | None = Field(
        None, description='a name in quotes, false, or a table such as { u = "mask_u" }'
    )
    missing_values: list[float] | None = Field(
        None, description="a list of numbers, such as [-9999]"
    )
    record: int | datetime | date | Literal["all"] | None = Field(
        None, description='a number from 0 (-1 is the last), a date without quotes, or "all"'
    )
    start_time: float | datetime | date | None = Field(
        None, description="a number, or a date without quotes such as 2020-01-31"
    )
    mean: float | list[float] | None = Field(None, description="a finite number or a list of them")
    std: NotNegative | list[NotNegative] | dict[str, NotNegative] = Field(
        0.0,
        description="a finite number of at least 0, or a list of them, or one for each variable",
    )
    field: dict[str, Any] | None = Field(
        None, description='a table such as { basis = "sine", decay = 3 }'
    )
    position_std: NotNegative = Field(0.0, description="a finite number of at least 0")
    on_failure: Literal["stop", "replace"] = Field("stop", description='"stop" or "replace"')
