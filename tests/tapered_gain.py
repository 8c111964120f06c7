"""What the tests of the localized EnKF share."""

import numpy as np
import pytest

from pardas.filters.kalman import tapered
from pardas.solvers import sparse as sparse_solvers

solvers = pytest.mark.parametrize(
    "solver", ["lapack", pytest.param("petsc", marks=pytest.mark.hpc)]
)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(tapered, "PIECE_VALUES", 150)
    monkeypatch.setattr(sparse_solvers, "MESSAGE_VALUES", 150)


def taper_of(distance, radius):
    """Gaspari & Cohn's polynomials, unfactored."""
    z = np.maximum(2 * distance / radius, 1e-300)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.select([z <= 1, z < 2], [near, far])


def assert_close(posterior, expected):
    np.testing.assert_allclose(posterior.to_array(), expected, rtol=0, atol=1e-9)
