"""The [observations] and [forcing] tables."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from pardas.experiment.settings.schema.base import (
    Positive,
    Share,
    Table,
    Text,
    Whole,
)


class ReadingKeys(Table):
    """What settles how a table is written."""

    encoding: Text = None
    delimiter: Text = None
    decimal: Text = None
    date_format: Text = None
    missing_values: list[str | float] | None = Field(
        None, description='a list of numbers and words, such as [-999, "M"]'
    )
    time_column: Text | list[str] = Field(
        None, description='a name in quotes, or the parts of a date, as in ["YY", "MM", "DD"]'
    )


# What a source of a twin observes.
CHOOSING_KEYS = ("variable", "stride", "levels")


class ObservationsTable(ReadingKeys):
    file: Text = None
    variable: Text = None
    stride: int | None = Field(None, ge=1, description="a whole number of at least 1")
    levels: Annotated[list[int], Field(min_length=1)] | Literal["all"] | None = Field(
        None, description='a list of level numbers from 0, such as [0], or "all"'
    )
    error_std: Positive | Share | list[Positive | Share] | None = Field(
        None, description='a finite number above 0, a share such as "15%", or a list of them'
    )
    columns: dict[str, Whole | str] | None = Field(
        None,
        min_length=1,
        description="column names with their entries or variables, as in { volume = 0 }",
    )
    variables: dict[str, str] | None = Field(
        None,
        min_length=1,
        description="the file's variables with the state's, as in { analysed_sst = \"sst\" }",
    )
    operator: str = Field("identity", description="text in quotes")
    likelihood: str = Field("gaussian", description="text in quotes")
    error_floor: float | None = Field(None, gt=0, description="a finite number above 0")
    dispersion: float | None = Field(None, gt=0, description="a finite number above 0")
    degrees_of_freedom: float | None = Field(None, description="a finite number above 2")
    reject_beyond: float | None = Field(None, gt=0, description="a finite number above 0")
    radius: float | None = Field(None, gt=0, description="a finite number above 0")
    vertical_radius: float | None = Field(
        None, gt=0, allow_inf_nan=True, description="a number above 0, or inf for the whole column"
    )
    updates: list[str] | None = Field(
        None, min_length=1, description='a list of variables, such as ["temp"]'
    )
    value_column: Text = None
    error_from: Text | Literal[False] = Field(None, description="a name in quotes, or false")
    units: Text = None
    keep: dict[str, list[float | str] | float | str] | None = Field(
        None, description="names with the flags to keep, as in { quality_level = [4, 5] }"
    )
    centre: dict[str, float] | None = Field(
        None, description="degrees north and east, as in { lat = 35.8, lon = -106.5 }"
    )
    window: float | None = Field(None, ge=0, description="a finite number of at least 0")
    superob: bool | None = Field(None, description="true or false")
    until: float | datetime | date | None = Field(
        None, description="a number, or a date without quotes such as 2020-01-31"
    )


_RENAMED = 'the file\'s names with the model\'s, as in { "rainfall[mm]" = "rain" }'


class ForcingTable(ReadingKeys):
    file: str = Field(min_length=1, description="text in quotes")
    columns: dict[str, str] | None = Field(None, min_length=1, description=_RENAMED)
    variables: dict[str, str] | None = Field(None, min_length=1, description=_RENAMED)
    noise: dict[str, float | str] | None = Field(
        None, description='numbers or shares by name, as in { rain = "30%" }'
    )
