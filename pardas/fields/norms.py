"""Norms for the corrector. Each maps a block to coordinates in which it is Euclidean."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.fields.bases import bases_of
from pardas.fields.per_entry import PerEntry, per_entry
from pardas.parallel.partition import chunk_length, spans
from pardas.state.description import Space
from pardas.state.places import Grid

# A spread below this share of the values themselves is rounding error.
_ROUNDING = 1e-13


class SobolevNorm:
    """‖u‖² = Σ (c / k^(−decay))², for u / scales = Σ cφ (Mandel & Beezley 2007, equation 8).

    The basis is as for `RandomField`. What lies outside its span does not count: the boundary
    values for "sine", and the least-squares residual for vectors.
    """

    def __init__(
        self, space: Space, basis: str | ArrayLike, *, decay: float, scales: PerEntry = 1.0
    ) -> None:
        require_number("decay", decay, least=0)
        self._scales = _positive_scales(scales, space)
        self._bases = bases_of(space, basis)
        with np.errstate(over="ignore"):
            self._factors = np.concatenate([b.wavenumbers for _, b in self._bases]) ** float(decay)
        # Past this, rounding error in the shortest wave outweighs a field made of the longest.
        if self._factors.max() > 1 / _ROUNDING:
            most = np.log(1 / _ROUNDING) / np.log(max(b.wavenumbers.max() for _, b in self._bases))
            raise InputError(
                f"decay must be at most {np.floor(10 * most) / 10:g} for this basis, not "
                f"{decay:g}, or the norm would measure rounding error"
            )

    def __call__(self, block: Array) -> Array:
        block = _members(block, len(self._scales))
        coordinates = np.empty((len(block), len(self._factors)))
        for rows in spans(len(block), chunk_length(block.shape[1])):
            scaled = block[rows] / self._scales
            parts = [basis.coefficients(scaled[:, entries]) for entries, basis in self._bases]
            coordinates[rows] = np.hstack(parts) * self._factors
        return coordinates


class ScaledNorm:
    """‖u‖² = Σ (u / scale)², for states with mixed units.

    `scales` has one value for each entry, or for each variable of `space` by name. Without
    `scales`, the corrector takes them from the forecast's spread at each analysis.
    """

    def __init__(self, scales: PerEntry | None = None, space: Space | None = None) -> None:
        self._scales: Array | None = None
        if scales is not None:
            if space is None:
                if isinstance(scales, Mapping) or not (size := as_floats(scales, "scales").size):
                    raise InputError("scales must have a value for each entry, or come with space")
                space = Grid(size)
            self._scales = _positive_scales(scales, space)

    def __call__(self, block: Array) -> Array:
        if self._scales is None:
            raise InputError("this norm has no scales yet; call fitted(ensemble) first")
        return _members(block, len(self._scales)) / self._scales

    def fitted(self, ensemble: Ensemble) -> ScaledNorm:
        """This norm, with the ensemble's spread for scales if it has none. Collective.

        A named variable has one scale, its root-mean-square spread; in a state without names,
        each entry has its own. What has no spread does not count, unless nothing has any.
        """
        if self._scales is not None:
            return self
        spread, fitted = scale_spreads(ensemble), ScaledNorm()
        fitted._scales = np.where(spread > 0, spread, np.inf if spread.any() else 1)
        return fitted


def scale_spreads(ensemble: Ensemble) -> Array:
    mean, spread = ensemble.moments()
    spread = np.where(spread > _ROUNDING * np.abs(mean), spread, 0)
    if isinstance(ensemble.space, Mapping):
        for variable in ensemble.state:
            spread[variable.entries] = np.sqrt(np.mean(spread[variable.entries] ** 2))
    return spread


def _positive_scales(scales: PerEntry, space: Space) -> Array:
    values = per_entry("scales", scales, space)
    if not (values > 0).all():
        raise InputError(f"scales must be above 0, not {values.min():g}")
    return values


def _members(block: Array, width: int) -> Array:
    block = as_floats(block, "members")
    if block.ndim != 2 or block.shape[1] != width:
        raise InputError(f"the norm is for (members, {width}) blocks, not {block.shape}")
    return block
