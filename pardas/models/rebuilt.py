"""A user's class whose constructor takes parameters that are being estimated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from pardas.arrays import Array
from pardas.models.base import Model
from pardas.parallel.random import MemberRandom
from pardas.state.description import Space


@dataclass(frozen=True)
class Rebuilt(Model):
    """Calls the constructor again for new values, so that whatever it derives follows them."""

    model: Model
    build: Callable[..., Model]

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        build = partial(self.build, **values)
        return Rebuilt(build(), build)

    def advance(
        self, block: Array, t0: float, t1: float, rng: MemberRandom, **inputs: Any
    ) -> Array:
        return self.model.advance(block, t0, t1, rng, **inputs)

    def _inputs(self) -> frozenset[str]:
        return self.model._inputs()

    @property
    def space(self) -> Space | None:
        return self.model.space

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return self.model.bounds

    def initial_state(self) -> ArrayLike | None:
        return self.model.initial_state()
