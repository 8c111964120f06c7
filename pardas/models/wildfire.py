"""A fire that spreads over a plane (Mandel & Beezley 2007, equations 22 and 23)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pardas.arrays import Array, require_integer, require_number
from pardas.errors import InputError
from pardas.models.base import Model, step_count
from pardas.parallel.random import MemberRandom
from pardas.state.places import Grid

AMBIENT = 300.0  # K
IGNITED = 1200.0  # K
DIFFUSIVITY = 0.2136  # k, m²/s
HEATING = 187.93  # A, K/s
ACTIVATION = 558.49  # B, K
HEAT_LOSS = 4.8372e-5  # C, 1/K
CONSUMPTION = 0.1625  # C_S, 1/s
ACCURATE_STEP = 0.5  # s; a longer step slows the front


@dataclass(frozen=True, kw_only=True)
class Wildfire(Model):
    """A fire that spreads with the wind over a 2-D grid.

    The state is the temperature T and the fraction S of fuel that is left. With θ = T − 300 K,

        ∂T/∂t = k∇²T − v·∇T + A (S exp(−B/θ) − Cθ),    ∂S/∂t = −C_S S exp(−B/θ).

    Lengths are in metres, times in seconds, and pairs in the grid's order, (y, x). The initial
    state is a square of side `ignition_size` around `ignition`, lit `burn` seconds ago. In each
    forecast, each member adds a steady random wind of `wind_std` along each axis to `wind`.
    """

    shape: tuple[int, int] = (257, 257)
    spacing: float = 2.0
    wind: tuple[float, float] = (0.0, 0.0)
    ignition: tuple[float, float] | None = None
    ignition_size: float = 25.0
    burn: float = 0.0
    dt: float | None = None
    noise_std: float = 0.0
    wind_std: float = 0.0

    def __post_init__(self) -> None:
        for length in self._keep_pair("shape"):
            require_integer("shape along each axis", length, least=1)
        require_number("spacing", self.spacing, above=0)
        for speed in self._keep_pair("wind"):
            require_number("wind along each axis", speed)
        if self.ignition is not None:
            for axis, at, end in zip("yx", self._keep_pair("ignition"), self._extent, strict=True):
                require_number(f"ignition along {axis}", at, least=0, most=end)
        require_number("ignition_size", self.ignition_size, above=0)
        for name in ("burn", "noise_std", "wind_std"):
            require_number(name, getattr(self, name), least=0)
        if self.dt is not None:
            require_number("dt", self.dt, above=0)
            if self.dt > (limit := _stable_step(self._exchange(np.array(self.wind)))):
                raise InputError(
                    f"dt = {self.dt:g} is unstable: with this spacing and wind the limit is "
                    f"{limit:.4g} s; leave dt out to have it chosen"
                )

    def _keep_pair(self, name: str) -> tuple[Any, ...]:
        given = getattr(self, name)
        pair = given.tolist() if isinstance(given, np.ndarray) else given
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{name} must be two numbers, for y and then x, not {given!r}")
        object.__setattr__(self, name, tuple(pair))
        return tuple(pair)

    @property
    def _extent(self) -> Array:
        return (np.array(self.shape) - 1) * self.spacing

    @property
    def space(self) -> Mapping[str, Grid]:
        grid = Grid(self.shape, self.spacing)
        return {"temperature": grid, "fuel": grid}

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return {"temperature": (AMBIENT, math.inf), "fuel": (0.0, 1.0)}

    def initial_state(self) -> Array:
        centre = self._extent / 2 if self.ignition is None else self.ignition
        # A cell is heated by its share of the square, so that the fire's place is not rounded.
        shares = []
        for length, at in zip(self.shape, centre, strict=True):
            edges = (np.arange(length + 1) - 0.5) * self.spacing - at
            inside = np.diff(edges.clip(-self.ignition_size / 2, self.ignition_size / 2))
            shares.append(inside / self.spacing)
        fields = np.ones((2, *self.shape))
        fields[0] = AMBIENT + (IGNITED - AMBIENT) * np.outer(*shares)
        if self.burn:
            self._spread(fields, self.burn, np.array(self.wind))
        return fields.reshape(-1)

    def advance(self, block: Array, t0: float, t1: float, rng: MemberRandom) -> Array:
        cells = math.prod(self.shape)
        if block.shape[1] != 2 * cells:
            raise InputError(
                f"a wildfire of shape {self.shape} has {2 * cells} entries, temperature and then "
                f"fuel, but a member has {block.shape[1]}"
            )
        if t1 < t0:
            raise InputError(f"a fire cannot burn backwards, from time {t0:g} to {t1:g}")
        block = np.require(block, np.float64, ["C", "W"])
        for row, member in enumerate(block):
            random = rng.generator(row)
            wind = self.wind + self.wind_std * random.standard_normal(2)
            self._spread(member.reshape(2, *self.shape), t1 - t0, wind)
            if self.noise_std:
                member[:cells] += random.normal(0, self.noise_std * math.sqrt(t1 - t0), cells)
                np.maximum(member[:cells], AMBIENT, out=member[:cells])
        return block

    def _spread(self, fields: Array, elapsed: float, wind: Array) -> None:
        from pardas.models.combustion import burn

        exchange = self._exchange(wind)
        # At the limit itself a chequerboard pattern is never damped.
        safe = 0.8 * _stable_step(exchange)
        longest = min(ACCURATE_STEP, safe)
        if self.dt is not None:
            longest = min(self.dt, safe) if self.wind_std else self.dt
        steps = step_count(elapsed, longest)
        dt = elapsed / steps
        burn(
            fields[0],
            fields[1],
            steps,
            weights=exchange * dt,
            ambient=AMBIENT,
            cooling=HEATING * HEAT_LOSS * dt,
            activation=ACTIVATION,
            consumption=min(CONSUMPTION * dt, 1.0),
            heat=HEATING / CONSUMPTION,
        )

    def _exchange(self, wind: Array) -> Array:
        """(2, 2) rates at which a cell takes heat from the one before and after it on each axis.

        These are central differences, with the least added diffusion that leaves none negative.
        """
        drift = wind / (2 * self.spacing)
        diffusion = np.maximum(DIFFUSIVITY / self.spacing**2, np.abs(drift))
        return np.stack([diffusion + drift, diffusion - drift], axis=1)


def _stable_step(exchange: Array) -> float:
    """The longest step in which no cell loses more heat, or fuel, than it has."""
    return 1 / max(float(exchange.sum()) + HEATING * HEAT_LOSS, CONSUMPTION)
