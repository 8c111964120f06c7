"""The variables that a program, or its launcher, starts with."""

import os
import re

# A program that is linked to MPI and inherits these takes itself for a rank of this job.
_OF_THIS_JOB = (
    *("OMPI_", "ORTE_", "PRTE_", "PMI_", "PMIX_", "HYDRA_", "HYDI_", "MPI_LOCAL", "PALS_"),
    *("MPIR_CVAR_CH3_INTERFACE_HOSTNAME", "SLURM_STEP", "SLURM_PROCID", "SLURM_LOCALID"),
    *("SLURM_NODEID", "SLURM_GTIDS", "SLURM_NTASKS", "SLURM_NPROCS", "SLURM_TASK", "SLURM_PMI"),
    *("SLURM_SRUN_", "SLURM_LAUNCH_", "SLURM_CPU_BIND", "SLURM_MPI_TYPE"),
    *("I_MPI_HYDRA_UUID", "I_MPI_PIN_INFO", "I_MPI_PIN_MAPPING"),
)
# Those among them by which a site says how its networks, files and hosts are reached.
_OF_THE_SITE = re.compile(
    r"(OMPI|PRTE)_MCA_(pml|btl|mtl|osc|coll|io|fs|oob|if|opal|plm_rsh|plm_ssh|prte_if)(_|$)"
    r"|HYDRA_(LAUNCHER|BOOTSTRAP)(_EXEC)?$|HYDRA_IFACE$|PMIX_MCA_(psec|gds)$"
)
# srun reads these as options, which would shape a new step like the job or narrow its cores.
_OF_THE_STEP = (
    *("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_DISTRIBUTION"),
    *("SLURM_EXACT", "SLURM_EXCLUSIVE", "SLURM_HINT", "SLURM_HOSTFILE", "SLURM_MEM_BIND"),
)
# In the spellings of Open MPI 4, Open MPI 5, Hydra and Intel MPI.
_ON_ITS_OWN_CORES = {
    # Each mpiexec would bind its ranks to the same first cores.
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "0",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # It would take the whole allocation for its own, and wait for a step.
    **{f"{prefix}_MCA_{part}": "^slurm" for prefix in ("OMPI", "PRTE") for part in ("ras", "plm")},
    "HYDRA_RMK": "user",
    # By default it would be killed before it has killed a rank that ignores SIGTERM.
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}
# Later SLURMs set it and its options, and Intel's mpiexec would then ask srun for "localhost".
_INTELS_SHELL = "I_MPI_HYDRA_BOOTSTRAP"
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # a batch script and the shell of salloc hold no cores


def for_a_program() -> dict[str, str]:
    """It may start an mpiexec of its own, with more ranks than it has cores."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_OF_THIS_JOB) or name.startswith("OMPI_ALLOW_RUN_AS_ROOT")
    }
    return _ON_ITS_OWN_CORES | {"OMPI_MCA_mpi_yield_when_idle": "1"} | inherited


def for_a_launcher(is_crowded: bool, is_srun: bool) -> dict[str, str]:
    site = {
        name: value
        for name, value in os.environ.items()
        if _OF_THE_SITE.match(name) and not (name.startswith("HYDRA") and value.endswith("slurm"))
    }
    environment = for_a_program() | site | {"OMPI_MCA_mpi_yield_when_idle": str(int(is_crowded))}
    if is_crowded:
        environment.setdefault("I_MPI_WAIT_MODE", "1")
    dropped: tuple[str, ...] = _OF_THE_STEP if is_srun else ()
    if environment.get(_INTELS_SHELL) == "slurm":
        dropped += (_INTELS_SHELL,)
    return {name: at for name, at in environment.items() if not name.startswith(dropped)}


def in_slurm_job() -> bool:
    return "SLURM_JOB_ID" in os.environ


def in_slurm_step() -> bool:
    """Whether this rank holds cores for which another step would wait."""
    step = os.environ.get("SLURM_STEP_ID", "")
    return step.isdigit() and int(step) < _FIRST_SPECIAL_STEP
