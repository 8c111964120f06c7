"""The [variables] table, which describes a state or adds to a model's or files' description."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pardas.arrays import Array, as_floats, suggestion
from pardas.errors import InputError, warn
from pardas.experiment.building.priors import SHARED_KEYS, Prior
from pardas.experiment.settings.source import Source
from pardas.io.cf.units import Conversion, conversion
from pardas.state.cells import Cells
from pardas.state.description import State, Variable
from pardas.state.places import Columns, Grid

_KEYS = (*SHARED_KEYS, "output", "shape", "spacing", "periodic", "levels", "logarithmic")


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
                    variables.append(placed(name, prior))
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
        if fallback is not None and not any(
            part.role == "output" or getattr(self.priors.get(part.name), key, None) is not None
            for part in state
        ):
            return fallback  # which takes no memory if it is one number for all
        values = np.zeros(state.width) if fallback is None else fallback.copy()
        for part in state:
            given: Any = getattr(self.priors.get(part.name), key, None)
            with self.source.at(f"variables.{part.name}"):
                if part.role == "output":
                    values[part.entries] = np.clip(0, *part.bounds) * (key == "mean")
                elif given is None and fallback is None and key == "mean":
                    raise InputError("it needs a mean to start from, or output = true")
                elif given is not None:
                    values[part.entries] = for_entries(key, given, part)
        return values


def for_entries(key: str, given: Any, part: Variable) -> Array:
    """From a number, or one for each entry, cell or level."""
    values, cells, place = np.asarray(given, float), part.cells, part.place
    if values.shape in ((), (place.size,)):
        return values
    if values.shape == cells.shape:
        return values.ravel() if cells.masked is None else values[~cells.masked]
    if isinstance(place, Columns) and values.shape == (len(place.levels),):
        return values[place.locate(np.arange(place.size))[0]]
    by_level = f", or {(len(place.levels),)} by level" if isinstance(place, Columns) else ""
    raise InputError(f"{key} has the shape {values.shape}, not {cells.shape}{by_level}")


def placed(name: str, prior: Prior) -> Variable:
    if prior.levels is None:
        if prior.logarithmic is not None:
            raise InputError("logarithmic says that levels are pressures, and needs levels")
        return _on_grid(name, prior, prior.shape)
    levels, is_pressure = as_floats(prior.levels, "levels"), bool(prior.logarithmic)
    shape = prior.shape
    if shape is None:
        shape = list(max(levels.shape, np.shape(prior.mean), np.shape(prior.std), key=len)[1:])
    flat = _on_grid(name, prior, shape)
    assert isinstance(flat.place, Grid)
    sides, rule = flat.place.shape, "with levels, shape, spacing and periodic are horizontal"
    if len(sides) > 2:
        is_last = sides[-1] == len(levels) != sides[0]
        raise InputError(f"{rule}: give shape = {[*(sides[:2] if is_last else sides[-2:])]}")
    if levels.ndim == 1 and prior.shape and sides[0] == len(levels) and len({*sides}) == len(sides):
        warn(f"{name} has {len(levels)} levels over a grid of {[*sides]}, since {rule}")
    columns = Columns(flat.place, levels, logarithmic=is_pressure)
    if flat.cells.axes:
        return Variable(name, columns)
    cells = Cells.of(columns)  # of a single column, which needs no second axis
    return Variable(
        name, columns, replace(cells, axes=dict([*cells.axes.items()][:1]), placed_by=())
    )


def _on_grid(name: str, prior: Prior, shape: Any) -> Variable:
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
    own, shapes = variable.place, [variable.cells.shape]
    for key in ("levels", "logarithmic"):
        if (given := getattr(prior, key)) is not None and not (
            isinstance(own, Columns)
            and np.array_equal(np.ravel(getattr(own, key)), np.ravel(given))
        ):
            raise InputError(f"{key} differs from that of its model or files, which have {own}")
    if isinstance(own, Columns):
        shapes.append(shapes[0][:-1] if own.by_column else shapes[0][1:])
        own = own.horizontal
    if prior.shape is not None and tuple(np.ravel(prior.shape)) not in shapes:
        raise InputError(f"shape is {prior.shape}, but its model or files have {list(shapes[0])}")
    for key in ("spacing", "periodic"):
        if (given := getattr(prior, key)) is not None and np.any(
            np.array(getattr(own, key, None)) != given
        ):
            raise InputError(f"{key} differs from that of its model or files, which have {own}")
