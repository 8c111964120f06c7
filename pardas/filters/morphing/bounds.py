"""The range to which the morphing filter keeps each variable."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np

from pardas.arrays import Array, require_choice
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import InputError
from pardas.filters.morphing.frame import Layout
from pardas.observations.observations import Observations
from pardas.observations.operators import IndexOperator

Bounds = Mapping[str, Sequence[float]]

# Data widen a range only by what this many standard deviations of error cannot explain.
_NOISE = 5


def check_bounds(bounds: Bounds) -> None:
    for name, pair in bounds.items() if isinstance(bounds, Mapping) else [("", None)]:
        is_pair = isinstance(pair, tuple | list) and [isinstance(x, Real) for x in pair] == [1, 1]
        if not (pair and is_pair and pair[0] <= pair[1]):
            found = f"{name} has {pair!r}" if name else f"got {bounds!r}"
            raise InputError(f"bounds must give variables a lowest and a highest value; {found}")


def limits(
    prior: Ensemble, data: Observations, layout: Layout, bounds: Bounds
) -> tuple[Array, Array]:
    """(n,) lowest and highest values. A warped variable keeps, by default, to the range seen."""
    for name in bounds:
        require_choice("variable in bounds", name, [part.name for part in layout.state])
    # Row 0 is negated, so that one maximum finds both ends.
    ends = prior.team.max(
        np.array([-prior.local.min(0, initial=np.inf), prior.local.max(0, initial=-np.inf)])
    )
    if isinstance(data.operator, IndexOperator):
        for end, sign in zip(ends, (-1, 1), strict=True):
            np.maximum.at(end, data.operator.entries, sign * data.values - _NOISE * data.errors.std)
    for part in layout.state:
        if part.name in bounds:
            ends[:, part.entries] = [[-bounds[part.name][0]], [bounds[part.name][1]]]
        elif part in layout.warped:
            ends[:, part.entries] = ends[:, part.entries].max(axis=1, keepdims=True)
        else:
            ends[:, part.entries] = np.inf
    return -ends[0], ends[1]
