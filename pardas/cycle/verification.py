"""The forecast beside the observations, before it has seen them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.loop import Collector
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.counts import Counts
from pardas.observations.likelihoods import Additive, by_kind
from pardas.observations.observations import Observations
from pardas.observations.operators import (
    FunctionOperator,
    IndexOperator,
    MatrixOperator,
    Operator,
    StackedOperator,
    is_sparse,
    unrecorded,
    untransformed,
)
from pardas.parallel.random import generator
from pardas.parallel.transpose import by_state, my_columns

MOST_VERIFIED, MOST_VALUES = 1000, 2**20
_KEYS = ("value", "error_std", "forecast_mean", "forecast_spread", "rank", "crps", "score")
_KEYS_OF_BAND, _KEYS_OF_PLACE = ("low", "high"), ("source", "index", "cell")
OBSERVED = tuple(f"observation_{key}" for key in (*_KEYS, *_KEYS_OF_BAND, *_KEYS_OF_PLACE))
AGE = "observation_age"  # with windows: how long before its analysis a datum was taken
BAND = (0.05, 0.95)


def verified_count(observations: int, members: int) -> int:
    """A sample serves as well as all, and keeps the cost and the results file small."""
    return max(1, min(observations, MOST_VERIFIED, MOST_VALUES // members))


def _sample(count: int, most: int) -> Indices:
    return np.arange(count) if count <= most else np.arange(most) * count // most


def verify(forecast: Ensemble, data: Observations, most: int, seed: int) -> dict[str, Array]:
    """Scores for up to `most` observations, evenly spread. "cell" holds state entries.

    So does "index", in which −2 − k is output k of a function.
    """
    if min(most, len(data)) == 0:
        return {}
    data.check(forecast.width)
    sample = _sample(len(data), most)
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
                at = own if len(kinds) > 1 else slice(None)
                noise[:, at] = kind.errors(predicted[:, at], std[at], noise[:, at])
        noise = by_state(noise, team, members).T
        mine, shares = my_columns(np.arange(len(sample)), team, members), np.zeros(len(sample))
        if not data.is_gaussian:
            shares = generator(seed, "ties").random(len(sample))
        scores = np.zeros((6, len(sample)))
        scores[:, mine] = _scores(
            misfits, noise, shares[mine] if data.has_counts else None, forecast
        )
        mean, spread, rank, crps, low, high = team.sum(scores)
        mean, low, high = mean + values, low + values, high + values
        normal = np.full(len(sample), np.nan)
        for kind, own in kinds if not data.is_gaussian else ():
            if isinstance(kind, Additive | Counts):
                given = (column[own] for column in (values, mean, spread, std, shares))
                normal[own] = _normal_score(kind.probability_below(*given))
            else:  # nothing can be drawn from a user's likelihood
                rank[own] = crps[own] = low[own] = high[own] = np.nan
            if isinstance(kind, Counts):
                low[own], high[own] = np.rint(low[own]), np.rint(high[own])
    if data.is_gaussian:
        normal = (values - mean) / np.hypot(spread, std)
    source = data.tags.get("source", np.zeros(len(sample)))
    index, is_entry, is_value = observed_places(unrecorded(operator), len(sample))
    place = (source, np.where(is_entry, index, -2 - index), np.where(is_value, index, -1))
    columns = (values, std, mean, spread, rank, crps, normal, low, high, *place)
    return dict(zip(OBSERVED, columns, strict=True))


def _normal_score(probability: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(probability.clip(1e-15, 1 - 1e-15))


def _scores(misfits: Array, noise: Array, ties: Array | None, forecast: Ensemble) -> list[Array]:
    """From (p, N) predictions less values. All but the moments include the observations' errors.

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
    below = weights.cumsum(axis=-1) - weights / 2
    crps = 2 * (weights * perturbed * ((perturbed > 0) - below)).sum(axis=1)
    return [mean, spread, rank, crps, *(_quantile(perturbed, below, level) for level in BAND)]


def _quantile(ordered: Array, below: Array, level: float) -> Array:
    """The kth of N equal members stands at k / (N + 1), so that a band holds what it claims."""
    size = ordered.shape[1]
    target = (level * (size + 1) - 0.5) / size
    if below.ndim == 1:  # the same two members serve every row
        after = int(below.searchsorted(target))
        low, high = max(after - 1, 0), min(after, size - 1)
        part = float(target - below[low]) / max(float(below[high] - below[low]), 1e-300)
        return ordered[:, low] + min(max(part, 0), 1) * (ordered[:, high] - ordered[:, low])
    rows, past = np.arange(len(ordered)), np.count_nonzero(below < target, axis=1)
    left, right = (rows, np.maximum(past - 1, 0)), (rows, np.minimum(past, size - 1))
    share = (target - below[left]) / np.maximum(below[right] - below[left], 1e-300)
    return ordered[left] + share.clip(0, 1) * (ordered[right] - ordered[left])


def observed_places(operator: Operator, count: int) -> Indices:
    """(3, count): the number of the nearest entry or of a function's output, or −1; whether it is
    an entry's; and whether that entry's value is observed as it is.
    """
    places, linear = np.zeros((3, count), np.intp), untransformed(operator)
    if isinstance(linear, StackedOperator):
        for rows, part in linear.by_part():
            if len(rows):
                places[:, rows] = observed_places(part, len(rows))
    elif isinstance(linear, FunctionOperator):
        places[0] = linear.kept
    elif isinstance(linear, MatrixOperator) and not is_sparse(linear.matrix):
        places[0] = -1
    else:
        places[0] = (
            linear.entries
            if isinstance(linear, IndexOperator)
            else np.ravel(linear.matrix.argmax(axis=1))
        )
        places[1], places[2] = True, linear is operator
    return places


class Numbering(Protocol):
    def __getitem__(self, entries: Indices, /) -> Indices: ...


@dataclass(frozen=True)
class Verification(Collector):
    """Rows of `width` scores, padded with NaN, in which cells stand for state entries."""

    width: int
    cell_of_entry: Numbering  # among the stored variables' cells, or −1
    index_of_entry: Numbering | None = None  # among all cells, if some are not stored
    has_ages: bool = False

    def forecast(self, members: Ensemble, data: Observations, seed: int) -> Mapping[str, Array]:
        rows = np.full((len(OBSERVED), self.width), np.nan)
        if found := verify(members, data, self.width, seed):
            *scores, numbers, observed = found.values()
            index, entries = numbers.astype(np.intp), observed.astype(np.intp)
            every = self.cell_of_entry if self.index_of_entry is None else self.index_of_entry
            index = np.where(index >= 0, every[np.maximum(index, 0)], -2 - index)
            cells = np.where(entries >= 0, self.cell_of_entry[entries], -1)
            rows[:, : len(entries)] = [*scores, index, cells]
            rows[-2:][rows[-2:] < 0] = np.nan
        collected = dict(zip(OBSERVED, rows, strict=True))
        if self.has_ages:
            collected[AGE] = np.full(self.width, np.nan)
            if len(data):
                collected[AGE][: len(data)] = data.tags["age"][_sample(len(data), self.width)]
        return collected
