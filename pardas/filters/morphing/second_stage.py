"""What the warp leaves of an image: linear analyses, weighed by their risk, and then the rest."""

from itertools import combinations

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.local.letkf import LETKF
from pardas.filters.morphing.image import Image
from pardas.observations.observations import Observations
from pardas.state.description import State

# Members that were not morphed can hold ghosts that no pixel shows, so they must gain this χ².
_HANDICAP = 4
# They are not worth a local analysis if their global one leaves this many times the error.
_HOPELESS = 30
# A pixel whose error is this many times the members' spread would only cost time.
_IDLE = 30
# The local radius in lengths of the feature, and its range in cells.
_LENGTHS, _RADII = 3, (4, 12)


def second_stage(
    prior: Ensemble, morphed: Ensemble, image: Image, left: Array, length: float, seed: int
) -> Ensemble:
    """`left` is the share of each datum's log-likelihood that `morphed` has not had."""
    radius = float(
        np.clip(_LENGTHS * length, *_RADII) * np.sqrt(np.prod(image.layout.grid.spacing))
    )
    whole = np.ones(len(left))
    analyses = [_global(morphed, image, left)]
    analyses.append(_local(morphed, analyses[0], image, left, radius))
    fits = [_fit(analysis, image) for analysis in analyses]
    # Members can be blended only if they weigh the same.
    if np.array_equal(prior.weights, morphed.weights):
        plain = _global(prior, image, whole)
        analyses.append(plain)
        fits.append(_fit(plain, image, _HANDICAP))
        errors = [max(misfit @ misfit - len(misfit), 0) + cost for misfit, cost in fits]
        if errors[2] < _HOPELESS * (errors[0] + np.sqrt(2 * len(left))):
            analyses.append(_local(prior, plain, image, whole, radius))
            fits.append(_fit(analyses[-1], image, _HANDICAP))
    shares = blend(*map(np.array, zip(*fits, strict=True)))
    block = np.zeros(morphed.local.shape)
    for share, analysis in zip(shares, analyses, strict=True):
        block += share * analysis.local
    return _with_remainder(morphed.with_local(block), image, seed)


def blend(misfits: Array, costs: Array) -> Array:
    """The shares s ≥ 0 that sum to 1 and minimise |s · misfits|² + s · costs."""
    count = len(costs)
    gram = misfits @ misfits.T
    # The ridge shares evenly between analyses that are alike.
    gram += (1e-9 * gram.diagonal().min() + 1e-3) * np.eye(count)
    trials = []
    for size in range(1, count + 1):
        for face in map(list, combinations(range(count), size)):
            solved = np.linalg.solve(
                gram[np.ix_(face, face)], np.c_[np.ones(size), costs[face] / 2]
            )
            shares = np.zeros(count)
            shares[face] = (
                solved[:, 0] * (1 + solved[:, 1].sum()) / solved[:, 0].sum() - solved[:, 1]
            )
            if shares.min() >= 0:
                trials.append(shares / shares.sum())
    return min(trials, key=lambda shares: shares @ gram @ shares + shares @ costs)


def _fit(analysis: Ensemble, image: Image, handicap: float = 0) -> tuple[Array, float]:
    """The whitened misfit, and twice the degrees of freedom: the two terms of Mallows's Cp."""
    mean, spread = (moment[image.entries] for moment in analysis.moments())
    std = image.data.errors.std
    freedom = np.minimum((spread / std) ** 2, 1).sum()
    return (image.data.values - mean) / std, 2 * freedom + handicap


def _tempered(members: Ensemble, image: Image, shares: Array) -> tuple[Array, Array]:
    """Which data can move the members, and their errors."""
    std = image.data.errors.std
    used = np.flatnonzero(_IDLE * members.spread()[image.entries] * np.sqrt(shares) > std)
    return used, std[used] / np.sqrt(shares[used])


def _global(members: Ensemble, image: Image, shares: Array) -> Ensemble:
    used, std = _tempered(members, image, shares)
    if not len(used):
        return members
    return ETKF().analyse(members, Observations(image.data.values[used], image.entries[used], std))


def _local(
    members: Ensemble, fallback: Ensemble, image: Image, shares: Array, radius: float
) -> Ensemble:
    """Of the variables on the grid and of parameters. Others are those of `fallback`."""
    layout = image.layout
    parts = [part for part in layout.state if part in layout.warped or part.place.size == 1]
    columns = np.concatenate([np.r_[part.entries] for part in parts])
    near = members.changed(local=members.local.take(columns, axis=1), described=State.named(parts))
    if len(elsewhere := np.flatnonzero(~image.on_grid & (shares > 0))):
        apart = _global(members, image, np.isin(np.arange(len(shares)), elsewhere) * shares)
        near.local[...] = apart.local[:, columns]
    used, std = _tempered(members, image, shares * image.on_grid)
    if len(used):
        entries = np.searchsorted(columns, image.entries[used])
        data = Observations(image.data.values[used], entries, std)
        near = LETKF(radius=radius).analyse(near, data, overwrite=True)
    block = fallback.local.copy()
    block[:, columns] = near.local
    return members.with_local(block)


def _with_remainder(members: Ensemble, image: Image, seed: int) -> Ensemble:
    """Add, in place, what the image shows and no member can, with the error of that estimate."""
    layout, scales = image.layout, image.scales
    misfit = image.values - layout.image(members.mean())
    gains = scales.gains(misfit)
    noise = members.random(seed, "remainder").normal(layout.grid.size)
    for row in noise:
        row[:] = scales.error(row.reshape(layout.grid.shape), gains).ravel()
    noise -= members.team.sum(members.weights[members.rows] @ noise)
    members.local[:, layout.field.entries] += scales.filtered(misfit, gains).ravel() + noise
    return members
