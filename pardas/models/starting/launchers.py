"""Which MPI a program was built with, and the launcher that belongs to it."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

OPEN_MPI, MPICH, SLURM = "Open MPI", "MPICH", "SLURM"
LAUNCHER = r"(?:(?:mpiexec|mpirun)(?:\.(?:hydra|mpich|openmpi))?|orterun|prterun|srun)"
_LIBRARY = re.compile(r"lib(?:mpi|mpich|mpi_abi|(mpi_(?:cray|gnu|intel|nvidia|aocc)\w*))\.so")
_NAMES = ("mpiexec", "mpiexec.openmpi", "mpiexec.hydra", "mpiexec.mpich", "mpirun")
_PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Library:
    """Intel MPI, MVAPICH and Cray's count as MPICH, from which they come."""

    family: str
    path: Path
    srun_mpi: str | None  # the plugin by which srun connects its ranks, unless the site's default

    def fits(self, launcher: Sequence[str]) -> bool:
        """False only where its ranks would surely not find each other."""
        family = family_of(launcher[0])
        if family == SLURM:
            plugin = srun_plugin(launcher) or "pmi2"
            return self.srun_mpi != "pmi2" or not plugin.startswith(("pmix", "none"))
        return family is None or self.runs_under(family)

    def runs_under(self, family: str) -> bool:
        return family == self.family or (self.family, self.srun_mpi) == (MPICH, "pmix")

    def launcher(self) -> str | None:
        """Of its own installation if that has one, or else from the PATH."""
        near = [top / "bin" for at in (self.path.resolve(), self.path) for top in at.parents[1:3]]
        found = _launchers_in([*near, *os.get_exec_path()])
        return next((path for path in found if family_of(path) == self.family), None)


def libraries_among(paths: Sequence[str]) -> list[Library]:
    """Of the shared libraries that a process loads, in their order."""
    names = " ".join(map(os.path.basename, paths))
    libraries = []
    for path in map(Path, paths):
        if found := _LIBRARY.match(path.name):
            if "libopen-pal" in names and not re.match(r"libmpich|libmpi\.so\.12", path.name):
                libraries.append(Library(OPEN_MPI, path, "pmix"))
            else:
                has_pmix = "libpmix" in names and "libopen-pal" not in names
                plugin = None if found[1] else "pmix" if has_pmix else "pmi2"
                libraries.append(Library(MPICH, path, plugin))
    return libraries


def read_trace(logs: Iterable[Path]) -> tuple[list[Library], set[str]]:
    """The libraries that were loaded, and whose mpiexec has run. It removes the loader's logs."""
    loaded, started = [], set()
    for log in list(logs):
        text = os.fsdecode(log.read_bytes())
        log.unlink()
        paths = [*dict.fromkeys(re.findall(r"\tobject=(.+) \[\d+\]\n", text))]
        loaded += libraries_among(paths)
        names = [os.path.basename(path) for path in paths]  # the program's own is among them
        has_runtime = any(name.startswith(("libopen-rte", "libprrte")) for name in names)
        if "hydra_pmi_proxy" in names:
            started.add(MPICH)
        elif has_runtime and any(re.fullmatch(LAUNCHER, name) for name in names):
            started.add(OPEN_MPI)
    return loaded, started


def linked_library(program: str) -> Library | None:
    if not is_compiled(program):
        return None
    paths = re.findall(r"=> (/.*) \(0x", _output("ldd", program))
    return next(iter(libraries_among(paths)), None)


def is_compiled(program: str) -> bool:
    return head(program, 4) == b"\x7fELF"


def head(program: str, length: int) -> bytes:
    if os.path.isfile(program):
        with suppress(OSError), open(program, "rb") as file:
            return file.read(length)
    return b""


def likely_launcher(interpreter: str) -> str | None:
    """For a script, whose MPI shows only when it runs."""
    near = [Path(interpreter).parent] if "python" in Path(interpreter).name else []
    own = [folder for folder in near if (folder.parent / "pyvenv.cfg").exists()]
    return next(_launchers_in([*own, Path(sys.executable).parent, *os.get_exec_path()]), None)


@cache
def family_of(launcher: str) -> str | None:
    name = Path(launcher).resolve().name
    if "srun" in (name, Path(launcher).name):  # even its --version looks for a controller
        return SLURM
    if not re.fullmatch(LAUNCHER, Path(launcher).name):
        return None
    said = name if re.search("orterun|prterun|hydra", name) else _output(launcher, "--version")
    if re.search("orterun|prterun|OpenRTE|Open MPI", said):
        return OPEN_MPI
    return MPICH if re.search(r"hydra|HYDRA|Intel\(R\) MPI", said) else None


def srun_plugin(words: Sequence[str]) -> str | None:
    found = re.search(r" --mpi[= ](\S+)", " ".join(words))
    return found[1] if found else None


def located(launcher: Path | str) -> str | None:
    """Open MPI takes the folder above its launcher's for its home, so /bin must become /usr/bin."""
    found = shutil.which(os.fspath(launcher))
    return found and str(Path(found).parent.resolve() / Path(found).name)


def _launchers_in(folders: Iterable[Path | str]) -> Iterator[str]:
    paths = (Path(folder, name).absolute() for folder in folders for name in _NAMES)
    return filter(None, map(located, paths))


def _output(*command: str) -> str:
    with suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_PATIENCE_SECONDS
        )
        return os.fsdecode(done.stdout)
    return ""
