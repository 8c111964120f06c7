"""A model whose members end in their own values of its unknown parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError, RunError
from pardas.models.base import Model
from pardas.models.function import FunctionModel, as_result, result_counts
from pardas.parallel.random import MemberRandom, generator
from pardas.state.description import State, Variable


def as_columns(model: Model, names: Sequence[str]) -> list[str]:
    """The parameters that a class takes in `advance`, for a block: (m, 1) or (m, *shape)."""
    taken = () if isinstance(model, FunctionModel) else model._inputs()
    return [name for name in names if name in taken]


@dataclass(frozen=True)
class Estimating(Model):
    model: Model
    parameters: Sequence[Variable]
    # Random walks from each member's own generator, which stored runs go on with when resumed.
    steps: Array

    @cached_property
    def _names(self) -> list[str]:
        return [part.name for part in self.parameters]

    @cached_property
    def _columns(self) -> list[str]:
        return as_columns(self.model, self._names)

    @cached_property
    def _own(self) -> State:
        return State(self.parameters)

    @cached_property
    def _fields(self) -> list[Variable]:
        return [part for part in self._own if part.cells.shape]

    @cached_property
    def _walks(self) -> bool:
        return bool(self.steps.any())

    @property
    def one_by_one(self) -> bool:
        return self._columns != self._names or self.model.one_by_one

    def _inputs(self) -> frozenset[str]:
        return self.model._inputs() - {*self._names, *(f"_{name}" for name in self._names)}

    def advance(
        self, block: Array, t0: float, t1: float, rng: MemberRandom, **inputs: Any
    ) -> Array:
        """Unless all parameters are columns, the block is one member."""
        state, values = block[:, : -self._own.width], block[:, -self._own.width :]
        if self._walks:
            own = generator(int(rng.generator(0).integers(2**62)), "parameters")
            values += self.steps * math.sqrt(t1 - t0) * own.standard_normal(len(self._names))
            np.clip(values, *np.array([part.bounds for part in self.parameters]).T, out=values)
        model, numbers = self.model, self._of_first(values)
        for name in self._columns:
            part = self._own.by_name[name]
            inputs[name] = values[:, part.entries].reshape(-1, *part.cells.shape or (1,)).copy()
            del numbers[name]
        if isinstance(model, FunctionModel):
            inputs |= numbers
        elif numbers:
            try:
                model = model.with_parameters(numbers)
            except InputError as error:
                raise RunError(f"{error}; min and max in [parameters] limit it") from None
        given = np.ascontiguousarray(state)
        result = model.advance(given, t0, t1, rng, **inputs)
        if result is not state and result_counts(inputs):
            state[...] = as_result(result, state.shape)
        return block

    def _of_first(self, values: Array) -> dict[str, Any]:
        """Fields are copies, which a model may change."""
        if not self._fields:
            return dict(zip(self._names, values[0].tolist(), strict=True))
        numbers: dict[str, Any] = {part.name: float(values[0, part.start]) for part in self._own}
        for part in self._fields:
            numbers[part.name] = values[0, part.entries].reshape(part.cells.shape).copy()
        return numbers
