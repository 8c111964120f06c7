"""The [variables] table, which describes a state or adds to a model's or files' description."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, suggestion
from pardas.errors import InputError
from pardas.experiment.building.priors import SHARED_KEYS, Prior
from pardas.experiment.settings.source import Source
from pardas.io.cf.units import Conversion, conversion
from pardas.state.description import State, Variable
from pardas.state.places import Grid

_KEYS = (*SHARED_KEYS, "output", "shape", "spacing", "periodic")


@dataclass(frozen=True)
class Variables:
    source: Source
    priors: Mapping[str, Prior]

    @staticmethod
    def read(source: Source, table: Mapping[str, Any] | None) -> "Variables":
        priors = {}
        for name, given in (table or {}).items():
            with source.at(f"variables.{name}"):
                priors[name] = prior = Prior.read(name, given, _KEYS)
                if prior.output and (prior.mean is not None or prior.std or prior.noise_std):
                    raise InputError(
                        "the model computes an output, so it has no mean, std or noise_std"
                    )
        return Variables(source, priors)

    def new(self, known: State | None = None) -> list[Variable]:
        """Those that are not among the `known`, as far as the table alone gives them."""
        variables = []
        for name, prior in self.priors.items():
            if known is None or name not in known.by_name:
                with self.source.at(f"variables.{name}"):
                    variables.append(_placed(name, prior))
        return variables

    def described(self, state: State) -> State:
        variables = state.by_name
        for name, prior in self.priors.items():
            with self.source.at(f"variables.{name}"):
                if name not in variables:
                    raise InputError(
                        f"the state has no such variable; {suggestion(name, variables)}"
                    )
                _require_agreement(variables[name], prior)
                variables[name] = prior.describing(variables[name])
        return State(variables.values(), state.space)

    def per_entry(self, key: str, state: State, fallback: Array | None) -> Array:
        """Each entry's "mean" or "std". An output starts at 0, and so does a std."""
        values = np.zeros(state.width) if fallback is None else fallback.copy()
        for part in state:
            given: Any = getattr(self.priors.get(part.name), key, None)
            with self.source.at(f"variables.{part.name}"):
                if part.role == "output":
                    values[part.entries] = np.clip(0, *part.bounds) * (key == "mean")
                elif given is None and fallback is None and key == "mean":
                    raise InputError("it needs a mean to start from, or output = true")
                elif np.ndim(given) and np.asarray(given).shape not in (
                    part.cells.shape,
                    (part.place.size,),
                ):
                    raise InputError(
                        f"{key} has the shape {np.asarray(given).shape}, not {part.cells.shape}"
                    )
                elif given is not None:
                    values[part.entries] = np.ravel(given)
        return values


def _placed(name: str, prior: Prior) -> Variable:
    shape = prior.shape
    if shape is None:  # a list of values gives it
        shape = list(max(np.shape(prior.mean), np.shape(prior.std), key=len))
    if shape == []:
        if prior.spacing is not None or prior.periodic is not None:
            raise InputError(
                "spacing and periodic are of a grid, and need a shape; an angle has a period"
            )
        return Variable.of_shape(name)
    if not all(isinstance(flag, bool) for flag in np.ravel([prior.periodic or False]).tolist()):
        raise InputError("periodic is true or false; the length of an angle's turn is its period")
    spacing = 1.0 if prior.spacing is None else prior.spacing
    return Variable(name, Grid(shape, spacing, prior.periodic or False))


def _require_agreement(variable: Variable, prior: Prior) -> None:
    if prior.units and conversion(variable.units, prior.units) != Conversion():
        raise InputError(f"units is {prior.units!r}, but its files say {variable.units!r}")
    if (prior.shape, prior.spacing, prior.periodic) == (None,) * 3:
        return
    own, shape = variable.place, variable.cells.shape
    if prior.shape is not None and tuple(np.ravel(prior.shape)) != shape:
        raise InputError(f"shape is {prior.shape}, but its model or files have {list(shape)}")
    for key in ("spacing", "periodic"):
        if (given := getattr(prior, key)) is not None and np.any(
            np.array(getattr(own, key, None)) != given
        ):
            raise InputError(f"{key} differs from that of its model or files, which have {own}")
