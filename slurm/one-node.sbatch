#!/bin/bash
# An experiment on one node. The arguments go to `python -m pardas.run`:
#
#     sbatch slurm/one-node.sbatch lorenz96 --set seed=2
#
#SBATCH --job-name=pardas
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
set -e
PARDAS_SLURM=${PARDAS_SLURM:-slurm}
source "$PARDAS_SLURM/common.sh"

run_pardas "$@"
