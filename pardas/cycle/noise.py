"""Model error that is declared for variables, and added before each forecast."""

import math

import numpy as np

from pardas.ensemble.ensemble import Ensemble
from pardas.state import transforms
from pardas.state.description import State


def add_noise(members: Ensemble, state: State, elapsed: float, seed: int) -> None:
    """Local work, in place."""
    noisy = [(part, part.noise) for part in state if part.noise]
    if not noisy:
        return
    sizes = [part.place.size for part, _ in noisy]
    normal = members.random(seed, "model error").normal(sum(sizes))
    for (part, noise), steps in zip(
        noisy, np.split(normal, np.cumsum(sizes[:-1]), axis=1), strict=True
    ):
        values = members.local[:, part.entries]
        steps *= noise.std * math.sqrt(elapsed)
        if noise.of == "transformed":
            values[...] = transforms.back(part, transforms.forward(part, values) + steps)
        else:
            values += steps * np.abs(values) if noise.of == "value" else steps
