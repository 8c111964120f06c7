"""A validated experiment, as the objects that run it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import tomli_w

from pardas.arrays import Array
from pardas.cycle.forcing import Forcing
from pardas.cycle.forecast import Forecaster
from pardas.cycle.increments import Increments
from pardas.cycle.twin import Twin
from pardas.experiment.building.components import ranks_per_member, with_defaults
from pardas.experiment.building.field_tables import names_basis_file
from pardas.experiment.building.initial import Start
from pardas.experiment.building.member_files import FileStart
from pardas.experiment.building.method import build_method
from pardas.experiment.building.observing.measurements import Measurements
from pardas.experiment.settings import user_code
from pardas.experiment.settings.objects import is_models_own, storable
from pardas.experiment.settings.schema import Settings
from pardas.experiment.settings.schema.ensemble import DRAWING_KEYS
from pardas.experiment.settings.source import Source
from pardas.experiment.settings.validation import validated
from pardas.filters.base import Filter
from pardas.io.members.restarts import Restarts
from pardas.models.base import Model
from pardas.models.estimating import Estimating
from pardas.models.program import Program


@dataclass(frozen=True)
class Experiment:
    source: Source
    settings: Settings
    model: Model
    filter: Filter
    start: Start
    measurements: Measurements
    size: int
    files: FileStart | None
    forcing: Forcing | None
    leads: Array  # the outlook's times, from the last observation
    increments: Increments | None = None

    @property
    def analysis_only(self) -> bool:
        return self.settings.model is None

    @property
    def restarts(self) -> Restarts | None:
        """If the model is a program that cycles on restart files."""
        model = self.model.model if isinstance(self.model, Estimating) else self.model
        found = model.restarts if isinstance(model, Program) else None
        return found if isinstance(found, Restarts) else None

    @property
    def lag(self) -> int:
        """The smoother's, in cycles; at most as many as the run has, and 0 without one."""
        table, cycles = self.settings.smoother, len(self.measurements.times)
        return 0 if table is None else cycles if table.lag == "all" else min(table.lag, cycles)

    @property
    def burn_in(self) -> int:
        """In cycles. A twin's key counts the times of its data, as `twin.cycles` does."""
        if self.settings.twin is None or not isinstance(self.measurements, Twin):
            return 0
        return self.measurements.cycles_with_first(self.settings.twin.burn_in)

    @cached_property
    def own_entries(self) -> slice:
        """The entries of a member that are no estimated parameters."""
        return slice(0, sum(part.place.size for part in self.start.state if not part.is_parameter))

    @cached_property
    def forecaster(self) -> Forecaster:
        return Forecaster(
            self.model,
            self.settings.ensemble.on_failure,
            state=self.start.state,
            forcing=self.forcing,
            in_place=self.analysis_only,
            ranks_per_member=ranks_per_member(self.settings.model, self.model),
        )

    def resolved(self) -> str:
        """TOML that repeats this run from any folder: overrides, defaults and full paths."""
        source, settings = self.source, self.settings
        values = settings.model_dump(exclude_none=True)
        model = self.model.model if isinstance(self.model, Estimating) else self.model
        if settings.model is not None:
            values["model"] = with_defaults(settings.model, model)
            for name in (settings.parameters or {}).keys() - settings.model.model_fields_set:
                values["model"].pop(name, None)  # a default would become a twin's true value
        if self.files is not None:
            kept = {
                key: item for key, item in values["ensemble"].items() if key not in DRAWING_KEYS
            }
            values["ensemble"] = kept | {"file": self.files.pattern, "size": self.size}
        values["filter"] = with_defaults(settings.filter, self.filter)
        if settings.calibration is not None:
            method = vars(build_method(source, settings, self.size))
            values["calibration"] = {key: at for key, at in method.items() if at is not None}
            del values["filter"]
        if self.files is not None and settings.ensemble.file in source.objects:
            values["ensemble"]["file"] = settings.ensemble.file
        values = _with_full_paths(source, values)
        if isinstance(source.values["observations"], list):
            values["observations"] = [
                _with_full_paths(
                    view, validated(view).observations.model_dump(exclude_none=True), "observations"
                )
                for view in source.each_of("observations")
            ]
        return tomli_w.dumps(storable(values))


def _with_full_paths(source: Source, value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {
            name: _with_full_paths(source, item, f"{key}.{name}".lstrip("."))
            for name, item in value.items()
        }
    names = ("twin.variable", "observations.variable", "ensemble.member_dimension")
    is_name = key in names or key.startswith("ensemble.mask")
    if not isinstance(value, str) or is_name or is_models_own(key) or value in source.objects:
        return value
    if (
        key.endswith(".file")
        or key in ("ensemble.mesh", "ensemble.posterior", "twin.truth")
        or names_basis_file(key, value)
    ):
        return str(source.path(key, value))
    return user_code.resolve(source, key, value)
