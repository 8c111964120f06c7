"""What a model is."""

from __future__ import annotations

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from pardas.arrays import Array, require_choice, require_number
from pardas.errors import InputError
from pardas.parallel.random import MemberRandom
from pardas.state.description import Space

MOST_STEPS = 10**8

# A subclass may define these as properties, or assign them in its constructor.
if TYPE_CHECKING:
    _settable = property
else:
    _settable = cached_property


class Model(ABC):
    """A simulation that advances a rank's whole block of members in one call."""

    @abstractmethod
    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        """The (m, n) members at `t1`, from those at `t0`. `block` may be changed and returned.

        A member's result must not depend on which others are in the block. So take noise from
        `rng.normal(width)`, which gives new (m, width) standard normal numbers at each call, or
        from `rng.generator(row)`, one member's NumPy generator. Neither depends on the ranks.
        """

    @_settable
    def space(self) -> Space | None:
        """Where the state's entries are: a `Grid`, `Points`, or a dict of them by variable."""
        return None

    @_settable
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """Physical limits by variable, as in `{"fuel": (0, 1)}`. They clip the first members."""
        return {}

    @_settable
    def one_by_one(self) -> bool:
        """Whether members are advanced separately, so that none need run twice to find a fault."""
        return False

    def _inputs(self) -> frozenset[str]:
        """The further arguments, by name, that `advance` takes."""
        return further_arguments(self.advance)

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        """This model with other values of the parameters that are being estimated.

        By default the constructor is called for each member and forecast, so define this if
        that is slow.
        """
        # Setting attributes would leave stale whatever the constructor derived from them.
        if not is_dataclass(self):
            raise InputError(
                f"a {type(self).__name__} that is already built cannot take other parameters; "
                "name its class, make it a dataclass, or define with_parameters"
            )
        known = [item.name for item in fields(self) if item.init]
        for name in values:
            require_choice("parameter", name, known)
        return replace(self, **values)

    def initial_state(self) -> ArrayLike | None:
        """The (n,) state that an experiment starts from when it gives no mean."""
        return None


@dataclass(frozen=True, kw_only=True)
class SteppedModel(Model):
    """Equal time steps of at most `dt`, each followed by additive white noise."""

    dt: float
    noise_std: float = 0.0

    def __post_init__(self) -> None:
        if self.dt != math.inf:
            require_number("dt", self.dt, above=0)
        require_number("noise_std", self.noise_std, least=0)

    @abstractmethod
    def step(self, block: Array, dt: float) -> Array:
        """One deterministic step."""

    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        steps = step_count(t1 - t0, self.dt)
        dt = (t1 - t0) / steps
        for _ in range(steps):
            block = self.step(block, dt)
            if self.noise_std:
                noise = rng.normal(block.shape[1])
                noise *= self.noise_std * math.sqrt(dt)
                block += noise
        return block


def further_arguments(step: Callable[..., object]) -> frozenset[str]:
    """Those that follow the state, the two times and rng.

    With them are "_kept" and "_comm" if it asks for these. A default marks either as a parameter
    of the model's own, unless that of `comm` is None or a communicator.
    """
    try:
        further = list(inspect.signature(step).parameters.values())[4:]
    except ValueError:  # compiled code may have no signature
        return frozenset()
    names = {argument.name for argument in further}
    for argument in further:
        name, default = argument.name, argument.default
        is_open = name == "comm" and (default is None or hasattr(default, "Get_rank"))
        if name in ("kept", "comm") and (default is argument.empty or is_open):
            names.add(f"_{name}")
    return frozenset(names)


def step_count(elapsed: float, dt: float) -> int:
    if elapsed > MOST_STEPS * dt:
        raise InputError(
            f"a forecast over {elapsed:g} time units takes more than {MOST_STEPS:.0e} steps of "
            f"dt = {dt:g}; check start_time and the unit of the observation times"
        )
    # The margin keeps the rounding of a multiple of dt from adding a step.
    return max(1, math.ceil(elapsed / dt - 1e-6))
