"""The chaotic test models of Lorenz (1963, 1996), by the classical Runge–Kutta method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, require_integer, require_number
from pardas.models.base import SteppedModel
from pardas.state.places import Columns, Grid


def runge_kutta(tendency: Callable[[Array], Array], state: Array, dt: float) -> Array:
    k1 = tendency(state)
    k2 = tendency(state + dt / 2 * k1)
    k3 = tendency(state + dt / 2 * k2)
    k4 = tendency(state + dt * k3)
    return state + dt / 6 * (k1 + 2 * (k2 + k3) + k4)


@dataclass(frozen=True, kw_only=True)
class Lorenz63(SteppedModel):
    """Three chaotic variables, with σ = 10, ρ = 28 and β = 8/3."""

    dt: float = 0.01

    @property
    def space(self) -> Grid:
        return Grid(3)

    def initial_state(self) -> Array:
        return np.array([1.509, -1.531, 25.46])

    def step(self, block: Array, dt: float) -> Array:
        return runge_kutta(self._tendency, block, dt)

    @staticmethod
    def _tendency(block: Array) -> Array:
        x, y, z = block.T
        rates = np.empty_like(block)
        rates[:, 0] = 10 * (y - x)
        rates[:, 1] = x * (28 - z) - y
        rates[:, 2] = x * y - 8 / 3 * z
        return rates


@dataclass(frozen=True, kw_only=True)
class Lorenz96(SteppedModel):
    """Chaotic waves on a ring of any size."""

    size: int = 40
    forcing: float = 8.0
    dt: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("size", self.size, least=4)
        require_number("forcing", self.forcing)

    @property
    def space(self) -> Grid:
        return Grid(self.size, periodic=True)

    def initial_state(self) -> Array:
        return np.eye(1, self.size)[0]

    def step(self, block: Array, dt: float) -> Array:
        return runge_kutta(self._tendency, block, dt)

    def _tendency(self, block: Array) -> Array:
        ring = np.concatenate([block[:, -2:], block, block[:, :1]], axis=1)
        return (ring[:, 3:] - ring[:, :-3]) * ring[:, 1:-2] - block + self.forcing


@dataclass(frozen=True, kw_only=True)
class Lorenz96Layers(Lorenz96):
    """Lorenz-96 rings side by side and in layers, which diffusion couples: a 3-D test model."""

    rings: int = 8
    layers: int = 8
    coupling: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("rings", self.rings, least=1)
        require_integer("layers", self.layers, least=1)
        require_number("coupling", self.coupling, least=0)

    @property
    def space(self) -> Columns:  # type: ignore[override]
        plane = Grid((self.rings, self.size), periodic=(False, True))
        return Columns(plane, np.arange(self.layers))

    def initial_state(self) -> Array:
        return np.eye(1, self.layers * self.rings * self.size)[0]

    def _tendency(self, block: Array) -> Array:
        cells = block.reshape(len(block), self.layers, self.rings, self.size)
        rates = super()._tendency(block.reshape(-1, self.size)).reshape(cells.shape)
        for axis in (1, 2):  # nothing flows through the walls
            flow = self.coupling * np.diff(cells.swapaxes(0, axis), axis=0)
            rates.swapaxes(0, axis)[:-1] += flow
            rates.swapaxes(0, axis)[1:] -= flow
        return rates.reshape(block.shape)
