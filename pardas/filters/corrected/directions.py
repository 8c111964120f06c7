"""The few directions of the state in which the hybrid estimates a density.

They are those that the operator reads, and entries that depend on those in a way that no
regression follows. Every rank holds the members' coordinates, which have mean zero and unit
covariance. The rest of a member follows by regression, and keeps its own residual.
"""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from pardas.arrays import Array, Indices, as_floats
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.corrected.subspace import Subspace, particle_log_density
from pardas.observations.observations import Observations
from pardas.observations.operators import FunctionOperator, StackedOperator
from pardas.parallel.partition import chunk_length, spans

MOST_PROBED = 64  # entries, each at the cost of a prediction from all members


class Directions:
    def __init__(self, prior: Ensemble, data: Observations, seed: int) -> None:
        self._prior, self._data = prior, data
        self._space = Subspace(*_without_unread_entries(prior, data), seed)
        self.seen = self._space.rank

    def coordinates(self, most: int) -> Array:
        """All members' (N, r) coordinates: the seen ones, then others while r is below `most`."""
        prior = self._prior
        points = prior.team.concatenate(self._space.members.local, prior.partition)
        while points.shape[1] < min(most, prior.width):
            if (curved := _most_curved(prior, points, self.seen)) is None:
                break
            points = np.column_stack([points, curved])
        return points

    def log_likelihood(self, points: Array) -> Array:
        """Particles may stray where the operator or the likelihood is NaN. They are impossible."""
        data, given = self._data, self._data.likelihood

        def without_nan(values: Array, predicted: Array, std: Array) -> Array:
            assert callable(given)
            log = as_floats(given(values, predicted, std), "the likelihood's result")
            return np.where(np.isnan(log), -np.inf, log)

        def of_predictions(predicted: Array) -> Array:
            likelihood = without_nan if callable(given) else given
            return particle_log_density(likelihood, data.values, predicted, data.errors)

        return self._space.evaluate_shared(points[:, : self.seen], of_predictions)


def moved(members: Ensemble, prior: Ensemble, points: Array, moves: Array) -> Ensemble:
    """`members` after moves of this rank's (m, r) `points`, by the regression in `prior`."""
    regression = prior.weighting.scale[prior.rows] ** 2 * points.T
    block = np.empty(members.local.shape)
    for columns in _chunks(prior):
        slopes = prior.team.sum(regression @ prior.with_local(prior.local[:, columns]).centred()[1])
        block[:, columns] = members.local[:, columns] + moves @ slopes
    return members.with_local(block)


def _chunks(prior: Ensemble) -> list[slice]:
    return list(spans(prior.width, chunk_length(max(prior.partition.counts), least=16)))


def _most_curved(prior: Ensemble, points: Array, seen: int) -> Array | None:
    """The standardised residual of the entry that curves most with the seen coordinates.

    It must earn the curve's coefficients, and its being picked among all entries, by Schwarz's
    criterion.
    """
    team, scale, rows = prior.team, prior.weighting.scale[:, None], prior.rows
    first, second = np.triu_indices(seen)
    bent = np.tanh(points[:, :seen])
    curves = np.hstack([points[:, first] * points[:, second], bent])
    lines = np.column_stack([np.ones(len(points)), points])
    curves = scale * curves
    curves -= scale * lines @ np.linalg.lstsq(scale * lines, curves, rcond=None)[0]
    basis, sizes, _ = np.linalg.svd(curves, full_matrices=False)
    basis = basis[:, sizes > 1e-6]
    price = basis.shape[1] * math.log(prior.ess) + 2 * math.log(prior.width)
    best, found = -math.expm1(-price / prior.ess), None
    for columns in _chunks(prior):
        anomalies = prior.with_local(prior.local[:, columns]).centred()[1]
        slopes = team.sum((scale**2 * points)[rows].T @ anomalies)
        residuals = anomalies - points[rows] @ slopes
        left = team.sum(scale[rows, 0] ** 2 @ residuals**2)
        left[left <= 1e-10 * np.sum(slopes**2, axis=0)] = np.inf  # rounding
        shares = np.sum(team.sum((scale * basis)[rows].T @ residuals) ** 2, axis=0) / left
        at = int(team.max(float(shares.round(9).argmax())))
        if team.any(bool(shares[at] > best + 1e-9)):
            best, found = shares[at], residuals[:, at] / np.sqrt(left[at])
    return None if found is None else team.concatenate(found, prior.partition)


def _without_unread_entries(prior: Ensemble, data: Observations) -> tuple[Ensemble, Observations]:
    """A function does not say which entries it reads, so it is asked."""
    operator = data.operator
    if not isinstance(operator, FunctionOperator | StackedOperator) or prior.width > MOST_PROBED:
        return prior, data
    read, background = _read_entries(prior, operator), prior.member(prior.weighting.heaviest)
    if len(read) in (0, prior.width):
        return prior, data

    def of_read(block: Array) -> Array:
        whole = np.tile(background, (len(block), 1))
        whole[:, read] = block
        return operator(whole)

    narrow = copy(data)
    narrow.operator = narrow._given_operator = FunctionOperator(
        of_read, len(data), np.arange(len(data))
    )
    narrow._whole_state = False
    return prior.with_local(prior.local[:, read]), narrow


def _read_entries(prior: Ensemble, operator: Callable[[Array], Array]) -> Indices:
    """Those at which any member's prediction changes if the entry takes the mean's value."""
    mean, block, changes = prior.mean(), prior.local, np.zeros(prior.width)
    with prior.team.together(), np.errstate(all="ignore"):
        if len(block):
            before, trial = operator(block), block.copy()
            for entry in range(prior.width):
                trial[:, entry] = mean[entry]
                changes[entry] = not np.allclose(operator(trial), before, rtol=1e-13, atol=0)
                trial[:, entry] = block[:, entry]
    return np.flatnonzero(prior.team.max(changes))
