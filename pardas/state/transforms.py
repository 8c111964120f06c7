"""A bounded variable as one without bounds, and back: "log" from below, "logit" from both sides."""

import numpy as np

from pardas.arrays import Array
from pardas.state.description import Variable

TRANSFORMS = ("log", "logit")
_TINY = 1e-300


def gaps(variable: Variable, values: Array) -> list[Array]:
    """How far the values are from each bound that the transform removes."""
    low, high = variable.bounds
    return [values - low, high - values] if variable.transform == "logit" else [values - low]


def from_gaps(distances: list[Array]) -> Array:
    above, *below = (np.log(np.maximum(gap, _TINY)) for gap in distances)
    return above - below[0] if below else above


def forward(variable: Variable, values: Array) -> Array:
    return from_gaps(gaps(variable, values))


def back(variable: Variable, free: Array) -> Array:
    low, high = variable.bounds
    if variable.transform == "log":
        return low + np.exp(np.minimum(free, 300))
    return low + (high - low) * np.exp(-np.logaddexp(0, -free))
