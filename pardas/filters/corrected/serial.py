"""One observation at a time, with a Gaussian fitted to the posterior after each."""

from collections.abc import Callable, Iterator

import numpy as np

from pardas.arrays import Array
from pardas.errors import InputError
from pardas.filters.corrected.joint import Fit, etkf_proposal, sample
from pardas.filters.corrected.line import sample_line
from pardas.filters.corrected.subspace import Subspace, particle_log_density
from pardas.observations.covariances import Diagonal
from pardas.observations.likelihoods import Mixed
from pardas.observations.observations import Observations
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.random import derive, generator

_STEP = 1e-4  # of the finite differences, in forecast spreads
_PROBES = 64
_OFF_LINE = 1e-4  # the change in a prediction, in units of its error, that counts as none


class SerialUpdate:
    """The coordinates are `mean + z @ root`, with z standard normal given the data so far."""

    def __init__(self, space: Subspace, data: Observations, solver: str, seed: int) -> None:
        self._space, self._data, self._solver, self._seed = space, data, solver, seed
        self._mean, self._root = np.zeros(space.rank), np.eye(space.rank)
        # Correlated Gaussian errors are independent once whitened.
        self._whitened = data.is_gaussian and not isinstance(data.errors, Diagonal)
        self._values = self._independent(data.values[None])[0]
        self._std = np.ones(len(data)) if self._whitened else data.errors.std
        if callable(data.likelihood):
            self._require_independence()

    def run(self, on_line: int, in_space: int) -> Fit:
        """The posterior, with so many particles for an observation of either kind."""
        if self._space.has_linear_part and not self._whitened:
            steps = self._along_inputs(on_line)
        else:
            steps = (
                self._in_all_directions(index, in_space)
                if direction is None
                else self._along_direction(index, direction, on_line)
                for index, direction in enumerate(self._directions())
            )
        log_likelihood = -self._data.errors.log_determinant / 2 if self._whitened else 0.0
        ess, tempering = np.inf, 1.0
        for fit in steps:
            log_likelihood += fit.log_likelihood
            ess, tempering = min(ess, fit.ess), min(tempering, fit.tempering)
        return Fit(self._mean, self._root, log_likelihood, ess, tempering)

    def _along_inputs(self, particles: int) -> Iterator[Fit]:
        """Each observation sees one known input: less work than a message, so all ranks do it."""
        space = self._space
        for span in spans(len(self._data), chunk_length(space.members.size, least=16)):
            centres, basis = space.inputs(span)
            with space.team.together(), np.errstate(all="ignore"):
                fits = [
                    self._along_input(span.start + at, centre, basis[:, at], particles)
                    for at, centre in enumerate(centres)
                ]
            yield from fits

    def _along_input(self, index: int, centre: float, direction: Array, particles: int) -> Fit:
        centre += float(self._mean @ direction)
        spread = np.linalg.norm(self._root @ direction)

        def log_likelihood(steps: Array) -> Array:
            return self._log_density(index, self._space.finish(centre + spread * steps[:, None]))

        return self._shift_and_scale(self._axis(direction), sample_line(log_likelihood, particles))

    def _along_direction(self, index: int, direction: Array, particles: int) -> Fit:
        axis, of_predictions = self._axis(direction), self._of_predictions(index)

        def log_likelihood(steps: Array) -> Array:
            points = self._mean + np.outer(steps, axis @ self._root)
            return self._space.evaluate_shared(points, of_predictions)

        return self._shift_and_scale(axis, sample_line(log_likelihood, particles))

    def _axis(self, direction: Array) -> Array:
        """The unit vector of z along which u · direction grows, or zero if it is fixed."""
        axis = self._root @ direction
        return np.asarray(axis / (np.linalg.norm(axis) or 1))

    def _shift_and_scale(self, axis: Array, fit: Fit) -> Fit:
        line = axis @ self._root
        self._mean = self._mean + fit.mean[0] * line
        self._root = self._root + (fit.root[0, 0] - 1) * np.outer(axis, line)
        return fit

    def _in_all_directions(self, index: int, particles: int) -> Fit:
        """The joint form, for this one observation."""
        space, members, std = self._space, self._space.members, self._std[index]
        of_predictions = self._of_predictions(index)
        predicted = space.evaluate(
            self._mean + members.local @ self._root,
            members.partition,
            lambda block: (self._independent(block)[:, [index]] - self._values[index]) / std,
        )
        mean, root = np.zeros(space.rank), np.eye(space.rank)
        if np.isfinite(predicted).all():
            observed = members.with_local(predicted[members.rows])
            mean, root = etkf_proposal(members, observed, np.zeros(1), self._solver)
        fit = sample(
            lambda z, share: space.evaluate(self._mean + z @ self._root, share, of_predictions),
            mean,
            root,
            particles,
            space.team,
            derive(self._seed, index),
        )
        self._mean, self._root = self._mean + fit.mean @ self._root, fit.root @ self._root
        return fit

    def _directions(self) -> list[Array | None]:
        """For each prediction, the one direction of u on which it depends, if there is one."""
        space, rank = self._space, self._space.rank
        probes = 2 * generator(self._seed, "probes").standard_normal((_PROBES, rank))
        steps = _STEP * np.stack([np.eye(rank), -np.eye(rank)])
        nearby = (probes[:3, None] / 2 + steps[:, None]).reshape(-1, rank)
        predicted = space.evaluate_shared(np.vstack([probes, nearby]), self._independent)
        ahead, behind = predicted[_PROBES:].reshape(2, 3, rank, -1)
        directions: list[Array | None] = []
        with np.errstate(all="ignore"):
            slopes = ahead - behind
            lengths = np.linalg.norm(slopes, axis=1)
            # The middle one of three gradients is at neither a flat point nor a pole.
            for index, middle in enumerate(np.argsort(lengths, axis=0)[1]):
                direction = np.nan_to_num(slopes[middle, :, index] / lengths[middle, index])
                on_line = space.evaluate_shared(
                    np.outer(probes @ direction, direction), self._column(index)
                )
                tolerance = _OFF_LINE * self._std[index]
                alike = np.isclose(on_line, predicted[:_PROBES, index], 0, tolerance, True)
                # A probe beside a pole magnifies the error of the finite differences.
                directions.append(direction if alike.sum() >= _PROBES - 2 else None)
        return directions

    def _independent(self, predicted: Array) -> Array:
        return self._data.errors.whiten(predicted) if self._whitened else predicted

    def _column(self, index: int) -> Callable[[Array], Array]:
        return lambda predicted: self._independent(predicted)[:, index].copy()

    def _of_predictions(self, index: int) -> Callable[[Array], Array]:
        return lambda predicted: self._log_density(index, self._column(index)(predicted)[:, None])

    def _log_density(self, index: int, column: Array) -> Array:
        one = slice(index, index + 1)
        errors = Diagonal(self._std[one])
        kind = self._data.likelihood
        kind = kind.kinds[kind.which[index]] if isinstance(kind, Mixed) else kind
        return particle_log_density(kind, self._values[one], column, errors)

    def _require_independence(self) -> None:
        data, predicted = self._data, self._space.predicted.local
        with self._space.team.together():
            whole = particle_log_density(data.likelihood, data.values, predicted, data.errors)
            parts = sum(self._log_density(at, predicted[:, [at]]) for at in range(len(data)))
            if not np.allclose(parts, whole, rtol=1e-8, atol=1e-8):
                raise InputError(
                    "serial=True takes one observation at a time, but the likelihood of all is "
                    "not the product of theirs; use serial=False"
                )
