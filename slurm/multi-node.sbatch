#!/bin/bash
# An experiment on 64 ranks over four nodes. The arguments go to `python -m pardas.run`:
#
#     sbatch slurm/multi-node.sbatch lorenz96 --set ensemble.size=128
#
#SBATCH --job-name=pardas
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --time=01:00:00
set -e
PARDAS_SLURM=${PARDAS_SLURM:-slurm}
source "$PARDAS_SLURM/common.sh"

run_pardas "$@"
