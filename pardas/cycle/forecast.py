"""Advancing the members, and what happens when the model fails for one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from pardas.arrays import Array, require_integer
from pardas.cycle.constraints import Constraints
from pardas.cycle.forcing import Forcing
from pardas.cycle.legs import Batch, Leg
from pardas.cycle.noise import add_noise
from pardas.cycle.sharing import run_legs
from pardas.ensemble.ensemble import Ensemble
from pardas.ensemble.kept import NOTHING, Kept
from pardas.ensemble.weights import Weights
from pardas.errors import InputError, RunError, warn
from pardas.models.base import Model
from pardas.models.calling import Caller
from pardas.parallel.random import derive, generator
from pardas.state.description import State


@dataclass(frozen=True)
class Begun:
    """A forecast whose leg is still to be run. It has none if no time passes."""

    leg: Leg | None
    finish: Callable[[], Ensemble]


class Companion(Protocol):
    """A twin's truth, which goes one leg further in each forecast of the members."""

    def begin(self) -> Begun | None:
        """Collective. Its next leg, if it has one."""


@dataclass(frozen=True)
class Forecaster:
    model: Model
    on_failure: str = "stop"
    is_truth: bool = False
    state: State | None = None  # with the variables' bounds and noise
    forcing: Forcing | None = None
    # A model that may fail needs the members kept, to find the culprit and for a checkpoint.
    in_place: bool = False
    is_static: bool = False  # whether the model is called even if no time passes
    ranks_per_member: int = 1
    companion: Companion | None = None
    # Copies share these, and other runs must not: their members' times say nothing of ours.
    seconds: dict[int, float] = field(default_factory=dict, compare=False)

    @cached_property
    def constraints(self) -> Constraints:
        return Constraints(self.state)

    @cached_property
    def caller(self) -> Caller:
        return Caller(self.model)

    def __call__(self, ensemble: Ensemble, t0: float, t1: float, seed: int) -> Ensemble:
        """The members at `t1`, in new memory, noting how many were "replaced" and "clipped".

        The model is given values within their bounds, and what it returns is held to them too.
        """
        return self.run(self.begin(ensemble, t0, t1, seed))

    def dropping(
        self, ensemble: Ensemble, t0: float, t1: float, seed: int, live: np.ndarray
    ) -> tuple[Ensemble, dict[int, str]]:
        """Of this rank's `live` rows alone. Those that fail hold anything, and come with causes."""
        begun = self.begin(ensemble, t0, t1, seed, live)
        members, causes = self.run(begun), begun.leg.home.causes if begun.leg else {}
        return members, {number - members.rows.start: causes[number] for number in sorted(causes)}

    def estimate(self, members: Ensemble, time: float) -> Ensemble:
        """What is to be observed or stored of the members that a call has brought to `time`."""
        return members

    def has_room(self, members: Ensemble) -> bool:
        """Whether some rank would be free for a companion while others advance these."""
        crews = members.team.size // self.ranks_per_member
        return crews > 1 and (self.caller.is_program or members.size % crews > 0)

    def run(self, begun: Begun) -> Ensemble:
        if begun.leg:
            beside = self.companion.begin() if self.companion else None
            legs = [beside.leg, begun.leg] if beside and beside.leg else [begun.leg]
            run_legs(legs, self.ranks_per_member)
            if beside:
                beside.finish()
        return begun.finish()

    def begin(
        self, given: Ensemble, t0: float, t1: float, seed: int, live: np.ndarray | None = None
    ) -> Begun:
        """Collective. With `live`, members that fail are dropped."""

        def perturbed(overwrite: bool) -> tuple[Ensemble, int]:
            members = given.writable(overwrite)
            if self.state is not None and t1 > t0:
                add_noise(members, self.state, t1 - t0, seed)
            return members, self.constraints.hold(members.local)

        def restart(rows: slice) -> None:
            start.local[rows] = perturbed(overwrite=False)[0].local[rows]

        def finish() -> Ensemble:
            members, replaced, clipped = start, 0, clipped_before
            if leg:
                members, replaced = self._after(leg, seed)
                clipped += self.constraints.hold(members.local)
            clipped = self.constraints.count(clipped, members)
            return members.noting(replaced=replaced, clipped=clipped)

        (start, clipped_before), leg = perturbed(self.in_place), None
        if t1 > t0 or self.is_static:
            blobs = [NOTHING] * len(start.local) if self.caller.keeps else []
            if self.caller.keeps and start.kept is not None:
                blobs = start.kept.at_home(start.team, start.partition)
            forcing = None
            if self.forcing:
                forcing = partial(self.forcing.for_members, self.forcing.between(t0, t1))
            leg = Leg(
                caller=self.caller,
                members=start,
                home=Batch(start.rows.start, start.local, blobs, live),
                restart=restart,
                forcing=forcing,
                t0=t0,
                t1=t1,
                seed=derive(seed, "model"),
                is_truth=self.is_truth,
                stops=live is None and self.on_failure == "stop",
                seconds=self.seconds,
            )
        return Begun(leg, finish)

    def _after(self, leg: Leg, seed: int) -> tuple[Ensemble, int]:
        """The members, and how many of them were replaced."""
        members, home = leg.members, leg.home
        if self.caller.keeps:
            members = members.changed(kept=Kept(home.blobs, members.partition))
        if leg.stops:
            return members, 0
        failed = np.zeros(len(members.local))
        failed[[number - home.first for number in home.causes]] = 1
        if home.live is None:
            return _replace(members, failed, leg.t1, seed)
        members.local[failed > 0] = 0
        return members, 0


def require_crews(model: Model, ranks_per_member: int, ranks: int) -> None:
    """A program is started on that many cores, however few ranks the job has."""
    require_integer("ranks_per_member", ranks_per_member, least=1)
    caller = Caller(model)
    if ranks_per_member > 1 and not (caller.is_program or caller.takes_comm):
        raise InputError("ranks_per_member needs a model with an argument `comm`")
    if ranks < ranks_per_member and not caller.is_program:
        raise InputError(
            f"ranks_per_member is {ranks_per_member}, but the job has {ranks} rank(s); "
            f"start it with mpiexec -n {ranks_per_member}, or a multiple of that"
        )
    if ranks > ranks_per_member and (spare := ranks % ranks_per_member):
        warn(
            f"{spare} of the {ranks} ranks advance no member; "
            f"a multiple of ranks_per_member = {ranks_per_member} would use all"
        )


def _replace(
    forecast: Ensemble, failed_here: Array, time: float, seed: int
) -> tuple[Ensemble, int]:
    """Redraw the failed members from the survivors, by weight."""
    failed = forecast.team.concatenate(failed_here, forecast.partition) > 0
    if not failed.any():
        return forecast, 0
    log_weights = np.where(failed, -np.inf, forecast.weighting.log)
    if log_weights.max() == -np.inf:
        raise RunError(
            f"the model failed for every member before time {time:.10g}; "
            'on_failure = "stop" shows the cause'
        )
    positions = np.sort(generator(seed, "replace").random(failed.sum()))
    sources = np.arange(forecast.size)
    sources[failed] = Weights.from_log(log_weights)[0].ancestors(positions)
    warn("the model failed for some members, which were redrawn from the survivors")
    return forecast.take(sources, overwrite=True), int(failed.sum())
