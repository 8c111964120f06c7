"""Analyses with many observations, for the localized EnKF and for correlated errors."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from benchmarks.harness import Cases, Figure, Measured
from pardas import ETKF, Ensemble, Grid, Observations
from pardas.observations.tapers import gaspari_cohn
from pardas.parallel.team import Team

MEMBERS = 40


def smooth_prior(shape: tuple[int, ...], team: Team) -> Ensemble:
    """Fields of unit spread, correlated over a few cells, and alike on any number of ranks."""
    held = range(MEMBERS)[team.split(MEMBERS)[team.rank]]
    block = np.empty((len(held), np.prod(shape)))
    for row, member in zip(block, held, strict=True):
        field = ndimage.gaussian_filter(np.random.default_rng(member).standard_normal(shape), 3)
        row[...] = field.ravel() / field.std()
    return Ensemble.from_local(block, space=Grid(shape), comm=team)


def every_second(shape: tuple[int, ...]) -> np.ndarray:
    """The entries at every second cell along each axis."""
    return np.arange(np.prod(shape)).reshape(shape)[(slice(None, None, 2),) * len(shape)].ravel()


def compact_covariance(shape: tuple[int, ...], radius: float) -> sparse.csr_array:
    """R on a lattice: a fifth of the variance is independent, and the rest Gaspari–Cohn."""
    tree = KDTree(Grid(shape).coordinates)
    near = tree.sparse_distance_matrix(tree, radius * (1 - 1e-9), output_type="ndarray")
    values = 0.8 * gaspari_cohn(near["v"] / radius) + 0.2 * (near["i"] == near["j"])
    return sparse.csr_array((values, (near["i"].astype(np.int32), near["j"].astype(np.int32))))


def correlated_cases(lattice: tuple[int, ...], radius: float, team: Team, scale: int) -> Cases:
    """ETKF analyses, each with the building of its observations."""
    shape, errors = (400, 500), compact_covariance(lattice, radius)
    prior, observed = smooth_prior(shape, team), every_second(shape)
    values = np.random.default_rng(0).standard_normal(len(observed))
    latest: list[Observations] = []

    def analyse(new: bool) -> None:
        if new:
            latest.clear()
        latest[:] = [Observations(values, observed, covariance=errors)]
        ETKF().analyse(prior, latest[0])

    return {"a new R": lambda: analyse(True), "the same R again": lambda: analyse(False)}


def memory_figures(on: Mapping[int, Measured], scale: int) -> list[Figure]:
    """A rank must stay under 2 GB, of which it holds less than 0.5 before the analysis."""
    return [Figure("peak extra memory of a rank, GB", on[2].extra_bytes / 1e9, most=1.5)]
