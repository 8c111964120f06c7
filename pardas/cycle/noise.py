"""Model error that is declared for variables, and added before each forecast."""

import math

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.parallel.partition import chunk_length, spans
from pardas.parallel.random import MemberRandom, derive
from pardas.state import transforms
from pardas.state.description import Noise, State, Variable


def add_noise(members: Ensemble, state: State, elapsed: float, seed: int) -> None:
    """Local work, in place."""
    noisy = [(part, part.noise) for part in state if part.noise]
    if not noisy:
        return
    width, first = sum(part.place.size for part, _ in noisy), members.rows.start
    for rows in spans(len(members.local), chunk_length(width)):
        rng = MemberRandom(
            derive(seed, "model error"), slice(first + rows.start, first + rows.stop)
        )
        _add(members.local[rows], noisy, rng.normal(width), elapsed)


def _add(block: Array, noisy: list[tuple[Variable, Noise]], normal: Array, elapsed: float) -> None:
    sizes = [part.place.size for part, _ in noisy]
    for (part, noise), steps in zip(
        noisy, np.split(normal, np.cumsum(sizes[:-1]), axis=1), strict=True
    ):
        values = block[:, part.entries]
        steps *= noise.std * math.sqrt(elapsed)
        if noise.of == "transformed":
            values[...] = transforms.back(part, transforms.forward(part, values) + steps)
        else:
            values += steps * np.abs(values) if noise.of == "value" else steps
