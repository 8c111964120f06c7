"""The predictor-corrector filter with nudging as its predictor (Mandel & Beezley 2006)."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pardas.arrays import Array, require_integer, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.filters.base import Advance, Filter
from pardas.filters.corrected.enkf_sis import CorrectingFilter, EnKFSIS
from pardas.filters.gain import KalmanGain
from pardas.filters.particle.sis import SIS
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator, MatrixOperator
from pardas.parallel.random import derive


@dataclass(frozen=True, kw_only=True)
class NudgingSIS(CorrectingFilter, SIS):
    """Members are pulled toward the data during the forecast, then reweighted.

    They follow u′ = F(u) − cG(h(u) − dₖ), with c = `strength` / the forecast's length. The model
    and the pull take turns, `steps` times each, so any model serves; one that cannot stop between
    observation times needs `steps=1`. Outside a cycle there is no forecast to nudge, and `analyse`
    is importance sampling.
    """

    strength: float = 4.0
    steps: int = 20
    takes_transforms = False  # it moves the members during the forecast

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("strength", self.strength, above=0)
        require_integer("steps", self.steps, least=1)

    def forecast(
        self, start: Ensemble, advance: Advance, t0: float, t1: float, data: Observations, seed: int
    ) -> tuple[Ensemble, Filter]:
        if t1 == t0 or len(data) == 0:
            return super().forecast(start, advance, t0, t1, data, seed)
        data.check(start.width)
        noise = start.random(seed, "perturb").normal(len(data))
        pull, share = (
            _right_inverse(data, noise, start.width),
            -np.expm1(-self.strength / self.steps),
        )
        free, nudged, replaced = start, start, 0
        for step, (begin, end) in enumerate(pairwise(np.linspace(t0, t1, self.steps + 1).tolist())):
            # The same model noise in both keeps sampling error out of the density ratio.
            free, nudged = (advance(e, begin, end, derive(seed, step)) for e in (free, nudged))
            replaced += int(free.diagnostics["replaced"]) + int(nudged.diagnostics["replaced"])
            nudged.local[...] += share * pull(nudged)
        corrector = EnKFSIS(
            predictor=lambda *_: nudged,
            neighbours=self.neighbours,
            kernel=self.kernel,
            norm=self.norm,
        )
        return free.noting(replaced=replaced), corrector


def _right_inverse(data: Observations, noise: Array, width: int) -> Callable[[Ensemble], Array]:
    """A function that gives G(dₖ − h(uₖ)) for this rank's members, where HG ≈ I."""
    from scipy.sparse import eye_array

    operator = data.operator
    if not isinstance(operator, IndexOperator | MatrixOperator):

        def by_kalman_gain(members: Ensemble) -> Array:
            gain = KalmanGain(members, data.as_gaussian(), "auto")
            return gain.move(noise - gain.anomalies, None, overwrite=False).local - members.local

        return by_kalman_gain
    matrix = (
        eye_array(width, format="csr")[operator.entries]
        if isinstance(operator, IndexOperator)
        else operator.matrix
    )
    # G is Hᵀ scaled by this: exact for disjoint or repeated rows, and never an overshoot.
    overlap = abs(matrix) @ (abs(matrix).T @ np.ones(len(data)))
    overlap[overlap == 0] = 1
    perturbed = data.values + data.errors.colour(noise)
    return lambda members: (perturbed - data.predict(members).local) / overlap @ matrix
