#!/bin/bash
# An experiment that outlasts the time limit: five minutes before it, the run checkpoints and the
# job goes back into the queue. The arguments go to `python -m pardas.run --resume`:
#
#     sbatch slurm/requeue.sbatch lorenz96 --set twin.cycles=100000
#
#SBATCH --job-name=pardas
#SBATCH --ntasks=8
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -e
PARDAS_SLURM=${PARDAS_SLURM:-slurm}
source "$PARDAS_SLURM/common.sh"

STOPPED=75
# What srun reports if the warning finds Python still starting, when no work can be lost.
KILLED_BY_WARNING=$((128 + $(kill -l USR1)))

# Always --resume, so that pardas refuses --overwrite, which would undo each earlier turn.
status=0
run_pardas --resume "$@" || status=$?
((status == STOPPED || status == KILLED_BY_WARNING)) || exit "$status"

requeues=${SLURM_RESTART_COUNT:-0}
if ((requeues < PARDAS_MAX_REQUEUES)); then
    echo "Requeueing job $SLURM_JOB_ID: $((requeues + 1)) of at most $PARDAS_MAX_REQUEUES times"
    scontrol requeue "$SLURM_JOB_ID" || echo "SLURM refused; submit the job again to go on" >&2
else
    echo "PARDAS_MAX_REQUEUES=$PARDAS_MAX_REQUEUES is reached; submit the job again to go on" >&2
fi
exit "$STOPPED"
