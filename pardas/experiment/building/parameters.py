"""Unknown parameters of the model, estimated as further variables of the state."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

import numpy as np

from pardas.arrays import Array, require_number
from pardas.errors import InputError, describe
from pardas.experiment.building.field_tables import FieldTables
from pardas.experiment.building.initial import Extended, Start
from pardas.experiment.building.memory import require_memory
from pardas.experiment.building.priors import SHARED_KEYS, Prior
from pardas.experiment.building.variables import placed
from pardas.experiment.settings.source import Source
from pardas.models.base import Model
from pardas.models.estimating import Estimating, as_columns
from pardas.models.function import FunctionModel
from pardas.state import transforms
from pardas.state.description import Noise, Variable

_QUANTILES = 1000
_KEYS = (*SHARED_KEYS, "distribution", "shape", "spacing", "periodic", "field")


@dataclass(frozen=True)
class Parameters:
    priors: Mapping[str, Prior]
    is_named: bool  # whether the experiment has [variables]

    @property
    def means(self) -> dict[str, Any]:
        """Numbers, and arrays for fields."""
        shapes = {name: placed(name, prior).cells.shape for name, prior in self.priors.items()}
        return {
            name: np.full(shapes[name], float(prior.mean)) if shapes[name] else float(prior.mean)
            for name, prior in self.priors.items()
        }

    @property
    def has_fields(self) -> bool:
        return any(prior.shape for prior in self.priors.values())

    def known(self, source: Source, given: Mapping[str, Any]) -> "Parameters":
        """For a twin's truth: the values that are `given` are certain, and none drifts."""
        priors = {name: replace(prior, noise_std=0) for name, prior in self.priors.items()}
        for name in priors.keys() & given.keys():
            with source.at(f"model.{name}"):
                require_number("the true value of an estimated parameter", given[name])
            grid = {key: getattr(priors[name], key) for key in ("shape", "spacing", "periodic")}
            priors[name] = Prior(given[name], 0, **grid)
        if source.values["twin"].get("truth_noise") is False:
            priors |= dict.fromkeys(priors.keys() & {"noise_std", "wind_std"}, Prior(0, 0))
        return replace(self, priors=priors)

    def join(self, model: Model, start: Start) -> tuple[Model, Start]:
        """The model and the first members of a state that ends in the parameters."""
        if self.is_named and isinstance(model, FunctionModel):
            model = replace(model, state=start.state)
        if not self.priors:
            return model, start
        with_means(model, self.means)  # refuses names that it does not know
        for name in self.priors.keys() & start.state.by_name.keys():
            raise InputError(f"{name} is also the name of a state variable")
        variables = [_variable(name, prior) for name, prior in self.priors.items()]
        steps = np.zeros(len(variables))
        if not (self.is_named or self.has_fields or as_columns(model, list(self.priors))):
            for at, part in enumerate(variables):
                if part.noise and part.noise.of == "unit" and not part.period:
                    steps[at], variables[at] = part.noise.std, replace(part, noise=None)
        priors = list(self.priors.values())
        return Estimating(model, variables, steps), Extended(start, variables, priors, "parameters")


def _variable(name: str, prior: Prior) -> Variable:
    part = prior.describing(replace(placed(name, prior), role="parameter"))
    if not part.transform:
        return replace(part, widest=prior.std)
    normal = np.array([NormalDist().inv_cdf((at + 0.5) / _QUANTILES) for at in range(_QUANTILES)])
    values = prior.values(normal)
    inside = values[(values > part.bounds[0]) & (values < part.bounds[1])]
    part = replace(part, widest=float(transforms.forward(part, inside).std()) if len(inside) else 0)
    if part.noise is None:
        return part
    # Steps of the stated size at the prior's mean, which shrink towards a bound and never pass it.
    slope = sum(1 / max(float(gap), 1e-300) for gap in transforms.gaps(part, np.array(prior.mean)))
    std = part.noise.std * (abs(prior.mean) if part.noise.of == "value" else 1)
    return replace(part, noise=Noise(std * slope, "transformed"))


def with_means(model: Model, means: Mapping[str, Any]) -> Model:
    columns = as_columns(model, list(means))
    if not (means := {name: mean for name, mean in means.items() if name not in columns}):
        return model
    try:
        changed = model.with_parameters(means)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the model does not take {dict(means)}: {describe(error)}") from None
    if not isinstance(changed, Model) or changed is model:
        raise InputError("the model's with_parameters must return a new pardas.Model")
    return changed


def read_parameters(
    source: Source, table: Mapping[str, Any] | None, bases: Mapping[str, Array]
) -> Parameters:
    priors = {}
    for name, given in (table or {}).items():
        with source.at(f"parameters.{name}"):
            priors[name] = prior = _complete(Prior.read(name, given, _KEYS))
            place = _variable(name, prior).place
            if prior.field is not None and not prior.shape:
                raise InputError("field makes a grid's values smooth, and needs a shape")
            if prior.shape:
                require_memory(1, place.size, 1)  # before any array of that size is made
        if prior.field is not None:
            tables, key = FieldTables(source, place, bases), f"parameters.{name}.field"
            priors[name] = replace(prior, field=tables.field(prior.field, 1.0, key))
        if "calibration" in source.values:
            priors[name] = replace(priors[name], noise_std=0.0)
        if name in source.values["model"] and "twin" not in source.values:
            source.notes.append(f"{name} is estimated, so its value in [model] is not used")
    return Parameters(priors, "variables" in source.values)


def _complete(prior: Prior) -> Prior:
    """With a mean and a std, whatever its distribution."""
    if prior.distribution == "uniform":
        if (prior.mean, prior.std) != (None, None) or not math.isfinite(prior.max - prior.min):
            raise InputError("a uniform prior has min and max, and no mean or std")
        width = prior.max - prior.min
        return replace(prior, mean=prior.min + width / 2, std=width / math.sqrt(12))
    if None in (prior.mean, prior.std) or np.ndim(prior.mean) or np.ndim(prior.std):
        raise InputError("must be a table such as { mean = 0.1, std = 0.05 }")
    if prior.transform:
        low = 0 if prior.min == -math.inf else prior.min
        if not low < prior.mean < prior.max:
            raise InputError(f"mean must lie strictly between {low:g} and {prior.max:g}")
    return prior
