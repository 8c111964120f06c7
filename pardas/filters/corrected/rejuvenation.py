"""Resampling that parts the copies, in each direction as far as its shape allows."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.principal import principal_components, standardised
from pardas.filters.corrected.directions import moved


def rejuvenated(posterior: Ensemble, ancestors: Indices, seed: int) -> Ensemble:
    """The sorted `ancestors` at equal weight, all different, with the posterior's two moments.

    Each copy after the first takes a step that would leave a Gaussian posterior as it is.
    """
    team, copies = posterior.team, posterior.take(ancestors).equally_weighted()
    own = _coordinates(posterior, seed)
    if own.shape[1] == 0:
        return copies
    weights = posterior.weights[posterior.rows]
    second, third, fourth = team.sum(np.array([weights @ own**power for power in (2, 3, 4)]))
    # 1 for a Gaussian. For two modes, it is about the share of the variance that lies within them.
    smooth = np.clip((fourth / second**2 - third**2 / second**3 - 1) / 2, 1e-4, 1)
    is_copy = np.append(False, np.diff(ancestors) == 0)[copies.rows, None]
    widths = is_copy * np.sqrt(smooth) * posterior.ess**-0.2
    old = posterior.with_local(own).take(ancestors).local
    new = np.sqrt(1 - widths**2) * old + widths * copies.random(seed, "jitter").normal(own.shape[1])
    new = copies.with_local(new).centred()[1]
    variances, axes = np.linalg.eigh(team.sum(new.T @ new) / (copies.size - 1))
    new = new @ (axes / np.sqrt(np.maximum(variances, 1e-6))) @ axes.T
    return moved(copies, posterior, own, new - old)


def _coordinates(posterior: Ensemble, seed: int) -> Array:
    """This rank's whitened members, on the axes nearest to the entries if there are as many."""
    team, scaled = posterior.team, standardised(posterior)
    variances, scores = principal_components(scaled)
    if (rank := len(variances)) == 0:
        return scores
    scores = scores / np.sqrt(variances)
    # Rounding can flip or turn principal axes. The axes nearest to given ones stay put.
    given = scaled.local if rank == scaled.width else posterior.random(seed, "axes").normal(rank)
    squares = posterior.weighting.scale[posterior.rows] ** 2
    left, _, right = np.linalg.svd(team.sum((squares * scores.T) @ given))
    return np.asarray(scores @ (left @ right))
