# Shared by the job scripts. SLURM runs a copy of a script, which cannot know where it came from,
# so each names this folder in PARDAS_SLURM. Set that variable if the folder has moved.

die() { printf 'error: %s\n' "$*" >&2; exit 2; }

PARDAS_SLURM=$(realpath "$PARDAS_SLURM")
source "$PARDAS_SLURM/site.sh"
command -v "$PARDAS_PYTHON" >/dev/null ||
    die "no Python at $PARDAS_PYTHON; set PARDAS_PYTHON in $PARDAS_SLURM/site.sh"

# Some SLURM releases do not pass --cpus-per-task from the job on to srun.
# --wait ends the other ranks when one has died. --kill-on-bad-exit would also kill those that are
# a moment late in leaving, and their signal would then hide the run's own exit status.
run_pardas() {
    srun --mpi="$PARDAS_SRUN_MPI" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
        --kill-on-bad-exit=0 --wait=10 "$PARDAS_PYTHON" -m pardas.run "$@"
}
