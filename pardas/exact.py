"""Exact filters for small problems, to measure ensemble filters against. They are serial."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.special import exprel

from pardas.arrays import Array, as_floats, require_number
from pardas.errors import InputError, RunError
from pardas.observations.likelihoods import log_density
from pardas.observations.observations import Observations

__all__ = ["Estimate", "fokker_planck_filter", "kalman_filter"]

Series = Iterable[tuple[float, Observations]]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The exact posterior at one time. Only the Fokker–Planck filter gives a `density`."""

    time: float
    mean: Array
    covariance: Array
    log_likelihood: float
    density: Array | None = None


def _intervals(
    series: Series, now: float, width: int
) -> Iterator[tuple[float, float, Observations]]:
    require_number("start_time", now)
    for index, pair in enumerate(series):
        match pair:
            case (time, Observations() as data):
                require_number(f"the time of cycle {index}", time, least=now)
            case _:
                raise InputError(f"cycle {index} is not a (time, pardas.Observations) pair")
        data.check(width)
        yield time, time - now, data
        now = time


def kalman_filter(
    mean: ArrayLike,
    covariance: ArrayLike,
    observations: Series,
    *,
    drift: ArrayLike | None = None,
    noise_std: float = 0.0,
    start_time: float = 0.0,
) -> Iterator[Estimate]:
    """For dx = `drift` x dt + `noise_std` dW, by default a random walk, with linear operators."""
    state = np.atleast_1d(as_floats(mean, "mean"))
    if state.ndim != 1 or len(state) == 0 or not np.isfinite(state).all():
        raise InputError("mean must be a finite number, or a vector of them")
    require_number("noise_std", noise_std, least=0)
    width, identity = len(state), np.eye(len(state))
    spread = _covariance(covariance, width)
    rates = _square(0 * identity if drift is None else drift, "drift", width)
    for time, elapsed, data in _intervals(observations, start_time, width):
        transition, noise = _discretise(rates, noise_std, elapsed)
        state, spread = transition @ state, transition @ spread @ transition.T + noise
        matrix = data.errors.whiten(_as_linear(data, width)).T
        innovation = data.errors.whiten(data.values[None])[0] - matrix @ state
        system = matrix @ spread @ matrix.T + np.eye(len(data))
        gain = np.linalg.solve(system, matrix @ spread).T
        kept = identity - gain @ matrix
        state, spread = state + gain @ innovation, kept @ spread @ kept.T + gain @ gain.T
        misfit = innovation @ np.linalg.solve(system, innovation) + np.linalg.slogdet(system)[1]
        yield Estimate(time, state, spread, float(data.log_normaliser - misfit / 2))


def _square(matrix: ArrayLike, name: str, width: int) -> Array:
    square = np.atleast_2d(as_floats(matrix, name))
    if square.shape != (width, width):
        raise InputError(f"{name} has shape {square.shape} for a state of {width} entries")
    if not np.isfinite(square).all():
        raise InputError(f"{name} holds NaN or infinity")
    return square


def _covariance(matrix: ArrayLike, width: int) -> Array:
    square = _square(matrix, "covariance", width)
    rounding = 1e-10 * np.abs(square).max()
    if np.abs(square - square.T).max() > rounding or np.linalg.eigvalsh(square)[0] < -rounding:
        raise InputError("covariance must be symmetric, with no negative eigenvalue")
    return square


def _discretise(rates: Array, noise_std: float, elapsed: float) -> tuple[Array, Array]:
    """The transition matrix and the noise covariance, from one block exponential."""
    # The block holds exp(−drift × time), which overflows unless the time is halved enough.
    halvings = int(np.ceil(np.log2(max(1, np.linalg.norm(rates, 1) * elapsed))))
    width = len(rates)
    block = np.block([[-rates, np.eye(width)], [0 * rates, rates.T]])
    joint = expm(block * elapsed / 2**halvings)
    transition = joint[width:, width:].T
    noise = noise_std**2 * transition @ joint[:width, width:]
    for _ in range(halvings):
        transition, noise = transition @ transition, transition @ noise @ transition.T + noise
    return transition, noise


def _as_linear(data: Observations, width: int) -> Array:
    """Hᵀ."""
    probe = -np.linspace(2, 3, width)[None]
    with np.errstate(all="ignore"):
        columns = data.operator(np.eye(width))
        gap = np.abs(data.operator(probe) - probe @ columns)
        # Relative to the terms of the sum, so that the units of the data do not matter.
        linear = np.isfinite(gap).all() and (gap <= 1e-6 * np.abs(columns).sum(axis=0)).all()
    if not (data.is_gaussian and linear):
        raise InputError("the Kalman filter needs a linear operator and Gaussian errors")
    return columns


def fokker_planck_filter(
    mesh: ArrayLike,
    density: ArrayLike,
    observations: Series,
    *,
    drift: Callable[[Array], Array],
    noise_std: float,
    start_time: float = 0.0,
) -> Iterator[Estimate]:
    """For the scalar du = `drift`(u) dt + `noise_std` dW, with any operator and likelihood.

    `density` is the prior on a uniform `mesh`, whose ends reflect: make it wide enough.
    """
    points, mass = as_floats(mesh, "mesh"), as_floats(density, "density")
    require_number("noise_std", noise_std, above=0)
    steps = np.diff(points.ravel())
    if points.ndim != 1 or not 2 <= len(steps) <= 5000 or not np.ptp(steps) < 1e-6 * steps[0]:
        raise InputError("mesh must be 3 to 5001 evenly spaced, increasing points")
    if mass.shape != points.shape or not ((mass >= 0).all() and 0 < mass.sum() < np.inf):
        raise InputError("density must have a finite value of at least 0 at each mesh point")
    velocity = as_floats(drift(points[:-1] + steps / 2), "the drift's result")
    if velocity.shape not in ((), steps.shape) or not np.isfinite(velocity).all():
        raise InputError("drift must return one finite value for each point that it is given")
    rates = _jump_rates(np.broadcast_to(velocity, steps.shape), noise_std**2 / 2, steps[0])
    propagator = lru_cache(maxsize=4)(lambda elapsed: np.maximum(expm(rates * elapsed), 0))
    mass = mass / mass.sum()
    for time, elapsed, data in _intervals(observations, start_time, 1):
        predicted = data.operator(points[:, None])
        for point in points[np.isnan(predicted).any(axis=1)][:1]:
            raise RunError(f"the observation operator gives NaN at the mesh point {point:g}")
        with np.errstate(divide="ignore"):
            log = np.log(propagator(elapsed) @ mass)
        log += log_density(data.likelihood, data.values, predicted, data.errors)
        if log.max() == -np.inf:
            raise RunError(f"the data at time {time:g} have likelihood zero on the whole mesh")
        log_likelihood = float(np.logaddexp.reduce(log))
        mass = np.exp(log - log_likelihood)
        mean = mass @ points
        variance = mass @ (points - mean) ** 2
        yield Estimate(
            time, np.array([mean]), np.array([[variance]]), log_likelihood, mass / steps[0]
        )


def _jump_rates(drift: Array, diffusion: float, step: float) -> Array:
    """Exponentially fitted fluxes between neighbours: they conserve mass and keep it positive."""
    peclet = drift * step / diffusion
    up, down = (diffusion / step**2 / exprel(sign * peclet) for sign in (-1, 1))
    rates = np.diag(up, -1) + np.diag(down, 1)
    return rates - np.diag(rates.sum(axis=0))
