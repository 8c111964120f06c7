"""The tables and keys of the experiment file."""

from typing import Annotated, Any, Literal

from pydantic import Field

from pardas.experiment.settings.schema.base import Component, Count, Positive, Table, Text, Whole
from pardas.experiment.settings.schema.ensemble import EnsembleTable
from pardas.experiment.settings.schema.model import ModelTable
from pardas.experiment.settings.schema.observations import ForcingTable, ObservationsTable

__all__ = [
    "TABLES",
    "Component",
    "EnsembleTable",
    "ModelTable",
    "ObservationsTable",
    "Settings",
    "Table",
]

MOST_CYCLES = 10**7


class TwinTable(Table):
    cycles: int = Field(
        ge=1, le=MOST_CYCLES, description=f"a whole number from 1 to {MOST_CYCLES:,}"
    )
    interval: Positive
    truth: Text = None
    variable: Text = None
    stride: Count = 1
    burn_in: Whole = 0
    truth_noise: bool = Field(True, description="true or false")
    model: dict[str, Any] | None = Field(
        None, description="a table of the model's parameters, such as { forcing = 9 }"
    )


class ForecastTable(Table):
    length: Positive
    every: float | None = Field(None, gt=0, description="a finite number above 0")


class SmootherTable(Table):
    lag: Annotated[int, Field(ge=1)] | Literal["all"] = Field(
        description='a whole number of cycles, at least 1, or "all"'
    )


class CalibrationTable(Table):
    """ESMDA's arguments. It has the defaults, and checks the values."""

    steps: int | None = Field(None, description="a whole number of at least 1")
    localization: Text = None
    radius: float | None = Field(None, description="a finite number above 0")
    vertical_radius: float | None = Field(None, description="a finite number above 0")
    taper: Text = None
    solver: Text = None
    min_members: int | None = Field(None, description="a whole number of at least 2")


class OutputTable(Table):
    quantiles: list[Annotated[float, Field(ge=0, le=1)]] | None = Field(
        default=None, min_length=1, max_length=101, description="a list of numbers from 0 to 1"
    )
    variables: list[str] | None = Field(
        default=None, min_length=1, description='a list of names, such as ["discharge"]'
    )
    fields_every: int | None = Field(default=None, ge=1, description="a whole number of at least 1")
    members_every: int | None = Field(
        default=None, ge=1, description="a whole number of at least 1"
    )
    checkpoint_every: int | None = Field(
        default=None, ge=1, description="a whole number of at least 1"
    )
    stop_grace: float | None = Field(
        default=None, gt=0, allow_inf_nan=False, description="a number of seconds above 0"
    )
    stall_after: float | None = Field(
        default=None, ge=1, allow_inf_nan=False, description="a number of seconds, at least 1"
    )


class Settings(Table):
    seed: Whole = 0
    model: ModelTable | None = None
    variables: dict[str, Any] | None = Field(
        None, min_length=1, description="a table such as soil = { mean = 80, std = 30 }"
    )
    parameters: dict[str, Any] | None = Field(
        None, description="a table such as damping = { mean = 0.1, std = 0.05 }"
    )
    ensemble: EnsembleTable
    observations: ObservationsTable
    forcing: ForcingTable | None = None
    forecast: ForecastTable | None = None
    twin: TwinTable | None = None
    filter: Component
    smoother: SmootherTable | None = None
    calibration: CalibrationTable | None = None
    output: OutputTable = OutputTable()


TABLES: dict[str, type[Table]] = {
    "model": ModelTable,
    "ensemble": EnsembleTable,
    "observations": ObservationsTable,
    "forcing": ForcingTable,
    "forecast": ForecastTable,
    "twin": TwinTable,
    "filter": Component,
    "smoother": SmootherTable,
    "calibration": CalibrationTable,
    "output": OutputTable,
}
