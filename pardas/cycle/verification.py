"""The forecast beside the observations, before it has seen them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.loop import Collector
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.counts import Counts
from pardas.observations.likelihoods import Additive, by_kind
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, MatrixOperator, is_sparse
from pardas.parallel.random import generator
from pardas.parallel.transpose import by_state, my_columns

MOST_VERIFIED, MOST_VALUES = 1000, 2**20
_KEYS = ("value", "error_std", "forecast_mean", "forecast_spread", "rank", "crps", "score", "cell")
OBSERVED = tuple(f"observation_{key}" for key in _KEYS)


def verified_count(observations: int, members: int) -> int:
    """A sample serves as well as all, and keeps the cost and the results file small."""
    return max(1, min(observations, MOST_VERIFIED, MOST_VALUES // members))


def verify(forecast: Ensemble, data: Observations, most: int, seed: int) -> dict[str, Array]:
    """Scores for up to `most` observations, evenly spread. "cell" holds state entries."""
    if min(most, len(data)) == 0:
        return {}
    data.check(forecast.width)
    sample = np.arange(len(data)) if len(data) <= most else np.arange(most) * len(data) // most
    data = data if len(data) <= most else data.select(sample)
    operator, values, std = data.operator, data.values, data.errors.std
    team, members = forecast.team, forecast.partition
    with team.together():
        predicted = operator(forecast.local) if len(forecast.local) else np.empty((0, len(sample)))
    misfits = by_state(predicted - values, team, members).T
    noise, kinds = (
        forecast.random(seed, "verify").normal(len(sample)),
        by_kind(data.likelihood, len(data)),
    )
    with np.errstate(all="ignore"):  # the analysis says what is wrong with such predictions
        for kind, own in kinds:
            if isinstance(kind, Additive | Counts):
                noise[:, own] = kind.errors(predicted[:, own], std[own], noise[:, own])
        noise = by_state(noise, team, members).T
        mine, shares = my_columns(np.arange(len(sample)), team, members), np.zeros(len(sample))
        if not data.is_gaussian:
            shares = generator(seed, "ties").random(len(sample))
        scores = np.zeros((4, len(sample)))
        scores[:, mine] = _scores(
            misfits, noise, shares[mine] if data.has_counts else None, forecast
        )
        mean, spread, rank, crps = team.sum(scores)
        mean += values
        normal = np.full(len(sample), np.nan)
        for kind, own in kinds if not data.is_gaussian else ():
            if isinstance(kind, Additive | Counts):
                given = (column[own] for column in (values, mean, spread, std, shares))
                normal[own] = _normal_score(kind.probability_below(*given))
            else:  # nothing can be drawn from a user's likelihood
                rank[own] = crps[own] = np.nan
    if data.is_gaussian:
        normal = (values - mean) / np.hypot(spread, std)
    columns = (values, std, mean, spread, rank, crps, normal, _entries(operator, len(sample)))
    return dict(zip(OBSERVED, columns, strict=True))


def _normal_score(probability: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(probability.clip(1e-15, 1 - 1e-15))


def _scores(misfits: Array, noise: Array, ties: Array | None, forecast: Ensemble) -> list[Array]:
    """From (p, N) predictions less values. Ranks and the CRPS include the observations' errors.

    A count often equals its value; `ties` is the share of that weight which ranks below it.
    """
    weights = forecast.weights
    mean = misfits @ weights
    spread = np.sqrt((misfits - mean[:, None]) ** 2 @ weights * forecast.weighting.unbiasing)
    perturbed = misfits + noise
    perturbed = perturbed if ties is None else np.where(abs(perturbed) < 1e-6, 0, perturbed)
    rank = (perturbed < 0) @ weights
    if ties is not None:
        rank += ties * ((perturbed == 0) @ weights)
    if weights[0] == weights[forecast.weighting.heaviest] == weights.min():
        perturbed.sort(axis=1)
    else:
        order = perturbed.argsort(axis=1)
        perturbed, weights = np.take_along_axis(perturbed, order, axis=1), weights[order]
    below = np.cumsum(weights, axis=-1) - weights / 2
    crps = 2 * np.sum(weights * perturbed * ((perturbed > 0) - below), axis=1)
    return [mean, spread, rank, crps]


def _entries(operator: object, count: int) -> Array:
    """The entry that each observation is of, or nearest to; −1 for other quantities."""
    if isinstance(operator, IndexOperator):
        return operator.entries.astype(np.float64)
    if isinstance(operator, MatrixOperator) and is_sparse(operator.matrix):
        return np.ravel(operator.matrix.argmax(axis=1)).astype(np.float64)
    return np.full(count, -1.0)


@dataclass(frozen=True)
class Verification(Collector):
    """Rows of `width` scores, padded with NaN, in which cells stand for state entries."""

    width: int
    cell_of_entry: Indices

    def forecast(self, members: Ensemble, data: Observations, seed: int) -> Mapping[str, Array]:
        rows = np.full((len(OBSERVED), self.width), np.nan)
        if found := verify(members, data, self.width, seed):
            *scores, entries = found.values()
            cells = self.cell_of_entry[entries.astype(np.intp)]
            rows[:, : len(entries)] = [
                *scores,
                np.where((entries >= 0) & (cells >= 0), cells, np.nan),
            ]
        return dict(zip(OBSERVED, rows, strict=True))
