"""Multilevel registration, after Mandel & Beezley (2007), section 4.3."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pardas.arrays import Array, as_floats, require_number
from pardas.errors import InputError
from pardas.morphing import features
from pardas.morphing.features import Guess, Moments
from pardas.morphing.lattice import Lattice
from pardas.morphing.level import Level, Weights
from pardas.morphing.warp import Warp, require_finite, require_warp

# From coarse to fine: the lattice's lines each way, and the most Gauss–Newton steps.
_SCHEDULE = ((9, 24), (13, 10), (19, 6), (25, 5), (33, 4))
_FINEST_WIDTH = 0.7
# The identity is a good first guess either at once or not at all.
_STEPS_FROM_REST = 4
# A later first guess must be this much better, so that equally good ones never take turns.
_CLEARLY = 0.7
# None is tried once the objective is this low.
_GOOD_FIT = 0.03
# A start skips the middle levels if it fits about as well as the coarsest, and soon settles.
_SLACK, _WARM_STEPS = 0.02, 5


def register(
    field: ArrayLike,
    template: ArrayLike,
    *,
    start: Warp | None = None,
    size_weight: float = 0.002,
    gradient_weight: float = 0.05,
) -> Warp:
    """A one-to-one warp with field ≈ warp.apply(template), up to amplitude and offset.

    The weights are those of ‖T‖ and ‖∇T‖ against the residual, free of units and grid size.
    A `start` near the answer saves time, and one that leads to no better fit is ignored.
    """
    u, v = _checked(field, "field"), _checked(template, "template")
    if u.shape != v.shape:
        raise InputError(f"field has shape {u.shape}, but template has shape {v.shape}")
    if start is not None:
        require_warp("start", start, u.shape)
    require_number("size_weight", size_weight, above=0)
    require_number("gradient_weight", gradient_weight, above=0)
    if features.is_constant(u) or features.is_constant(v):
        return Warp.identity(u.shape)
    # The matrices are small, and NumPy's and SciPy's idle threads would take each other's cores.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _coarse_to_fine(u, v, start, Weights(size_weight, gradient_weight))


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (only libraries that are loaded are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _coarse_to_fine(u: Array, v: Array, start: Warp | None, weights: Weights) -> Warp:
    pair = features.standardised(u, v)
    feature = Moments.of(pair[0])
    widths = np.geomspace(max(1.5, 0.25 * feature.radius), _FINEST_WIDTH, len(_SCHEDULE))

    def level_for(depth: int, guess: Guess) -> Level:
        lattice = Lattice(u.shape, _SCHEDULE[depth][0], feature)
        return Level(pair, widths[depth], lattice, guess, weights)

    best = np.inf
    for candidate, steps in _first_guesses(pair, feature):
        trial = level_for(0, candidate)
        found = _refined(trial, candidate.at(trial.lattice.ys, trial.lattice.xs), steps)
        if (cost := trial.cost(found)) < _CLEARLY * best - 1e-4:
            best, guess, level, nodes = cost, candidate, trial, found
        if best < _GOOD_FIT:
            break

    finest = level_for(-1, guess)
    if start is not None:
        given = level.lattice.sample(start.displacement)
        if level.cost(given) < _CLEARLY * best:
            nodes = _refined(level, given, _SCHEDULE[0][1])
        if np.hypot(*(given - nodes)).mean() < widths[0]:
            resumed = _resumed(finest, start, finest.lattice.adopt(nodes, level.lattice))
            if resumed is not None:
                return _whole_grid(finest.lattice, resumed, u.shape)

    for depth in range(1, len(_SCHEDULE)):
        coarse = level.lattice
        level = finest if depth == len(_SCHEDULE) - 1 else level_for(depth, guess)
        nodes = _refined(level, level.lattice.adopt(nodes, coarse), _SCHEDULE[depth][1])
    return _whole_grid(level.lattice, nodes, u.shape)


def _first_guesses(pair: tuple[Array, Array], feature: Moments) -> Iterator[tuple[Guess, int]]:
    """In order of preference, each with the steps that it is worth."""
    yield features.by_moments(feature, Moments.of(pair[1])), _SCHEDULE[0][1]
    yield features.by_correlation(*pair, feature), _SCHEDULE[0][1]
    yield Guess(np.zeros(2), np.eye(2), feature), _STEPS_FROM_REST


def _refined(level: Level, nodes: Array, steps: int) -> Array:
    level.match_amplitude(nodes)
    return level.improve(nodes, steps)[0]


def _resumed(finest: Level, start: Warp, coarse: Array) -> Array | None:
    """The answer from `start` by the finest level alone, if that is enough."""
    nodes = finest.lattice.sample(start.displacement)
    finest.match_amplitude(nodes)
    if finest.cost(nodes) > finest.cost(coarse) + _SLACK:
        return None
    nodes, settled = finest.improve(nodes, _WARM_STEPS)
    return nodes if settled and finest.cost(nodes) < finest.cost(coarse) + 1e-4 else None


def _whole_grid(lattice: Lattice, nodes: Array, shape: tuple[int, ...]) -> Warp:
    ys, xs = (np.arange(n, dtype=float) for n in shape)
    return Warp(lattice.spread(nodes, ys, xs)).repaired()


def _checked(values: ArrayLike, name: str) -> Array:
    array = as_floats(values, name)
    if array.ndim != 2 or min(array.shape) < 2:
        raise InputError(f"{name} must be a 2-D grid of at least 2 × 2, not of shape {array.shape}")
    require_finite(name, array)
    return array
