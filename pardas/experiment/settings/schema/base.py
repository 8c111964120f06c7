"""What all tables share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

# A key's description ends the sentence "it must be ..." when its value is refused.
Positive = Annotated[float, Field(gt=0, description="a finite number above 0")]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, description="a whole number of at least 1")]
Whole = Annotated[int, Field(ge=0, description="a whole number of at least 0")]
Share = Annotated[str, Field(pattern=r"^ *(\d+\.?\d*|\.\d+) *% *$")]
Text = Annotated[str | None, Field(min_length=1, description="text in quotes")]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Component(Table):
    """A model or a filter. It checks its other keys itself."""

    model_config = ConfigDict(extra="allow")

    name: str = Field(description="text in quotes")
