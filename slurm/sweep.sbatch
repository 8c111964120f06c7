#!/bin/bash
# One run for each seed in --array, into FOLDER/seed-N. `-o FOLDER` comes first:
#
#     sbatch --array=1-20 slurm/sweep.sbatch -o results/sweep lorenz96
#
#SBATCH --job-name=pardas-sweep
#SBATCH --array=1-10
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
set -e
PARDAS_SLURM=${PARDAS_SLURM:-slurm}
source "$PARDAS_SLURM/common.sh"

[[ $1 == -o && -n $2 ]] || die "the arguments of sweep.sbatch start with -o FOLDER"
seed=${SLURM_ARRAY_TASK_ID:?submit this script with sbatch}
run_pardas "${@:3}" --set "seed=$seed" --output="$2/seed-$seed"
