"""Starting MPI, and what the launcher and the node tell a rank."""

import os
import re
import resource
import shlex
import shutil
import sys
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import Any

from pardas.errors import InputError
from pardas.parallel.isolation import wrap_mpi4py

# (the job's size, this rank, the ranks on this node) as Open MPI, MPICH and srun export them.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("PMI_SIZE", "PMI_RANK", "MPI_LOCALNRANKS"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "SLURM_STEP_TASKS_PER_NODE"),
)
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def _launcher_says(field: int, default: int) -> int:
    for names in _LAUNCHERS:
        text = os.environ.get(names[field], "")
        if names[field] == "SLURM_STEP_TASKS_PER_NODE":  # of every node, as in "32(x2),16"
            runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
            counts = [count for count, nodes in runs for _ in range(int(nodes or 1))]
            text = dict(enumerate(counts)).get(int(os.environ.get("SLURM_NODEID", 0)), "")
        if names[0] in os.environ and text.isdigit():
            return int(text)
    return default


def is_first_rank() -> bool:
    """Whether this process speaks for the job. It is known even if MPI cannot start."""
    world = _started_world()
    return (world.Get_rank() if world and world.Get_size() > 1 else _launcher_says(1, 0)) == 0


def prints_to_terminal() -> bool:
    """Whether a person watches the output.

    A rank's own stream does not say: Open MPI gives it a terminal even in a batch job, and MPICH
    never does. So this looks at the launcher's.
    """
    if not _launcher_says(0, 0):
        return sys.stdout.isatty()
    process = os.getppid()
    with suppress(OSError):
        while process > 1:
            head, _, tail = Path(f"/proc/{process}/stat").read_text().rpartition(")")
            if head.partition("(")[2].startswith(("mpiexec", "mpirun", "orterun", "prterun")):
                return os.readlink(f"/proc/{process}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
            process = int(tail.split()[1])
    return sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" not in os.environ


class Hosts:
    """In a job with several, a message of one rank's own ends with that rank and its host."""

    are_several = False
    _NAME = re.compile(r" \[rank \d+ on \S+\]$")

    @classmethod
    def named(cls, message: str) -> str:
        if not cls.are_several or cls._NAME.search(message):
            return message
        return f"{message.rstrip()} [rank {mpi().COMM_WORLD.Get_rank()} on {os.uname().nodename}]"

    @classmethod
    def unnamed(cls, message: str) -> str:
        return cls._NAME.sub("", message)


def _started_world() -> Any:
    module = sys.modules.get("mpi4py.MPI")
    return module.COMM_WORLD if module and module.Is_initialized() else None


def ranks_on_node() -> int:
    return _launcher_says(2, 1)


@cache
def mpi() -> Any:
    """mpi4py's MPI module, initialised at first use."""
    # The mpich extra's library crashes as it starts under Open MPI's launcher, so look first.
    suspect = (
        "OMPI_COMM_WORLD_SIZE" in os.environ
        and Path(sys.executable).with_name("mpiexec.hydra").exists()
        and _started_world() is None
    )
    try:
        import mpi4py

        if suspect:
            mpi4py.rc(initialize=False, finalize=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution")  # rank 0 says it below
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). On a laptop, install "
            f"MPICH with `{shlex.quote(sys.executable)} -m pip install mpich`. "
            "On a cluster, load its MPI module."
        ) from None
    vendor = MPI.get_vendor()[0]
    if suspect:
        if vendor == "MPICH":
            raise _wrong_launcher(vendor)
        MPI.Init_thread()
    if _launcher_says(0, 1) > 1 and MPI.COMM_WORLD.Get_size() == 1:
        raise _wrong_launcher(vendor)
    if MPI.COMM_WORLD.Get_size() > 1:
        _abort_on_uncaught_errors()
        wrap_mpi4py()  # before a model's file can keep one of its methods
    return MPI


def skip_network_if_alone() -> None:
    """Without a launcher, spare Open MPI the third of a second that it takes to probe networks."""
    launched = any(name.startswith(("OMPI_", "PMI", "SLURM_")) for name in os.environ)
    if not launched and _started_world() is None:
        os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_ess_singleton_isolated="1")


def _wrong_launcher(vendor: str) -> InputError:
    own = Path(sys.executable).with_name("mpiexec")
    return InputError(
        f"the launcher does not belong to the {vendor} library that Python loaded, so its "
        f"processes cannot form one job. Use {own if own.exists() else 'its own mpiexec'}, "
        "or give srun the right --mpi option."
    )


def _abort_on_uncaught_errors() -> None:
    """A rank that exits alone would leave the others waiting in a collective for ever."""
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        report(kind, error, trace)
        abort(1)

    sys.excepthook = report_and_abort


def all_ranks_arrive(patience: float, comm: Any = None) -> bool:
    """A barrier for the way out. It gives up, for then the others wait in some collective."""
    if not (world := _started_world()) or world.Get_size() == 1:
        # With no MPI to wait in, give the first rank time to print.
        time.sleep(0 if is_first_rank() else 2)
        return True
    barrier = (comm or world).Ibarrier()
    deadline = time.monotonic() + patience
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def abort(status: int) -> None:
    """End every rank."""
    if Hosts.are_several:
        print(Hosts.named("pardas: aborting the job"), file=sys.stderr)
    sys.stdout.flush()
    sys.stderr.flush()
    mpi().COMM_WORLD.Abort(status)


def share_cores() -> None:
    """Limit BLAS and Numba threads to this rank's share of the node, unless the user set them."""
    if ranks_on_node() == 1 or any(name in os.environ for name in _THREAD_VARIABLES):
        return
    cores = os.cpu_count() or 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else cores
    # Ranks may be bound to cores of their own, or share one mask, which is the unsafe case.
    per_task = os.environ.get("SLURM_CPUS_PER_TASK", "")
    share = min(allowed, int(per_task)) if per_task.isdigit() else allowed // ranks_on_node()
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(max(1, share))))
    if "numpy" in sys.modules:  # its BLAS has read the environment already
        from threadpoolctl import threadpool_limits

        threadpool_limits(max(1, share))


def memory_per_rank() -> int:
    """Bytes that one rank can have: its share of the node or the job, within its own limits."""
    return min([_shared_memory() // ranks_on_node(), *memory_under_ulimits().values()])


def memory_under_ulimits() -> dict[str, int]:
    """Bytes left to this process by each `ulimit` that is set. Libraries have taken their part."""
    status, left = Path("/proc/self/status"), {}
    usage = status.read_text(errors="replace") if status.exists() else ""
    for name, kind, field in (
        ("ulimit -v", resource.RLIMIT_AS, "VmSize"),
        ("ulimit -d", resource.RLIMIT_DATA, "VmData"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"^{field}:\s*(\d+) kB", usage, re.MULTILINE)
            left[name] = max(0, limit - (1024 * int(used[1]) if used else 0))
    return left


def _shared_memory() -> int:
    """Bytes of the node's memory, or of the job's control group."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, name = line.split(":", 2)
        group = Path("/sys/fs/cgroup", controller, name.lstrip("/"))
        for folder in (group, *group.parents):
            for file in (folder / "memory.max", folder / "memory.limit_in_bytes"):
                if os.access(file, os.R_OK) and (limit := file.read_text().strip()).isdigit():
                    limits.append(int(limit))
    return min(limits)


def describe_mpi() -> str:
    vendor, release = mpi().get_vendor()
    return f"{vendor} {'.'.join(map(str, release))}"


def launcher_mismatch() -> str | None:
    """Advice if the first mpiexec on the PATH is not the one that this environment brings."""
    own, found = Path(sys.executable).with_name("mpiexec"), shutil.which("mpiexec")
    if own.exists() and not (found and own.samefile(found)):
        return f"start jobs with {own}; the PATH has {found or 'no mpiexec'}"
    return None
