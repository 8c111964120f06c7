"""Running another program so that it neither joins the MPI job nor outlives its rank."""

import os
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pardas.errors import RunError
from pardas.parallel.waiting import wait_until

# A program that is linked to MPI and inherits these takes itself for a rank of this job.
_LAUNCHER_PREFIXES = (
    *("OMPI_", "ORTE_", "PRTE_", "PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "PALS_"),
    *("MPIR_CVAR_CH3_INTERFACE_HOSTNAME", "SLURM_STEP", "SLURM_PROCID", "SLURM_LOCALID"),
    *("SLURM_NODEID", "SLURM_GTIDS", "SLURM_NTASKS", "SLURM_NPROCS", "SLURM_TASK", "SLURM_PMI"),
    *("SLURM_SRUN_", "SLURM_LAUNCH_", "SLURM_CPU_BIND", "SLURM_MPI_TYPE"),
)
_GRACE_SECONDS = 2  # between SIGTERM, which lets a nested launcher end its ranks, and SIGKILL
_TAIL_BYTES, _TAIL_LINES = 1000, 6

# The leader of the program's process group. Its input ends when the rank dies, even by SIGKILL,
# and it then ends the group. None of the user's text reaches this shell.
_GUARD = (
    "trap '' HUP INT TERM USR1 USR2; read _; "
    f"kill -s TERM 0; command -p sleep {_GRACE_SECONDS}; kill -s KILL 0"
)


def run_process(command: Sequence[str], folder: Path, timeout: float | None) -> None:
    """Run `command` in `folder`, which gets its stdout.txt and stderr.txt."""
    nowhere = subprocess.DEVNULL
    with (
        open(folder / "stdout.txt", "wb") as stdout,
        open(folder / "stderr.txt", "wb") as stderr,
        subprocess.Popen(
            ["/bin/sh", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=nowhere,
            stderr=nowhere,
            env={},
            process_group=0,
        ) as guard,
    ):
        program = None
        try:
            program = subprocess.Popen(
                command,
                cwd=folder,
                env=_environment() | {"PWD": str(folder)},
                stdin=nowhere,
                stdout=stdout,
                stderr=stderr,
                process_group=guard.pid,
            )
            if not wait_until(lambda: program.poll() is not None, timeout):
                raise RunError(f"the program was ended after timeout = {timeout:g} s")
            status = program.returncode
        finally:
            _end_group(guard.pid, program)
    if status < 0:
        raise RunError(f"the program died of signal {-status} ({signal.strsignal(-status)})")
    if status:
        raise RunError(f"the program exited with status {status}")


def _environment() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_LAUNCHER_PREFIXES) or name.startswith("OMPI_ALLOW_RUN_AS_ROOT")
    }


def _end_group(group: int, program: subprocess.Popen[bytes] | None) -> None:
    """The guard is not yet reaped, so no other process can have taken the group's number."""
    if program is not None and program.poll() is None:
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(group, signal.SIGTERM)
            program.wait(_GRACE_SECONDS)
    with suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)
    if program is not None:
        program.kill()  # it may have left the group
        program.wait()


def last_words(folder: Path) -> str:
    """The end of what the program printed, as part of a one-line message."""
    for name, label in (("stderr.txt", "error output"), ("stdout.txt", "output")):
        with suppress(OSError), open(folder / name, "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = [line.strip() for line in file.read().decode(errors="replace").splitlines()]
            if tail := " | ".join([line for line in lines if line][-_TAIL_LINES:]):
                return f"; its {label} ends: {''.join(c if c.isprintable() else ' ' for c in tail)}"
    return ""
