"""Builds of PETSc with other scalars than float64, as stand-ins on the usual build."""

import numpy as np
import pytest
from runs import workspace  # noqa: F401

import pardas
from pardas.errors import InputError
from pardas.solvers import sparse

pytestmark = [pytest.mark.hpc, pytest.mark.mpi]
MEMBERS = np.random.default_rng(0).normal(size=(7, 30))


def analysis(kind):
    prior = pardas.Ensemble.from_array(MEMBERS, space=pardas.Grid(30))
    return kind.analyse(prior, pardas.Observations(np.ones(30), error_std=0.3))


@pytest.fixture
def build_with(monkeypatch):
    from pardas.solvers.petsc_library import PETSc

    class Converting(PETSc.Vec):
        """Given an array of another type than its own, PETSc works on a copy."""

        def createWithArray(self, array, *arguments, **options):
            return super().createWithArray(array.copy(), *arguments, **options)

    def build(scalar):
        monkeypatch.setattr(PETSc, "ScalarType", scalar)
        monkeypatch.setattr(PETSc, "Vec", Converting)

    return build


def test_a_complex_build_gives_the_kalman_mean(build_with):
    build_with(np.complex128)
    mean, covariance = MEMBERS.mean(axis=0), np.cov(MEMBERS.T)
    expected = mean + covariance @ np.linalg.solve(covariance + 0.09 * np.eye(30), 1 - mean)
    np.testing.assert_allclose(analysis(pardas.ETKF(solver="petsc")).mean(), expected, atol=1e-10)


def test_a_complex_build_falls_back_without_mumps(build_with, monkeypatch):
    from pardas.solvers import petsc_sparse

    build_with(np.complex128)
    monkeypatch.setattr(petsc_sparse, "MOST_ITERATIONS", 0)
    found, direct = (analysis(pardas.EnKF(radius=4, solver=name)) for name in ("petsc", "lapack"))
    np.testing.assert_allclose(found.to_array(), direct.to_array(), atol=1e-10)
    assert found.diagnostics["iterations"] > 2


@pytest.mark.parametrize("scalar", [np.float32, np.complex64])
def test_single_precision_is_refused_and_never_chosen(build_with, scalar, monkeypatch):
    build_with(scalar)
    for kind in (pardas.ETKF(solver="petsc"), pardas.EnKF(radius=4, solver="petsc")):
        with pytest.raises(InputError, match=f"double precision.*{scalar.__name__}"):
            analysis(kind)
    monkeypatch.setattr(sparse, "LEAST_PETSC_ENTRIES", 1)
    assert analysis(pardas.EnKF(radius=4)).diagnostics["solver"] == "lapack"


@pytest.mark.parametrize(("scalar", "spurned"), [(np.complex128, False), (np.float32, True)])
def test_doctor_names_the_scalars(build_with, scalar, spurned, workspace):  # noqa: F811
    build_with(scalar)
    assert workspace.command("doctor") == 0
    assert f"{scalar.__name__} scalars" in workspace.out
    assert ("LAPACK solves everything" in workspace.out) == spurned
