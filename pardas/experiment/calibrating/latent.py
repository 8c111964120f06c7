"""The unbounded variables that ES-MDA updates, and the values that they stand for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array
from pardas.cycle.constraints import Constraints
from pardas.ensemble.ensemble import Ensemble
from pardas.experiment.building.initial import Extended, InitialDistribution, Start
from pardas.experiment.building.priors import Prior
from pardas.parallel.partition import Partition, chunk_length, spans
from pardas.parallel.team import Team
from pardas.state import transforms
from pardas.state.description import Variable


@dataclass(frozen=True)
class Latent:
    """Drawn variables are normal, and go through their prior's quantile function.

    Members from files, or displaced ones, have no such function. They go through their
    `transform` if they have one, and are otherwise clipped. Angles are never wrapped here.
    """

    start: Start

    def draw(self, size: int, seed: int, team: Team) -> Ensemble:
        return _draw(self.start, size, seed, team)

    def values(self, latent: Ensemble, kept: NDArray[np.bool_] | None = None) -> Ensemble:
        """In new memory. With `kept`, an (N,) mask, those members alone, as equals."""
        block = latent.local.copy() if kept is None else latent.local[kept[latent.rows]]
        for part, to_values in _maps(self.start):
            for rows in spans(len(block), chunk_length(part.place.size)):
                block[rows, part.entries] = to_values(block[rows, part.entries])
        Constraints(self.start.state).hold(block)
        return latent.with_local(block) if kept is None else only(latent, kept, block)


def only(members: Ensemble, kept: NDArray[np.bool_], block: Array) -> Ensemble:
    """Local work. `block` has this rank's rows of the `kept` members, which stay on their ranks."""
    counts = (int(kept[members.partition[rank]].sum()) for rank in range(members.team.size))
    left = members.with_local(block).changed(partition=Partition.of(counts))
    return left._descended(np.flatnonzero(kept)).equally_weighted()


def _is_normal(start: Start) -> bool:
    return isinstance(start, InitialDistribution) and not start.position_std


def _draw(start: Start, size: int, seed: int, team: Team) -> Ensemble:
    if isinstance(start, Extended):
        return start.with_normals(_draw(start.start, size, seed, team), seed)
    if isinstance(start, InitialDistribution) and _is_normal(start):
        return start.unbounded(size, seed, team)
    members, constraints = start.draw(size, seed, team), Constraints(start.state)
    constraints.hold(members.local)
    constraints.unwrap(members)
    constraints.transform(members)
    return members


def _maps(start: Start) -> list[tuple[Variable, Callable[[Array], Array]]]:
    if isinstance(start, Extended):
        added = [(part, partial(_of_normal, part, prior)) for part, prior in start.added]
        return [*_maps(start.start), *added]
    if isinstance(start, InitialDistribution) and _is_normal(start):
        return [
            (part, partial(_of_unbounded, part, start.mean[part.entries], start.std[part.entries]))
            for part in start.state
            if part.is_bounded and start.std[part.entries].any()
        ]
    return [(part, partial(transforms.back, part)) for part in start.state if part.transform]


def _of_unbounded(part: Variable, mean: Array, std: Array, drawn: Array) -> Array:
    normal = (drawn - mean) / np.where(std > 0, std, 1)
    return np.where(std > 0, _of_normal(part, Prior(mean, std), normal), drawn)


def _of_normal(part: Variable, prior: Prior, normal: Array) -> Array:
    """The prior is cut off at the bounds, and what is left of it is scaled up."""
    if part.is_bounded and prior.distribution != "uniform":
        low, high = (_score(prior, bound) for bound in part.bounds)
        if np.isfinite(low).any() or np.isfinite(high).any():
            normal = _truncated(normal, low, high)
    return prior.values(normal)


def _score(prior: Prior, value: float) -> Array:
    """The standard normal number that `prior.values` takes to `value`. Not finite if std is 0."""
    mean, std = (np.ravel(0.0 if given is None else given) for given in (prior.mean, prior.std))
    with np.errstate(all="ignore"):
        if prior.distribution == "normal":
            return np.asarray((value - mean) / std)
        variance = np.log1p((std / (mean - prior.min)) ** 2)
        ratio = (value - prior.min) / (mean - prior.min)
        return np.asarray((np.log(ratio) + variance / 2) / np.sqrt(variance))


def _truncated(normal: Array, low: Array, high: Array) -> Array:
    """Each tail is counted from its own end, which keeps its digits."""
    from scipy.special import ndtr, ndtri

    mass = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    below, above = ndtr(low) + mass * ndtr(normal), ndtr(-high) + mass * ndtr(-normal)
    found = np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))
    return np.where(np.isfinite(found) & (mass > 0), found, normal)
