"""Members that have blown up, told by their least and greatest values alone."""

import numpy as np

from pardas.arrays import Array, Indices

# How far beyond the others a member must lie, in widths of their range.
_FAR = 100
# Rain and concentrations span orders of magnitude, honestly.
_FAR_IF_SKEWED = 1e4


def blown_up(extremes: Array) -> tuple[Indices, float, float]:
    """From (members, 2) values: which members, and the range of the calmest three quarters."""
    wildness = np.abs(extremes - np.median(extremes, axis=0)).max(axis=1)
    calm = extremes[np.argsort(wildness, kind="stable")[: max(3, 3 * len(extremes) // 4)]]
    low, high = float(calm.min()), float(calm.max())
    if low == high:
        return np.empty(0, np.int64), low, high
    reach = _FAR * (high - low)
    above = max(_FAR_IF_SKEWED * high, _FAR_IF_SKEWED) if 0 <= low < high / 10 else high + reach
    return np.flatnonzero((extremes[:, 0] < low - reach) | (extremes[:, 1] > above)), low, high
