"""What the Kalman filters share: the solver, inflation and rotation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from pardas.arrays import require_choice, require_number
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError, warn
from pardas.filters.base import Filter, Records
from pardas.filters.kalman.fading import Fading, inflate_fading
from pardas.filters.kalman.inflation import Ceiling, Innovations, own_spread, relax, scale_anomalies
from pardas.filters.kalman.rehearsal import rehearsed
from pardas.observations.observations import Observations
from pardas.observations.operators import RecordedOperator
from pardas.observations.reach import Reach
from pardas.parallel.random import generator
from pardas.solvers.choice import check_solver

MOST_ROTATED_MEMBERS = 5000

# The posterior; and from a local filter, the share of the inflation that each entry gets.
Moved = tuple[Ensemble, Fading | None]
Move = Callable[[Ensemble, Observations, int, bool], Moved]


@dataclass(frozen=True, kw_only=True)
class KalmanFilter(Filter, ABC):
    solver: str = "auto"
    inflation: float | str = 1.0
    relaxation: float = 0.0
    takes_transforms = True
    _caps_unplaced = False
    _learnt_inflations: ClassVar[tuple[str, ...]] = ("adaptive",)

    def __post_init__(self) -> None:
        check_solver(self.solver)
        if isinstance(self.inflation, str):
            require_choice("inflation", self.inflation, self._learnt_inflations)
        else:
            require_number("inflation", self.inflation, above=0)
        require_number("relaxation", self.relaxation, least=0, most=1)

    @property
    def records(self) -> Records:
        return {"inflation": ()} if isinstance(self.inflation, str) else {}

    @property
    def takes_reach(self) -> bool:
        return getattr(self, "radius", None) is not None or super().takes_reach

    def check(self, members: int) -> None:
        if members < 2:
            raise InputError(f"{type(self).__name__} needs at least 2 members, but there is one")

    @abstractmethod
    def _move(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
        """The analysis before inflation, in memory that may be changed."""

    def _move_with_past(
        self, prior: Ensemble, data: Observations, seed: int, overwrite: bool
    ) -> Moved:
        return with_past(self._move, prior, data, seed, overwrite)

    def _observes_again(self, data: Observations) -> bool:
        """Whether it needs the predictions of members that it has moved."""
        return self.inflation == "adaptive"

    def _rehearsed(self, prior: Ensemble, data: Observations, seed: int) -> Observations:
        keys = vars(self)
        local = Reach(keys["radius"], keys["vertical_radius"]) if keys.get("radius") else None
        plain = replace(self, **dict.fromkeys(keys.keys() & {"stride"}, 1))  # type: ignore[arg-type]
        return rehearsed(partial(plain._update, seed=seed, overwrite=True), prior, data, local)

    def _update(self, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Ensemble:
        if isinstance(data.operator, RecordedOperator) and self._observes_again(data):
            data = self._rehearsed(prior, data, seed)
        spread = own_spread(prior) if self.relaxation else None
        innovations = Innovations(prior, data) if self.inflation == "adaptive" else None
        ceiling = Ceiling(prior, self._caps_unplaced) if self.inflation != 1 else None
        posterior, fading = self._move_with_past(prior, data, seed, overwrite)
        if spread is not None:
            relax(posterior, spread, self.relaxation)
        if innovations:
            posterior = innovations.learn(posterior)
        if ceiling:
            self._inflate(posterior, fading, ceiling)
        return posterior.remembering(**ceiling.memory) if ceiling and ceiling.memory else posterior

    def _inflate(self, posterior: Ensemble, fading: Fading | None, ceiling: Ceiling) -> None:
        is_learnt = isinstance(self.inflation, str)
        factor = float(posterior.diagnostics["inflation"] if is_learnt else self.inflation)
        if fading is not None:  # a local inflation has its own factors in the shares
            excess = 1.0 if self.inflation == "local" else factor - 1
            inflate_fading(posterior, fading, excess, ceiling.limits(posterior))
        elif factor != 1:
            scale_anomalies(posterior, ceiling.limit(factor, posterior))


def with_past(move: Move, prior: Ensemble, data: Observations, seed: int, overwrite: bool) -> Moved:
    """The move of the members, and of a smoother's queue if they have one."""
    if prior.past is None:
        return move(prior, data, seed, overwrite)
    moved: Moved = prior.past.move_with(move, prior, data, seed, overwrite)
    return moved


def rotate(posterior: Ensemble, seed: int) -> Ensemble:
    """Mix the members at random, in place, keeping the weighted mean and covariance.

    The mixing is D⁻¹QD, with D = diag(√w) and Q uniform among the orthogonal matrices that fix
    √w. It would throw light members far out, so those stay as they are.
    """
    mixed = np.flatnonzero(posterior.weights >= posterior.weights.max() / 10)
    if len(mixed) < 2:
        return posterior
    if posterior.kept is not None:
        warn(
            "the filter mixes the members at random, but not the state that the model keeps for "
            "them, so the two may not fit; rotate = false avoids that, where the filter has it"
        )
    root = np.sqrt(posterior.weights[mixed])
    noise = generator(seed, "rotate").standard_normal((len(mixed) - 1, len(mixed) - 1))
    orthogonal, triangular = np.linalg.qr(noise)
    turn = np.eye(len(mixed))
    turn[1:, 1:] = orthogonal * np.sign(triangular.diagonal())
    # A Householder reflection takes √w to the first axis, which `turn` fixes, and back.
    normal = root / np.linalg.norm(root)
    normal[0] += 1
    reflection = np.eye(len(mixed)) - np.outer(normal, normal / normal[0])
    matrix = np.eye(posterior.size)
    matrix[np.ix_(mixed, mixed)] = (reflection @ turn @ reflection) * root / root[:, None]
    return posterior.combine(matrix, overwrite=True)
