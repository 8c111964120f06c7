"""Conjugate gradients with each preconditioner, on sparse systems of order 50,000.

    mpiexec -n 2 python -m benchmarks.preconditioners [SYSTEM]...

A line gives the iterations, and the CPU seconds of a rank for the set-up and 40 right-hand sides,
worked out from the set-up and one. For an R, the factor that pardas picks and SuperLU's follow.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from benchmarks.harness import MIB, kernel_bytes
from benchmarks.sparse_problems import MEMBERS, compact_covariance, every_second, smooth_prior
from pardas import Observations
from pardas.filters.kalman.batches import batches_of
from pardas.filters.kalman.localized_gain import LocalizedGain
from pardas.observations.factors import GeneralFactor, sparse_factor
from pardas.observations.reach import Reach
from pardas.parallel.team import Team

# The systems have a unit diagonal, so Jacobi is no preconditioner at all.
PRECONDITIONERS = {
    "Jacobi": {"pc_type": "none"},
    "block SSOR": {"pc_type": "sor"},
    "block ICC(0)": {"pc_type": "bjacobi", "sub_pc_type": "icc"},
    "ASM, ICC(0)": {"pc_type": "asm", "pc_asm_type": "basic", "sub_pc_type": "icc"},
    "GAMG": {"pc_type": "gamg"},
    "MUMPS": {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
}
MOST_ITERATIONS = 500


def localized(shape, radius, error, team):
    observed = every_second(shape)
    data = Observations(np.zeros(len(observed)), observed, error)
    prior = smooth_prior(shape, team)
    (near,) = batches_of(prior, data, Reach(radius), "gaspari-cohn")
    return LocalizedGain(prior, data, near).system.rows, None


def correlated(shape, radius, team):
    matrix = compact_covariance(shape, radius)
    return matrix[team.split(matrix.shape[0])[team.rank]], matrix


SYSTEMS = {
    "2d-error-1": partial(localized, (400, 500), 10, 1.0),
    "2d-error-0.1": partial(localized, (400, 500), 10, 0.1),
    "2d-error-0.01": partial(localized, (400, 500), 10, 0.01),
    "3d-error-0.3": partial(localized, (100, 100, 40), 6, 0.3),
    "banded-R": partial(correlated, (50_000,), 11),
    "2d-R": partial(correlated, (200, 250), 5),
}


def cpu_seconds(action, team):
    start = time.process_time()
    action()
    return float(team.max(time.process_time() - start))


def try_preconditioner(matrix, options, team):
    database = PETSc.Options("bench_")
    for name, value in options.items():
        database[name] = value
    ksp = PETSc.KSP().create(team.comm)
    ksp.setOptionsPrefix("bench_")
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.setTolerances(rtol=1e-13, max_it=MOST_ITERATIONS)
    ksp.setFromOptions()
    solution, rhs = matrix.createVecs()
    rhs.array[...] = np.random.default_rng(team.rank).standard_normal(rhs.getLocalSize())
    seconds = cpu_seconds(lambda: (ksp.setUp(), ksp.setUpOnBlocks()), team)
    seconds += MEMBERS * cpu_seconds(lambda: ksp.solve(rhs, solution), team)
    verdict = f"{ksp.getIterationNumber():4} iterations {seconds:6.1f} s"
    verdict += "" if ksp.getConvergedReason() > 0 else ", not converged"
    for thing in (ksp, solution, rhs):
        thing.destroy()
    for name in options:
        del database[name]
    return verdict


def compare(name, team):
    rows, whole = SYSTEMS[name](team)
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=team.comm)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    yield f"{name}: {team.sum(float(rows.nnz)) / rows.shape[1]:.0f} entries a row"
    for label, options in PRECONDITIONERS.items():
        yield f"  {label:14}{try_preconditioner(matrix, options, team)}"
    matrix.destroy()
    for factorise in () if whole is None else (sparse_factor, GeneralFactor):
        yield try_factor(factorise, whole, team)


def try_factor(factorise, matrix, team):
    given, made = np.ones((team.split(MEMBERS).counts[team.rank], matrix.shape[0])), []
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    resident = kernel_bytes("/proc/self/status", "VmRSS")
    first = cpu_seconds(lambda: made.append(factorise(matrix)), team)
    later = cpu_seconds(lambda: made[0].whiten(given), team)
    extra = (kernel_bytes("/proc/self/status", "VmHWM") - resident) / MIB
    return f"  {type(made[0]).__name__:14}{first:.2f} s once, {later:.2f} s each, {extra:.0f} MiB"


if __name__ == "__main__":
    world = Team.of()
    for system in sys.argv[1:] or SYSTEMS:
        for line in compare(system, world):
            if world.rank == 0:
                print(line, flush=True)
