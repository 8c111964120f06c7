"""One twin experiment that every filter can run, at any size."""

import math
from dataclasses import dataclass

import numpy as np

from pardas import Grid, Model
from pardas.arrays import Array
from pardas.parallel.random import MemberRandom

RADIUS = 4  # of the LETKF, in cells
# Filters that can resample do so in every cycle, which is their dearest case.
_EVERY_CYCLE = "resample_below = 1.0"
_SETTINGS = {
    "letkf": f"radius = {RADIUS}",
    "lknetf": f"radius = {RADIUS}",
    "sir": _EVERY_CYCLE,
    "enkf-sis": _EVERY_CYCLE,
    "nudging-sis": _EVERY_CYCLE,
}


@dataclass(frozen=True)
class Size:
    """A square grid with `side` cells each way, of which every `stride`-th is observed."""

    side: int
    members: int
    stride: int

    @property
    def entries(self) -> int:
        return self.side**2

    @property
    def observations(self) -> int:
        return math.ceil(self.entries / self.stride)

    def __str__(self) -> str:
        return f"n = {self.entries:,}, N = {self.members:,}, p = {self.observations:,}"


@dataclass(frozen=True)
class Hill(Model):
    """A feature for morphing to move. It only gathers noise, so the times are pardas's own."""

    side: int

    @property
    def space(self) -> Grid:
        return Grid((self.side, self.side))

    def initial_state(self) -> Array:
        profile = np.exp(-(np.linspace(-3, 3, self.side) ** 2))
        return np.outer(profile, profile).ravel()

    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        return block + 0.01 * math.sqrt(t1 - t0) * rng.normal(block.shape[1])


def experiment_text(name: str, size: Size, cycles: int) -> str:
    """The errors grow with the grid, so that the data say about as much at any size."""
    return f"""
        [model]
        name = "{__name__}:Hill"
        side = {size.side}
        [ensemble]
        size = {size.members}
        std = 0.01
        position_std = {size.side / 16}
        [observations]
        error_std = {size.side / size.stride / 200}
        [twin]
        cycles = {cycles}
        interval = 1.0
        stride = {size.stride}
        [filter]
        name = "{name}"
        {_SETTINGS.get(name, "")}
        [output]
        checkpoint_every = {cycles}
    """
