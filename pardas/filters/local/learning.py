"""Inflation that each point learns from the innovations near it (Miyoshi 2011).

With whitened innovations d, forecast variances v and tapers ρ, the factor Δ on the forecast's
covariance is observed as (Σρd² − Σρ) / Σρv, with the variance 2 (Δ + Σρ / Σρv)² / Σρ. A scalar
Kalman update weighs that against the last Δ.
"""

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.gain import ObservedForecast
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.patches import Patch
from pardas.filters.local.selection import Selection

# The standard deviation that the last Δ is taken to have. It sets how fast Δ follows the data.
UNCERTAINTY = 0.04
# Δ stays above 1, since a point that shrank its spread could not learn that it was wrong.
FIRST, LEAST, MOST = 1.1, 1.0001, 4.0


class LocalInflation:
    """A factor for each column; or for each of its heights, where localization is vertical."""

    def __init__(self, prior: Ensemble, observed: ObservedForecast, selection: Selection) -> None:
        sites, by_level = selection.geometry.sites, selection.is_vertical
        self._name = "inflation_by_level" if by_level else "inflation_by_column"
        self._widths = [site.horizontal.size for site in sites]
        sizes = [site.horizontal.size * (len(site.levels) if by_level else 1) for site in sites]
        self._starts = np.cumsum([0, *sizes])
        last = prior.memory.get(self._name, np.empty(0))
        fits = len(last) == self._starts[-1]
        self._last = last if fits else np.broadcast_to(FIRST, self._starts[-1])
        self._learnt = np.zeros(self._starts[-1])
        self._variances = prior.team.sum(observed.scale[prior.rows] ** 2 @ observed.anomalies**2)
        self._misfits = observed.innovation**2

    def excess(self, patch: Patch, level: int, near: Neighbours) -> Array:
        """√Δ − 1 at the patch's solved points."""
        at = self._starts[patch.site] + level * self._widths[patch.site] + patch.solved
        last, count = self._last[at], near.total()
        spread = near.total(self._variances[near.wanted])
        misfit = near.total(self._misfits[near.wanted])
        # Both sides of the gain are multiplied out, since the count and the spread may be 0.
        weight, expected = UNCERTAINTY**2 * count * spread, last * spread + count
        whole = weight * spread + 2 * expected**2
        step = np.divide(weight * (misfit - expected), whole, np.zeros(len(at)), where=whole > 0)
        factors = np.clip(last + step, LEAST, MOST)
        self._learnt[at[count > 0]] = factors[count > 0]
        return np.sqrt(factors) - 1

    def remembered(self, posterior: Ensemble) -> Ensemble:
        """With the factors in its memory, and the mean of √Δ where data reached as "inflation"."""
        learnt = posterior.team.max(self._learnt)
        reached = learnt > 0
        mean = np.sqrt(learnt[reached]).mean() if reached.any() else 1.0
        np.copyto(learnt, self._last, where=~reached)
        return posterior.remembering(**{self._name: learnt}).noting(inflation=float(mean))
