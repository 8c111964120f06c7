"""Weighted members, spread over the ranks."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, Indices, as_floats, non_finite_rows, require_integer
from pardas.ensemble.kept import Kept
from pardas.ensemble.moments import block_moments
from pardas.ensemble.past import Past
from pardas.ensemble.weights import Weights
from pardas.errors import InputError
from pardas.parallel.partition import Partition, chunk_length, spans
from pardas.parallel.random import MemberRandom, derive, generator
from pardas.parallel.team import Team
from pardas.parallel.transpose import combine_rows, take_rows
from pardas.state.description import Space, State


class Ensemble:
    """N weighted members of n entries. Every method is collective.

    `Ensemble(members)` is `Ensemble.from_array(members)`, and `np.asarray` gathers the members.
    """

    local: Array
    """This rank's (m, n) rows; m may be 0."""
    weighting: Weights
    team: Team
    partition: Partition
    described: State | None = None
    diagnostics: Mapping[str, float | str] = MappingProxyType({})
    """What the analysis that made this ensemble found.

    That is "log_likelihood", "solver" if one ran, a sparse solve's "iterations", and the results
    file's "choice", "inflation", "particle_ess", "tempering" and "passes".
    """
    # What a filter has learnt and passes to its next analysis, alike on all ranks.
    memory: Mapping[str, Array] = MappingProxyType({})
    # A filter's (m, c) notes on this rank's members. No analysis changes them; copies share them.
    carried: Array | None = None
    # A smoother's earlier analyses of these members.
    past: Past | None = None
    # What the model keeps for each member, such as its restart file.
    kept: Kept | None = None
    # The same at the start of the iterative filter's window, whose states are in `carried`.
    kept_earlier: Kept | None = None

    def __init__(
        self,
        members: ArrayLike,
        weights: ArrayLike | None = None,
        space: Space | None = None,
        comm: Any = None,
    ) -> None:
        vars(self).update(vars(self.from_array(members, weights, space, comm)))

    @classmethod
    def assembled(cls, **parts: Any) -> Ensemble:
        """From the attributes above, unchecked."""
        ensemble = object.__new__(cls)
        vars(ensemble).update(parts)
        return ensemble

    def changed(self, **parts: Any) -> Ensemble:
        ensemble = object.__new__(type(self))
        ensemble.__dict__.update(self.__dict__, **parts)
        return ensemble

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an Ensemble's {name} cannot be set; with_local gives other members")

    @classmethod
    def from_array(
        cls,
        members: ArrayLike,
        weights: ArrayLike | None = None,
        space: Space | None = None,
        comm: Any = None,
    ) -> Ensemble:
        """Copy each rank's share of (N, n) members, which are alike on all ranks."""
        team = Team.of(comm)
        with team.together():
            whole = _as_block(members)
            values = np.ones(len(whole)) if weights is None else as_floats(weights, "weights")
            if values.shape != (len(whole),):
                raise InputError(f"weights has shape {values.shape} for {len(whole)} members")
        team.require_same("the members and weights given to from_array", whole, values)
        mine = team.split(len(whole))[team.rank]
        return cls.from_local(whole[mine].copy(), values[mine], space, team)

    @classmethod
    def from_local(
        cls,
        block: ArrayLike,
        weights: ArrayLike | None = None,
        space: Space | State | None = None,
        comm: Any = None,
    ) -> Ensemble:
        """Join each rank's (m, n) rows, without a copy if they are C-ordered float64.

        `weights` are those of this rank's rows, or of all members.
        """
        team = Team.of(comm)
        with team.together():
            local = _as_block(block)
            values = None if weights is None else as_floats(weights, "weights")
        shapes = team.collect(local.shape)
        partition, width = Partition.of(rows for rows, _ in shapes), local.shape[1]
        for rank, (_, other) in enumerate(shapes):
            if other != shapes[0][1]:
                raise InputError(
                    f"members have {shapes[0][1]} entries on rank 0 but {other} on rank {rank}"
                )
        if partition.total == 0 or width == 0:
            raise InputError(f"the ensemble is empty: {partition.total} members of {width} entries")
        with team.together():
            state = None if space is None else State.of(space, width)
            for row in non_finite_rows(local)[:1]:
                entry = np.flatnonzero(~np.isfinite(local[row]))[0]
                member = partition[team.rank].start + row
                raise InputError(f"entry {entry} of member {member} is masked, NaN or infinite")
        weighting = _join_weights(values, team, partition)
        return cls.assembled(
            local=local, described=state, weighting=weighting, team=team, partition=partition
        )

    @property
    def state(self) -> State:
        return self.described or State.of(None, self.width)

    @property
    def space(self) -> Space | None:
        """Where the entries are, as it was given."""
        return self.described.space if self.described else None

    @property
    def size(self) -> int:
        """N, the number of members on all ranks together."""
        return self.partition.total

    @property
    def width(self) -> int:
        """n, the number of entries in a member."""
        return int(self.local.shape[1])

    @property
    def rows(self) -> slice:
        """The members that this rank holds."""
        return self.partition[self.team.rank]

    @property
    def weights(self) -> Array:
        """(N,) weights that sum to 1."""
        return self.weighting.values

    @property
    def ess(self) -> float:
        """The effective sample size, 1 / Σw²."""
        return self.weighting.ess

    def __repr__(self) -> str:
        return f"Ensemble({self.size} members of {self.width} entries, ESS {self.ess:.1f})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("members are spread over the ranks, so an array of them is a copy")
        return np.asarray(self.to_array(), dtype)

    def to_array(self) -> Array:
        """All (N, n) members on every rank: for ensembles that fit one."""
        return self.team.concatenate(self.local, self.partition)

    def mean(self) -> Array:
        """The (n,) weighted mean, on every rank."""
        if self.team.size == 1:
            return block_moments(self.local, self.weighting.values, self.weighting.heaviest, 1)[0]
        pivot, weights = self._pivot(), self.weights[self.rows]
        columns = spans(self.width, chunk_length(len(self.local), least=16))
        shifts = [weights @ (self.local[:, part] - pivot[part]) for part in columns]
        return pivot + self.team.sum(np.concatenate(shifts))

    def spread(self) -> Array:
        """The weighted standard deviation of each entry, with divisor 1 − Σw²."""
        return self.moments()[1]

    def moments(self) -> tuple[Array, Array]:
        """The mean and the spread, in one pass."""
        if self.team.size == 1:
            weighting = self.weighting
            mean, variance = block_moments(self.local, weighting.values, weighting.heaviest)
            variance *= weighting.unbiasing
            return mean, np.sqrt(variance, out=variance)
        pivot, weights = self._pivot(), self.weights[self.rows]
        sums = np.empty((2, self.width))
        for columns in spans(self.width, chunk_length(len(self.local), least=16)):
            offsets = self.local[:, columns] - pivot[columns]
            sums[0, columns] = weights @ offsets
            sums[1, columns] = weights @ np.square(offsets, out=offsets)
        shift, square = self.team.sum(sums)
        return pivot + shift, np.sqrt(np.maximum(square - shift**2, 0) * self.weighting.unbiasing)

    def centred(self) -> tuple[Array, Array]:
        """The (n,) mean, and this rank's (m, n) anomalies in a new array."""
        pivot = self._pivot()
        anomalies = self.local - pivot
        shift = self.team.sum(self.weights[self.rows] @ anomalies)
        anomalies -= shift
        return pivot + shift, anomalies

    def _pivot(self) -> Array:
        """One member. Sums of offsets from it keep their digits, and are 0 where all agree."""
        if self.team.size == 1:
            return self.local[self.weighting.heaviest]
        return self.member(self.weighting.heaviest)

    def member(self, number: int) -> Array:
        """A copy of one member, on every rank."""
        owner = bisect_right(self.partition.offsets, number) - 1
        mine = owner == self.team.rank
        state = self.local[number - self.rows.start].copy() if mine else np.empty(self.width)
        self.team.broadcast(state, owner)
        return state

    def with_local(self, block: Array) -> Ensemble:
        """The same weights and slices with other rows, which may have another width."""
        described = self.described if block.shape[1] == self.width else None
        return self.changed(local=block, described=described)

    def with_log_weights(self, log_weights: ArrayLike) -> Ensemble:
        """The same members, sharing their memory, with (N,) log-weights known up to a constant."""
        log = as_floats(log_weights, "log_weights")
        if log.shape != (self.size,):
            raise InputError(f"log_weights has shape {log.shape} for {self.size} members")
        return self.changed(weighting=Weights.from_log(log)[0])

    def noting(self, **diagnostics: float | str) -> Ensemble:
        return self.changed(diagnostics={**self.diagnostics, **diagnostics})

    def remembering(self, **memory: Array) -> Ensemble:
        return self.changed(memory={**self.memory, **memory})

    def equally_weighted(self) -> Ensemble:
        return self.changed(weighting=Weights.equal(self.size))

    def random(self, seed: int, *purpose: str | int) -> MemberRandom:
        return MemberRandom(derive(seed, *purpose), self.rows)

    def output_block(self, overwrite: bool) -> Array:
        """Memory for changed members: the block itself if it may be overwritten."""
        reusable = overwrite and self.local.flags.writeable
        return self.local if reusable else np.empty(self.local.shape)

    def writable(self, overwrite: bool) -> Ensemble:
        """These members in memory that the caller may change."""
        block = self.output_block(overwrite)
        if block is not self.local:
            block[...] = self.local
        return self.with_local(block)

    def take(self, sources: Indices, overwrite: bool = False) -> Ensemble:
        """Member k becomes a copy of member `sources[k]`; the weights stay."""
        return self._copies(sources, self.partition, self.output_block(overwrite))

    def _copies(self, sources: Indices, target: Partition, block: Array) -> Ensemble:
        take_rows(self.local, sources, block, self.team, self.partition, target)
        carried = None
        if self.carried is not None:
            carried = np.empty((len(block), self.carried.shape[1]))
            take_rows(self.carried, sources, carried, self.team, self.partition, target)
        return self.changed(local=block, partition=target, carried=carried)._descended(sources)

    def _descended(self, sources: Indices) -> Ensemble:
        """These members, of which the kth now has the past and kept state of `sources[k]`."""
        past, kept = self.past, self.kept
        return self.changed(
            past=None if past is None else past.taken(sources),
            kept=None if kept is None else kept.taken(sources),
        )

    def resample(self, seed: int = 0, *, size: int | None = None) -> Ensemble:
        """`size` members of equal weight, by default as many as now, by systematic resampling."""
        size = self.size if size is None else size
        require_integer("size", size, least=1)
        ancestors = self.weighting.draw(size, "systematic", generator(seed, "resample"))
        target = self.partition if size == self.size else self.team.split(size)
        block = np.empty((target.counts[self.team.rank], self.width))
        return self._copies(ancestors, target, block).equally_weighted()

    def combine(self, matrix: Array, overwrite: bool = False) -> Ensemble:
        """Member k becomes Σⱼ matrix[k, j] xⱼ, for an (N, N) matrix whose rows sum to 1."""
        block = self.output_block(overwrite)
        combine_rows(matrix, self.weighting.heaviest, self.local, block, self.team, self.partition)
        return self.with_local(block)


def _as_block(members: ArrayLike) -> Array:
    block = as_floats(members, "members")
    if block.ndim != 2:
        raise InputError(
            f"members must have the shape (members, entries), not {block.shape}; "
            "for a scalar state, pass members[:, None]"
        )
    return block


def _join_weights(values: Array | None, team: Team, partition: Partition) -> Weights:
    shapes = team.collect(None if values is None else values.shape)
    if all(shape is None for shape in shapes):
        return Weights.equal(partition.total)
    if values is not None and all(shape == (partition.total,) for shape in shapes):
        team.require_same("weights for all members", values)
        return Weights.from_values(values)
    for rank, (shape, count) in enumerate(zip(shapes, partition.counts, strict=True)):
        if (shape or (0,)) != (count,):
            raise InputError(f"rank {rank} holds {count} members, but weights of shape {shape}")
    return Weights.from_values(
        team.concatenate(np.empty(0) if values is None else values, partition)
    )
