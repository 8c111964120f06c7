"""What the warp leaves of the data: linear analyses, weighed by their risk, and then the rest."""

from itertools import combinations

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.morphing.image import Image
from pardas.filters.morphing.linear import Direct
from pardas.filters.morphing.scales import DETECTED

# Members that were not morphed can hold ghosts that no pixel shows, so they must gain this χ².
_HANDICAP = 4
# At stations they must gain this many standard errors.
_CLEARLY = 2
# They are not worth a local analysis if their global one leaves this many times the error.
_HOPELESS = 30
# The local radius in lengths of the feature, its range in cells, and its least in station gaps.
_LENGTHS, _RADII, _GAPS = 3, (4, 12), 2.5
# The share of variance added for errors that no member spans and the noise hides. It is measured.
_UNSEEN = 0.6


def after_image(
    prior: Ensemble, morphed: Ensemble, image: Image, left: Array, length: float, seed: int
) -> Ensemble:
    """`left` is the share of each datum's log-likelihood that `morphed` has not had."""
    direct, whole = image.direct, np.ones(len(left))
    radius = np.clip(_LENGTHS * length, *_RADII)
    analyses = [direct.globally(morphed, left)]
    analyses.append(direct.locally(morphed, analyses[0], left, radius))
    risks = [_risk(analysis, direct) for analysis in analyses]
    # Members can be blended only if they weigh the same.
    if np.array_equal(prior.weights, morphed.weights):
        analyses.append(plain := direct.globally(prior, whole))
        risks.append(_risk(plain, direct, _HANDICAP))
        errors = [max(float(misfit @ misfit) - len(misfit), 0) + cost for misfit, cost in risks]
        if errors[2] < _HOPELESS * (errors[0] + np.sqrt(2 * len(left))):
            analyses.append(direct.locally(prior, plain, whole, radius))
            risks.append(_risk(analyses[-1], direct, _HANDICAP))
    shares = blend(*map(np.array, zip(*risks, strict=True)))
    block = np.zeros(morphed.local.shape)
    for share, analysis in zip(shares, analyses, strict=True):
        block += share * analysis.local
    posterior = _with_remainder(morphed.with_local(block), morphed, image, seed)
    return _widened(posterior, prior, direct.layout.field.entries)


def after_stations(
    prior: Ensemble, morphed: Ensemble, direct: Direct, variances: Array, length: float
) -> Ensemble:
    """A local analysis in place of `morphed`, if it clearly predicts omitted stations better.

    `variances` are the errors that morphing took the data to have, over their own.
    """
    count = np.count_nonzero(direct.on_grid)
    if count < 2 or not np.array_equal(prior.weights, morphed.weights):
        return morphed
    gap = np.sqrt(direct.layout.grid.size / count)
    radius = max(np.clip(_LENGTHS * length, *_RADII), _GAPS * gap)
    plain = direct.locally(prior, morphed, np.ones(len(variances)), radius)
    gains = _surprise(morphed, direct, variances) - _surprise(
        plain, direct, np.ones(len(variances))
    )
    return plain if gains.sum() > _CLEARLY * np.linalg.norm(gains) else morphed


def _surprise(analysis: Ensemble, direct: Direct, variances: Array) -> Array:
    """−2 log p(datum | the others), as the analysis implies it if it is linear."""
    misfit, spread = direct.fit(analysis)
    free = np.maximum(1 - spread / variances, 1e-6 + 0.2 * (variances > 1))
    # Student's t, so that no one station decides.
    return 5 * np.log1p(misfit**2 / (4 * variances * free)) + np.log(variances / free)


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


def _risk(analysis: Ensemble, direct: Direct, handicap: float = 0) -> tuple[Array, float]:
    """The misfit, and twice the degrees of freedom: the two terms of Mallows's Cp."""
    misfit, variances = direct.fit(analysis)
    return misfit, 2 * np.minimum(variances, 1).sum() + handicap


def _with_remainder(members: Ensemble, morphed: Ensemble, image: Image, seed: int) -> Ensemble:
    """Add, in place, what the image shows and no member can, with the error of that estimate."""
    layout, scales = image.direct.layout, image.scales
    misfit = image.values - layout.image(members.mean())
    if not members.team.any(scales.significance(misfit) >= DETECTED):
        return members
    gains = scales.gains(misfit)
    # Where the members cannot fit the field, their covariances say little of other variables.
    doubt = np.max(gains, axis=0).ravel()
    for part in set(layout.warped) - {layout.field}:
        unobserved = ~np.isin(np.r_[part.entries], image.direct.entries)
        values = members.local[:, part.entries]
        values += unobserved * doubt * (morphed.local[:, part.entries] - values)
    noise = members.random(seed, "remainder").normal(layout.grid.size)
    for row in noise:
        row[:] = scales.error(row.reshape(layout.grid.shape), gains).ravel()
    noise -= members.team.sum(members.weights[members.rows] @ noise)
    members.local[:, layout.field.entries] += scales.filtered(misfit, gains).ravel() + noise
    return members


def _widened(members: Ensemble, prior: Ensemble, entries: slice) -> Ensemble:
    """In place, as far as the data narrowed them, and never past the prior's spread."""
    before = prior.spread()[entries]
    mean, after = (moment[entries] for moment in members.moments())
    kept = np.divide(after, before, out=np.ones(len(mean)), where=after < before) ** 2
    values = members.local[:, entries]
    values += (np.sqrt(1 + _UNSEEN * (1 - kept)) - 1) * (values - mean)
    return members
