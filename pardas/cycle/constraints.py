"""Bounds, periods and transforms, which hold whatever the filter. Every method is collective."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import TypeVar

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.by_state import own_moments
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import warn
from pardas.filters.base import Filter
from pardas.filters.iterative.limits import Limits
from pardas.observations.observations import Observations
from pardas.observations.operators import (
    FunctionOperator,
    IndexOperator,
    MatrixOperator,
    Operator,
    RecordedOperator,
    StackedOperator,
    untransformed,
)
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.shares import Shares
from pardas.state import transforms
from pardas.state.description import State, Variable

T = TypeVar("T")


class Constraints(Limits):
    def __init__(self, state: State | None = None) -> None:
        variables = state.variables if state else []
        self.bounded = [part for part in variables if part.is_bounded]
        self.periodic = [part for part in variables if part.period]
        self.transformed = [part for part in variables if part.transform]

    def hold(self, block: Array) -> int:
        """Local work, in place: clip and wrap. Returns how many values were clipped."""
        clipped = 0
        for part in self.bounded:
            low, high = part.bounds
            for values in _chunks(block, part, len(block)):
                if outside := np.count_nonzero((values < low) | (values > high)):
                    np.clip(values, low, high, out=values)
                    clipped += int(outside)
        for part in self.periodic:
            for values in _chunks(block, part, len(block)):
                values[...] = _wrapped(part, values)
        return clipped

    def count(self, clipped: int, members: Ensemble) -> int:
        """Of all ranks."""
        return int(members.team.sum(clipped)) if self.bounded else 0

    def unwrap(self, members: Ensemble) -> None:
        """In place: each angle goes within half a period of its circular mean, which is wrapped."""
        for part in self.periodic:
            turn, weights = 2 * np.pi / (part.period or 1), members.weights[members.rows]
            for values in _chunks(members.local, part, max(members.partition.counts)):
                sums = weights @ np.array([np.sin(turn * values), np.cos(turn * values)])
                centre = _wrapped(part, np.arctan2(*members.team.sum(sums)) / turn)
                values += _turns_to(centre, values, part)

    def unwrapped(self, members: Ensemble) -> Ensemble:
        """A copy, if there are angles."""
        members = members.writable(overwrite=False) if self.periodic else members
        self.unwrap(members)
        return members

    def shift(self, block: Array, origin: Array, target: Array) -> None:
        """Local work, in place: add target − origin, after any transform that noise is added in."""
        shifted = []
        for part in self.transformed:
            if part.noise and part.noise.of == "transformed":
                values = np.array([own[:, part.entries] for own in (block, origin, target)])
                is_inside = (np.array(transforms.gaps(part, values)) > 0).all(axis=(0, 1))
                free = transforms.forward(part, values)
                shifted.append(
                    (part, transforms.back(part, free[0] + free[2] - free[1]), is_inside)
                )
        block += target - origin
        for part, values, is_inside in shifted:
            np.copyto(block[:, part.entries], values, where=is_inside)

    def with_unwrapped(self, members: Ensemble, look: Callable[[Ensemble], T]) -> T:
        """What `look` makes of the members while they are unwrapped. Only angles are copied."""
        if not self.periodic:
            return look(members)
        kept = [members.local[:, part.entries].copy() for part in self.periodic]
        self.unwrap(members)
        try:
            return look(members)
        finally:
            for part, values in zip(self.periodic, kept, strict=True):
                members.local[:, part.entries] = values

    def moments(self, unwrapped: Ensemble, shares: Shares) -> tuple[Array, Array]:
        mean, spread = own_moments(unwrapped, shares)
        for part in self.bounded:  # by rounding, a mean can pass a bound that all members are on
            own = mean[shares.among(part.entries)]
            own.clip(*part.bounds, out=own)
        for part in self.periodic:
            own = mean[shares.among(part.entries)]
            own[...] = _wrapped(part, own)
        return mean, spread

    def difference(self, one: Array, other: Array, shares: Shares) -> Array:
        """Of two states' shares, the short way round. Local work."""
        gap = one - other
        for part in self.periodic:
            own = gap[shares.among(part.entries)]
            own += _turns_to(0.0, own, part)
        return gap

    def beside(self, unwrapped: Ensemble, data: Observations) -> Observations:
        """With observed angles moved by whole periods, to lie nearest to these members."""
        if not (self.periodic and len(data)):
            return data
        data.check(unwrapped.width)
        rows, entries, weights = _terms(data.operator)
        moved = copy(data)
        moved.values = data.values.copy()
        for part in self.periodic:
            own = (entries >= part.entries.start) & (entries < part.entries.stop)
            if not own.any():
                continue
            seen, which = np.unique(entries[own], return_inverse=True)
            mean = unwrapped.with_local(unwrapped.local[:, seen]).mean()
            turns = _turns_to(data.values[rows[own]], mean[which], part)
            np.subtract.at(moved.values, rows[own], weights[own] * turns)
        return moved

    def analyse(self, filter: Filter, prior: Ensemble, data: Observations, seed: int) -> Ensemble:
        """After the transforms, in the prior's memory. The result may yet lie out of bounds."""
        if not (self.transformed and len(data)):
            return filter.analyse(prior, data, seed=seed, overwrite=True)
        kept = self.transform(prior)
        posterior = filter.analyse(
            prior, self._through_transforms(data, prior.state), seed=seed, overwrite=True
        )
        self.transform_back(posterior.local, kept)
        return posterior

    def transform(self, members: Ensemble) -> list[tuple[Array, Array]]:
        """In place. Returns each transformed variable's values before and after."""
        kept = []
        for part in self.transformed:
            values = members.local[:, part.entries].copy()
            free = transforms.from_gaps(
                [_off_bound(part, gap, members) for gap in transforms.gaps(part, values)]
            )
            members.local[:, part.entries] = free
            kept.append((values, free))
        return kept

    def transform_back(self, block: Array, kept: list[tuple[Array, Array]]) -> None:
        """Local work, in place. A value that has not moved is again what it was."""
        for part, (values, free) in zip(self.transformed, kept, strict=True):
            moved = block[:, part.entries]
            result = transforms.back(part, moved)
            moved[...] = (
                np.where(moved == free, values, result) if moved.shape == free.shape else result
            )

    def _through_transforms(self, data: Observations, state: State) -> Observations:
        """The data stay in their own units, so an operator first undoes the transforms."""
        operator = data.operator
        data.check(state.width)
        if isinstance(operator, RecordedOperator):
            return data
        if isinstance(linear := untransformed(operator), IndexOperator | MatrixOperator):
            seen = {state.variables[at].name for at in np.unique(state.owners(_terms(linear)[1]))}
            if seen.isdisjoint(part.name for part in self.transformed):
                return data

        def predict(block: Array) -> Array:
            block = block.copy()
            for part in self.transformed:
                block[:, part.entries] = transforms.back(part, block[:, part.entries])
            return operator(block)

        through = copy(data)
        through.operator = FunctionOperator(predict, len(data), np.arange(len(data)))
        if data.coordinates is None and isinstance(linear, IndexOperator):
            through.coordinates = state.coordinates(linear.entries)
        return through


def _chunks(block: Array, part: Variable, rows: int) -> Iterator[Array]:
    values = block[:, part.entries]
    return (values[:, at] for at in spans(values.shape[1], chunk_length(rows, least=16)))


def _wrapped(part: Variable, values: Array) -> Array:
    low, period = part.bounds[0] if np.isfinite(part.bounds[0]) else 0.0, part.period or 1
    # Twice, as a tiny negative number wraps to the period itself.
    inside = (values >= low) & (values < low + period)
    return np.where(inside, values, low + (values - low) % period % period)


def _turns_to(target: Array | float, values: Array, part: Variable) -> Array:
    period = part.period or 1
    return period * np.rint((target - values) / period)


def _off_bound(part: Variable, gap: Array, members: Ensemble) -> Array:
    """A member on a bound has no logarithm. It gets half the gap of the nearest that is not."""
    nearest = -members.team.max(-np.where(gap > 0, gap, np.inf).min(axis=0, initial=np.inf))
    share = members.team.sum(members.weights[members.rows] @ (gap <= 0))
    if members.team.any(bool(((share > 0.1) & np.isfinite(nearest)).any())):
        warn(
            f"over a tenth of the members of {part.name} lie on a bound, where its transform can "
            "make the analysis overshoot widely; leave the transform out, or keep them off it"
        )
    return np.where((gap > 0) | np.isinf(nearest), gap, nearest / 2)


def _terms(operator: Operator) -> tuple[np.ndarray, np.ndarray, Array]:
    """The rows, entries and weights of what is linear in an operator."""
    if isinstance(operator, IndexOperator):
        return np.arange(len(operator.entries)), operator.entries, np.ones(len(operator.entries))
    if isinstance(operator, MatrixOperator):
        rows, entries = operator.matrix.nonzero()
        return rows, entries, np.asarray(operator.matrix[rows, entries]).reshape(-1)
    found = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    if isinstance(operator, StackedOperator):
        for rows, part in operator.by_part():
            own, entries, weights = _terms(part)
            found.append((rows[own], entries, weights))
    rows, entries, weights = map(np.concatenate, zip(*found, strict=True))
    return rows, entries, weights
