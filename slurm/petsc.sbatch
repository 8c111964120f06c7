#!/bin/bash
# An experiment whose analyses PETSc solves. The arguments go to `python -m pardas.run`:
#
#     sbatch slurm/petsc.sbatch lorenz96-layers --set model.rings=64
#
# Without PETSc it stops, where solver "auto" would go on with LAPACK. The log ends with PETSc's
# counts of time, messages and reductions. PETSC_OPTIONS may hold others, as -pardas_ksp_monitor.
#
#SBATCH --job-name=pardas
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
set -e
PARDAS_SLURM=${PARDAS_SLURM:-slurm}
source "$PARDAS_SLURM/common.sh"

export PETSC_OPTIONS="-log_view $PETSC_OPTIONS"
run_pardas --set filter.solver=petsc "$@"
