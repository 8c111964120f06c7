"""The problems on which local filters are timed. They are alike on any number of ranks."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pardas import Columns, Ensemble, Grid, Observations
from pardas.arrays import Array, Indices
from pardas.parallel.team import Team
from pardas.state.places import Place

# The standard deviation of the Gaussian kernel that makes smooth members, in cells and in levels.
SMOOTHING = 3.0


@dataclass(frozen=True)
class Problem:
    """Members of spread 1, and data on the top level of the first variable."""

    shape: tuple[int, int]
    members: int
    radius: float
    error_std: float
    every: int = 4  # data at every such point each way
    stations: int = 0  # or else at this many random places, each of which sees its nearest point
    levels: int = 1
    variables: int = 1
    smooth: bool = False

    def __str__(self) -> str:
        depth = f" × {self.levels} levels × {self.variables} variables" * (self.levels > 1)
        grid = f"{self.shape[0]} × {self.shape[1]}{depth}"
        return f"{grid}, N = {self.members}, error {self.error_std}, radius {self.radius}"

    def scaled(self, factor: float) -> "Problem":
        """With that many times the rows, and data as dense."""
        shape = round(factor * self.shape[0]), self.shape[1]
        return replace(self, shape=shape, stations=round(factor * self.stations))

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def size(self) -> int:
        return self.variables * self.levels * self.points

    def space(self) -> dict[str, Place]:
        grid = Grid(self.shape)
        place = Columns(grid, np.arange(self.levels)) if self.levels > 1 else grid
        return {f"field{number}": place for number in range(self.variables)}

    def member(self, number: int) -> Array:
        shape = self.variables, self.levels, *self.shape
        field = np.random.default_rng([1, number]).standard_normal(shape)
        if self.smooth:
            field = _smoother(shape[2]) @ field @ _smoother(shape[3]).T
            field = _smoother(self.levels) @ field.reshape(*shape[:2], -1)
        return field.ravel()

    def prior(self, team: Team) -> Ensemble:
        held = range(self.members)[team.split(self.members)[team.rank]]
        block = np.empty((len(held), self.size))
        for row, number in zip(block, held, strict=True):
            row[...] = self.member(number)
        return Ensemble.from_local(block, space=self.space(), comm=team)

    def network(self) -> tuple[Indices, Array | None]:
        """The observed entries, and their coordinates unless the entries imply them."""
        cells = np.arange(self.points).reshape(self.shape)
        if not self.stations:
            return cells[:: self.every, :: self.every].ravel(), None
        places = np.random.default_rng(2).random((self.stations, 2)) * np.subtract(self.shape, 1)
        return cells[tuple(places.round().astype(int).T)], places

    def data(self) -> Observations:
        """Of a truth that is drawn as one more member."""
        entries, places = self.network()
        values = np.random.default_rng(0).normal(self.member(self.members)[entries], self.error_std)
        return Observations(values, entries, self.error_std, coordinates=places)


def _smoother(length: int) -> Array:
    """Its rows have length 1, so that the spread stays 1 up to the edges."""
    gaps = np.abs(np.subtract.outer(np.arange(length), np.arange(length))) / SMOOTHING
    kernel = np.where(gaps < 6, np.exp(-(np.minimum(gaps, 6) ** 2) / 2), 0)
    return kernel / np.linalg.norm(kernel, axis=1, keepdims=True)


COLUMNS = Problem((128, 128), 48, radius=10, error_std=0.5, every=2, levels=30, variables=2)
PLANE = Problem((128, 256), 40, radius=12, error_std=0.5)
PRECISE = Problem((64, 128), 96, radius=12, error_std=0.02)
SCATTERED = replace(PLANE, radius=15, stations=8000)

# The LETKF's other settings that are timed on columns.
COLUMN_SETTINGS = {"stride 3": {"stride": 3}, "vertical radius 8": {"vertical_radius": 8}}
