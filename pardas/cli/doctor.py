"""`pardas doctor`: the libraries in use, and whether they share one MPI."""

import platform
import re
import shutil
import subprocess
import sys
from argparse import Namespace
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_info

from pardas.parallel.launch import describe_mpi, launcher_mismatch
from pardas.parallel.team import Team
from pardas.solvers.choice import petsc_installed
from pardas.version import __version__


def doctor(_: Namespace) -> int:
    team = Team.of()
    # Read from the files, because loading a second MPI into this process can crash it.
    linked = {
        "mpi4py": _loaded_mpi(),
        "h5py": _linked_mpi("h5py"),
        "petsc4py": _linked_mpi("petsc4py"),
    }
    strangers = [
        name for name, library in linked.items() if library not in (None, linked["mpi4py"])
    ]
    problems = [
        f"{name} was built for {linked[name]}, but mpi4py uses {linked['mpi4py']}; rebuild {name}"
        for name in strangers
        if linked["mpi4py"]
    ]
    rows = {
        "pardas": f"{__version__} on Python {platform.python_version()} ({sys.executable})",
        "MPI": f"{describe_mpi()}, mpi4py {version('mpi4py')}; {team.size} rank(s)",
        "PETSc": _describe_petsc() if "petsc4py" not in strangers else "built for another MPI",
        "HDF5": _describe_hdf5() if "h5py" not in strangers else "built for another MPI",
        "BLAS": _describe_blas(),
    }
    if team.rank == 0:
        for name, text in rows.items():
            print(f"{name:<8}{text}")
        if team.size == 1 and (advice := launcher_mismatch()):
            print(f"note: {advice}")
        for problem in problems:
            print(f"problem: {problem}")
        if not problems:
            known = linked["mpi4py"] is not None
            print("These libraries agree." if known else "Their MPI builds could not be compared.")
    return 1 if problems else 0


def _describe_petsc() -> str:
    if not petsc_installed():
        return "not installed; LAPACK solves everything"
    from pardas.solvers.petsc_library import describe_library

    return describe_library()


def _describe_hdf5() -> str:
    from pardas.io.hdf5 import describe_library

    return describe_library()


def _describe_blas() -> str:
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    described = (f"{p['internal_api']} {p['version']}, {p['num_threads']} thread(s)" for p in pools)
    return "; ".join(described) or "NumPy's own"


def _mpi_library(listing: str) -> Path | None:
    found = re.search(r"(/[^\n]*/libmpi(?:ch)?(?:-\w+)?\.so[.\d]*)", listing)
    return Path(found[1]).resolve() if found else None


def _loaded_mpi() -> Path | None:
    maps = Path("/proc/self/maps")
    return _mpi_library(maps.read_text()) if maps.exists() else None


def _linked_mpi(package: str) -> Path | None:
    spec = find_spec(package)
    if spec is None or spec.origin is None or shutil.which("ldd") is None:
        return None
    files = map(str, Path(spec.origin).parent.rglob("*.so"))
    return _mpi_library(subprocess.run(["ldd", *files], capture_output=True, text=True).stdout)
