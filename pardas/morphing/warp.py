"""The mapping I + T of a 2-D grid, and the states between two fields that it joins."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, read_only, require_number
from pardas.errors import InputError, RunError
from pardas.morphing import folds


def require_finite(name: str, values: Array) -> None:
    if not np.isfinite(values).all():
        place = tuple(np.argwhere(~np.isfinite(values))[0].tolist())
        raise InputError(f"{name} must be finite, but holds {values[place]} at {place}")


def require_warp(name: str, warp: Any, shape: tuple[int, ...]) -> None:
    if not isinstance(warp, Warp):
        raise InputError(f"{name} must be a Warp, not {type(warp).__name__}")
    if warp.shape != shape:
        raise InputError(f"{name} is for a grid of shape {warp.shape}, not {shape}")


class Warp:
    """The mapping x ↦ x + T(x). T is bilinear, and keeps its edge values outside the grid.

    `displacement` is T in grid cells, shaped (2, ny, nx), with component 0 along axis 0.
    """

    def __init__(self, displacement: ArrayLike) -> None:
        values = as_floats(displacement, "displacement")
        if values.ndim != 3 or len(values) != 2 or min(values.shape) < 2:
            raise InputError(
                f"displacement must have shape (2, ny, nx) with ny, nx ≥ 2, not {values.shape}"
            )
        require_finite("displacement", values)
        self._displacement = values.copy()

    @classmethod
    def identity(cls, shape: tuple[int, ...]) -> Warp:
        return cls(np.zeros((2, *shape)))

    @property
    def displacement(self) -> Array:
        return read_only(self._displacement)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._displacement.shape[1:]

    def __repr__(self) -> str:
        return f"<Warp of a {self.shape} grid, by up to {np.hypot(*self.displacement).max():.3g}>"

    def apply(self, fields: ArrayLike) -> Array:
        """fields ∘ (I + T), for shape (..., ny, nx). Edge values continue outside the grid."""
        from pardas.morphing.loops import resample

        values = as_floats(fields, "fields")
        if values.shape[-2:] != self.shape:
            raise InputError(
                f"fields must end in the warp's shape {self.shape}, but have shape {values.shape}"
            )
        result = np.empty(values.shape)
        for index in np.ndindex(values.shape[:-2]):
            # Always read-only, so that one compiled version serves.
            resample(read_only(values[index]), self._displacement, result[index])
        return result

    def jacobian(self) -> Array:
        """det(I + ∇T), least over each cell: (ny − 1, nx − 1). The warp folds where it is ≤ 0."""
        return folds.jacobian(self._displacement)

    def repaired(self) -> Warp:
        """This warp if it has no folds, and otherwise a copy smoothed around them."""
        return self if self.jacobian().min() > 0 else Warp(folds.unfolded(self._displacement))

    def inverse(self) -> Warp:
        """(I + T)⁻¹, exact at the grid points, even those that come from outside the grid."""
        from pardas.morphing.loops import invert

        if folded := np.count_nonzero(self.jacobian() <= 0):
            raise InputError(f"the warp folds {folded} cells, so has no inverse; use repaired()")
        reach = np.abs(self._displacement).max() + 1
        ys, xs = (np.r_[-reach, np.arange(n), n - 1 + reach] for n in self.shape)
        moved = np.pad(self._displacement, ((0, 0), (1, 1), (1, 1)), mode="edge")
        back = np.full_like(self._displacement, np.nan)
        invert(ys, xs, ys[:, None] + moved[0], xs + moved[1], back)
        if np.isnan(back).any():
            raise RunError("the warp is too distorted to be inverted to a millionth of a cell")
        return Warp(back)


def morph(template: ArrayLike, field: ArrayLike, warp: Warp, fraction: float) -> Array:
    """(v + λr) ∘ (I + λT), with r = u ∘ (I + T)⁻¹ − v: the template at 0, the field at 1."""
    require_number("fraction", fraction, least=0, most=1)
    v, u = as_floats(template, "template"), as_floats(field, "field")
    if u.shape != v.shape:
        raise InputError(f"field has shape {u.shape}, but template has shape {v.shape}")
    require_warp("warp", warp, u.shape[-2:])
    residual = warp.inverse().apply(u) - v
    return Warp(fraction * warp.displacement).repaired().apply(v + fraction * residual)
