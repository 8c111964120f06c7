"""The fixed-lag smoother: a queue of each member's last analyses.

The queue follows members that are resampled or replaced. A Kalman filter moves it with the
present, as further variables on the same places; under a weighted filter it only gets the newest
weights. Each cycle copies it once, since the last cycle's must stay whole for a checkpoint.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pardas.arrays import Array, Indices
from pardas.cycle.constraints import Constraints
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, warn
from pardas.filters.base import Filter
from pardas.filters.corrected.etkf_is import ETKFIS
from pardas.filters.iterative.ienks import IEnKS
from pardas.filters.kalman.base import Move, Moved
from pardas.filters.kalman.denkf import DEnKF
from pardas.filters.kalman.enkf import EnKF
from pardas.filters.kalman.etkf import ETKF
from pardas.filters.kalman.fading import Fading
from pardas.filters.local.letkf import LETKF
from pardas.filters.local.lknetf import LKNETF
from pardas.filters.open_loop import OpenLoop
from pardas.filters.particle.sir import SIR
from pardas.filters.particle.sis import SIS
from pardas.observations.observations import Observations
from pardas.observations.operators import (
    FunctionOperator,
    IndexOperator,
    RecordedOperator,
    untransformed,
)
from pardas.parallel.shares import Shares
from pardas.parallel.transpose import take_rows
from pardas.state.description import State

# Not their subclasses, which may move members in ways of their own.
_MOVING, _WEIGHING = (EnKF, ETKF, DEnKF, LETKF, LKNETF, ETKFIS, IEnKS, OpenLoop), (SIS, SIR)
FEW_ANCESTORS = 10


def check_filter(filter: Filter) -> None:
    if type(filter) not in (*_MOVING, *_WEIGHING):
        raise InputError(
            f"{type(filter).__name__} cannot carry its analysis back to earlier times; "
            "enkf, etkf, denkf, letkf, lknetf, etkf-is, ienks, sis and sir can"
        )


@dataclass(frozen=True, eq=False)
class Queue:
    """Its methods are collective, but for `taken`."""

    state: State
    lag: int
    # Whether each analysis is followed by a column with the number that its member had then.
    is_numbered: bool
    block: Array  # this rank's members, with their analyses side by side, the newest first
    sources: Indices | None = None  # whose rows the members have since become copies of
    has_room: bool = False  # whether the first analysis of `block` is yet to be filled in

    @classmethod
    def behind(cls, members: Ensemble, filter: Filter, lag: int, block: Array | None) -> Queue:
        block = np.empty((len(members.local), 0)) if block is None else block
        return cls(members.state, lag, type(filter) in _WEIGHING, block)

    @property
    def _step(self) -> int:
        return self.state.width + self.is_numbered

    @property
    def length(self) -> int:
        """At most the lag and one."""
        return int(self.block.shape[1]) // self._step

    def taken(self, sources: Indices) -> Queue:
        return replace(self, sources=sources if self.sources is None else self.sources[sources])

    def _after(self, room: int, members: Ensemble) -> Array:
        """A new block: so many free columns, and then the analyses within the lag."""
        kept = self.block[:, : min(self.length, self.lag) * self._step]
        block = np.empty((len(kept), room + kept.shape[1]))
        if self.sources is None:
            block[:, room:] = kept
        elif kept.shape[1]:
            held = members.partition
            take_rows(kept, self.sources, block[:, room:], members.team, held, held)
        return block

    def move_with(
        self, move: Move, prior: Ensemble, data: Observations, seed: int, overwrite: bool
    ) -> Moved:
        if not self.length:
            return move(prior, data, seed, overwrite)
        width, block = prior.width, self._after(prior.width, prior)
        block[:, :width] = prior.local
        # They keep their names, by which observations say what they update.
        earlier = State(self.state.variables * min(self.length, self.lag))
        constraints, lagged = Constraints(earlier), prior.with_local(block[:, width:])
        constraints.unwrap(lagged)
        kept = constraints.transform(lagged)
        both = State([*prior.state, *earlier], prior.space)
        joint = prior.changed(local=block, described=both, past=None)
        joint, fading = move(joint, _of_first(width, data), seed, True)
        constraints.transform_back(joint.local[:, width:], kept)
        constraints.hold(joint.local[:, width:])
        present = prior.output_block(overwrite)
        present[...] = joint.local[:, :width]
        past = replace(
            self, block=joint.local[:, width - self._step :], sources=None, has_room=True
        )
        posterior = joint.changed(local=present, described=prior.described, past=past)
        return posterior, None if fading is None else _within(width, fading, prior.team.rank)

    def extended(self, posterior: Ensemble) -> Ensemble:
        block = self.block if self.has_room else self._after(self._step, posterior)
        if self.has_room and self.sources is not None:  # members failed in a later pass
            block, held = np.empty(block.shape), posterior.partition
            take_rows(self.block, self.sources, block, posterior.team, held, held)
        block[:, : self.state.width] = posterior.local
        if self.is_numbered:
            block[:, self.state.width] = np.arange(posterior.size)[posterior.rows]
        return posterior.changed(past=replace(self, block=block, sources=None, has_room=False))

    def moments(self, age: int, posterior: Ensemble, shares: Shares) -> tuple[Array, Array]:
        """The mean and spread of `age` cycles ago, given all the data that the posterior has."""
        first, constraints = age * self._step, Constraints(self.state)
        members = posterior.with_local(self.block[:, first : first + self.state.width].copy())
        if self.is_numbered and age:
            _warn_if_few(self.block[:, first + self.state.width].copy(), posterior)
        constraints.unwrap(members)
        return constraints.moments(members, shares)


def _of_first(width: int, data: Observations) -> Observations:
    """The same data, for members whose first `width` entries are the present."""
    operator, rows = data.operator, np.arange(len(data))
    if isinstance(operator, RecordedOperator) or isinstance(untransformed(operator), IndexOperator):
        return data.through(operator)
    return data.through(
        FunctionOperator(lambda block: operator(block[:, :width].copy()), len(data), rows)
    )


def _within(width: int, fading: Fading, rank: int) -> Fading:
    """The shares of the inflation that the present gets."""
    for deal, shares in fading:
        entries = [np.r_[own] for own in deal]
        yield [own[own < width] for own in entries], shares[entries[rank] < width]


def _warn_if_few(numbers: Array, posterior: Ensemble) -> None:
    ancestors = posterior.team.concatenate(numbers, posterior.partition).astype(np.intp)
    weights = np.bincount(ancestors, posterior.weights)
    if posterior.team.any(bool(1 / (weights @ weights) < min(FEW_ANCESTORS, posterior.size / 2))):
        warn(
            f"fewer than {FEW_ANCESTORS} distinct ancestors carry the weight at some earlier "
            "times, so the smoothed mean is noisy there and its spread too small; use a shorter "
            "smoother.lag, or more members"
        )
