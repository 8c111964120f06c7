"""The part of an ensemble's span that the observation operator sees, in standard coordinates.

The operator's inputs are its linear part where it has one, and otherwise the state. They are
centre + uB, where the r coordinates u have mean zero and unit covariance over the members. A
particle is just its u: the state follows by regression, and only the inputs are ever formed.
"""

from collections.abc import Callable

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.principal import principal_components, standardised
from pardas.errors import warn
from pardas.observations.covariances import ErrorCovariance
from pardas.observations.likelihoods import Likelihood, log_density
from pardas.observations.observations import Observations
from pardas.observations.operators import FunctionOperator, StackedOperator, TransformedOperator
from pardas.parallel.partition import Partition, chunk_length, spans

# Every rank holds B if it has at most this many values, or fewer columns than there are members.
MOST_SHARED_VALUES = 2**18

Map = Callable[[Array], Array]


class Subspace:
    def __init__(self, prior: Ensemble, data: Observations, seed: int) -> None:
        self.team, self._prior, operator = prior.team, prior, data.operator
        self.predicted = data.predict(prior)
        self.has_linear_part = not isinstance(operator, FunctionOperator | StackedOperator)
        # From the inputs to the predictions.
        self.finish: Map = np.asarray
        self._inputs = self.predicted
        if isinstance(operator, FunctionOperator | StackedOperator):
            self._inputs, self.finish = prior, operator
        elif isinstance(operator, TransformedOperator):
            block = operator.linear(prior.local) if len(prior.local) else self.predicted.local
            self._inputs, self.finish = prior.with_local(block), operator.transform
        self.members = prior.with_local(_coordinates(self._inputs, seed))
        self.rank = self.members.width
        self._regression = (prior.weighting.scale[prior.rows, None] ** 2 * self.members.local).T
        self._shared: tuple[Array, Array] | None = None
        width = self._inputs.width
        if width < prior.size or prior.size * width <= MOST_SHARED_VALUES:
            self._shared = self._regress(self._inputs.local)

    def _regress(self, block: Array) -> tuple[Array, Array]:
        """The mean of some columns of the members, and their covariance with u."""
        mean, anomalies = self._prior.with_local(block).centred()
        return mean, self.team.sum(self._regression @ anomalies)

    def inputs(self, columns: slice) -> tuple[Array, Array]:
        """Some entries of the centre, and those columns of B."""
        if self._shared is None:
            return self._regress(self._inputs.local[:, columns])
        return self._shared[0][columns], self._shared[1][:, columns]

    def warn_if_too_coarse(self, log_likelihood: Map) -> None:
        """Directions of very little spread are left out, which very precise data could notice."""
        prior = self._prior
        if self.rank >= min(self._inputs.width, prior.size - 1):
            return
        kept = self.evaluate(self.members.local, prior.partition, log_likelihood)[prior.rows]
        with self.team.together():
            alike = np.isclose(kept, log_likelihood(self.predicted.local), rtol=1e-6, atol=1e-2)
        if self.team.sum(prior.weights[prior.rows] @ ~alike) > 1e-3:
            warn(
                "the data depend on directions with under 1e-6 of the ensemble's spread, which "
                "ETKFIS leaves as they are"
            )

    def evaluate(self, points: Array, partition: Partition, of_predictions: Map) -> Array:
        """A function of the predictions at every rank's (m, r) points, on every rank."""
        if self._shared is None:
            return self._in_rounds(self.team.concatenate(points, partition), of_predictions)
        centre, basis = self._shared
        with self.team.together(), np.errstate(all="ignore"):
            parts = [
                of_predictions(self.finish(centre + points[rows] @ basis))
                for rows in spans(len(points), chunk_length(len(centre), least=16))
            ]
            mine = np.concatenate(parts or [of_predictions(self.predicted.local[:0])])
        return self.team.concatenate(mine, partition)

    def evaluate_shared(self, points: Array, of_predictions: Map) -> Array:
        """The same for points that every rank knows, which the ranks share out."""
        partition = self.team.split(len(points))
        return self.evaluate(points[partition[self.team.rank]], partition, of_predictions)

    def _in_rounds(self, points: Array, of_predictions: Map) -> Array:
        """Form N particles at a time as combinations of the members, which stay in place."""
        prior, parts = self._prior, []
        regression = self.team.concatenate(self._regression.T, prior.partition).T
        for rows in spans(len(points), prior.size):
            on_anomalies = np.zeros((prior.size, prior.size))
            on_anomalies[: len(points[rows])] = points[rows] @ regression
            on_members = on_anomalies + np.outer(1 - on_anomalies.sum(axis=1), prior.weights)
            block = self._inputs.combine(on_members).local
            with self.team.together(), np.errstate(all="ignore"):
                mine = of_predictions(self.finish(block) if len(block) else self.predicted.local)
            parts.append(self.team.concatenate(mine, prior.partition))
        return np.concatenate(parts)[: len(points)]

    def rebuild(self, prior: Ensemble, mean: Array, root: Array, overwrite: bool) -> Ensemble:
        """The members, with each one's coordinates moved from u to `mean + u @ root`."""
        block = prior.output_block(overwrite)
        moves = mean + self.members.local @ (root - np.eye(self.rank))
        longest = max(self.rank, *prior.partition.counts)
        for columns in spans(prior.width, chunk_length(longest, least=16)):
            members = prior.local[:, columns]
            np.add(members, moves @ self._regress(members)[1], out=block[:, columns])
        return prior.with_local(block)


def particle_log_density(
    likelihood: Likelihood, values: Array, predicted: Array, errors: ErrorCovariance
) -> Array:
    """A particle with no finite prediction is outside the operator's domain, and impossible."""
    if np.isfinite(predicted).all():
        return log_density(likelihood, values, predicted, errors)
    log, inside = np.full(len(predicted), -np.inf), np.isfinite(predicted).all(axis=1)
    log[inside] = log_density(likelihood, values, predicted[inside], errors)
    return log


def _coordinates(inputs: Ensemble, seed: int) -> Array:
    """This rank's (m, r) rows u, on axes that depend on the span and the seed alone."""
    variances, scores = principal_components(standardised(inputs))
    if len(variances) == 0:
        return scores
    team, scale = inputs.team, inputs.weighting.scale[inputs.rows, None]
    scores = scores / np.sqrt(variances)
    # The smallest components come out least accurately, so they are centred and whitened again.
    _, scores = inputs.with_local(scores).centred()
    scaled = scale * scores
    scores = scores @ np.linalg.inv(np.linalg.cholesky(team.sum(scaled.T @ scaled))).T
    # Rounding can flip or turn principal axes. The axes nearest to some random ones stay put.
    random_axes = inputs.random(seed, "axes").normal(len(variances))
    left, _, right = np.linalg.svd(team.sum((scale * scores).T @ random_axes))
    return np.asarray(scores @ (left @ right))
