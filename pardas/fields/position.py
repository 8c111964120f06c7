"""Random errors of position: members moved by smooth one-to-one warps."""

import numpy as np

from pardas.arrays import Array, require_integer, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.fields.random_field import RandomField
from pardas.morphing import Warp
from pardas.parallel.random import MemberRandom, derive
from pardas.state.description import Space, State
from pardas.state.places import Columns, Grid

# The waves' root-mean-square size over that of the whole displacement, unless they are too steep.
WAVE_SHARE = 0.5
# x + T(x) is one-to-one if T changes by less than the distance between any two points.
STEEPEST = 0.5


def displaced(ensemble: Ensemble, std: float, *, seed: int = 0) -> Ensemble:
    """The members, each moved by its own smooth random warp. Collective.

    A warp is a bulk shift plus long waves, is one-to-one, and moves all variables together.
    `std` is the root-mean-square displacement along each axis, in the units of the grid's spacing.
    """
    with ensemble.team.together():
        require_number("std", std, least=0)
        require_integer("seed", seed, least=0)
        grid = common_plane(ensemble.space)
    settings = np.array([std, derive(seed) % 2**32], dtype=float)
    ensemble.team.require_same("the std and seed of a displacement", settings)
    moved = ensemble.writable(overwrite=False)
    displace(moved.local, grid, std, derive(seed, "position"), ensemble.rows)
    return moved


def common_plane(space: Space | None) -> Grid:
    """The 2-D grid that all variables are on."""
    need = "positions can be perturbed only if all variables share a 2-D grid that is not periodic"
    if space is None:
        raise InputError(f"{need}, but the state has no space")
    first, *others = State.of(space)
    grid = first.place
    if not isinstance(grid, Grid):
        where = "columns" if isinstance(grid, Columns) else "scattered points"
        raise InputError(f"{need}, but {first.name!r} is on {where}")
    if len(grid.shape) != 2 or min(grid.shape) < 2 or any(grid.periodic):
        raise InputError(f"{need}, but {first.name!r} is on {grid}")
    for other in others:
        if other.place != grid:
            raise InputError(f"{need}, but {first.name!r} and {other.name!r} are on different ones")
    return grid


def displace(block: Array, grid: Grid, std: float, seed: int, members: slice) -> None:
    """Move a rank's members in place. Not collective."""
    if std == 0:
        return
    waves = RandomField({"y": grid, "x": grid}, "cosine", decay=2, modes=3, std=WAVE_SHARE * std)
    spacing = np.reshape(grid.spacing, (2, 1, 1))
    for member, state in enumerate(block, members.start):
        rng = MemberRandom(seed, slice(member, member + 1))
        bends = _gentle(waves.draw(rng).reshape(2, *grid.shape), grid, std)
        # The shift supplies the variance that the waves leave.
        left = np.maximum(std**2 - np.mean(bends**2, axis=(1, 2)), 0)
        shift = np.sqrt(left) * rng.generator(0).standard_normal(2)
        warp = Warp((bends + shift[:, None, None]) / spacing)
        state[:] = warp.apply(state.reshape(-1, *grid.shape)).reshape(-1)


def _gentle(waves: Array, grid: Grid, std: float) -> Array:
    """(2, ny, nx) waves without their mean, scaled down if they are too steep or too high."""
    waves = waves - waves.mean(axis=(1, 2), keepdims=True)
    # This bounds the norm of the gradient everywhere, between the grid's points too.
    slopes = [
        np.linalg.norm(np.diff(waves, axis=axis), axis=0).max() / step
        for axis, step in enumerate(grid.spacing, 1)
    ]
    height = np.sqrt(np.mean(waves**2, axis=(1, 2)).max())
    return waves / max(1.0, np.hypot(*slopes) / STEEPEST, height / std)
