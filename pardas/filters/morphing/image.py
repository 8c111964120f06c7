"""Gridded data, registered so that they observe the warp and the aligned fields linearly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import warn
from pardas.filters.morphing.frame import FAINT, Frame, contrast
from pardas.filters.morphing.linear import Direct
from pardas.filters.morphing.scales import DETECTED, Scales
from pardas.morphing import Warp
from pardas.observations.observations import Observations

# A registration's errors are smooth, so an image counts as this many measurements of position.
INDEPENDENT = 8
# The most of an image's log-likelihood that goes to the warps, and to the aligned fields.
_POSITION_SHARE, _AMPLITUDE_SHARE = 0.5, 0.05
# Rows of an operator, their values, their errors' variances, and the cells where they stand.
Rows = tuple[Any, Array, Array, Indices]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Image:
    direct: Direct
    scales: Scales
    values: Array  # on the whole grid, with gaps filled from the nearest pixel
    variances: Array  # infinite where no pixel is near

    @staticmethod
    def among(direct: Direct) -> "Image | None":
        """The image of the field, if the data have a pixel at or beside half of its cells."""
        from scipy.ndimage import distance_transform_edt

        data, layout = direct.data, direct.layout
        entries, field = direct.entries, layout.field.entries
        source = np.full(layout.state.variables[-1].entries.stop, -1)
        source[entries] = np.arange(len(data))
        source = source[field].reshape(layout.grid.shape)
        gaps, nearest = distance_transform_edt(source < 0, return_indices=True)
        if (source < 0).all() or np.median(gaps) > 1:
            return None
        scales = Scales(layout.grid, np.where(source < 0, np.inf, data.errors.std[source] ** 2))
        source = source[tuple(nearest)]
        # Pixels that fill a gap repeat their errors.
        variances = data.errors.std[source] ** 2 * np.sum(gaps < 2) / np.sum(gaps == 0)
        variances[gaps >= 2] = np.inf
        return Image(direct, scales, data.values[source], variances)

    def registered(
        self, frame: Frame, forecast: Ensemble, position_std: float, strain_std: float
    ) -> tuple[Observations, Array]:
        """Observations of T, v + r and ∇T = 0, and the share of each datum that they leave."""
        from scipy.sparse import vstack

        grid, given = frame.layout.grid, self.direct.data.errors.std**2
        if (feature := self._feature(frame)) is None:
            warn(f"the data show no feature in {frame.layout.field.name}, so they cannot place one")
            parts = [self._amplitude(frame, Warp.identity(grid.shape), 0)]
            parts[0][2][self.direct.on_grid] = np.inf
            left: Array = np.where(self.direct.on_grid, 1.0, 0.0)
        else:
            warp = self.direct.layout.register(frame.template, feature)
            seen = warp.apply(np.isfinite(self.variances) * 1.0) > 0.5
            # What is hidden biases all the measurements of position alike.
            doubt = np.hypot(position_std, np.sqrt(INDEPENDENT) * _hidden_length(frame, seen))
            misplacement = _misplacement_variance(frame, frame.template, doubt)
            parts = [
                # Once aligned, two fronts are nearer each other than either is to its true place.
                self._amplitude(frame, warp, doubt / 2),
                self._position(frame, warp, seen, misplacement),
                _strain(frame, strain_std),
            ]
            in_field = np.isin(self.direct.entries, np.r_[self.direct.layout.field.entries])
            left = 1 - given / parts[0][2]
            left -= in_field * given / (given / _POSITION_SHARE + misplacement)
        matrices, *columns = zip(*parts, strict=True)
        values, variances, cells = map(np.concatenate, columns)
        matrix = vstack(matrices, format="csr")
        # Ambient cells are alike in all members, and would only cost time and a warning.
        used = np.isfinite(variances) & (abs(matrix) @ forecast.spread() > 0)
        observed = Observations(
            values[used],
            matrix[used],
            np.sqrt(variances[used]),
            coordinates=grid.coordinates[cells[used]],
        )
        return observed, left

    def _feature(self, frame: Frame) -> Array | None:
        """The image without its noise, if anything stands out from the background."""
        from scipy.ndimage import distance_transform_edt

        unknown = np.isinf(self.variances)
        values = self.values - np.median(self.values[~unknown])
        if self.scales.significance(values) < DETECTED:
            return None
        clean = self.scales.filtered(values, self.scales.gains(values))
        clean = clean[tuple(distance_transform_edt(unknown, return_indices=True)[1])]
        return clean if contrast(clean) > FAINT * contrast(frame.template) else None

    def _position(self, frame: Frame, warp: Warp, seen: Mask, misplacement: float) -> Rows:
        """∇v · T: a front shows how far it moved across itself, but not along."""
        slopes = _slopes(frame.template).reshape(2, -1)
        steepness = np.hypot(*slopes)
        cells = np.flatnonzero(steepness > steepness.max() / 20)
        across = slopes[:, cells]
        matrix = _matrix(frame, [cells, cells + steepness.size], across / frame.unit)
        values = (across * warp.displacement.reshape(2, -1)[:, cells]).sum(axis=0)
        known = np.isfinite(self.variances)
        noise = warp.apply(np.where(known, self.variances, 0)).ravel()[cells]
        return (
            matrix,
            values,
            np.where(seen.ravel()[cells], noise / _POSITION_SHARE + misplacement, np.inf),
            cells,
        )

    def _amplitude(self, frame: Frame, warp: Warp, position_std: float) -> Rows:
        """Each value as given, at the template's cell that the warp takes to its place."""
        grid, variances = frame.layout.grid, self.direct.data.errors.std**2
        places = np.rint(np.indices(grid.shape) + warp.inverse().displacement).astype(np.intp)
        for axis in np.flatnonzero(grid.periodic):
            places[axis] %= grid.shape[axis]
        outside = ((places < 0) | (places >= np.reshape(grid.shape, (2, 1, 1)))).any(axis=0).ravel()
        origin = np.ravel_multi_index(tuple(places), grid.shape, mode="clip").ravel()
        entries, cells = self.direct.entries.copy(), np.zeros_like(self.direct.entries)
        for part in frame.layout.warped:
            own = (self.direct.entries >= part.entries.start) & (
                self.direct.entries < part.entries.stop
            )
            pixels = self.direct.entries[own] - part.entries.start
            cells[own], entries[own] = origin[pixels], origin[pixels] + part.entries.start
            template = frame.state[part.entries].reshape(grid.shape)
            added = _misplacement_variance(frame, template, position_std) * own.sum() / grid.size
            variances[own] = np.where(
                outside[pixels], np.inf, variances[own] / _AMPLITUDE_SHARE + added
            )
        matrix = _matrix(frame, [entries + frame.warp_entries], np.ones((1, len(entries))))
        return matrix, self.direct.data.values, variances, cells


def _strain(frame: Frame, strain_std: float) -> Rows:
    """∇T = 0 on a coarse lattice, which together counts as one observation."""
    grid = frame.layout.grid
    steps = [max(1, length // 8) for length in grid.shape]
    lattice = np.arange(grid.size).reshape(grid.shape)[:: steps[0], :: steps[1]]
    starts = np.concatenate([lattice[:-1].ravel(), lattice[:, :-1].ravel()])
    ends = np.concatenate([lattice[1:].ravel(), lattice[:, 1:].ravel()])
    slopes = np.tile(np.repeat(1 / np.array(steps), [lattice[1:].size, lattice[:, 1:].size]), 2)
    columns = [np.concatenate([cells, cells + grid.size]) for cells in (starts, ends)]
    matrix = _matrix(frame, columns, np.array([-slopes, slopes]) / frame.unit)
    count = len(slopes)
    return matrix, np.zeros(count), np.full(count, count * strain_std**2), np.tile(starts, 2)


def _hidden_length(frame: Frame, seen: Mask) -> float:
    """The feature's length times the share of it that no pixel shows, which misleads the warp."""
    steepness = np.sum(_slopes(frame.template) ** 2, axis=0)
    hidden = steepness[~seen].sum() / (steepness.sum() or 1)
    return float(hidden * frame.length * max(frame.layout.grid.spacing))


def _slopes(image: Array) -> Array:
    from scipy.ndimage import gaussian_filter

    return np.array(np.gradient(gaussian_filter(image, 1.0, mode="nearest")))


def _misplacement_variance(frame: Frame, image: Array, position_std: float) -> float:
    """Per pixel, such that a shift by `position_std` has a χ² of INDEPENDENT in all."""
    per_length = _slopes(image) / np.reshape(frame.layout.grid.spacing, (2, 1, 1))
    return float(position_std**2 * np.sum(per_length**2) / 2 / INDEPENDENT)


def _matrix(frame: Frame, columns: list[Indices], weights: Array) -> Any:
    """Row i is the sum over j of weights[j, i] times entry columns[j][i]."""
    from scipy.sparse import csr_array

    rows = np.tile(np.arange(weights.shape[1]), len(weights))
    shape = (weights.shape[1], frame.warp_entries + len(frame.state))
    return csr_array((weights.ravel(), (rows, np.concatenate(columns))), shape)
