"""Starting PETSc, what its numbers are, and freeing its objects."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import petsc4py

from pardas.errors import InputError

# PETSc would take SIGPIPE from Python, and with any MPI but Open MPI's, SIGTERM from the run.
petsc4py.init(["pardas", "-no_signal_handler"])

from petsc4py import PETSc  # noqa: E402

__all__ = ["Objects", "PETSc", "describe_library", "is_complex", "is_precise", "require_precision"]


def is_complex() -> bool:
    return np.dtype(PETSc.ScalarType).kind == "c"


def is_precise() -> bool:
    """Whether this build's scalars, real or complex, hold a float64."""
    return bool(np.can_cast(np.float64, PETSc.ScalarType))


def require_precision() -> None:
    if not is_precise():
        raise InputError(
            f'solver "petsc" needs double precision, but this PETSc computes in '
            f'{np.dtype(PETSc.ScalarType)}. Use solver "lapack", or another build of PETSc.'
        )


def describe_library() -> str:
    return (
        f"PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}, {np.dtype(PETSc.ScalarType)} "
        f"scalars, {np.dtype(PETSc.IntType)} indices"
        + ("" if is_precise() else "; not double precision, so LAPACK solves everything")
    )


class Objects(ExitStack):
    """Destroying is collective, so it cannot be left to each rank's garbage collector."""

    def own(self, thing: Any) -> Any:
        self.callback(thing.destroy)
        return thing
