"""What a launcher starts for each rank of a program: `python -IS rank.py PLAN`.

It binds the rank to its cores, and sees that it ends with its launcher and with pardas. The user's
words come in the plan, since launchers give some a meaning. It imports little, to start quickly.
"""

import marshal
import os
import signal
import sys
import time
from contextlib import suppress

PLAN, LIBRARIES = ".launch", ".libraries"  # in the work folder
FAULT = "pardas: "  # starts a line in the launcher's log
UNSEEN = "cannot see the work folder"
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
_LOOK_SECONDS, _GRACE_SECONDS = 0.2, 1


def main(path: str) -> int:
    work, host, launcher = os.path.dirname(path), os.uname().nodename, os.getppid()
    try:
        with open(path, "rb") as file:
            plan = marshal.load(file)
    except FileNotFoundError:
        os.write(2, f"{FAULT}{host} {UNSEEN}\n".encode())
        return 1
    rank = next((int(os.environ[name]) for name in _RANKS if name in os.environ), 0)
    with suppress(AttributeError, OSError):  # some systems cannot bind
        os.sched_setaffinity(0, plan["cores"][rank])
    os.chdir(work)
    environment = {**os.environ, "PWD": work}
    if plan["traced"] and rank == 0:
        environment |= tracing(work)
    owner = plan["owner"] if host == plan["host"] and _lives(plan["owner"]) else None
    group, deadline = _guarded_group(), float("inf")

    def pass_on(*_: object) -> None:
        nonlocal deadline
        deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
        os.killpg(group, signal.SIGTERM)

    def look(*_: object) -> None:
        if owner and not _lives(owner):
            if plan["is_step"]:  # SLURM may have killed srun with the rank, which ends no step
                step = "{SLURM_JOB_ID}.{SLURM_STEP_ID}".format_map(os.environ)
                with suppress(OSError):
                    os.execvp("scancel", ["scancel", step])
            os._exit(1)
        if os.getppid() != launcher or time.monotonic() > deadline:
            os._exit(1)

    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # SLURM's warning goes to every step
    signal.signal(signal.SIGTERM, pass_on)
    signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, _LOOK_SECONDS, _LOOK_SECONDS)
    try:
        status = _run(plan["command"], environment, group)
        fault = ending(status) if status else ""
    except OSError as error:
        status, fault = 127, f"could not start: {error}"
    signal.setitimer(signal.ITIMER_REAL, 0)
    if fault and deadline == float("inf"):
        os.write(2, os.fsencode(f"{FAULT}rank {rank} of the program, on {host}, {fault}\n"))
    return status if status >= 0 else 128 - status


def tracing(work: str) -> dict[str, str]:
    """The variables by which glibc's loader logs what each process loads.

    Most other kinds of log go on at exit, when a shell's `exec 3>FILE` has taken their descriptor.
    """
    return {"LD_DEBUG": "scopes", "LD_DEBUG_OUTPUT": os.path.join(work, LIBRARIES)}


def ending(status: int) -> str:
    if status < 0:
        return f"died of signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def _run(command: list[str], environment: dict[str, str], group: int) -> int:
    """Its output goes straight to the files, where no launcher can lose it or bury it."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    program = os.posix_spawnp(
        command[0],
        command,
        environment,
        file_actions=[
            (os.POSIX_SPAWN_OPEN, 1, "stdout.txt", flags, 0o666),
            (os.POSIX_SPAWN_OPEN, 2, "stderr.txt", flags, 0o666),
        ],
        setpgroup=group,
        setsigdef=(signal.SIGPIPE, signal.SIGXFSZ),  # which Python ignores
    )
    return os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])


def _guarded_group() -> int:
    """A new process group, which is killed when this process ends in any way."""
    watched, _held = os.pipe()
    if guard := os.fork():
        os.setpgid(guard, guard)
        return guard
    try:
        os.setpgid(0, 0)
        for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, signal.SIG_IGN)
        os.dup2(watched, 0)
        for descriptor in os.listdir("/dev/fd"):  # a launcher waits for its own to be closed
            if descriptor != "0":
                with suppress(OSError):
                    os.close(int(descriptor))
        os.read(0, 1)
        os.killpg(0, signal.SIGKILL)
    finally:
        os._exit(1)


def _lives(process: int) -> bool:
    try:
        os.kill(process, 0)
    except OSError:
        return False
    return True


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
