"""Functions φ that a field u = Σ cφ is made of, and the maps between u and c."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, non_finite_rows, require_choice
from pardas.errors import InputError
from pardas.state.description import Space, State
from pardas.state.places import Columns, Grid


class Basis(ABC):
    """r functions with n values each. The attributes are (r,)."""

    wavenumbers: Array  # 1 for the smoothest function
    mean_squares: Array

    @abstractmethod
    def values(self, coefficients: Array) -> Array:
        """(m, n) fields from their (m, r) coefficients."""

    @abstractmethod
    def coefficients(self, values: Array) -> Array:
        """(m, r) coefficients of (m, n) fields."""


class Vectors(Basis):
    """A user's (r, n) rows, the most important first."""

    def __init__(self, vectors: ArrayLike, width: int) -> None:
        rows = as_floats(vectors, "basis")
        if rows.ndim < 2 or len(rows) == 0 or rows[0].size != width:
            raise InputError(
                f"basis must have the shape (vectors, {width}), one state a row, not {rows.shape}"
            )
        self._rows = rows.reshape(len(rows), width).copy()
        for row in non_finite_rows(self._rows)[:1]:
            raise InputError(f"basis vector {row} holds NaN or infinity")
        if not rows.any():
            raise InputError("basis is zero everywhere")
        self.wavenumbers = np.arange(1.0, len(rows) + 1)
        self.mean_squares = np.mean(self._rows**2, axis=1)

    def values(self, coefficients: Array) -> Array:
        return coefficients @ self._rows

    def coefficients(self, values: Array) -> Array:
        # One product a member, so that copies stay tied wherever in a block they are.
        return (values[:, None, :] @ self._least_squares)[:, 0]

    @cached_property
    def _least_squares(self) -> Array:
        return np.asarray(np.linalg.pinv(self._rows, rcond=1e-13), dtype=np.float64)


class Waves(Basis):
    """Waves on a grid. An axis of one point takes no part."""

    def __init__(self, grid: Grid) -> None:
        long = [axis for axis, points in enumerate(grid.shape) if points > 1]
        self._shape = tuple(grid.shape[axis] for axis in long)
        self._axes = tuple(range(1, len(long) + 1))
        along = [self._along(grid.shape[axis]) for axis in long]
        squares = [(k / grid.spacing[axis]) ** 2 for axis, (k, _) in zip(long, along, strict=True)]
        physical = np.sqrt(reduce(np.add.outer, squares)).ravel()
        self.wavenumbers = np.maximum(1, physical / physical[physical > 0].min())
        self.mean_squares = reduce(np.multiply.outer, [square for _, square in along]).ravel()

    @abstractmethod
    def _along(self, points: int) -> tuple[Array, Array]:
        """Each wave's cycles per grid step along one axis, and its mean square."""


class Sines(Waves):
    """Products of sin kx for x from 0 to π. They vanish at the first and last point of an axis."""

    def _along(self, points: int) -> tuple[Array, Array]:
        if points < 3:
            raise InputError("basis 'sine' vanishes at both ends, so an axis needs 3 points, not 2")
        steps = points - 1
        return np.arange(1, steps) / (2 * steps), np.full(steps - 1, steps / (2 * points))

    @property
    def _interior(self) -> tuple[slice, ...]:
        return (slice(None), *[slice(1, -1)] * len(self._axes))

    def values(self, coefficients: Array) -> Array:
        from scipy.fft import dstn

        fields = np.zeros((len(coefficients), *self._shape))
        inside = fields[self._interior]
        inside[...] = dstn(coefficients.reshape(inside.shape), 1, axes=self._axes)
        return fields.reshape(len(fields), -1) / 2 ** len(self._axes)

    def coefficients(self, values: Array) -> Array:
        from scipy.fft import idstn

        inside = values.reshape(-1, *self._shape)[self._interior]
        return idstn(inside, 1, axes=self._axes).reshape(len(values), -1) * 2 ** len(self._axes)


class Cosines(Waves):
    """Products of cos kx for x from 0 to π. They have no slope across the boundary."""

    def _along(self, points: int) -> tuple[Array, Array]:
        mean_squares = np.full(points, (points + 1) / (2 * points))
        mean_squares[[0, -1]] = 1
        return np.arange(points) / (2 * (points - 1)), mean_squares

    @cached_property
    def _counts(self) -> Array:
        """How often the transform counts each wave: twice, but for an axis's first and last."""
        along = [np.r_[1.0, np.full(points - 2, 2.0), 1.0] for points in self._shape]
        return reduce(np.multiply.outer, along)

    def values(self, coefficients: Array) -> Array:
        from scipy.fft import dctn

        halved = coefficients.reshape(-1, *self._shape) / self._counts
        return dctn(halved, 1, axes=self._axes).reshape(coefficients.shape)

    def coefficients(self, values: Array) -> Array:
        from scipy.fft import idctn

        halved = idctn(values.reshape(-1, *self._shape), 1, axes=self._axes)
        return (halved * self._counts).reshape(values.shape)


class Fourier(Waves):
    """sin(k·x + π/4) for k of both signs and x from 0 to 2π, the end left out (Hartley's basis).

    The waves k and −k are a rotation of cos k·x and sin k·x, so nothing complex is stored.
    """

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self.mean_squares = self.mean_squares / 2

    def _along(self, points: int) -> tuple[Array, Array]:
        return np.fft.fftfreq(points).astype(np.float64), np.ones(points)

    def values(self, coefficients: Array) -> Array:
        from scipy.fft import fftn

        waves = fftn(coefficients.reshape(-1, *self._shape), axes=self._axes)
        return (waves.real - waves.imag).reshape(coefficients.shape) / math.sqrt(2)

    def coefficients(self, values: Array) -> Array:
        return self.values(values) * (2 / values.shape[1])


class Layered(Basis):
    """Horizontal waves times cosines over the levels, since top and bottom are free and apart.

    Half a wave from the first level to the last has wavenumber 1. Absent cells are cut out.
    """

    def __init__(self, columns: Columns, across: Basis) -> None:
        self._columns, self._across, count = columns, across, len(columns.levels)
        orders = np.arange(count)
        self._cosines = np.cos(np.pi * np.outer(orders, orders) / max(count - 1, 1))
        self.wavenumbers = np.hypot.outer(orders, across.wavenumbers).ravel()
        self.mean_squares = np.outer(np.mean(self._cosines**2, axis=0), across.mean_squares).ravel()

    def values(self, coefficients: Array) -> Array:
        columns, count = self._columns, len(self._cosines)
        layers = self._cosines @ coefficients.reshape(len(coefficients), count, -1)
        fields = self._across.values(layers.reshape(-1, layers.shape[2]))
        fields = fields.reshape(len(coefficients), count, -1)
        return fields[:, *columns.locate(np.arange(columns.size))]

    def coefficients(self, values: Array) -> Array:
        """Absent cells count as 0."""
        columns, count = self._columns, len(self._cosines)
        fields = np.zeros((len(values), count, columns.horizontal.size))
        fields[:, *columns.locate(np.arange(columns.size))] = values
        layers = self._across.coefficients(fields.reshape(-1, fields.shape[2]))
        found = np.linalg.solve(self._cosines, layers.reshape(len(values), count, -1))
        return np.asarray(found, np.float64).reshape(len(values), -1)


WAVES: dict[str, type[Sines | Cosines | Fourier]] = {
    "sine": Sines,
    "cosine": Cosines,
    "fourier": Fourier,
}


def bases_of(space: Space, basis: str | ArrayLike) -> list[tuple[slice, Basis]]:
    """Entries with their basis: waves for each variable, or vectors for the whole state."""
    width = State.of(space).width
    if not isinstance(basis, str):
        return [(slice(0, width), Vectors(basis, width))]
    require_choice("basis", basis, WAVES)
    found: list[tuple[slice, Basis]] = []
    for variable in State.of(space, width):
        if variable.place.size == 1:
            found.append((variable.entries, Vectors([[1.0]], 1)))
        elif isinstance(variable.place, Grid):
            found.append((variable.entries, WAVES[basis](variable.place)))
        elif isinstance(columns := variable.place, Columns):
            [(_, across)] = bases_of({variable.name: columns.horizontal}, basis)
            found.append((variable.entries, Layered(columns, across)))
        else:
            raise InputError(
                f"basis {basis!r} needs a Grid, but {variable.name!r} is on scattered points; "
                "give basis vectors instead"
            )
    return found
