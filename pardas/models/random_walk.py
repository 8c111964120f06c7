"""Brownian motion: the local level model of time series."""

import math
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, require_integer
from pardas.models.base import SteppedModel
from pardas.state.places import Grid


@dataclass(frozen=True, kw_only=True)
class RandomWalk(SteppedModel):
    """Independent random walks: the state changes by noise alone."""

    size: int = 1
    dt: float = math.inf  # one step is exact
    noise_std: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("size", self.size, least=1)

    @property
    def space(self) -> Grid:
        return Grid(self.size)

    def initial_state(self) -> Array:
        return np.zeros(self.size)

    def step(self, block: Array, dt: float) -> Array:
        return block
