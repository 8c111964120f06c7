"""What ensembles and filters know of a smoother's queue, which `cycle/smoother.py` defines."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from pardas.arrays import Indices

if TYPE_CHECKING:
    from pardas.ensemble.ensemble import Ensemble


class Past(Protocol):
    """The members' earlier analyses. It never changes; each method gives another."""

    def taken(self, sources: Indices) -> Past:
        """After member k has become a copy of member `sources[k]`."""

    def move_with(
        self, move: Callable[..., Any], prior: Ensemble, data: Any, seed: int, overwrite: bool
    ) -> Any:
        """What a Kalman filter's `move` returns for the prior, whose past has moved with it."""

    def extended(self, posterior: Ensemble) -> Ensemble:
        """The posterior, which is now also the newest analysis of its past."""
