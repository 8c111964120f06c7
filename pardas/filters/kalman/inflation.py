"""Widening an analysis, to make up for sampling and model error."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.by_state import own_mean, own_moments
from pardas.ensemble.ensemble import Ensemble
from pardas.observations.observations import Observations
from pardas.parallel.partition import CHUNK, chunk_length, spans
from pardas.parallel.shares import Shares

# Of the adaptive factor on the variance, as logarithms. It starts at a level that counts for as
# much as FIRST_CYCLES cycles, and forgets over 1 / LEAST_GAIN of them.
FIRST_LEVEL, MOST_LEVEL = 0.08, 1.4
FIRST_CYCLES, LEAST_GAIN = 50, 0.003
PROMPTNESS, MOST_EXCESS = 0.05, 10.0
# Too little spread loses the truth, and too much costs little, so the aim is a little high.
MARGIN = 0.02


def scale_anomalies(posterior: Ensemble, factors: Array | float) -> None:
    """In place. An entry whose factor is 1 keeps its bits."""
    if posterior.weighting.collapsed:
        return
    shares = Shares(posterior.width, posterior.team)
    for columns, mean in shares.to_holders(own_mean(posterior, shares)[None], posterior.partition):
        own = factors[columns] if isinstance(factors, np.ndarray) and factors.ndim else factors
        _widen(posterior.local[:, columns], mean[0], own)


def _widen(block: Array, mean: Array, factors: Array | float) -> None:
    if block.size <= CHUNK:
        block += (block - mean) * (factors - 1)
        return
    factors = np.broadcast_to(factors, mean.shape)
    for columns in spans(len(mean), chunk_length(len(block), least=16)):
        block[:, columns] += (block[:, columns] - mean[columns]) * (factors[columns] - 1)


def own_spread(members: Ensemble) -> Array:
    """Of this rank's share of the entries."""
    return own_moments(members, Shares(members.width, members.team))[1].copy()


def relax(posterior: Ensemble, prior_spread: Array, share: float) -> None:
    """Relaxation to prior spread (Whitaker & Hamill 2012): `share` of each loss is given back.

    In place. `prior_spread` is from `own_spread`.
    """
    if posterior.weighting.collapsed:
        return
    shares = Shares(posterior.width, posterior.team)
    own = np.array(own_moments(posterior, shares))
    own[1] = 1 + share * (prior_spread - own[1]) / np.where(own[1] > 0, own[1], np.inf)
    for columns, (mean, factors) in shares.to_holders(own, posterior.partition):
        _widen(posterior.local[:, columns], mean, factors)


class Ceiling:
    """No forecast undoes the inflation of a parameter, so where the data say little of it, its
    spread would grow for ever. It may reach its prior's, or what its own noise has made it.
    """

    def __init__(self, prior: Ensemble, caps_unplaced: bool = False) -> None:
        """With `caps_unplaced`, a single number beside fields is a parameter too.

        Its prior is that of the first analysis, which `memory` passes on.
        """
        variables = prior.described.variables if prior.described else []
        has_fields = caps_unplaced and any(part.place.size > 1 for part in variables)
        parts = [
            part
            for part in variables
            if np.isfinite(part.widest) or (has_fields and part.place.size == 1)
        ]
        self._entries = [at for part in parts for at in range(part.start, part.entries.stop)]
        self.memory: dict[str, Array] = {}
        self._most = np.empty(0)
        if parts:
            spread = self._spread(prior)
            widest = np.repeat([part.widest for part in parts], [part.place.size for part in parts])
            if np.isinf(widest).any():
                self.memory["first_spread"] = first = prior.memory.get("first_spread", spread)
                widest = np.where(np.isinf(widest), first, widest)
            self._most = np.maximum(widest, spread)

    def _spread(self, ensemble: Ensemble) -> Array:
        return ensemble.with_local(ensemble.local[:, self._entries]).spread()

    def limits(self, posterior: Ensemble) -> tuple[Indices, Array]:
        """The entries that have a ceiling, and the factor that takes each to it."""
        spread = self._spread(posterior) if self._entries else np.empty(0)
        room = np.divide(self._most, spread, out=np.ones(len(spread)), where=spread > 0)
        return np.array(self._entries, np.intp), room

    def limit(self, factor: float, posterior: Ensemble) -> Array | float:
        if not self._entries:
            return factor
        limited, (entries, room) = np.full(posterior.width, factor), self.limits(posterior)
        limited[entries] = np.minimum(factor, room)
        return limited


class Innovations:
    """Adaptive inflation, from one of the identities of Desroziers and others (2005).

    In whitened observation space, (analysis − forecast) · (data − analysis) is on average the
    trace of the analysis covariance, if the spread is right. Their relative difference is also the
    likelihood's gradient in the spread. The factor's logarithm follows a running sum of it, which
    finds what a filter needs in the long run, plus a part of the latest one, which catches a
    filter that is losing the truth.
    """

    def __init__(self, prior: Ensemble, data: Observations) -> None:
        self._data = data
        self._forecast = self._observed(prior)[0]

    def _observed(self, ensemble: Ensemble) -> tuple[Array, float]:
        """The whitened misfit of the mean, and the sum of the whitened variances."""
        predicted = self._data.predict(ensemble)
        misfits = self._data.errors.whiten(self._data.values - predicted.local)
        mean, spread = predicted.with_local(misfits).moments()
        return mean, float(spread @ spread)

    def learn(self, posterior: Ensemble) -> Ensemble:
        """The posterior, noting the factor as "inflation" and remembering what it learnt."""
        left, variance = self._observed(posterior)
        if variance == 0:
            return posterior.noting(inflation=1.0)
        excess = min(float((self._forecast - left) @ left) / variance - 1, MOST_EXCESS)
        level, cycles = map(float, posterior.memory.get("inflation", np.array([FIRST_LEVEL, 0])))
        gain = max(LEAST_GAIN, 1 / (cycles + FIRST_CYCLES))
        level = np.clip(level + gain * (excess + MARGIN), 0, MOST_LEVEL)
        factor = np.exp(np.clip(level + PROMPTNESS * excess, 0, MOST_LEVEL) / 2)
        learnt = posterior.remembering(inflation=np.array([level, cycles + 1]))
        return learnt.noting(inflation=float(factor))
