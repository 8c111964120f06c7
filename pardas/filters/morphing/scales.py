"""What an image holds beyond its noise, found scale by scale, so that a feature's area counts."""

from collections.abc import Iterator

import numpy as np

from pardas.arrays import Array
from pardas.parallel.random import generator
from pardas.state.places import Grid

# Noise alone seldom gives a band this many times its expected energy over a window.
_CHANCE = 2
# That window's width, in widths of the band.
_WINDOW = 2
# Pure noise seldom stands out by this many standard deviations, at any scale and place.
DETECTED = 5


class Scales:
    """Bands an octave apart that sum to the image. `variances` are infinite at missing pixels."""

    def __init__(self, grid: Grid, variances: Array) -> None:
        self._periodic = grid.periodic
        self._seen = np.isfinite(variances)
        self._std = np.sqrt(np.where(self._seen, variances, 0))
        self._cover = np.maximum(self._blur(self._seen * 1.0, 0.8), 0.1)
        self._widths = 0.8 * 2.0 ** np.arange(np.clip(int(np.log2(min(grid.shape))) - 1, 1, 5))
        self._windows = _WINDOW * np.r_[0.6, self._widths]
        # Gaps tie pixels together, so each band's share of the noise is measured.
        draws = generator(0, "scales").standard_normal((1 + 2**15 // grid.size, *grid.shape))
        shares = [np.mean(band**2) for band in self._bands(draws * self._std)]
        local = self._filled(self._std**2)
        self._noise = [
            self._blur(local, window) * share / local.mean()
            for window, share in zip(self._windows, shares, strict=True)
        ]

    def gains(self, values: Array) -> list[Array]:
        """The share of each band that is signal, at each cell: a local Wiener filter."""
        gains = []
        for band, window, noise in zip(
            self._bands(values), self._windows, self._noise, strict=True
        ):
            energy = self._blur(band**2, window)
            excess = np.maximum(energy - _CHANCE * noise, 0)
            gains.append(np.divide(excess, energy, out=excess, where=excess > 0))
        return gains

    def filtered(self, values: Array, gains: list[Array]) -> Array:
        return np.asarray(sum(g * band for g, band in zip(gains, self._bands(values), strict=True)))

    def error(self, normal: Array, gains: list[Array]) -> Array:
        """A draw of the error of `filtered`, whose variance in a band is the gain × the noise's."""
        return self.filtered(self._std * normal, [np.sqrt(gain) for gain in gains])

    def significance(self, values: Array) -> float:
        """The largest departure from 0 at any scale, in standard deviations of its noise."""
        weights = np.divide(1, self._std**2, out=np.zeros(self._std.shape), where=self._seen)
        largest = 0.0
        for width in self._widths:
            # The square of a Gaussian kernel is a narrower one, over 4π width².
            variance = self._blur(weights, width / np.sqrt(2), "constant") / (4 * np.pi * width**2)
            scores = abs(self._blur(weights * values, width, "constant"))[self._seen]
            largest = max(largest, np.max(scores / np.sqrt(variance[self._seen])))
        return largest

    def _bands(self, values: Array) -> Iterator[Array]:
        finer = whole = self._filled(values)
        for width in self._widths:
            coarser = self._blur(whole, width)
            yield finer - coarser
            finer = coarser
        yield finer

    def _filled(self, values: Array) -> Array:
        """Gaps take the mean of the pixels beside them, and fade to 0 away from any."""
        return np.where(self._seen, values, self._blur(values * self._seen, 0.8) / self._cover)

    def _blur(self, values: Array, width: float, edge: str = "reflect") -> Array:
        from scipy.ndimage import gaussian_filter

        modes = ["wrap" if wraps else edge for wraps in self._periodic]
        return np.asarray(gaussian_filter(values, width, mode=modes, axes=(-2, -1)))
