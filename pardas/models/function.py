"""A user's function of one member, as a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats
from pardas.errors import InputError, RunError
from pardas.models.base import Model, further_arguments
from pardas.models.named import by_name, store_by_name
from pardas.parallel.random import MemberRandom
from pardas.state.description import State

Step = Callable[[Array, float, float, np.random.Generator], ArrayLike]


@dataclass(frozen=True)
class FunctionModel(Model):
    """With a `state`, the function gets and returns its variables by name."""

    step: Callable[..., Any]
    state: State | None = None

    @property
    def one_by_one(self) -> bool:
        return True

    def _inputs(self) -> frozenset[str]:
        return further_arguments(self.step)

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        return replace(self, step=partial(self.step, **values))

    def advance(
        self, block: Array, t0: float, t1: float, rng: MemberRandom, **inputs: Any
    ) -> Array:
        kept, counts = inputs.get("kept"), result_counts(inputs)
        for row in range(len(block)):  # quicker than iterating over an array
            member = block[row]
            if isinstance(kept, list):
                inputs["kept"] = kept[row]
            given = member if self.state is None else by_name(self.state, member)
            returned = self.step(given, t0, t1, rng.generator(row), **inputs)
            if counts and self.state is None:
                block[row] = as_result(returned, member.shape)
            elif counts and self.state is not None:
                store_by_name(self.state, returned, member)
        return block


def result_counts(inputs: Mapping[str, Any]) -> bool:
    """Of a parallel model's ranks, all but the first may return anything."""
    comm: Any = inputs.get("comm")
    return not hasattr(comm, "Get_rank") or comm.Get_rank() == 0


def as_result(returned: ArrayLike | None, shape: tuple[int, ...]) -> Array:
    """What a model returned, as an array of the right shape; nothing is broadcast."""
    if returned is None:
        raise RunError("it returned nothing; it must return the new state")
    try:
        result = as_floats(returned, "its result")
    except InputError as error:
        raise RunError(str(error)) from None
    if result.shape != shape and (result.shape, shape) != ((), (1,)):
        raise RunError(f"it returned shape {result.shape} in place of {shape}")
    return result


def as_model(model: Model | Step) -> Model:
    if isinstance(model, Model):
        return model
    if isinstance(model, type) or not callable(model):
        raise InputError(f"a model is a function or an instance of pardas.Model, not {model!r}")
    return FunctionModel(model)
