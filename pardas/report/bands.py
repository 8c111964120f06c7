"""The 90% band about a mean: stored quantiles, or else one that keeps within the bounds."""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri

from pardas.arrays import Array
from pardas.cycle.verification import BAND
from pardas.io.results.reader import Meaning

NAME = f"{BAND[1] - BAND[0]:.0%} band"


def from_moments(mean: Array, spread: Array, meaning: Meaning) -> Array:
    """(2, ...) quantiles of the normal, gamma or beta distribution: for no, one or two bounds."""
    low, high = Meaning().limits if meaning.period else meaning.limits
    levels = np.reshape(BAND, (2,) + (1,) * mean.ndim)
    ends = normal = mean + ndtri(levels) * spread
    with np.errstate(all="ignore"):
        if np.isfinite(low) and np.isfinite(high):
            share = (mean - low) / (high - low)
            size = np.maximum(share * (1 - share) * ((high - low) / spread) ** 2 - 1, 1e-3)
            ends = low + (high - low) * betaincinv(share * size, (1 - share) * size, levels)
        elif np.isfinite(low) or np.isfinite(high):
            bound = low if np.isfinite(low) else high
            shape = ((mean - bound) / spread) ** 2
            ends = np.sort(bound + (mean - bound) * gammaincinv(shape, levels) / shape, axis=0)
    return np.where(np.isfinite(ends), ends, normal).clip(low, high)


def bands(values: Mapping[str, Array], levels: Array, meaning: Meaning) -> dict[str, Array]:
    """(2, times) by name, the widest first, from "mean", "spread" and (times, levels) quantiles."""
    found = {}
    for low in range(min(len(levels) // 2, 2) if "quantiles" in values else 0):
        if levels[low] < 0.5 < levels[-1 - low]:
            name = f"{100 * levels[low]:g}% to {100 * levels[-1 - low]:g}%"
            found[name] = values["quantiles"][:, [low, -1 - low]].T
    return found or {NAME: from_moments(values["mean"], values["spread"], meaning)}
