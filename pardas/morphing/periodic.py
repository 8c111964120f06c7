"""Warps and registration on a grid that wraps around along one axis or both."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array
from pardas.morphing.registration import register
from pardas.morphing.warp import Warp

# Registration sees this share of the period again at each end.
_OVERLAP = 1 / 6


class PeriodicWarp(Warp):
    """T and the fields repeat along the `periodic` axes."""

    def __init__(self, displacement: ArrayLike, periodic: Sequence[bool]) -> None:
        super().__init__(displacement)
        self._periodic = np.array(periodic)

    def apply(self, fields: ArrayLike) -> Array:
        cells, lengths = np.indices(self.shape), np.reshape(self.shape, (2, 1, 1))
        within = (cells + self.displacement) % lengths - cells
        reduced = np.where(self._periodic[:, None, None], within, self.displacement)
        pad = self._periodic * 1
        moved = Warp(_padded(reduced, pad)).apply(_padded(np.asarray(fields), pad))
        return _cropped(moved, pad)

    def repaired(self) -> Warp:
        pad = self._periodic * np.array(self.shape) // 2
        result = _cropped(Warp(_padded(self.displacement, pad)).repaired().displacement, pad)
        # The two ends are repaired apart, which can leave a fold between them.
        shift = result.mean(axis=(1, 2), keepdims=True)
        while Warp(_padded(result, self._periodic * 1)).jacobian().min() <= 0:
            result = shift + 0.8 * (result - shift)
        return PeriodicWarp(result, self._periodic.tolist())

    def inverse(self) -> Warp:
        shift = self._periodic * np.rint(self.displacement.mean(axis=(1, 2))).astype(int)
        rest = self.displacement - shift[:, None, None]
        pad = self._periodic * (np.abs(rest).max(axis=(1, 2)).astype(int) + 2)
        back = _cropped(Warp(_padded(rest, pad)).inverse().displacement, pad)
        return PeriodicWarp(_rolled(back, shift) - shift[:, None, None], self._periodic.tolist())


def register_periodic(field: Array, template: Array, periodic: Sequence[bool]) -> Warp:
    """As `register`, once the two are rolled to overlap best, with the seam where least is."""
    wraps, shape = np.array(periodic), np.array(field.shape)
    activity = np.sum(np.square(np.gradient(_padded(field, wraps * 1))), axis=0)
    activity = _cropped(activity, wraps * 1)
    turn = wraps * np.array([-_quietest(activity.sum(axis=1 - axis)) for axis in range(2)])
    lag = wraps * _best_lag(field, template, np.where(wraps, shape, 2 * shape))
    pad = wraps * np.ceil(_OVERLAP * shape).astype(int)
    found = register(
        _padded(_rolled(field, turn), pad), _padded(_rolled(template, turn - lag), pad)
    ).displacement
    for axis in np.flatnonzero(wraps):
        found = _joined(found.swapaxes(0, axis + 1), pad[axis]).swapaxes(0, axis + 1)
    return PeriodicWarp(_rolled(found, -turn) + lag[:, None, None], periodic).repaired()


def _quietest(profile: Array) -> int:
    from scipy.ndimage import gaussian_filter1d

    return _first_peak(-gaussian_filter1d(profile, len(profile) / 8, mode="wrap"))


def _best_lag(field: Array, template: Array, size: Array) -> Array:
    u, v = (np.fft.rfft2(values - np.median(values), tuple(size)) for values in (field, template))
    overlap = np.fft.irfft2(v * u.conj(), tuple(size))
    lag = np.array(np.unravel_index(_first_peak(overlap.ravel()), overlap.shape))
    return np.asarray((lag + size // 2) % size - size // 2)


def _first_peak(values: Array) -> int:
    """The margin keeps rounding from breaking a tie."""
    return int(np.argmax(values >= values.max() - 1e-9 * np.abs(values).max()))


def _joined(values: Array, pad: int) -> Array:
    """One period along axis 0, with each end faded into the other."""
    fade = (np.arange(2 * pad)[:, None, None] + 0.5) / (2 * pad)
    seam = fade * values[: 2 * pad] + (1 - fade) * values[-2 * pad :]
    return np.concatenate([seam[pad:], values[2 * pad : -2 * pad], seam[:pad]])


def _rolled(values: Array, by: Array) -> Array:
    return np.roll(values, tuple(by), axis=(-2, -1))


def _padded(values: Array, pad: Array) -> Array:
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(n, n) for n in pad], mode="wrap")


def _cropped(values: Array, pad: Array) -> Array:
    return values[..., pad[0] : values.shape[-2] - pad[0], pad[1] : values.shape[-1] - pad[1]]
