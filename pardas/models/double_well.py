"""du = (4u − 4u³) dt + κ dW, by Euler–Maruyama as in Mandel & Beezley (2006)."""

from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array
from pardas.models.base import SteppedModel
from pardas.state.places import Grid


@dataclass(frozen=True, kw_only=True)
class DoubleWell(SteppedModel):
    """A scalar that noise flips between the stable states −1 and 1."""

    dt: float = 0.01
    noise_std: float = 0.5

    @property
    def space(self) -> Grid:
        return Grid(1)

    def initial_state(self) -> Array:
        return np.ones(1)

    def step(self, block: Array, dt: float) -> Array:
        block *= 1 + 4 * dt * (1 - block * block)
        return block
